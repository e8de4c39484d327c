"""Excel and OpenDocument workbooks: each sheet with a table of numbers is a record."""

import datetime
import zipfile
from dataclasses import replace
from pathlib import Path
from typing import Any

from foliations.data.readers.grid import table_from_rows
from foliations.data.readers.guards import import_reader, require_memory
from foliations.data.readers.layouts import Request
from foliations.data.readers.table import Table
from foliations.notes import FoliationsError, Notes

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
        wanted = str(request.variable).casefold()
        sheets = [sheet for sheet in workbook.sheet_names if sheet.casefold() == wanted]
        if not sheets:
            raise FoliationsError(
                f"{name} has no sheet {request.variable!r}. Set data.variable to one of: "
                f"{', '.join(workbook.sheet_names)}."
            )
    tables, refusals = {}, {}
    for sheet in sheets:
        cells = workbook.get_sheet_by_name(sheet).to_python(skip_empty_area=False)
        rows = [[_as_text(cell) for cell in row] for row in cells]
        try:
            tables[sheet] = table_from_rows(f"{name}:{sheet}", rows, notes)
        except FoliationsError as error:
            refusals[len(rows)] = error
    longest = max((len(table.values) for table in tables.values()), default=0)
    if refusals and max(refusals) >= longest:
        raise refusals[max(refusals)]
    kept = [sheet for sheet in tables if len(tables[sheet].values) > _NOTES_SHARE * longest]
    if skipped := [sheet for sheet in workbook.sheet_names if sheet not in kept]:
        notes.remark(f"{name}: sheets not read as records: {', '.join(skipped)}.")
    if len(kept) == 1:
        return [replace(tables[kept[0]], name=name)]
    return [tables[sheet] for sheet in kept]


def _as_text(cell: Any) -> str:
    if isinstance(cell, datetime.timedelta):
        cell = datetime.datetime.min + abs(cell)
    if type(cell) is datetime.date:  # a stamp that falls on midnight
        return f"{cell} 00:00:00"
    return str(cell).removesuffix(".0") if isinstance(cell, float) else str(cell)
