"""Delimited text, in any usual encoding, separator and decimal mark."""

import codecs
import csv
import re
from pathlib import Path

import numpy as np

from foliations.arrays import Array
from foliations.data.readers import grid
from foliations.data.readers.cells import is_value
from foliations.data.readers.guards import require_memory
from foliations.data.readers.table import Table
from foliations.notes import FoliationsError, Notes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = ("\t", ";", "|", ",", " ")  # by preference; a space stands for any run of blanks
_HEADER_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?|\S+')


def read_lines(path: Path, name: str, notes: Notes) -> list[str]:
    """The decoded lines of a text file, without their ends."""
    require_memory(name, path.stat().st_size)
    raw = path.read_bytes()
    encoding = next((encoding for mark, encoding in _MARKS if raw.startswith(mark)), None)
    head = raw[:4096]
    if encoding is None and head.count(0) > len(head) / 4:
        encoding = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        text = raw.decode(encoding or "utf-8", "replace" if encoding else "strict")
    except UnicodeDecodeError:
        text = raw.decode("cp1252", "replace")
        notes.remark(
            f"{name} is not UTF-8 and was read as Windows-1252. If its channel names look wrong, "
            "save it as UTF-8; the numbers are not affected."
        )
    text = text.rstrip("\x00\x1a").replace("\ufeff", "")
    if len(re.findall(r"[\x00-\x08\x0e-\x1a]", text[:4096])) > 2:
        raise FoliationsError(
            f"{name} is neither text nor a known binary format. Export it as CSV, Excel, MAT, "
            "HDF5, NPY, WAV, UFF, TDMS or LVM."
        )
    return text.replace("\r\n", "\n").replace("\r", "\n").split("\n")


def read_text(path: Path, name: str, notes: Notes) -> list[Table]:
    """The one table in a text file."""
    lines = read_lines(path, name, notes)
    sample = [line for line in grid.spread_sample(lines) if line.strip()]
    separator = _choose_separator(sample, lines[0])
    rows = [_split(line, separator) for line in sample]
    layout = grid.find_layout(name, rows, grid.choose_decimal(rows))
    head = [_split(line, separator) for line in lines[: grid.HEAD_ROWS]]
    first = grid.first_data_row(name, head, layout)
    width = len(head[first])
    titles = [_split_title(line, separator, width) for line in lines[:first]]
    if separator == ",":
        _refuse_split_decimals(name, titles, rows[len(rows) // 2 :], first + 1)
    values = _plain_values(lines[first:], separator, layout)
    if values is None:
        body = [_split(line, separator) for line in lines[first:]]
        values = grid.convert_rows(name, body, first + 1, layout, notes)
    return [Table(name, values, grid.find_headings(titles, layout))]


def _split(line: str, separator: str) -> list[str]:
    if '"' not in line:
        return line.split() if separator == " " else line.split(separator)
    line = line.strip() if separator == " " else line
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
    except csv.Error:
        return [line]


def _split_title(line: str, separator: str, width: int) -> list[str]:
    """Split a line above the data. A header in a comment may have a separator of its own."""
    commented = (
        line.lstrip().startswith(grid.COMMENT_MARKS) and line.lstrip()[1:2] != separator.strip()
    )
    if commented:
        line = line.lstrip().lstrip("#%/!").lstrip(" ")
    cells = _split(line, separator)
    if separator != " " and (len(cells) > 1 or not commented):
        return cells
    words = [word.strip('",') for word in _HEADER_WORD.findall(line)]
    for choice in (re.split(r"\s{2,}|\t", line.strip()), line.split(","), words):
        if len(choice) == width:
            return choice
    return [line] if width > 1 else []


def _choose_separator(sample: list[str], first_line: str) -> str:
    """The separator under which most of the text is made of values."""
    if declared := re.fullmatch(r'"?sep=(.)"?', first_line, re.I):
        return declared[1]
    if _is_one_column_with_decimal_commas(sample):
        return ";"

    def share_of_values(separator: str) -> float:
        rows = [_split(line, separator) for line in sample]
        decimal = grid.choose_decimal(rows)
        # Only lines that it splits speak for a separator.
        shares = [
            np.mean([is_value(cell, decimal) for cell in row if cell.strip()] or [0])
            for row in rows
            if len(row) > 1
        ]
        enough = sum(share > 0 for share in shares) > len(rows) / 4
        return float(np.sum(shares)) / len(rows) if enough else 0.0

    shares = {separator: share_of_values(separator) for separator in _SEPARATORS}
    for separator in _SEPARATORS[:3]:
        if shares[separator] and (separator != "\t" or 2 * shares["\t"] > max(shares.values())):
            return separator
    if not any(shares.values()):
        return ";"
    return (
        "," if shares[","] >= 0.7 * shares[" "] and not _has_spaced_decimal_commas(sample) else " "
    )


def _has_spaced_decimal_commas(sample: list[str]) -> bool:
    spaced = sum(bool(re.search(r"\d,\d+(?:[eE][-+]?\d+)?\s+[-+]?\d", line)) for line in sample)
    return 2 * spaced > len(sample)


def _is_one_column_with_decimal_commas(sample: list[str]) -> bool:
    """Whether lines such as -0,052 are fractions: whole numbers have no leading zero."""
    pairs = [re.fullmatch(r"\s*([-+]?\d+),(\d+)([eE][-+]?\d+)?\s*", line) for line in sample]
    found = [pair for pair in pairs if pair]
    return 2 * len(found) > len(sample) and any(
        pair[1] == "-0" or pair[3] or re.match(r"0\d", pair[2]) for pair in found
    )


def _refuse_split_decimals(
    name: str, titles: list[list[str]], rows: list[list[str]], line: int
) -> None:
    """Refuse commas that serve both as separator and as decimal mark."""
    cells = [cell.strip() for row in rows for cell in row]
    if any("." in cell or "," in cell for cell in cells):
        return
    header = next((row for row in reversed(titles) if len(row) > 1), None)
    too_wide = header is not None and np.median([len(row) for row in rows]) > len(header) + 1
    if too_wide or ("-0" in cells and any(re.fullmatch(r"0\d+", cell) for cell in cells)):
        raise FoliationsError(
            f"{name}, from line {line}: commas seem both to separate columns and to mark "
            "decimals. Save it with semicolons or tabs between the columns."
        )


def _plain_values(lines: list[str], separator: str, layout: grid.Layout) -> Array | None:
    """The values (sample, column) by NumPy's fast parser, or None if any line is irregular."""
    if layout.clocks or layout.numbers != tuple(range(len(layout.numbers))):
        return None
    if layout.decimal == ",":
        if separator == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    if lines[0].rstrip(" ").endswith(separator):
        lines = [line.rstrip(separator + " ") for line in lines]
    try:
        delimiter = None if separator == " " else separator
        values = np.loadtxt(lines, delimiter=delimiter, comments=None, quotechar='"', ndmin=2)
    except ValueError:
        return None
    return values if values.shape[1] == len(layout.numbers) else None
