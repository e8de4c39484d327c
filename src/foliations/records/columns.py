"""Sort a table's columns into time, channels and forcing variables."""

import difflib
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.readers import Heading, Table
from foliations.readers.table import parse_heading
from foliations.records.time_column import guess_time, named_times, stamps_in_seconds
from foliations.settings.schema import Column, DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_OVERLOAD = 9e37  # instruments write 9.9e37 for a value out of range


@dataclass(frozen=True)
class Source:
    """A table with its columns sorted. It may still hold gaps, faults and several hits."""

    name: str
    time: Array  # (sample,), seconds
    values: Array  # (sample, channel)
    headings: tuple[Heading, ...]
    phases: Array  # (sample, variable)
    others: Array  # (sample, variable): a parameter column, then forcing signals
    step: float = 0.0  # as stated; otherwise known once the time axis is fitted
    force: Array | None = None  # (sample,): the hammer's column, which is no channel
    force_unit: str = ""

    def rows(self, rows: Any) -> "Source":
        """The same source with only some samples."""
        return replace(
            self,
            time=self.time[rows],
            values=self.values[rows],
            phases=self.phases[rows],
            others=self.others[rows],
            force=None if self.force is None else self.force[rows],
        )


def as_list(setting: Any) -> list[Any]:
    """A setting that may be absent, one value or several, as a list."""
    if setting is None:
        return []
    return [setting] if isinstance(setting, str) or np.ndim(setting) == 0 else list(setting)


def parameter_column(data: DataSettings) -> list[Column]:
    """The parameter's column, unless its values are given."""
    return [data.parameter] if isinstance(data.parameter, int | str) else []


def input_columns(data: DataSettings) -> list[Column]:
    """The columns that the settings name as inputs to the structure."""
    inputs = as_list(data.phase) + as_list(data.forcing_signals) + as_list(data.force)
    return inputs + parameter_column(data)


def sort_columns(table: Table, data: DataSettings, notes: Notes) -> Source:
    """Apply the column settings. Without `data.channels`, every other column is a channel."""
    if np.any(is_overload := np.abs(table.values) > _OVERLOAD):
        table = replace(table, values=np.where(is_overload, np.nan, table.values))
    filled = [column for column, values in enumerate(table.values.T) if np.isfinite(values).any()]
    time = _time_column(table, data, filled, notes)
    headings = _named(table.headings, [column for column in filled if column != time])
    taken: dict[int | None, str] = {time: "is the time"}

    def find(key: str, setting: Any) -> list[int]:
        found = [_find(table.name, headings, key, column) for column in as_list(setting)]
        for column in found:
            if column in taken or column not in filled:
                raise FoliationsError(
                    f"{key}: column {column + 1} of {table.name} "
                    f"{taken.get(column, 'holds no numbers')}. "
                    f"The columns are: {_listing(headings)}."
                )
            taken[column] = f"is already named in {key}"
        return found

    phases = find("data.phase", data.phase)
    others = find("data.parameter", parameter_column(data))
    others += find("data.forcing_signals", data.forcing_signals)
    force = find("data.force", data.force)
    times = named_times(table, filled)
    channels = find("data.channels", data.channels) or [
        column for column in filled if column not in (*taken, *times) and not headings[column].clock
    ]
    if not channels:
        raise FoliationsError(
            f"{table.name} has no channel besides time and forcing. Its columns are: "
            f"{_listing(headings)}. Check the file, data.time and data.channels."
        )
    stamps, step = _time_axis(table, time, data, notes)
    radians = [_radians_in_unit(table, column, headings[column]) for column in phases]
    return Source(
        table.name,
        stamps,
        table.values[:, channels],
        tuple(headings[column] for column in channels),
        table.values[:, phases] * radians,
        table.values[:, others],
        step,
        force=table.values[:, force[0]] if force else None,
        force_unit=headings[force[0]].unit if force else "",
    )


def _radians_in_unit(table: Table, column: int, heading: Heading) -> float:
    """The size of a phase column's unit. A phase that wraps must do so at a full turn."""
    scale = np.pi / 180 if heading.unit.casefold() in ("deg", "degree", "degrees", "°") else 1.0
    phase = table.values[:, column]
    steps = np.diff(phase[np.isfinite(phase)]) * scale
    if steps.size:
        turns = (np.median(steps) - steps) / (2 * np.pi)
        wraps = np.abs(turns[np.abs(turns) > 0.1])
        if len(wraps) > 2 and abs(np.median(wraps) - 1) > 0.1:
            raise FoliationsError(
                f"data.phase: column {column + 1} of {table.name} does not advance steadily and "
                "wrap at 2 pi. Give the phase in radians, or write (deg) in its header."
            )
    return scale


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


def _time_column(table: Table, data: DataSettings, filled: list[int], notes: Notes) -> int | None:
    if table.time is not None:
        return None
    if data.time is not None:
        return _find(table.name, table.headings, "data.time", data.time)
    forcing = input_columns(data)
    candidates = [
        column
        for column in filled
        if not {column + 1, table.headings[column].name, table.headings[column].label} & {*forcing}
    ]
    return guess_time(table, candidates, data.dt, notes)


def _time_axis(
    table: Table, column: int | None, data: DataSettings, notes: Notes
) -> tuple[Array, float]:
    """The stamps (sample,) in seconds, and the step if it is stated and need not be fitted."""
    if table.time is not None:
        return table.time, 0.0
    if column is not None:
        return stamps_in_seconds(table, column, data, notes), 0.0
    step = table.step or data.dt
    if step is None:
        raise FoliationsError(
            f"{table.name} has no time column and states no step. Set data.dt to the step in "
            "seconds (1 / sampling rate), or data.time to the column of time in seconds."
        )
    return table.start + step * np.arange(len(table.values)), step
