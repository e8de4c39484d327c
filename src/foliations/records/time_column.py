"""Find a table's time column, and its stamps in seconds."""

import numpy as np

from foliations.readers import Table
from foliations.readers.table import seconds_in, time_unit
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes


def named_times(table: Table, candidates: list[int]) -> list[int]:
    """The candidate columns that are named as time and rise."""
    named = [column for column in candidates if time_unit(table.headings[column]) is not None]
    return [column for column in named if _rises(table.values[:, column])]


def guess_time(table: Table, candidates: list[int], dt: float | None, notes: Notes) -> int | None:
    """The time among the candidate columns: by its name, its unit, or its place and rise."""
    if named := named_times(table, candidates):
        finest = max(named, key=lambda column: _merit(table, column))
        _require_one_axis(table, finest, named)
        return finest
    if table.step is not None:
        return None
    is_leading = True  # a ramp after the first signal could be anything
    for column in candidates if len(candidates) > 1 else []:
        values, heading = table.values[:, column], table.headings[column]
        if not _rises(values):
            is_leading = False
            continue
        if seconds_in(heading.unit):
            return column
        steps = np.diff(values[np.isfinite(values)])
        is_whole = np.all(steps == np.round(steps))  # these could count samples or milliseconds
        if is_leading and not is_whole and not heading.unit and (not heading.name or dt is None):
            report = notes.warn if heading.name else notes.remark
            report(
                f"{table.name}: column {column + 1} rises steadily and was read as time in "
                "seconds. If it is not, set data.time or data.dt."
            )
            return column
    # The fit of the time axis says what is wrong with a column that is time only by name.
    for column in candidates if dt is None else []:
        if time_unit(table.headings[column]) is not None and len(table.headings[column].name) > 1:
            return column
    return None


def _merit(table: Table, column: int) -> tuple[int, bool, bool]:
    """Fine stamps beat coarse ones, a stated unit beats none, and a number beats a clock."""
    heading = table.headings[column]
    return len(np.unique(table.values[:1000, column])), bool(time_unit(heading)), not heading.clock


def _require_one_axis(table: Table, chosen: int, named: list[int]) -> None:
    """Channels saved side by side, each with its own time, may not be sampled together."""
    stamps, unit = table.values[:, chosen], time_unit(table.headings[chosen])
    step = np.nanmax(stamps) / len(stamps) - np.nanmin(stamps) / len(stamps)
    for column in named:
        heading = table.headings[column]
        if heading.label != table.headings[chosen].label or time_unit(heading) != unit:
            continue
        lag = table.values[:, column] - stamps
        if np.isfinite(lag).any() and np.nanmax(lag) - np.nanmin(lag) > 2 * step:
            raise FoliationsError(
                f"{table.name}: the time columns {chosen + 1} and {column + 1} differ. Set "
                "data.time to one of them, and data.channels to the columns that belong to it."
            )


def _rises(column: Array) -> bool:
    """Whether a column could be time: it hardly ever falls, and then it starts again."""
    steps = np.diff(column[np.isfinite(column)])
    return bool(np.count_nonzero(steps > 0) > 20 * np.count_nonzero(steps < 0))


def stamps_in_seconds(table: Table, column: int, data: DataSettings, notes: Notes) -> Array:
    """The column's stamps (sample,), scaled by the unit in its header."""
    heading, stamps = table.headings[column], table.values[:, column]
    unit = time_unit(heading) or heading.unit
    seconds = seconds_in(unit)
    if seconds is None and data.dt is None:
        if unit:
            raise FoliationsError(
                f"{table.name}: the unit {unit!r} of the time column {heading.name!r} is not "
                "known. Write s, ms or us in the header, or set data.dt to the step in seconds."
            )
        steps = np.diff(stamps[np.isfinite(stamps)])
        if steps.size and np.median(steps) == 1 and data.time is None:
            raise FoliationsError(
                f"{table.name}: the column {heading.name!r} has no unit and counts in ones. Set "
                "data.dt to the step in seconds, or put its unit in the header, as in time (ms)."
            )
        if steps.size and np.median(steps) >= 1:
            notes.warn(
                f"{table.name}: time has no unit and was read as seconds, which gives a step of "
                f"{np.median(steps):.6g} s. If that is wrong, set data.dt."
            )
    return stamps * (seconds or 1.0)
