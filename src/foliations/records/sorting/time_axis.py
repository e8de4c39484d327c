"""The one way from what a file states about time to seconds."""

from dataclasses import dataclass

import numpy as np

from foliations.readers import Axis, Table
from foliations.readers.stamps import known_steps
from foliations.readers.vocabulary import likeliest, seconds_in
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

SAME_RATE = 0.01  # relative: a nominal rate and the true one differ by less

# Ways to write a date as a number: the unit, and the first day of 2000 in it.
_CALENDARS = {
    "Excel's dates, in days": ("days", 36526),
    "MATLAB's dates, in days": ("days", 730486),
    "Unix time in milliseconds": ("ms", 946684800e3),
    "Unix time in microseconds": ("us", 946684800e6),
    "Unix time in nanoseconds": ("ns", 946684800e9),
}
_HALF_CENTURY = 1.6e9  # seconds either side of 2000
_SLOWEST_DATED = 1.01  # seconds between dates; beyond this the likeness to a date is chance


@dataclass(frozen=True)
class Clock:
    """The times of a signal's samples."""

    time: Array  # (sample,), seconds
    step: float = 0.0  # where it is stated and need not be fitted
    doubtful: Axis | None = None  # the axis, if its unit is unknown and `time` is in that unit


def clock_of(
    table: Table, axis: Axis | None, samples: int, data: DataSettings, notes: Notes
) -> Clock:
    """Check an axis of the table and convert it. Without one, the table's stated step applies."""
    if axis is None or (axis.stamps is not None and table.stated and _counts(axis)):
        axis = _stated(table, data, notes)
    if axis.stamps is None:
        if axis.heading:
            notes.remark(f"{table.name}: the step was taken from {axis.heading.name}.")
        stamps, step = axis.start + axis.step * np.arange(samples), axis.step
        if not step > 0:
            return clock_of(Table(table.name, ()), None, samples, data, notes)
    else:
        stamps, step = axis.stamps, _usual_step(axis.stamps)
    seconds = seconds_in(axis.unit)
    if (
        seconds is None
        and not axis.unit
        and (seconds := _calendar(table.name, stamps, step, notes))
    ):
        stamps = stamps - np.nanmin(stamps)
    in_ticks = seconds is None and (bool(axis.unit) or step >= 1 - SAME_RATE)
    seconds = seconds or 1.0
    return Clock(stamps * seconds, axis.step * seconds, axis if in_ticks else None)


def _usual_step(stamps: Array) -> float:
    """The mean step, without gaps and restarts. It is right for rounded stamps too."""
    steps = known_steps(stamps)
    if not np.any(steps > 0):
        return 0.0
    return float(steps[(steps >= 0) & (steps <= 2 * np.median(steps[steps > 0]))].mean())


def _counts(axis: Axis) -> bool:
    """Whether stamps in no known unit go up by one whole number."""
    if axis.stamps is None or seconds_in(axis.unit):
        return False
    steps = known_steps(axis.stamps)
    return bool(steps.size and steps[0] >= 1 and np.all(steps == steps[0]))


def _stated(table: Table, data: DataSettings, notes: Notes) -> Axis:
    axes = likeliest(table.stated) or table.stated
    steps = [axis.step * (seconds_in(axis.unit) or 1) for axis in axes]
    if axes and max(steps) <= min(steps) * (1 + SAME_RATE):
        return axes[0]
    if data.dt is not None:
        return Axis(step=data.dt, unit="s")
    if axes:
        names = [axis.heading.name for axis in axes if axis.heading]
        listing = ", ".join(f"{step:.6g} s by {n}" for n, step in zip(names, steps, strict=True))
        raise FoliationsError(
            f"{table.name} states several steps: {listing}. Set data.dt to the right one."
        )
    raise FoliationsError(
        f"{table.name} has no time column and states no step. Set data.dt to the step in "
        "seconds (1 / sampling rate), or data.time to the column of time."
    )


def _calendar(name: str, stamps: Array, step: float, notes: Notes) -> float | None:
    """The length of the unit, if the stamps are dates of our time written as numbers."""
    for kind, (unit, millennium) in _CALENDARS.items() if step else ():
        seconds = seconds_in(unit) or 1.0
        is_recent = abs(np.nanmin(stamps) - millennium) * seconds < _HALF_CENTURY
        if is_recent and np.nanmin(stamps) > millennium / 2 and step * seconds < _SLOWEST_DATED:
            # As seconds of the day, steps like these would be rates that instruments do have.
            report = notes.warn if unit == "days" and step > 1e-6 else notes.remark
            report(
                f"{name}: time has no unit and was read as {kind}, which gives a step of "
                f"{step * seconds:.6g} s. If that is wrong, set data.dt."
            )
            return seconds
    return None


def require_unit(name: str, clock: Clock, data: DataSettings, notes: Notes) -> None:
    """Ask for the step: whole steps in no stated unit are more often a timer's than seconds."""
    axis, stamps = clock.doubtful, clock.time
    if axis is None or data.dt is not None:
        return
    step = _usual_step(stamps)
    what = f"{axis.heading.name!r}" if axis.heading and axis.heading.name else "time"
    is_whole = not np.any(known_steps(stamps) % 1)
    is_array = data.path is None  # whose time is in seconds by the rules of the call
    if not axis.unit and (is_array or not (is_whole or abs(step - 1) < SAME_RATE)):
        notes.warn(
            f"{name}: time has no unit and was read as seconds, which gives a step of "
            f"{step:.6g} s. If that is wrong, set data.dt."
        )
        return
    unit = f"the unknown unit {axis.unit!r}" if axis.unit else "no stated unit"
    choices = ", ".join(
        f"{step * (seconds_in(each) or 1):.7g} if it is in {each}"
        for each in ("s", "ms", "us", "ns")
    )
    raise FoliationsError(
        f"{name}: {what} advances by {step:.7g} a sample, in {unit}. Set data.dt to the step in "
        f"seconds: {choices}."
    )
