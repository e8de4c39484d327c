"""Recognise columns that were computed from others, or that measure no motion.

A magnitude or an energy swings at twice the frequency, and would be fitted as a mode.
"""

import re
from collections.abc import Mapping

import numpy as np

from foliations.readers import Signal
from foliations.readers.stamps import is_ramp, known_steps
from foliations.readers.vocabulary import words
from foliations.support.arrays import Array

SPECTRUM = "belongs to a spectrum"

_COMPARED_ROWS = 2000  # enough to test a formula, at no cost
_ROUNDING = 0.02  # of a column's spread: what saving it with few digits may change
_FREQUENCY = re.compile(r"f|freqs?|frequenc(y|ies)|frequenz|frecuencia|fréquence|k?hz")
_BY_NAME = {
    SPECTRUM: re.compile(r"fft|psd|frf|spectrum|spektrum|coherence"),
    "is an envelope or an uncertainty": re.compile(r"envelope|rms|err|error|std|stdev|uncertainty"),
    "describes the surroundings": re.compile(r"temp|temperature|temperatur|humidity|battery"),
}


def derived_columns(signals: Mapping[int, Signal]) -> dict[int, str]:
    """The columns that are no channels, each with the reason."""
    reasons = _spectra(signals)
    left = {column: signal for column, signal in signals.items() if column not in reasons}
    if len(left) < 2:
        return reasons
    doubts = {column: reason for column, signal in left.items() if (reason := _by_itself(signal))}
    if any(column not in doubts and np.any(known_steps(s.values)) for column, s in left.items()):
        reasons |= doubts
    for column in reversed(list(signals)):  # a formula usually follows its terms
        others = [s for c, s in signals.items() if c != column and c not in reasons]
        if column not in reasons and (reason := _by_formula(signals[column], others)):
            reasons[column] = reason
    return reasons


def is_frequency_axis(signal: Signal) -> bool:
    """Whether a column named as frequency rises evenly from about 0, unlike a shaker's sweep."""
    parts = words(signal.heading.name)[:1] + words(signal.heading.unit)
    if not any(map(_FREQUENCY.fullmatch, parts)) or not is_ramp(signal.values):
        return False
    return bool(np.nanmin(signal.values) <= 2 * np.median(known_steps(signal.values)))


def _spectra(signals: Mapping[int, Signal]) -> dict[int, str]:
    """Each axis of frequency, and the columns after it that are never negative or end with it."""
    found, length = {}, None
    for column, signal in signals.items():
        if is_frequency_axis(signal):
            found[column], length = SPECTRUM, _filled(signal)
        elif length == _filled(signal) and (
            length < max(map(_filled, signals.values())) or _is_peaked(signal.values)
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
    if low < high and not np.any((low < values) & (values < high)):
        return "has only two levels, like a trigger"
    if heading.unit.casefold() in ("°c", "degc", "℃", "°f"):
        return "describes the surroundings"
    # A name is trusted only for what has one sign: a control error or a filtered signal swings.
    for reason, pattern in _BY_NAME.items() if low >= 0 else ():
        if any(map(pattern.fullmatch, words(heading.name))):
            return reason
    return None


def _by_formula(signal: Signal, others: list[Signal]) -> str | None:
    """Whether the signal is the root of the others' summed squares, or a weighted sum of them."""
    others = [other for other in others if len(other.values) == len(signal.values)]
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


def _rms(values: Array) -> float:
    return float(np.sqrt(np.mean(values**2)))
