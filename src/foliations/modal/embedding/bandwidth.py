"""The top of the band that the motion occupies, which limits decimation."""

import numpy as np

from foliations.support.arrays import Array

LONGEST = 2**16  # samples of one transform
FAINT = 1e-5  # the share of the energy that may lie above the band


def highest_frequency(signals: list[Array]) -> float:
    """In cycles a sample, of records (sample, channel) whose noise has unit variance."""
    longest = min(LONGEST, max(len(signal) for signal in signals))
    # Short transforms of the loud start show the modes that die early.
    lengths = [longest, *(longest // 4**k for k in range(1, 6) if longest // 4**k >= 64)]
    return max(_upper_edge(_power(signals, length)) / length for length in lengths) or 0.5


def _power(signals: list[Array], length: int) -> Array:
    """The mean periodogram of the records' starts, in which noise is 1."""
    total, gains = np.zeros(length // 2 + 1), []
    for signal in signals:
        part = signal[:length]
        taper = np.hanning(len(part) + 2)[1:-1]
        part = (part - taper @ part / taper.sum()) * taper[:, None]
        total += np.mean(np.abs(np.fft.rfft(part, length, axis=0)) ** 2, axis=1)
        gains.append(taper @ taper)
    return total / np.sum(gains)


def _upper_edge(power: Array) -> int:
    smooth = np.convolve(np.pad(power, 2, mode="reflect"), np.ones(5) / 5, "valid")
    above = np.cumsum(np.where(smooth > 8, power, 0.0)[::-1])[::-1]
    return int(np.count_nonzero(above > FAINT * above[0]))
