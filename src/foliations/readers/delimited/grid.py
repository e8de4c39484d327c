"""Find the columns and rows that hold numbers, among the cells of a text file or a worksheet."""

import re
from collections import Counter, deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice
from typing import TypeAlias

from foliations.readers.delimited.cells import is_clock, is_value, parse_number, split_unit
from foliations.readers.orientation import FEWEST_FRAMES
from foliations.support.notes import FoliationsError

Row: TypeAlias = Sequence[str]

HEAD_ROWS = 2000  # the data must start within these
SAMPLED_ROWS = 200
_SAMPLED_CELLS = 20_000  # so that a very wide table is judged by fewer rows
_FEWEST_ROWS = 9
_SHORTEST_RUN = 32  # rows
_MARKED_CELLS = 2000  # enough to show the decimal mark
COMMENT_MARKS = ("#", "%", "//", "!")
_PLAIN_NUMBER = {mark: re.compile(rf" *-?\d+([{mark}]\d*)?([eE][-+]?\d+)? *") for mark in ".,"}


@dataclass(frozen=True)
class Layout:
    """Which columns hold values, and how they are written."""

    columns: tuple[int, ...]
    clocks: tuple[int, ...]  # those of the columns that hold clock stamps
    units: dict[int, str]  # of the columns that have one beside each number
    decimal: str

    @property
    def width(self) -> int:
        return self.columns[-1] + 1

    def cell(self, row: Row, column: int) -> str:
        """A cell without its column's unit; empty where the row is too short."""
        cell = row[column] if column < len(row) else ""
        if column in self.units and (parts := split_unit(cell))[1] == self.units[column]:
            return parts[0]
        return cell

    def holds_data(self, row: Row) -> bool:
        """Whether the row has a value, and no word, in the columns of values."""
        cells = [self.cell(row, column) for column in self.columns]
        return any(is_value(cell, self.decimal) for cell in cells) and not any(
            _is_word(cell, self.decimal) for cell in cells
        )


def _is_word(cell: str, decimal: str) -> bool:
    return parse_number(cell, decimal) is None and not is_clock(cell)


def sampling_stride(rows: int) -> int:
    """The stride that samples a table all over. It is odd, as blank rows may alternate."""
    return rows // SAMPLED_ROWS | 1


def rows_to_judge(width: int) -> int:
    """How many rows of `width` cells are worth a close look."""
    return min(max(_SAMPLED_CELLS // max(width, 1), _FEWEST_ROWS), SAMPLED_ROWS)


def find_layout(name: str, sample: Sequence[Row], decimal: str, stride: int) -> Layout:
    """The columns in which most filled cells of the rows, sampled every `stride`, are values."""
    rows = [row for row in sample if any(is_value(split_unit(cell)[0], decimal) for cell in row)]
    top = rows[: _SHORTEST_RUN // stride + 3]
    rows = rows[len(rows) // 2 :] if len(sample) < 100 else rows  # titles outweigh a short table
    rows = rows[:: len(rows) // (2 * rows_to_judge(max(map(len, rows), default=0))) + 1]
    columns, clocks, units = [], [], {}
    for column in range(max(map(len, rows), default=0)):
        cells = [row[column] for row in rows if column < len(row) and row[column].strip()]
        if 2 * len(cells) > len(rows) and all(map(_PLAIN_NUMBER[decimal].fullmatch, cells)):
            columns.append(column)
            continue
        suffixes = Counter(split_unit(cell)[1] for cell in cells)
        if 2 * suffixes[""] < len(cells):
            units[column] = suffixes.most_common(1)[0][0]
            cells = [split_unit(cell)[0] for cell in cells]
        values = sum(is_value(cell, decimal) for cell in cells)
        # A few numbers beside the table are notes, but a short run fills its first rows.
        is_run = stride > 1 and all(
            is_value("".join(r[column : column + 1]), decimal) for r in top[1:]
        )
        is_filled = is_run or values > len(rows) / 20
        if is_filled and values > sum(_is_word(cell, decimal) for cell in cells):
            columns.append(column)
            if 2 * sum(map(is_clock, cells)) > values:
                clocks.append(column)
    if len(columns) == len(clocks):
        raise FoliationsError(
            f"{name} holds no columns of numbers. Check that data.path names a recording."
        )
    if len(sample) < FEWEST_FRAMES and len(columns) > 10 * len(sample):
        raise FoliationsError(
            f"{name} has {len(columns)} columns and few rows. Save it the other way round, with "
            "a row for each sample and a column for each channel."
        )
    return Layout(tuple(columns), tuple(clocks), units, decimal)


def first_data_row(name: str, head: Iterable[Row], layout: Layout) -> int:
    """The index of the row at which the values start."""
    filled = ((index, row) for index, row in enumerate(head) if any(map(str.strip, row)))
    ahead = deque(islice(filled, _FEWEST_ROWS - 1))
    row: Row = ()
    while ahead:
        above, (index, row) = row, ahead.popleft()
        ahead.extend(islice(filled, 1))
        if not layout.holds_data(row):
            continue
        following = [later for _, later in ahead]
        if _numbers_the_columns(row, following, layout) and not _is_header(above, layout):
            continue
        # A number among the titles is followed by the header, which holds no value at the front.
        if not any(_is_header(later, layout) for later in following):
            return index
    raise FoliationsError(
        f"{name}: no rows of numbers start within its first {HEAD_ROWS} lines. "
        "Check that data.path names a recording."
    )


def footer_length(tail: Sequence[Row], layout: Layout) -> int:
    """How many of the table's last rows follow its values."""
    return next((count for count, row in enumerate(tail[::-1]) if layout.holds_data(row)), 0)


def _is_header(row: Row, layout: Layout) -> bool:
    cells = [layout.cell(row, column) for column in layout.columns]
    if "".join(row).lstrip().startswith(COMMENT_MARKS):
        return False
    return len(cells) > 1 and all(_is_word(cell, layout.decimal) for cell in cells)


def _numbers_the_columns(row: Row, following: Sequence[Row], layout: Layout) -> bool:
    """Whether the row is a header such as 0,1,2 above values that are not whole."""
    cells = [cell.strip() for cell in row if cell.strip()]
    counts = [[str(first + offset) for offset in range(len(cells))] for first in (0, 1)]
    if len(cells) < 2 or cells not in counts:
        return False
    return any(layout.decimal in cell for later in following for cell in later)


def choose_decimal(sample: Sequence[Row]) -> str:
    """The decimal mark under which more cells are numbers; 1,234 alone counts as a fraction."""
    marked = [cell for row in sample for cell in row if "," in cell or "." in cell]
    cells = [split_unit(c)[0].strip() for c in marked[:: len(marked) // _MARKED_CELLS * 2 + 1]]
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
