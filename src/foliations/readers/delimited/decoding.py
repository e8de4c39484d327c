"""The lines of a text file, in whichever encoding it was saved."""

import codecs
import re
from collections.abc import Iterator
from pathlib import Path

from foliations.readers.table import parse_heading
from foliations.readers.vocabulary import time_unit
from foliations.support.notes import FoliationsError, Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_WESTERN = "cp1252"
_OTHER_SCRIPTS = ("cp1251", "gb18030", "cp932", "cp949", "cp950", "cp866")
_HEAD_BYTES = 1 << 16
_BLOCK_BYTES = 1 << 20


def find_encoding(path: Path, name: str, notes: Notes) -> str:
    """The encoding that the file marks or shows. A guess at a code page is reported."""
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    encoding = next((encoding for mark, encoding in _MARKS if head.startswith(mark)), None)
    start = head[:4096].rstrip(b"\x00")
    if encoding is None and start.count(0) > len(start) / 4:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    text = head.decode(encoding or "latin-1", "replace").rstrip("\x00\x1a")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:4096])) > 2:
        raise FoliationsError(
            f"{name} is neither text nor a known binary format. Export it as CSV, Excel, MAT, "
            "HDF5, NPY, Parquet, WAV, FLAC, UFF, TDMS, LVM or MDF."
        )
    if encoding is not None:
        return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        encoding = _code_page(b"\n".join(line for line in head.splitlines() if not line.isascii()))
        notes.remark(
            f"{name} is not UTF-8 and was read as {encoding}. If its channel names look wrong, "
            "save it as UTF-8; the numbers are not affected."
        )
    return encoding or "utf-8"


def _code_page(titles: bytes) -> str:
    """A header is too short for statistics, so its word for time is the better clue."""
    for encoding in _OTHER_SCRIPTS:
        for cell in re.split(r'[\t;,|"\n#]', titles.decode(encoding, "replace")):
            heading = parse_heading(cell)
            if not heading.name[:1].isascii() and time_unit(heading) is not None:
                return encoding
    if not re.search(rb"[\x80-\xff]{4}", titles):  # Latin script has only scattered accents
        return _WESTERN
    from charset_normalizer import from_bytes

    guess = from_bytes(titles, cp_isolation=list(_OTHER_SCRIPTS)).best()
    return guess.encoding if guess else _WESTERN


def read_lines(path: Path, encoding: str) -> Iterator[str]:
    """The lines without their ends. The last is empty if the file closes with a line end."""
    rest = ""
    with path.open(encoding=encoding, errors="replace") as file:
        while block := file.read(_BLOCK_BYTES):
            *lines, rest = (rest + block.replace("\ufeff", "")).split("\n")
            yield from lines
    yield rest.rstrip("\x00\x1a")
