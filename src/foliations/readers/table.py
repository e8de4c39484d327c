"""What every reader returns: columns of numbers, with whatever the file says about them.

Readers pass on time as the file states it. `records.sorting.time_axis` checks it and turns it
into seconds, in the same way for every format.
"""

import fnmatch
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError

MIN_SAMPLES = 8  # shorter arrays are settings or labels, not signals

_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^\[\]]*)\)|\[(.*)\])")
_AFTER_SLASH_OR_IN = re.compile(r"(.+?)\s+(?:/|in)\s+(\S+)")
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")


@dataclass(frozen=True)
class Request:
    """What the settings ask of a file."""

    variable: str | None = None
    time: str | None = None
    names: frozenset[str] = frozenset()  # of the columns that settings mention, in lower case

    def choose(self, name: str, kind: str, parts: Sequence[str]) -> list[str]:
        """The sheets or groups of the file `name` that `data.variable` names or matches."""
        wanted = "*" if self.variable is None else str(self.variable)
        chosen = [part for part in parts if part == wanted] or [
            part for part in parts if fnmatch.fnmatch(part.casefold(), wanted.casefold())
        ]
        if parts and not chosen:
            raise FoliationsError(
                f"{name} has no {kind} {wanted!r}. Set data.variable to one of: {', '.join(parts)}."
            )
        return chosen


@dataclass(frozen=True)
class Heading:
    """A column's name and unit; either is empty where the file gives none."""

    name: str = ""
    unit: str = ""
    label: str = ""  # as written, with the unit
    clock: bool = False  # the column held clock stamps, now seconds from the first


@dataclass(frozen=True, eq=False)
class Axis:
    """When samples were taken, in `unit`: at `stamps`, or every `step` from `start`."""

    stamps: Array | None = None  # (sample,)
    step: float = 0.0
    start: float = 0.0
    unit: str = ""  # empty if the file states none
    heading: Heading | None = None  # of the column or variable that holds the stamps

    @property
    def key(self) -> tuple[Any, ...]:
        """Equal for signals that share their axis."""
        return id(self.stamps), self.step, self.start, self.unit


@dataclass(frozen=True, eq=False)
class Signal:
    """A column, with its own time axis if the file gives it one."""

    heading: Heading
    values: Array  # (sample,), NaN where a value is missing
    axis: Axis | None = None


@dataclass(frozen=True)
class Table:
    """The columns of one file, sheet or group. Some of them may be time."""

    name: str
    signals: tuple[Signal, ...]
    stated: tuple[Axis, ...] = ()  # steps or rates that the file gives beside the columns

    @classmethod
    def of(
        cls, name: str, values: Array, headings: Sequence[Heading] = (), stated: Sequence[Axis] = ()
    ) -> "Table":
        """The table of a matrix (sample, column)."""
        headings = headings or [Heading()] * values.shape[1]
        return cls(name, tuple(map(Signal, headings, values.T)), tuple(stated))


def tables_of(name: str, records: Mapping[str, Sequence[Signal]]) -> list[Table]:
    """A table for each of a file's records that has signals."""
    tables = [Table(f"{name}:{key}", tuple(signals)) for key, signals in records.items() if signals]
    if not tables:
        raise FoliationsError(f"{name} holds no time signal. Export the time histories.")
    return named_after_file(name, tables)


def named_after_file(name: str, tables: Iterable[Table]) -> list[Table]:
    """The only table of a file needs no name of its own."""
    first, *others = tables
    return [first, *others] if others else [replace(first, name=name)]


def typed_signal(label: str, values: Any, unit: str = "", axis: Axis | None = None) -> Signal:
    """The signal of a NumPy column. Dates and durations become seconds, and words are missing."""
    heading = parse_heading(label, unit)
    if values.dtype.kind in "mM":
        origin = values[np.argmin(np.isnat(values))] if values.dtype.kind == "M" else 0
        seconds = (values - origin) / np.timedelta64(1, "s")
        return Signal(replace(heading, unit="s", clock=True), seconds, axis)
    if values.dtype.kind in "iuf":
        return Signal(heading, np.asarray(values, dtype=float), axis)
    return Signal(heading, np.full(len(values), np.nan), axis)


def parse_heading(label: str, unit: str = "") -> Heading:
    """Split labels such as `x (mm)`, `x [mm]` and `x / mm`, unless another unit is given apart."""
    label = " ".join(label.translate(_FULL_WIDTH).split())
    unit = unit.translate(_FULL_WIDTH).strip()
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    unit = "" if unit == "-" else unit
    match = _BRACKETED.fullmatch(label) or _AFTER_SLASH_OR_IN.fullmatch(label)
    if match and match[1]:
        inside = (match[match.lastindex or 2] or "").strip()
        if unit in ("", inside) and not inside.isdigit():  # x[1] is an index
            return Heading(match[1], inside, label)
    return Heading(label, unit, label)
