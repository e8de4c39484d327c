"""Find the columns' names and units among the rows above the data."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

from foliations.readers.delimited.cells import is_clock, is_value, parse_number
from foliations.readers.delimited.grid import Layout, Row
from foliations.readers.table import Axis, Heading, parse_heading
from foliations.readers.vocabulary import seconds_in, split_run, stated_axis, time_unit, words
from foliations.support.notes import Notes

_UNIT = re.compile(
    r"|-|1|%|\(.*\)|\[.*\]|(?:[mkµμunc]?(?:m|s|g|v|n|pa|rad|strain|ε)|deg|°c?|in|sec|volts?|counts?)"
    r"(?:[/ *·].*s.*)?",
    re.I,
)
_UNITS_LABEL = re.compile(r"units?:?|einheit(en)?:?", re.I)  # in the place of time's own unit
_SETTING = re.compile(
    r"([^\W\d][^\t:=;,\d]*?)[\t :=;,]+(\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?)[\t ]*([^\s\d;,:=]*)"
)


def find_stated_axes(titles: Sequence[Row]) -> list[Axis]:
    """The steps and rates above the data: `Sample rate: 2 kHz`, or `Increment` over its number."""
    settings = [found for row in titles for found in _SETTING.findall("\t".join(row))]
    for above, below in pairwise(titles):
        settings += [(key, cell, "") for key, cell in zip(above[1:], below[1:], strict=False)]
    axes = []
    for key, cell, unit in settings:
        # Whether 1,000 is one or a thousand cannot be told.
        if not re.fullmatch(r"[1-9]\d?\d?,\d{3}", cell):
            value = parse_number(cell.replace(",", "."), ".") or 0
            axes.append(stated_axis(key.strip(), value, unit))
    return [axis for axis in axes if axis]


def find_headings(
    name: str, titles: Sequence[Row], layout: Layout, notes: Notes
) -> tuple[Heading, ...]:
    """The heading of each column up to the last that holds values."""
    width = max([layout.width, *map(len, titles)])
    rows = [[*map(str.strip, row), *[""] * width][:width] for row in titles]
    rows = [row for row in rows if not re.fullmatch(r"[-=_*+: ]*", "".join(row))]
    names, units = _names_and_units(rows, layout)
    if rows and rows[-1] not in (names, units) and _is_mostly_values(rows[-1], layout):
        notes.remark(f"{name}: the row {' '.join(rows[-1]).strip()[:60]!r} was not read as data.")
    names, units = names or [""] * width, units or [""] * width
    numeric = set(layout.columns)
    if unread := [cell for at, cell in enumerate(names) if cell and at not in numeric]:
        notes.remark(f"{name}: columns without numbers were left out: {', '.join(unread)}.")
    for row in rows:  # a row that marks the run of each column
        marks = [
            cell if split_run(parse_heading(cell))[1] == " ".join(words(cell)) else ""
            for cell in row
        ]
        if row != names and len({*marks} - {""}) > 1:
            names = [f"{cell} {mark}" for cell, mark in zip(names, marks, strict=True)]
    headings = []
    for column in range(layout.width):
        heading = parse_heading(names[column], layout.units.get(column, units[column]))
        headings.append(replace(heading, clock=column in layout.clocks))
    return tuple(headings)


def _names_and_units(rows: list[list[str]], layout: Layout) -> tuple[list[str], list[str]]:
    """The last row that names time, or else the last that names every column; and its units."""
    named = layout.columns[1:] or layout.columns  # an index column has no name
    full = [index for index, row in enumerate(rows) if all(row[column] for column in named)]
    timed = [
        index
        for index, row in enumerate(rows)
        if any(time_unit(parse_heading(cell)) is not None for cell in row[: layout.width])
        and not any(map(is_clock, row))
        and (index in full or index >= len(rows) - 2)
        and not (index - 1 in full and _is_units(row))
    ]
    full = [index for index in full if not _is_mostly_values(rows[index], layout)]
    worded = [index for index in full if not _is_units(rows[index])]
    if not (candidates := timed or worded or full):
        return [], []
    names = rows[candidates[-1]]
    if not timed and not worded and _is_unit_of_time(names[layout.columns[0]]):
        if all(_UNIT.fullmatch(names[column]) for column in layout.columns[1:]):
            return [], names
        return names, [cell if _is_unit_of_time(cell) else "" for cell in names]
    units = next(filter(_is_units, rows[candidates[-1] + 1 :]), [])
    return names, ["" if _UNITS_LABEL.fullmatch(cell) else cell for cell in units]


def _is_mostly_values(row: Row, layout: Layout) -> bool:
    values = sum(is_value(row[column], layout.decimal) for column in layout.columns)
    return 2 * values >= len(layout.columns)


def _is_unit_of_time(cell: str) -> bool:
    return seconds_in(cell.strip("()[]")) is not None


def _is_units(row: Row) -> bool:
    cells = [cell for cell in row if cell]
    if any(time_unit(parse_heading(c)) is not None and not _is_unit_of_time(c) for c in cells):
        return False
    if cells and _UNITS_LABEL.fullmatch(cells[0]):
        return True
    return any(map(_is_unit_of_time, cells[:1] + [c for c in cells if len(c) > 1])) or all(
        map(_UNIT.fullmatch, cells)
    )
