"""Find the header and the numbers in rows of cells, from a text file or a worksheet."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from foliations.arrays import Array
from foliations.data.readers.cells import clock_seconds, is_clock, is_value, parse_number
from foliations.data.readers.table import Heading, Table, parse_heading, seconds_in, time_unit
from foliations.notes import FoliationsError, Notes

Row: TypeAlias = Sequence[str]

HEAD_ROWS = 2000  # the data must start within these
COMMENT_MARKS = ("#", "%", "//", "!")
_UNIT = re.compile(
    r"|-|1|%|\(.*\)|\[.*\]|(?:[mkµμunc]?(?:m|s|g|v|n|pa|rad|strain|ε)|deg|°c?|in|sec|volts?|counts?)"
    r"(?:[/ *·].*s.*)?",
    re.I,
)
_MOST_WORDS = 0.02  # of a column; more than this is another kind of content, not a few faults


@dataclass(frozen=True)
class Layout:
    """Which columns hold values, and how they are written."""

    numbers: tuple[int, ...]
    clocks: tuple[int, ...]
    decimal: str

    @property
    def columns(self) -> list[int]:
        return sorted(self.numbers + self.clocks)

    def holds_data(self, row: Row) -> bool:
        """Whether the row has a value, and no word, in the columns of values."""
        cells = [row[column] for column in self.columns if column < len(row)]
        return any(is_value(cell, self.decimal) for cell in cells) and all(
            parse_number(cell, self.decimal) is not None or is_clock(cell) for cell in cells
        )


def spread_sample(items: Sequence, count: int = 200) -> list:
    """Items from all over a sequence. The stride is odd, as blank rows may alternate."""
    return list(items[:: len(items) // count | 1])


def find_layout(name: str, sample: Sequence[Row], decimal: str) -> Layout:
    """The columns in which most filled cells of the sampled rows are values."""
    rows = [row for row in sample if any(is_value(cell, decimal) for cell in row)]
    rows = rows[len(rows) // 2 :] if len(sample) < 100 else rows  # titles outweigh a short table
    numbers, clocks = [], []
    for column in range(max(map(len, rows), default=0)):
        cells = [row[column] for row in rows if column < len(row) and row[column].strip()]
        stamps = sum(map(is_clock, cells))
        values = sum(is_value(cell, decimal) for cell in cells)
        words = sum(parse_number(cell, decimal) is None for cell in cells) - stamps
        if values > words and values > len(rows) / 20:
            (clocks if 2 * stamps > values else numbers).append(column)
    if not numbers:
        raise FoliationsError(
            f"{name} holds no columns of numbers. Check that data.path names a recording."
        )
    return Layout(tuple(numbers), tuple(clocks), decimal)


def first_data_row(name: str, head: Sequence[Row], layout: Layout) -> int:
    """The index of the row at which the values start."""
    filled = [index for index, row in enumerate(head) if any(cell.strip() for cell in row)]
    for position, index in enumerate(filled):
        if not layout.holds_data(head[index]):
            continue
        following = [head[later] for later in filled[position + 1 : position + 9]]
        if _numbers_the_columns(head[index], following, layout):
            continue
        # A number among the titles is followed by the header, which holds no value at the front.
        if not any(_is_header(row, layout) for row in following):
            return index
    raise FoliationsError(
        f"{name}: no rows of numbers start within its first {HEAD_ROWS} lines. "
        "Check that data.path names a recording."
    )


def _is_header(row: Row, layout: Layout) -> bool:
    cells = [row[column] for column in layout.columns if column < len(row)]
    return len(cells) == len(layout.columns) > 1 and all(
        parse_number(cell, layout.decimal) is None and not is_clock(cell) for cell in cells
    )


def _numbers_the_columns(row: Row, following: Sequence[Row], layout: Layout) -> bool:
    """Whether the row is a header such as 0,1,2 above values that are not whole."""
    cells = [cell.strip() for cell in row if cell.strip()]
    counts = [[str(first + offset) for offset in range(len(cells))] for first in (0, 1)]
    if len(cells) < 2 or cells not in counts:
        return False
    return any(layout.decimal in cell for later in following for cell in later)


def find_headings(titles: Sequence[Row], layout: Layout) -> tuple[Heading, ...]:
    """Each column's heading, from the rows above the data."""
    width = layout.columns[-1] + 1
    named = layout.columns[1:] or layout.columns  # an index column has no name
    rows = [[*map(str.strip, row), *[""] * width][:width] for row in titles]
    rows = [row for row in rows if any(row) and not re.fullmatch(r"[-=_*+ ]+", "".join(row))]
    timed = [
        index
        for index, row in enumerate(rows)
        if any(time_unit(parse_heading(cell)) is not None for cell in row)
        and not any(map(is_clock, row))
        and (all(row[column] for column in named) or index >= len(rows) - 2)
        and not (index and _is_units(row) and all(rows[index - 1][column] for column in named))
    ]
    full = [index for index, row in enumerate(rows) if all(row[column] for column in named)]
    worded = [index for index in full if not _is_units(rows[index])]
    names, units = [""] * width, [""] * width
    if candidates := timed or worded or full:
        names = rows[candidates[-1]]
        units = next(filter(_is_units, rows[candidates[-1] + 1 :]), units)
        if not timed and not worded and seconds_in(names[layout.columns[0]].strip("()[]")):
            names, units = units, names
    return tuple(
        replace(parse_heading(label, unit), clock=column in layout.clocks)
        for column, (label, unit) in enumerate(zip(names, units, strict=True))
    )


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    if any(
        time_unit(parse_heading(cell)) is not None and not seconds_in(cell.strip("()[]"))
        for cell in cells
    ):
        return False
    return bool(seconds_in(cells[0].strip("()[]"))) or all(map(_UNIT.fullmatch, cells))


def convert_rows(
    name: str, rows: Sequence[Row], first_line: int, layout: Layout, notes: Notes
) -> Array:
    """The values (sample, column) of the rows from the first data row on.

    Blank rows, comments, repeated headers and a footer are skipped. Columns of words are NaN, so
    that columns keep the numbers they have in the file.
    """
    end = len(rows)
    while end and not layout.holds_data(rows[end - 1]):
        end -= 1
    lines = np.array([line for line in range(end) if not _is_blank_or_comment(rows[line])], int)
    kept = [rows[line] for line in lines]
    width = layout.columns[-1] + 1
    values = np.full((len(kept), width), np.nan)
    words = np.zeros(values.shape, bool)
    for column in layout.columns:
        cells = [row[column] if column < len(row) else "" for row in kept]
        if column in layout.clocks:
            values[:, column] = clock_seconds(cells)
        else:
            values[:, column], words[:, column] = _convert_column(cells, layout.decimal)
    text_rows = words.any(axis=1) & np.isnan(values).all(axis=1) & (len(layout.columns) > 1)
    if words[~text_rows].any():
        row, column = np.argwhere(words & ~text_rows[:, None])[0]
        place = (
            f"{name}, line {first_line + lines[row]}, column {column + 1}: "
            f"{kept[row][column].strip()[:40]!r} is not a number"
        )
        if words[~text_rows].sum(axis=0).max() > max(3, _MOST_WORDS * len(kept)):
            raise FoliationsError(f"{place}, and many more cells are not. Correct or empty them.")
        notes.warn(f"{place}; such cells ({words[~text_rows].sum()}) count as missing values.")
    for row, cells_of_row in enumerate(kept):
        if len(cells_of_row) > width and _is_shifted(cells_of_row, width, layout):
            notes.warn(
                f"{name}, line {first_line + lines[row]} has more numbers than the other lines; "
                "check that no decimal comma or stray separator has shifted its columns."
            )
            break
    return values[~text_rows]


def _is_shifted(row: Row, width: int, layout: Layout) -> bool:
    return is_value(row[width], layout.decimal)


def _is_blank_or_comment(row: Row) -> bool:
    text = "".join(row).lstrip()
    return not text or (
        text.startswith(COMMENT_MARKS)
        and parse_number(row[0] or "x", ".") is None
        and row[0].strip() != ""
    )


def _convert_column(cells: list[str], decimal: str) -> tuple[Array, Array]:
    """The values of cells (sample,), and which of them are words."""
    values = np.empty(len(cells))
    words = np.zeros(len(cells), bool)
    for row, cell in enumerate(cells):
        try:
            if "_" in cell or (decimal == "," and "." in cell):
                raise ValueError
            values[row] = float(cell.replace(decimal, "."))
        except ValueError:
            number = parse_number(cell, decimal)
            values[row], words[row] = (np.nan, True) if number is None else (number, False)
    return values, words


def choose_decimal(sample: Sequence[Row]) -> str:
    """The decimal mark under which more cells are numbers; 1,234 alone counts as a fraction."""
    cells = [cell.strip() for row in sample for cell in row if "," in cell or "." in cell]
    point = [parse_number(cell, ".") is not None for cell in cells]
    comma = [parse_number(cell, ",") is not None for cell in cells]
    # Under a decimal comma, 0.5 still parses, but it is evidence for the point.
    for_comma = sum(c and not p for c, p in zip(comma, point, strict=True))
    for_point = sum(
        p and "." in cell and not re.fullmatch(r"[-+]?[1-9]\d{0,2}\.\d{3}", cell)
        for p, cell in zip(point, cells, strict=True)
    )
    if for_comma != for_point:
        return "," if for_comma > for_point else "."
    return "," if any(c and "," in cell for c, cell in zip(comma, cells, strict=True)) else "."


def table_from_rows(name: str, rows: Sequence[Row], notes: Notes) -> Table:
    """The table in a worksheet's rows."""
    sample = spread_sample(rows)
    layout = find_layout(name, sample, choose_decimal(sample))
    first = first_data_row(name, rows[:HEAD_ROWS], layout)
    values = convert_rows(name, rows[first:], first + 1, layout, notes)
    return Table(name, values, find_headings(rows[:first], layout))
