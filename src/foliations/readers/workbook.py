"""Excel and OpenDocument workbooks: each sheet with a table of numbers is a record."""

import datetime
import zipfile
from pathlib import Path
from typing import Any

from foliations.readers.delimited import grid
from foliations.readers.delimited.body import convert_blocks
from foliations.readers.delimited.headers import find_headings, find_stated_axes
from foliations.readers.guards import import_reader, require_memory
from foliations.readers.stamps import is_time
from foliations.readers.table import MIN_SAMPLES, Request, Table, named_after_file
from foliations.support.notes import FoliationsError, Notes

_BLOCK_ROWS = 10_000
_NOTES_SHARE = 0.05  # a sheet this much shorter than the longest holds notes, not a record


def read_workbook(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """The visible sheets' tables, or that of the sheet that `data.variable` names."""
    calamine = import_reader("python_calamine", "python-calamine", name)
    if zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            require_memory(name, sum(member.file_size for member in archive.infolist()))
    with path.open("rb") as file:
        workbook = calamine.CalamineWorkbook.from_filelike(file)
    visible = calamine.SheetVisibleEnum.Visible
    sheets = [sheet.name for sheet in workbook.sheets_metadata if sheet.visible == visible]
    if request.variable is not None:
        sheets = request.choose(name, "sheet", workbook.sheet_names)
    tables, refusals = {}, {}
    for sheet in sheets:
        cells = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        try:
            tables[sheet] = _table(f"{name}:{sheet}", cells, notes)
        except FoliationsError as error:
            refusals[len(cells)] = error
    kept = _recordings(tables, request)
    if refusals and max(refusals) >= max((_length(tables[sheet]) for sheet in kept), default=0):
        if not kept:
            raise refusals[max(refusals)]
        notes.warn(f"A long sheet was left out. {refusals[max(refusals)]}")
    if skipped := [sheet for sheet in workbook.sheet_names if sheet not in kept]:
        notes.remark(f"{name}: sheets not read as records: {', '.join(skipped)}.")
    return named_after_file(name, [tables[sheet] for sheet in kept])


def _recordings(tables: dict[str, Table], request: Request) -> list[str]:
    """The sheets that hold recordings, and not settings, notes or results."""
    names = {key: {s.heading.name.casefold() for s in tables[key].signals} for key in tables}
    kept = list(tables)
    for is_recording in (
        lambda key: _length(tables[key]) >= MIN_SAMPLES,
        lambda key: names[key] & request.names,
        lambda key: any(is_time(s.heading, s.values) for s in tables[key].signals),
    ):
        kept = list(filter(is_recording, kept)) or kept
    longest = max(kept, key=lambda key: _length(tables[key]), default="")
    return [
        key
        for key in kept
        if _length(tables[key]) > _NOTES_SHARE * _length(tables[longest])
        or (names[key] == names[longest] and any(names[key]))
    ]


def _length(table: Table) -> int:
    return len(table.signals[0].values)


def _table(name: str, cells: list[list[Any]], notes: Notes) -> Table:
    stride = grid.sampling_stride(len(cells))
    sample = cells[::stride]
    # Only numbers stored as text have a decimal mark; the others are written to match them.
    decimal = grid.choose_decimal([[c for c in row if isinstance(c, str)] for row in sample])

    def as_text(rows: list[list[Any]]) -> list[list[str]]:
        return [[_as_text(cell, decimal) for cell in row] for row in rows]

    layout = grid.find_layout(name, as_text(sample), decimal, stride)
    head = as_text(cells[: grid.HEAD_ROWS])
    first = grid.first_data_row(name, head, layout)
    end = len(cells) - grid.footer_length(as_text(cells[-grid.SAMPLED_ROWS :]), layout)
    blocks = (
        (row + 1, as_text(cells[row : min(row + _BLOCK_ROWS, end)]))
        for row in range(first, end, _BLOCK_ROWS)
    )
    values = convert_blocks(name, blocks, layout, notes)
    headings = find_headings(name, head[:first], layout, notes)
    return Table.of(name, values, headings, find_stated_axes(head[:first]))


def _as_text(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return str(cell).removesuffix(".0").replace(".", decimal)
    if isinstance(cell, datetime.timedelta):
        cell = datetime.datetime.min + abs(cell)
    if type(cell) is datetime.date:  # a stamp that falls on midnight
        return f"{cell} 00:00:00"
    return str(cell)
