"""Recognise time stamps, and the signals that belong to them, in tables and in trees alike."""

import re
from collections.abc import Mapping
from typing import TypeVar

import numpy as np

from foliations.readers.table import Heading
from foliations.readers.vocabulary import time_mark, time_unit, words
from foliations.support.arrays import Array

Key = TypeVar("Key")

_FREQUENCY = re.compile(r"f|freqs?|frequenc(y|ies)|frequenz|frecuencia|fréquence|k?hz")
_RARELY = 0.05  # of the steps: restarts and gaps are fewer, and a vibration falls in half of them
_ROUNDED = 0.02  # of a clock's range: four times what three significant digits lose


def known_steps(column: Array) -> Array:
    """The differences between the values that are not missing."""
    return np.diff(column[np.isfinite(column)])


def rises(column: Array) -> bool:
    """Whether a column could be time: it hardly ever falls, and then it starts again."""
    steps = known_steps(column)
    return bool(np.count_nonzero(steps < 0) < _RARELY * np.count_nonzero(steps > 0))


def is_ramp(column: Array) -> bool:
    """Whether a column rises as a clock does: by even steps, or along a line if it is rounded."""
    if not rises(column):
        return False
    steps = known_steps(np.trim_zeros(column, "b"))  # a shorter run may be filled up with zeros
    if not steps.size:
        return False
    if (usual := np.median(steps)) > 0 and np.mean(np.abs(steps - usual) > usual) < _RARELY:
        return True
    climb = np.cumsum(steps)
    line = climb[-1] * np.arange(1, len(steps) + 1) / len(steps)
    return bool(steps.min() >= 0 and np.abs(climb - line).max() < _ROUNDED * climb[-1])


def is_time(heading: Heading, column: Array) -> bool:
    """A column named as time need only rise. One that just mentions time must do so steadily."""
    if time_mark(heading) is None:
        return False
    return is_ramp(column) if time_unit(heading) is None else rises(column)


def is_frequency_axis(heading: Heading, column: Array) -> bool:
    """Whether a column named as frequency rises evenly from about 0, unlike a shaker's sweep."""
    parts = words(heading.name)[:1] + words(heading.unit)
    if not any(map(_FREQUENCY.fullmatch, parts)):
        return False
    column = np.ravel(column)  # only now is a stored array loaded
    return is_ramp(column) and bool(np.nanmin(column) <= 2 * np.median(known_steps(column)))


def without_twins(times: Mapping[Key, Heading]) -> dict[Key, Heading]:
    """Of two names that differ only by case, as t and T do, the one in lower case is time."""
    names = {heading.name for heading in times.values()}
    return {
        key: heading
        for key, heading in times.items()
        if heading.name == heading.name.lower() or heading.name.lower() not in names
    }


def owner(heading: Heading, times: Mapping[Key, Heading]) -> Key | None:
    """The only time, or the one whose mark the label bears, as `x2` bears that of `t2`."""
    if len(times) == 1:
        return next(iter(times))
    parts = set(words(heading.name if heading.unit else heading.label))
    marks = {key: (time_mark(time) or ("", []))[1] for key, time in times.items()}
    found = [key for key, mark in marks.items() if mark and parts.issuperset(mark)]
    return found[0] if len(found) == 1 else None
