"""Bring signals that have their own clocks to one, over the time that they share."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.readers import Signal, Table
from foliations.records.columns import Source
from foliations.records.resampling import even_stretches
from foliations.records.sorting.time_axis import SAME_RATE, Clock, clock_of, require_unit
from foliations.records.timing import MIN_SAMPLES, fit_time
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_SLOWEST = 5  # times the finest step; a slower channel would cost the others their modes


@dataclass
class _Group:
    clock: Clock
    signals: dict[int, Signal]


def on_one_clock(
    table: Table,
    signals: Mapping[int, Signal],
    optional: list[int],
    data: DataSettings,
    notes: Notes,
) -> tuple[Source, list[int]]:
    """A source whose values are these signals, and the columns that they are.

    An `optional` signal is left out if it is much slower than the others, or recorded at another
    time.
    """
    groups = _groups(table, signals, data, notes)
    sources = [_source(table.name, group) for group in groups]
    if len(groups) == 1:
        require_unit(table.name, groups[0].clock, data, notes)
        return sources[0], list(groups[0].signals)
    parts = [_fitted(source, notes) for source in sources]
    lead = max(parts, key=lambda part: (len(part.time), -part.step))
    kept = []
    for part, group in zip(parts, groups, strict=True):
        shared = min(part.time[-1], lead.time[-1]) - max(part.time[0], lead.time[0])
        is_apart = part.step > _SLOWEST * lead.step or 2 * shared < np.ptp(lead.time)
        if is_apart and set(group.signals) <= set(optional):
            notes.warn(
                f"{table.name}: {_names(part)} is not sampled like {_names(lead)} and was left "
                "out. Name it in data.channels to read it."
            )
        else:
            kept.append((part, group))
    slowest, group = max(kept, key=lambda pair: pair[0].step)
    require_unit(table.name, group.clock, data, notes)
    joined = _joined(table.name, slowest, [part for part, _ in kept], notes)
    return joined, [column for _, group in kept for column in group.signals]


def _groups(
    table: Table, signals: Mapping[int, Signal], data: DataSettings, notes: Notes
) -> list[_Group]:
    """The signals by clock. Clocks that agree for as long as both run are one."""
    by_axis: dict[Any, dict[int, Signal]] = {}
    for column, signal in signals.items():
        by_axis.setdefault(signal.axis and signal.axis.key, {})[column] = signal
    groups: list[_Group] = []
    for members in by_axis.values():
        axis = next(iter(members.values())).axis
        samples = max(len(signal.values) for signal in members.values())
        clock = clock_of(table, axis, samples, data, notes)
        if not np.nan_to_num(clock.time[-2:]).any() or np.isnan(clock.time[-1]):
            empty = int(np.argmax(np.nan_to_num(clock.time[::-1]) != 0))  # a shorter run's padding
            clock = replace(clock, time=clock.time[: len(clock.time) - empty])
        if same := next((group for group in groups if _agree(group.clock, clock)), None):
            same.clock = max(same.clock, clock, key=lambda each: len(each.time))
            same.signals |= members
        else:
            groups.append(_Group(clock, members))
    return groups


def _agree(first: Clock, second: Clock) -> bool:
    count = min(len(first.time), len(second.time))
    step = (np.nanmax(first.time) - np.nanmin(first.time)) / len(first.time)
    return np.allclose(first.time[:count], second.time[:count], 0, SAME_RATE * step, equal_nan=True)


def _source(name: str, group: _Group) -> Source:
    clock = group.clock
    values = np.full((len(clock.time), len(group.signals)), np.nan, order="F")
    for position, signal in enumerate(group.signals.values()):
        values[: len(signal.values), position] = signal.values[: len(values)]
    headings = tuple(signal.heading for signal in group.signals.values())
    none = values[:, :0]
    return Source(
        name, clock.time, values, headings, none, none, clock.step, in_ticks=bool(clock.doubtful)
    )


def _names(source: Source) -> str:
    return ", ".join(heading.name for heading in source.headings)


def _fitted(source: Source, notes: Notes) -> Source:
    part, *more = fit_time(replace(source, name=f"{source.name} ({_names(source)})"), None, notes)
    if more:
        raise FoliationsError(
            f"{source.name}: the channels have clocks of their own, and that of {_names(source)} "
            "starts again. Set data.channels to the channels of one clock."
        )
    return part


def _joined(name: str, slowest: Source, parts: list[Source], notes: Notes) -> Source:
    """All parts at the times of the slowest, without the ends where one of them is missing."""
    values = np.hstack(
        [part.values if part is slowest else _at(slowest, part, notes) for part in parts]
    )
    shared = np.flatnonzero(np.isfinite(values).all(axis=1))
    if len(shared) < MIN_SAMPLES:
        spans = "; ".join(f"{_names(p)}: {p.time[0]:.6g} to {p.time[-1]:.6g} s" for p in parts)
        raise FoliationsError(
            f"{name}: the channels were not recorded at the same time ({spans}). Set "
            "data.channels to those that were."
        )
    headings = tuple(heading for part in parts for heading in part.headings)
    joined = replace(slowest, name=name, values=values, headings=headings)
    joined = joined.rows(slice(shared[0], shared[-1] + 1))
    if len(parts) > 1:
        notes.remark(
            f"{name}: the channels have clocks of their own. They were brought to that of "
            f"{_names(slowest)}, from {joined.time[0]:.6g} to {joined.time[-1]:.6g} s, where all "
            "were recorded."
        )
    return joined


def _at(slowest: Source, part: Source, notes: Notes) -> Array:
    """The part's values (sample, column) at the slowest's times; NaN where it has none."""
    from scipy.interpolate import make_interp_spline

    values = np.full((len(slowest.time), part.values.shape[1]), np.nan)
    slack = SAME_RATE * slowest.step
    for stretch in even_stretches(part, slowest.step, notes):
        first, last = stretch.time[0], stretch.time[-1]
        inside = (slowest.time > first - slack) & (slowest.time < last + slack)
        spline = make_interp_spline(stretch.time - first, stretch.values, k=5)
        values[inside] = spline(slowest.time[inside] - first)
    return values
