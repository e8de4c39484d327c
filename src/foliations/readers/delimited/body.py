"""Convert the rows of a table to numbers, a block at a time so that memory stays small."""

from collections.abc import Iterable, Sequence

import numpy as np

from foliations.readers.delimited.cells import clock_seconds, is_value, parse_number, unwrap_clock
from foliations.readers.delimited.grid import COMMENT_MARKS, Layout, Row
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_MOST_WORDS = 0.02  # of the rows; more than this is another kind of content, not a few faults


def convert_blocks(
    name: str, blocks: Iterable[tuple[int, Sequence[Row] | Array]], layout: Layout, notes: Notes
) -> Array:
    """The values (sample, column) of blocks, each with its first line's number.

    A block is rows of cells, or values already. Blank rows, comments and repeated headers are
    skipped. Columns of words are NaN, so that columns keep the numbers they have in the file.
    """
    parts, faults, first_fault, is_shifted = [], 0, "", False
    for first_line, block in blocks:
        if isinstance(block, np.ndarray):
            parts.append(block)
            continue
        lines = {line: row for line, row in enumerate(block, first_line) if not _is_skipped(row)}
        values, words = _convert_rows(list(lines.values()), layout)
        is_text = words.any(axis=1) & np.isnan(values).all(axis=1) & (len(layout.columns) > 1)
        words[is_text] = False
        parts.append(values[~is_text])
        if words.any() and not faults:
            row, column = np.argwhere(words)[0]
            line = list(lines)[row]
            cell = lines[line][column].strip()[:40]
            first_fault = f"{name}, line {line}, column {column + 1}: {cell!r} is not a number"
        faults += int(words.any(axis=1).sum())
        is_shifted = is_shifted or _warn_of_extra_numbers(name, lines, layout, notes)
    table = np.vstack(parts)
    if faults > max(3, _MOST_WORDS * len(table)):
        raise FoliationsError(f"{first_fault}, and many more cells are not. Correct or empty them.")
    if faults:
        notes.warn(f"{first_fault}; such cells, in {faults} row(s), count as missing values.")
    for column in layout.clocks:
        table[:, column] = unwrap_clock(table[:, column])
    return table


def _is_skipped(row: Row) -> bool:
    """Whether the row is blank or a comment. A spreadsheet's #N/A is neither."""
    text = "".join(row).lstrip()
    return not text or (text.startswith(COMMENT_MARKS) and parse_number(row[0], ".") is None)


def _convert_rows(rows: list[Row], layout: Layout) -> tuple[Array, Array]:
    """The values (sample, column), and which cells are words."""
    values = np.full((len(rows), layout.width), np.nan)
    words = np.zeros(values.shape, bool)
    for column in layout.columns:
        cells = [layout.cell(row, column) for row in rows]
        if column in layout.clocks:
            values[:, column] = [clock_seconds(cell) for cell in cells]
        else:
            numbers = [parse_number(cell, layout.decimal) for cell in cells]
            values[:, column] = np.array(numbers, dtype=float)
            words[:, column] = [number is None for number in numbers]
    return values, words


def _warn_of_extra_numbers(name: str, lines: dict[int, Row], layout: Layout, notes: Notes) -> bool:
    width = layout.width
    for line, row in lines.items():
        if len(row) > width and is_value(row[width], layout.decimal):
            notes.warn(
                f"{name}, line {line} has more numbers than the other lines; "
                "check that no decimal comma or stray separator has shifted its columns."
            )
            return True
    return False
