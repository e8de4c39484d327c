"""Choose a file's reader by its first bytes, since suffixes are often wrong."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import IO, TypeAlias

from foliations.readers import audio, labview, mdf, parquet, universal
from foliations.readers.delimited.text import read_text
from foliations.readers.table import Request, Table
from foliations.readers.trees import containers, matlab
from foliations.readers.workbook import read_workbook
from foliations.support.notes import FoliationsError, Notes

Reader: TypeAlias = Callable[[Path, str, Request, Notes], list[Table]]

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".tab", ".prn")
_BINARY_SUFFIXES = (
    *(".xlsx", ".xlsm", ".xlsb", ".ods", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc"),
    *(".wav", ".flac", ".aif", ".aiff", ".tdms", ".parquet", ".mf4", ".mdf"),
)
SUFFIXES = (*_TEXT_SUFFIXES, *_BINARY_SUFFIXES, ".xls", ".mat", ".uff", ".unv", ".uff58", ".lvm")

_NOT_READ = {
    r"\.(d7d|d7z|dxd|dxz)": "a Dewesoft file. In DewesoftX, export it as MATLAB, UNV or text",
    r"\.(jlso|bson|jld2?)": "a Julia file. In Julia, save its arrays as CSV or MAT",
    r"\.(pkl|pickle)": "pickled, and is never loaded. Save its arrays with numpy.savez",
    r"\.(cap|ds|cmbl|gambl|labx|trk)": "a project of a logging program. Export its table as CSV",
    r"\.(m4a|aac|wma)": "compressed sound. Convert it to WAV",
    r"\.(gz|bz2|xz|7z|rar|tar)": "an archive, not a recording. Unpack it first",
}
_UNSUPPORTED = {
    rb"CDF[\x01\x02\x05]": "netCDF-3. Convert it to netCDF-4, as `nccopy -k nc4` does",
    rb"\x0e\x03\x13\x01": "HDF4. Convert it to HDF5, as `h4toh5` does",
    rb"ARROW1|FEA1": "Feather. Save it as Parquet",
    rb"PARE": "encrypted Parquet. Save it without encryption",
    rb"SQLite format": "a database. Export the recording's table as CSV",
    rb"Octave-1-": "Octave's own binary format. In Octave, save it with the option -v7",
    rb"TDSh": "the index of a TDMS file. Give the .tdms file beside it",
    rb".{4}ftyp|\x1a\x45\xdf\xa3": "a video or compressed sound. Convert its sound to WAV",
}
# What to do with a variant of each format that its reader fails on.
_EXPORTS = {
    "HDF5 or MAT 7.3": "plain arrays, with gzip or no compression",
    "MAT": "plain arrays, with MATLAB's option -v7",
    "Excel": "an .xlsx workbook without a password, or as CSV",
    "WAV": "a PCM or floating-point WAV file",
    "sound": "a PCM or floating-point WAV file",
    "Parquet": "columns of plain numbers, or as CSV",
    "universal": "data sets 58 in ASCII, or as CSV",
}
_HDF5 = b"\x89HDF\r\n\x1a\n"
_SMALLEST_USER_BLOCK = 512  # bytes; others are a power of two times this

_SIGNATURES: tuple[tuple[bytes, str, Reader], ...] = (
    (rb"MATLAB \d|.{124}(\x00\x01IM|\x01\x00MI)", "MAT", matlab.read_mat),
    (rb"\x93NUMPY", "NPY", containers.read_npy),
    (rb"\xd0\xcf\x11\xe0", "Excel", read_workbook),
    (rb"(RIFF|RIFX|RF64).{4}WAVE", "WAV", audio.read_wav),
    (rb"fLaC|FORM.{4}AIF|OggS|ID3[\x02-\x04]|\xff[\xf2\xf3\xfa\xfb]", "sound", audio.read_sound),
    (rb"PAR1", "Parquet", parquet.read_parquet),
    (rb"(MDF     |UnFinMF )\d", "MDF", mdf.read_mdf),
    (rb"TDSm", "TDMS", labview.read_tdms),
    (rb"(\xef\xbb\xbf)?LabVIEW Measurement", "LVM", labview.read_lvm),
    (rb"\s*    -1 *\r?\n +\d+(b.*| *\r?\n)", "universal", universal.read_uff),
)


def read_file(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """The tables in a file, which messages call `name`."""
    kind = path.suffix.lstrip(".").upper() or "data"
    try:
        kind, reader = _recognise(path, name)
        return reader(path, name, request, notes)
    except FoliationsError:
        raise
    except PermissionError as error:
        raise FoliationsError(
            f"{name} may not be read. Close it in other programs, or change its permissions."
        ) from error
    except MemoryError as error:
        raise FoliationsError(
            f"{name} declares more data than memory holds. Save a shorter part of it."
        ) from error
    except Exception as error:  # each library fails in its own way, on faults and variants alike
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        if isinstance(error, EOFError):
            raise FoliationsError(
                f"{name} is not a readable {kind} file ({cause}). It is truncated or damaged: "
                "copy or export it again."
            ) from error
        raise FoliationsError(
            f"{name} is not a readable {kind} file ({cause}). If the program that wrote it still "
            f"opens it, this variant is not supported: export it as {_EXPORTS.get(kind, 'CSV')}. "
            "If not, it may be truncated: copy it again."
        ) from error


def _is_hdf5(file: IO[bytes], size: int) -> bool:
    """Whether the signature stands at the start, or behind a user block of any content."""
    offset = 0
    while offset < size:
        file.seek(offset)
        if file.read(len(_HDF5)) == _HDF5:
            return True
        offset = max(2 * offset, _SMALLEST_USER_BLOCK)
    return False


def _recognise(path: Path, name: str) -> tuple[str, Reader]:
    with path.open("rb") as file:
        head = file.read(1024)
        if _is_hdf5(file, path.stat().st_size):
            return "HDF5 or MAT 7.3", containers.read_hdf5
    if not head:
        raise FoliationsError(f"{name} is empty. Export it again, or leave it out of data.path.")
    for signature, kind, reader in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return kind, reader
    for suffixes, advice in _NOT_READ.items():
        if re.fullmatch(suffixes, path.suffix.lower()):
            raise FoliationsError(f"{name} is {advice}.")
    for signature, advice in _UNSUPPORTED.items():
        if re.match(signature, head, re.DOTALL) and 0 in head:  # text may start with these letters
            raise FoliationsError(f"{name} is in a format that is not supported: {advice}.")
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            return "NPZ", containers.read_npz
        if any(member.startswith("xl/") or member == "content.xml" for member in members):
            return "Excel", read_workbook
        raise FoliationsError(f"{name} is an archive, not a recording. Unpack it first.")
    if path.suffix.lower() == ".mat" and 0 in head[:4]:  # version 4 has no signature
        return "MAT", matlab.read_mat
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise FoliationsError(
            f"{name} does not start as a {path.suffix} file does. Export it again, or give it "
            "the suffix of its real format."
        )
    return "text", lambda path, name, request, notes: read_text(path, name, notes)
