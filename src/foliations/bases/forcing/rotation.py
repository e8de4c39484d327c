"""The rate of a recorded forcing phase, which may be wrapped and noisy."""

from dataclasses import dataclass

import numpy as np

from foliations.support.arrays import Array


@dataclass(frozen=True)
class Rotation:
    """A rigid rotation fitted to a phase, and what it leaves over. Angles are in radians."""

    rate: float  # a sample, between -pi and pi
    jitter: float  # rms departure that changes from one sample to the next
    wander: float  # rms departure that persists


def fit_rotation(phases: list[Array]) -> Rotation:
    """Fit one rate, and an offset for each record, to each record's phase (sample,).

    Nothing is unwrapped, so noise cannot slip a turn: the mean advance over doubling lags
    narrows the rate until a straight line can be fitted to what remains.
    """
    pointers = [np.exp(1j * phase) for phase in phases if len(phase) > 1]
    rate, lag = 0.0, 1
    while lag <= max(map(len, pointers)) // 2:
        advance = sum(np.vdot(each[:-lag], each[lag:]) for each in pointers)
        rate += float(np.angle(advance * np.exp(-1j * rate * lag))) / lag
        lag *= 2

    times = [np.arange(len(each)) - (len(each) - 1) / 2 for each in pointers]
    still = [each * np.exp(-1j * rate * time) for each, time in zip(pointers, times, strict=True)]
    time = np.concatenate(times)
    departure = np.concatenate([np.angle(each * each.sum().conj()) for each in still])
    slope = time @ departure / (time @ time)
    steps = np.concatenate([np.angle(each[1:] * each[:-1].conj()) for each in still]) - slope
    jitter = np.mean(steps**2) / 2
    wander = max(np.mean((departure - slope * time) ** 2) - jitter, 0.0)
    return Rotation(float(rate + slope), float(np.sqrt(jitter)), float(np.sqrt(wander)))
