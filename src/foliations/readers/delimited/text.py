"""Delimited text, in any usual encoding, separator and decimal mark."""

import csv
import re
from collections import deque
from collections.abc import Iterator, Sequence
from itertools import count, islice
from pathlib import Path

import numpy as np

from foliations.readers.delimited import grid
from foliations.readers.delimited.body import convert_blocks
from foliations.readers.delimited.cells import is_value, split_unit
from foliations.readers.delimited.decoding import find_encoding, read_lines
from foliations.readers.delimited.headers import find_headings, find_stated_axes
from foliations.readers.guards import require_room_for
from foliations.readers.table import Table
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_BLOCK_CELLS = 50_000
_JUDGED_CHARACTERS = 400  # of each line, which show its separator
_SEPARATORS = ("\t", ";", "|", ",", " ")  # by preference; a space stands for any run of blanks
_HEADER_WORD = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*(?:\([^)]*\)|\[[^\]]*\]))?|\S+')


def read_text(path: Path, name: str, notes: Notes) -> list[Table]:
    """The one table in a text file, which is never held in memory as text."""
    require_room_for(name, path.stat().st_size / 32)  # no number takes more bytes
    encoding = find_encoding(path, name, notes)
    head = list(islice(read_lines(path, encoding), grid.HEAD_ROWS))
    numbered_tail = deque(enumerate(read_lines(path, encoding), 1), grid.SAMPLED_ROWS)
    total = numbered_tail[-1][0]
    stride = grid.sampling_stride(total)
    spread = islice(read_lines(path, encoding), 0, None, stride)
    sample = [line for line in spread if line.strip()]

    separator = _choose_separator([line[:_JUDGED_CHARACTERS] for line in sample], head[0])
    rows = [_split(line, separator) for line in sample]
    layout = grid.find_layout(name, rows, grid.choose_decimal(rows), stride)
    require_room_for(name, total * layout.width)
    first = grid.first_data_row(name, (_split(line, separator) for line in head), layout)
    width = len(_split(head[first], separator))
    titles = [_split_title(line, separator, width) for line in _unwrapped(head[:first])]
    if separator == ",":
        _refuse_split_decimals(name, titles, rows[len(rows) // 2 :], first + 1)

    tail = [_split(line, separator) for number, line in numbered_tail if number > first]
    if _is_cut_short(tail, layout):
        raise FoliationsError(
            f"{name} is truncated: it ends in the middle of line {total}. Copy or export it "
            "again, or delete that line if the recording was stopped there."
        )
    body = islice(read_lines(path, encoding), first, total - grid.footer_length(tail, layout))
    values = convert_blocks(name, _blocks(body, first + 1, separator, layout), layout, notes)
    stated = find_stated_axes([_split(line, separator) for line in head[:first]])
    return [Table.of(name, values, find_headings(name, titles, layout, notes), stated)]


def _unwrapped(lines: list[str]) -> list[str]:
    """Join the lines of quoted header cells that hold a line break."""
    joined: list[str] = []
    for line in lines:
        if joined and joined[-1].count('"') % 2 and re.search(r'(^|[\t;,|])"[^"]*$', joined[-1]):
            joined[-1] += f" {line}"
        else:
            joined.append(line)
    return joined


def _is_cut_short(tail: list[list[str]], layout: grid.Layout) -> bool:
    """Whether the file stops inside a row, with no line end, unlike all the rows before it."""
    *earlier, last = tail
    if not re.match(r"\s*\"?[-+]?\d", "".join(last)):
        return False
    earlier = list(filter(layout.holds_data, earlier[-grid.rows_to_judge(layout.width) :]))
    if len(earlier) < 8:
        return False
    if len(last) < min(layout.width, *map(len, earlier)):
        return True
    cells = [layout.cell(row, layout.columns[-1]).strip() for row in (*earlier, last)]
    *usual, decimals = (len(cell.partition(layout.decimal)[2]) for cell in cells)
    return bool(cells[-1]) and len(set(usual)) == 1 and decimals < usual[0]


def _blocks(
    body: Iterator[str], first_line: int, separator: str, layout: grid.Layout
) -> Iterator[tuple[int, Sequence[grid.Row] | Array]]:
    size = _BLOCK_CELLS // layout.width + 1
    for number in count(first_line, size):
        if not (lines := list(islice(body, size))):
            return
        values = _plain_values(lines, separator, layout)
        yield number, [_split(line, separator) for line in lines] if values is None else values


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
            np.mean(
                [is_value(split_unit(cell)[0], decimal) for cell in row if cell.strip()] or [False]
            )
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
    if any("." in cell or "," in cell for row in rows for cell in row):
        return
    cells = [cell.strip() for row in rows for cell in row]
    header = next((row for row in reversed(titles) if len(row) > 1), None)
    too_wide = header is not None and np.median([len(row) for row in rows]) > len(header) + 1
    if too_wide or ("-0" in cells and any(re.fullmatch(r"0\d+", cell) for cell in cells)):
        raise FoliationsError(
            f"{name}, from line {line}: commas seem both to separate columns and to mark "
            "decimals. Save it with semicolons or tabs between the columns."
        )


def _plain_values(lines: list[str], separator: str, layout: grid.Layout) -> Array | None:
    """The values (sample, column) by NumPy's fast parser, or None if any line is irregular."""
    if layout.clocks or layout.units or not any(map(str.strip, lines)):
        return None
    if layout.decimal == ",":
        if separator == "," or any("." in line for line in lines):
            return None
        lines = [line.replace(",", ".") for line in lines]
    first = _split(lines[0], separator)
    # Picking columns hides a row with too many, so it takes rows that are all as long.
    is_picked = separator != " " and len(first) > len(layout.columns)
    if is_picked and (
        any(is_value(cell, ".") for cell in first[layout.width :])
        or len({line.count(separator) for line in lines}) > 1
        or any(line.startswith(grid.COMMENT_MARKS) for line in lines)
    ):
        return None
    try:
        numbers = np.loadtxt(
            lines,
            delimiter=None if separator == " " else separator,
            comments=None,
            usecols=layout.columns if is_picked else None,
            quotechar='"',
            ndmin=2,
        )
    except ValueError:
        return None
    if numbers.shape[1] != len(layout.columns) or (len(first) < layout.width):
        return None
    if len(layout.columns) == layout.width:
        return numbers
    values = np.full((len(numbers), layout.width), np.nan)
    values[:, layout.columns] = numbers
    return values
