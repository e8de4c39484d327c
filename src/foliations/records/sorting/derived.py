"""Recognise columns that were computed from others, or that measure no motion.

A magnitude or an energy swings at twice the frequency, and would be fitted as a mode.
"""

import re
from collections import Counter
from collections.abc import Mapping

import numpy as np

from foliations.readers import Heading, Signal
from foliations.readers.stamps import is_frequency_axis, known_steps
from foliations.readers.table import MIN_SAMPLES
from foliations.readers.vocabulary import words
from foliations.records.fields import MOST_SENSORS
from foliations.support.arrays import Array

SPECTRUM = "belongs to a spectrum"

_COMPARED_ROWS = 2000  # enough to test a formula, at no cost
_ROUNDING = 0.02  # of a column's spread: what saving it with few digits may change
_SAME_SHAPE = 0.95  # correlation; programs smooth their differences in several ways
_MOST_TERMS = 16  # a formula is sought among so many columns on each side of it
_SHARED = 0.1  # of a channel's variance: with this much in common with the motion, it is not idle
_QUARTERS = 4
_SHORTEST = _QUARTERS * MIN_SAMPLES  # fewer samples may be part of one swing
_FALL = 1.5  # between quarters of a record: more than noise varies over a few dozen samples
_BY_NAME = {
    SPECTRUM: re.compile(r"fft|psd|frf|spectrum|spektrum|coherence"),
    "is an envelope or an uncertainty": re.compile(r"envelope|rms|err|error|std|stdev|uncertainty"),
    "describes the surroundings": re.compile(r"temp|temperature|temperatur|humidity|battery"),
}


def derived_columns(signals: Mapping[int, Signal]) -> dict[int, str]:
    """The columns that are no channels, each with the reason."""
    reasons = spectra(signals)
    left = {column: signal for column, signal in signals.items() if column not in reasons}
    if len(left) < 2:
        return reasons
    if len(left) > MOST_SENSORS:  # a field: only a column that is named unlike the rest is judged
        stems = {column: re.sub(r"\d+", "", s.heading.name) for column, s in left.items()}
        usual = Counter(stems.values())
        odd = {c: s for c, s in left.items() if usual[stems[c]] <= _MOST_TERMS}
        odd = odd if len(odd) < len(left) else {}
        return reasons | {c: reason for c, s in odd.items() if (reason := _by_itself(s))}
    doubts = {column: reason for column, signal in left.items() if (reason := _by_itself(signal))}
    if any(column not in doubts and np.any(known_steps(s.values)) for column, s in left.items()):
        reasons |= doubts
    for column, signal in reversed(list(left.items())):  # a formula usually follows its terms
        others = {
            c: s
            for c, s in left.items()
            if 0 < abs(c - column) <= _MOST_TERMS and len(s.values) == len(signal.values)
        }
        terms = [other for c, other in others.items() if c not in reasons]
        reason = reasons.get(column) or _by_formula(signal, terms)
        if reason := reason or _by_differences(signal, list(others.values())):
            reasons[column] = reason
    return reasons


def names_a_spectrum(heading: Heading) -> bool:
    """Whether a label such as `Acceleration (FFT)` says that its column is a spectrum."""
    return any(map(_BY_NAME[SPECTRUM].fullmatch, words(heading.label)))


def spectra(signals: Mapping[int, Signal]) -> dict[int, str]:
    """Each axis of frequency, and the columns after it that are never negative or end with it."""
    found, length = {}, None
    for column, signal in signals.items():
        if is_frequency_axis(signal.heading, signal.values):
            found[column], length = SPECTRUM, _filled(signal)
        elif (
            length is not None
            and length == _filled(signal)
            and (length < max(map(_filled, signals.values())) or _is_peaked(signal.values))
        ):
            found[column] = SPECTRUM
        else:
            length = None
    return found


def _filled(signal: Signal) -> int:
    return int(np.count_nonzero(np.isfinite(signal.values)))


def _is_peaked(values: Array) -> bool:
    """Whether values stand on a floor, as sizes do, and do not swing about a level."""
    low, middle, high = np.nanmin(values), np.nanmedian(values), np.nanmax(values)
    return bool(low >= 0 and middle - low < (high - middle) / 4)


def _by_itself(signal: Signal) -> str | None:
    values, heading = signal.values, signal.heading
    low, high = np.nanmin(values), np.nanmax(values)
    if low < high and _has_two_levels(values, low, high):
        return "has only two levels, like a trigger"
    steps = known_steps(values)
    if low < high and len(steps) > _SHORTEST and (np.all(steps <= 0) or np.all(steps >= 0)):
        return "never turns back, like a counter or an envelope"
    if heading.unit.casefold() in ("°c", "degc", "℃", "°f"):
        return "describes the surroundings"
    # A name is trusted only for what has one sign: a control error or a filtered signal swings.
    for reason, pattern in _BY_NAME.items() if low >= 0 else ():
        if any(map(pattern.fullmatch, words(heading.name))):
            return reason
    return None


def _has_two_levels(values: Array, low: float, high: float) -> bool:
    """Whether values switch between their extremes: exactly, or resting at each for a while."""
    if not np.any((low < values) & (values < high)):
        return True
    margin = _ROUNDING * (high - low)
    off, on = np.count_nonzero(values < low + margin), np.count_nonzero(values > high - margin)
    between = np.count_nonzero(np.isfinite(values)) - off - on
    return bool(min(off, on) > _SHORTEST and between < _ROUNDING * min(off, on))


def _by_formula(signal: Signal, others: list[Signal]) -> str | None:
    """Whether the signal is the root of the others' summed squares, or a weighted sum of them."""
    if not others or np.nanmin(signal.values) < 0:
        return None
    from scipy.optimize import nnls

    stride = len(signal.values) // _COMPARED_ROWS + 1
    rows = np.column_stack([each.values[::stride] for each in (signal, *others)])
    rows = rows[np.isfinite(rows[:, 0])]
    rows = rows[:, 2 * np.isfinite(rows).sum(axis=0) > len(rows)]
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) <= rows.shape[1] or rows.shape[1] == 1 or not np.ptp(rows[:, 0]):
        return None
    target, terms = rows[:, 0], rows[:, 1:]
    limit = _ROUNDING * target.std()
    # One signal that never changes sign is its own size, so a copy of it is not a magnitude.
    weights = np.round(nnls(terms**2, target**2)[0]).clip(max=1)
    swings = (terms.min(axis=0) < 0) & (terms.max(axis=0) > 0)
    is_formula = weights.sum() > 1 or weights @ swings
    if is_formula and _rms(np.sqrt(terms**2 @ weights) - target) < limit:
        return "is the magnitude of other columns"
    squares = terms[:, swings] ** 2
    if squares.size and _rms(squares @ nnls(squares, target)[0] - target) < limit:
        return "is a sum of other columns' squares, like an energy"
    return None


def _by_differences(signal: Signal, others: list[Signal]) -> str | None:
    """Whether the signal is another's slope. It starts later, which a measured rate does not."""
    for other in others if np.isnan(signal.values[0]) else ():
        rows = np.column_stack([signal.values, np.gradient(other.values)])
        rows = rows[np.isfinite(rows).all(axis=1)]
        is_later = np.isfinite(signal.values).argmax() > np.isfinite(other.values).argmax()
        is_varied = len(rows) and np.ptp(rows, axis=0).all()
        if is_later and is_varied and np.corrcoef(rows.T)[0, 1] > _SAME_SHAPE:
            return f"is computed from the differences of {other.heading.name!r}"
    return None


def idle_channels(values: Array) -> Array:
    """Which channels of (sample, channel) show only noise while another rings down.

    The noise may be coloured, or a flicker of the last digit. It stays level, has no line, and
    does not follow the others.
    """
    ringing, idle = np.zeros((2, values.shape[1]), bool)
    for channel, column in enumerate(values.T):
        column = column[np.isfinite(column)]
        if len(column) > _SHORTEST and np.ptp(column):
            levels = [part.std() for part in np.array_split(column, _QUARTERS)]
            ringing[channel] = max(levels) > _FALL**2 * min(levels)
            is_level = max(levels) < _FALL * min(levels)
            if is_level or len(np.unique(column[:_COMPARED_ROWS])) < MIN_SAMPLES:
                idle[channel] = _is_broadband(column)
    ringing &= ~idle
    if not ringing.any():
        return ringing
    for channel in np.flatnonzero(idle).tolist():
        idle[channel] = _shared(values[:, channel], values[:, ringing]) < _SHARED
    return idle


def _shared(column: Array, others: Array) -> float:
    """The share of a column's variance that follows the others, in the loud first quarter."""
    rows = np.column_stack([column[: len(column) // _QUARTERS], others[: len(column) // _QUARTERS]])
    rows = rows[np.isfinite(rows).all(axis=1)]
    if len(rows) <= rows.shape[1] or not np.ptp(rows[:, 0]):
        return 0.0
    rows = (rows - rows.mean(axis=0)) / (rows.std(axis=0) + np.finfo(float).tiny)
    fitted = rows[:, 1:] @ np.linalg.lstsq(rows[:, 1:], rows[:, 0])[0]
    return float(fitted.var() - rows.shape[1] / len(rows))  # less what chance gives


def _is_broadband(column: Array) -> bool:
    """Whether the strongest hundredth of the spectrum holds under half of the power."""
    power = np.sort(np.abs(np.fft.rfft(column - column.mean())) ** 2)
    return bool(2 * power[-(len(power) // 100 + _QUARTERS) :].sum() < power.sum())


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
