"""Find a table's time columns, and give each signal the one that it belongs to."""

from dataclasses import replace

import numpy as np

from foliations.readers import Axis, Signal, Table
from foliations.readers.stamps import (
    is_frequency_axis,
    is_ramp,
    is_time,
    known_steps,
    owner,
    rises,
    without_twins,
)
from foliations.readers.vocabulary import seconds_in, split_run, time_mark, time_unit, words
from foliations.support.notes import Notes


def named_times(table: Table, candidates: list[int]) -> list[int]:
    """The candidate columns that are named as time and rise."""
    signals = table.signals
    found = {
        c: signals[c].heading for c in candidates if is_time(signals[c].heading, signals[c].values)
    }
    return list(without_twins(found))


def guess_times(table: Table, candidates: list[int], dt: float | None, notes: Notes) -> list[int]:
    """Time among columns that are not named so: by its unit, or by its place and rise."""
    signals = table.signals
    if len(candidates) < 2 or any(signal.axis for signal in signals):
        return []
    is_open = dt is None and not table.stated
    is_leading = True  # a ramp after the first signal could be anything
    for column in candidates:
        values, heading = signals[column].values, signals[column].heading
        is_rising = is_ramp(values) if table.stated else rises(values)
        if not is_rising or is_frequency_axis(heading, values):
            is_leading = False
            continue
        if seconds_in(heading.unit):
            return [column]
        steps = known_steps(values)
        is_whole = not np.any(steps % 1)  # these could count samples or milliseconds
        is_timer = is_whole and is_ramp(values) and steps.min() > 1
        if is_leading and is_timer and is_open and not heading.label:  # to ask for its unit
            return [column]
        if is_leading and not is_whole and not heading.unit and (not heading.name or is_open):
            report = notes.warn if heading.name else notes.remark
            report(
                f"{table.name}: column {column + 1} rises steadily and was read as time in "
                "seconds. If it is not, set data.time or data.dt."
            )
            return [column, *_repeats(table, column, candidates, notes)]
    # The fit of the time axis says what is wrong with a column that is time only by name.
    headings = {column: signals[column].heading for column in candidates if is_open}
    return [c for c, h in headings.items() if time_unit(h) is not None and len(h.name) > 1][:1]


def _repeats(table: Table, time: int, candidates: list[int], notes: Notes) -> list[int]:
    """The further time columns of a table without a header: they start as the first does."""
    first = table.signals[time]
    repeats = [
        column
        for column, signal in enumerate(table.signals)
        if column > time + 1
        and column in candidates
        and (signal.heading, signal.values[0]) == (first.heading, first.values[0])
        and is_ramp(signal.values)
        and np.any(known_steps(signal.values) % 1)
    ]
    if repeats:
        notes.warn(
            f"{table.name} has several time columns and no header, and was read as channels of "
            "one record. If it holds separate runs, add a header such as t1,x1,t2,x2."
        )
    return repeats


def with_axes(table: Table, times: list[int], filled: list[int]) -> list[Signal]:
    """The signals, each on the axis of its time column. A time column is on its own axis.

    A signal belongs to the time that shares its mark, or else to the nearest on its left; on its
    right if the table starts with a signal and ends with a time.
    """
    signals = list(table.signals)
    if not times:
        return signals
    axes = {column: _axis(signals[column]) for column in times}
    rivals = {column: signals[column].heading for column in _alike(signals, times)}
    side = -1 if filled[-1] in rivals and filled[0] not in rivals else 1
    for column in filled:
        signal = signals[column]
        before = [time for time in rivals if side * time < side * column] or list(rivals)
        time = owner(signal.heading, rivals)
        if time is None:
            time = min(before, key=lambda time: abs(time - column))
        if column in axes:
            signals[column] = replace(signal, axis=axes[column])
        elif signal.axis is None or _shares_step(signal, table.signals[time]):
            signals[column] = replace(signal, axis=axes[time])
    return signals


def _axis(time: Signal) -> Axis:
    unit, _ = time_mark(time.heading) or (time.heading.unit, [])
    # A format that states each channel's step holds channels side by side, never runs.
    return Axis(time.values, unit=unit, heading=None if time.axis else time.heading)


def _shares_step(signal: Signal, time: Signal) -> bool:
    """Whether a time column refines the step that the file states for a signal."""
    if signal.axis is None or signal.axis.stamps is not None:
        return False
    if time.axis is None:
        return len(time.values) == len(signal.values)
    return time.axis.key == signal.axis.key


def _alike(signals: list[Signal], times: list[int]) -> list[int]:
    """The best time column, with those that repeat its name. Others only restate it."""

    def stem(column: int) -> tuple[list[str], bool]:
        heading = split_run(signals[column].heading)[0]
        parts = [part for part in words(heading.name) if not part.isdigit()]
        return [part for part in parts if not seconds_in(part)], heading.clock

    def merit(column: int) -> tuple[bool, int, bool, bool]:
        """A plain name, then fine stamps, then a stated unit, then a number and not a clock."""
        heading, values = signals[column].heading, signals[column].values
        unit, steps = time_unit(heading), known_steps(values)
        return unit is not None, -int(np.sum(steps == 0)), bool(unit), not heading.clock

    if len(times) == 1:
        return times
    best = max(times, key=merit)
    if time_unit(signals[best].heading) is None:
        return times
    alike = [column for column in times if stem(column) == stem(best)]
    unmarked = {c for c in alike if not (time_mark(signals[c].heading) or ("", []))[1]}
    # Of neighbours such as time (s) and time (min), one is enough.
    return [
        column
        for column in alike
        if column == best
        or column not in unmarked
        or not (column - 1 in unmarked or column + 1 == best)
    ]
