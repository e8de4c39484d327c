"""Recognise channels that do not measure the vibration."""

import numpy as np

from foliations.records.fields import MOST_SENSORS
from foliations.support.arrays import Array

CONSTANT = "is constant"
EMPTY = "is mostly empty"
GAPPED = "lacks samples that most channels have"
COUNTER = "only rises, like a sample counter, a clock or a forcing phase"
FORCE = "holds only short pulses, like a hammer's force"
NOISE = "holds only noise, like a disconnected sensor"

_HIGH = 0.2  # of a pulse's peak
_FLICKER = 4  # levels that a still pixel visits


def channel_faults(values: Array) -> list[str | None]:
    """What is wrong with each channel of (sample, channel), if anything.

    Pulses are a fault only beside a channel that vibrates, and noise beside one that dies away.
    """
    if values.shape[1] > MOST_SENSORS:
        return _field_faults(values)
    faults = [fault_of(column) for column in values.T]
    if None not in faults:
        return [None if fault in (FORCE, NOISE) else fault for fault in faults]
    if NOISE in faults and all(
        _is_stationary(column[np.isfinite(column)])
        for column, fault in zip(values.T, faults, strict=True)
        if fault is None
    ):
        return [None if fault == NOISE else fault for fault in faults]
    return faults


def _field_faults(values: Array) -> list[str | None]:
    """Noise is no fault in a field, whose nodes and background belong to its shapes."""
    missing = ~np.isfinite(values)
    rows = 2 * np.count_nonzero(missing, axis=1) < values.shape[1]
    is_gapped = missing[rows].any(axis=0)
    if 2 * np.count_nonzero(rows) < len(rows) or 2 * np.count_nonzero(is_gapped) > len(is_gapped):
        return [None if fault == NOISE else fault for fault in map(fault_of, values.T)]
    values = values if rows.all() else values[rows]
    with np.errstate(invalid="ignore"):  # in the columns with gaps
        low, high, mean = values.min(axis=0), values.max(axis=0), values.mean(axis=0)
        is_constant = high - low <= 4 * np.spacing(np.maximum(high, -low))
        rises = np.count_nonzero(values[1:] > values[:-1], axis=0)
        falls = np.count_nonzero(values[1:] < values[:-1], axis=0)
        is_lopsided = np.minimum(high - mean, mean - low) < 1.5 * _HIGH * (high - low)
    # Only what might be a counter or a hammer's force gets a closer look.
    doubtful = np.flatnonzero(((2 * falls < rises) | is_lopsided) & ~is_constant & ~is_gapped)
    faults: list[str | None] = [CONSTANT if each else None for each in is_constant]
    for column in doubtful[:MOST_SENSORS]:
        fault = fault_of(values[:, column])
        if fault in (COUNTER, FORCE) and len(np.unique(values[:, column])) > _FLICKER:
            faults[column] = fault
    return [GAPPED if gapped else fault for gapped, fault in zip(is_gapped, faults, strict=True)]


def fault_of(column: Array) -> str | None:
    """What a column (sample,) holds if it is no vibration, judged by itself."""
    known = column[np.isfinite(column)]
    if 2 * len(known) < len(column):
        return EMPTY
    if np.ptp(known) <= 4 * np.spacing(np.abs(known).max()):
        return CONSTANT
    if _is_counter(known):
        return COUNTER
    centred = known - np.median(known)
    centred /= centred[np.argmax(np.abs(centred))]
    if _is_pulses(centred):
        return FORCE
    return NOISE if _is_white_noise(centred) else None


def _is_counter(column: Array) -> bool:
    """Whether the column climbs along a straight line, or does so between wrapping round."""
    steps = np.diff(column)
    wraps = steps < -0.5 * np.ptp(column)
    if np.mean((steps < 0) & ~wraps) > 0.02:  # as in any vibration, which is spared the median
        return False
    typical = np.median(steps)
    is_regular = np.abs(steps - typical) < 1e-3 * typical
    if typical > 0 and np.mean(is_regular | wraps) > 0.98:
        return True
    if steps.min() < 0:
        return False
    line = np.linspace(column[0], column[-1], len(column))
    return bool(np.abs(column - line).max() < 0.1 * np.ptp(column))


def _is_pulses(signal: Array) -> bool:
    """Whether a signal that peaks at +1 is a few one-sided pulses with no ringing after them."""
    high = signal > _HIGH
    if signal.min() < -0.35 or high.mean() > 0.03:
        return False
    peak = int(np.argmax(signal))
    width = int(
        np.argmin(np.append(high[peak:], False)) + np.argmin(np.append(high[peak::-1], False))
    )
    after = signal[peak + 3 * width + 8 :][: 30 * width + 64]
    if len(after) < 16:
        return False
    ringing = np.median(np.abs(after - np.median(after)))
    blocks = signal[: len(signal) // len(after) * len(after)].reshape(-1, len(after))
    quiet = np.median(np.abs(blocks - np.median(blocks, axis=1, keepdims=True)), axis=1).min()
    return bool(ringing < 0.01 or ringing < min(3 * quiet, 0.03))


def _is_stationary(column: Array) -> bool:
    levels = [part.std() for part in np.array_split(column, 4)]
    return bool(max(levels) < 1.2 * min(levels))


def _is_white_noise(signal: Array) -> bool:
    """Whether no frequency and no time stands out by more than chance allows."""
    if len(signal) < 256:
        return False
    signal = signal - signal.mean()
    blocks = signal[: len(signal) // 64 * 64].reshape(-1, 64).var(axis=1)
    if blocks.max() > 3 * np.median(blocks):
        return False
    power = np.abs(np.fft.rfft(signal)[1:]) ** 2
    return bool(power.max() < (np.log(len(power)) + 8) * np.median(power) / np.log(2))
