"""Sort a table's columns into time, channels and forcing variables."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.arrays import Array
from foliations.data.readers import Heading, Table
from foliations.data.readers.table import parse_heading, seconds_in, time_unit
from foliations.notes import FoliationsError, Notes
from foliations.settings.schema import Column, DataSettings


@dataclass(frozen=True)
class Source:
    """A table with its columns sorted. It may still hold gaps, faults and several hits."""

    name: str
    time: Array  # (sample,), seconds
    values: Array  # (sample, channel)
    headings: tuple[Heading, ...]
    phases: Array  # (sample, variable)
    others: Array  # (sample, variable): a parameter column, then forcing signals
    step: float = 0.0  # known once the time axis is fitted

    def rows(self, rows: Any) -> "Source":
        """The same source with only some samples."""
        return replace(
            self,
            time=self.time[rows],
            values=self.values[rows],
            phases=self.phases[rows],
            others=self.others[rows],
        )


def as_list(setting: Any) -> list[Any]:
    """A setting that may be absent, one value or several, as a list."""
    if setting is None:
        return []
    return [setting] if isinstance(setting, str) or np.ndim(setting) == 0 else list(setting)


def parameter_column(data: DataSettings) -> list[Column]:
    """The parameter's column, unless its values are given."""
    return [data.parameter] if isinstance(data.parameter, int | str) else []


def sort_columns(table: Table, data: DataSettings, notes: Notes) -> Source:
    """Apply the column settings. Without `data.channels`, every other column is a channel."""
    filled = [bool(np.isfinite(column).any()) for column in table.values.T]
    time = _time_column(table, data, filled, notes)
    headings = _named(table.headings, [c for c, full in enumerate(filled) if full and c != time])

    def find(key: str, columns: Any) -> list[int]:
        found = [_find(table.name, headings, key, column) for column in as_list(columns)]
        for column in found:
            if column == time or not filled[column] or found.count(column) > 1:
                fault = (
                    "is the time"
                    if column == time
                    else "is named twice"
                    if filled[column]
                    else "holds no numbers"
                )
                raise FoliationsError(
                    f"{key}: column {column + 1} of {table.name} {fault}. "
                    f"The columns are: {_listing(headings)}."
                )
        return found

    phases = find("data.phase", data.phase)
    others = find("data.parameter", parameter_column(data))
    others += find("data.forcing_signals", data.forcing_signals)
    channels = find("data.channels", data.channels) or [
        column
        for column, heading in enumerate(headings)
        if column not in (time, *phases, *others) and not heading.clock
        if filled[column]
    ]
    if not channels:
        raise FoliationsError(
            f"{table.name} has no channel besides time and forcing. Its columns are: "
            f"{_listing(headings)}. Check the file, data.time and data.channels."
        )
    in_degrees = [headings[column].unit.casefold() in ("deg", "degrees", "°") for column in phases]
    return Source(
        table.name,
        _seconds(table, time, data, notes),
        table.values[:, channels],
        tuple(headings[column] for column in channels),
        table.values[:, phases] * np.where(in_degrees, np.pi / 180, 1.0),
        table.values[:, others],
    )


def _named(headings: Sequence[Heading], signals: list[int]) -> list[Heading]:
    """Number the signals that have no name, and tell apart those that share one."""
    result = list(headings)
    names = [headings[column].name for column in signals]
    labels = [headings[column].label for column in signals]
    for position, column in enumerate(signals):
        heading = headings[column]
        if not heading.name:
            result[column] = replace(heading, name=str(position + 1))
        elif names.count(heading.name) > 1:
            unique = labels.count(heading.label) == 1
            name = heading.label if unique else f"{heading.name}_{position + 1}"
            result[column] = replace(heading, name=name)
    return result


def _listing(headings: Sequence[Heading]) -> str:
    return ", ".join(
        f"{number} {heading.name!r}" if heading.name else str(number)
        for number, heading in enumerate(headings, 1)
    )


def _find(name: str, headings: Sequence[Heading], key: str, column: Column) -> int:
    """The index of a column given by number, or by name with or without its unit."""
    hint = ""
    if isinstance(column, str):
        wanted = parse_heading(column)
        for matches in (
            [column in (heading.name, heading.label) for heading in headings],
            [wanted.label.casefold() in (h.name.casefold(), h.label.casefold()) for h in headings],
            [
                (wanted.name.casefold(), wanted.unit) == (h.name.casefold(), h.unit)
                for h in headings
            ],
        ):
            if any(matches):
                return matches.index(True)
        if close := difflib.get_close_matches(column, [heading.name for heading in headings], 1):
            hint = f" Did you mean {close[0]!r}?"
    elif 1 <= column <= len(headings):
        return column - 1
    raise FoliationsError(
        f"{key}: {name} has no column {column!r}.{hint} The columns are: {_listing(headings)}."
    )


def _time_column(table: Table, data: DataSettings, filled: list[bool], notes: Notes) -> int | None:
    if table.time is not None:
        return None
    if data.time is not None:
        return _find(table.name, table.headings, "data.time", data.time)
    columns = [column for column, full in enumerate(filled) if full]
    named = [column for column in columns if time_unit(table.headings[column]) is not None]
    rising = [column for column in named if _rises(table.values[:, column])]
    if rising:  # a column of seconds is finer than a clock, and a clock than a date
        return max(
            rising,
            key=lambda c: (len(np.unique(table.values[:1000, c])), not table.headings[c].clock),
        )
    if table.step is not None:
        return None
    for column in columns if len(columns) > 1 else []:
        values, heading = table.values[:, column], table.headings[column]
        if not _rises(values):
            continue
        if seconds_in(heading.unit):
            return column
        steps = np.diff(values[np.isfinite(values)])
        # Whole numbers could count samples or milliseconds, and a later ramp could be anything.
        is_first = all(_rises(table.values[:, earlier]) for earlier in columns if earlier < column)
        is_forcing = any(
            wanted in (column + 1, heading.name, heading.label)
            for wanted in as_list(data.phase)
            + as_list(data.forcing_signals)
            + parameter_column(data)
        )
        if (
            is_first
            and not is_forcing
            and not heading.unit
            and np.any(steps != np.round(steps))
            and (not heading.name or data.dt is None)
        ):
            report = notes.warn if heading.name else notes.remark
            report(
                f"{table.name}: column {column + 1} rises steadily and was read as time in "
                "seconds. If it is not, set data.time or data.dt."
            )
            return column
    if named and data.dt is None and len(table.headings[named[0]].name) > 1:
        return named[0]  # the fit of the time axis says what is wrong with it
    return None


def _rises(column: Array) -> bool:
    """Whether a column could be time: it hardly ever falls, and then it starts again."""
    steps = np.diff(column[np.isfinite(column)])
    falls = np.count_nonzero(steps < 0)
    return np.count_nonzero(steps > 0) > 20 * falls


def _seconds(table: Table, column: int | None, data: DataSettings, notes: Notes) -> Array:
    """The time stamps (sample,) in seconds."""
    if table.time is not None:
        return table.time
    if column is None:
        step = table.step or data.dt
        if step is None:
            raise FoliationsError(
                f"{table.name} has no time column and states no step. Set data.dt to the step in "
                "seconds (1 / sampling rate), or data.time to the column of time in seconds."
            )
        return table.start + step * np.arange(len(table.values))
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
