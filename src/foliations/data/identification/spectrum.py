"""The band that the motion occupies, which sets the time scales of the analysis."""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array

LONGEST = 2**18  # samples of one transform
FAINT = 1e-5  # the share of the energy that may lie above the band


@dataclass(frozen=True)
class Band:
    """Frequencies in cycles a sample."""

    lowest: float  # the lowest clear peak
    highest: float  # next to nothing lies above


def occupied_band(signals: list[Array]) -> Band:
    """The band of records (sample, channel) whose noise has unit variance."""
    longest = min(LONGEST, max(len(signal) for signal in signals))
    # Short transforms of the loud start show the modes that die early.
    lengths = [longest, *(longest // 4**k for k in range(1, 6) if longest // 4**k >= 128)]
    highest = max(_upper_edge(_power(signals, length, 0.5), length) for length in lengths)
    lowest = _lowest_peak(_power(signals, longest, 0.0)) / longest
    return Band(lowest, max(highest, lowest))


def _power(signals: list[Array], length: int, rise: float) -> Array:
    """The mean periodogram of the records' starts, in which noise is 1.

    The taper rises over the share `rise` of the length, and falls over the rest.
    """
    total, gain = np.zeros(length // 2 + 1), 0.0
    for signal in signals:
        part = signal[:length]
        place = (np.arange(len(part)) + 0.5) / len(part)
        taper = np.sin(np.pi / 2 * np.interp(place, [0, rise, 1], [0, 1, 0])) ** 2
        part = (part - taper @ part / taper.sum()) * taper[:, None]
        total += np.mean(np.abs(np.fft.rfft(part, length, axis=0)) ** 2, axis=1)
        gain += taper @ taper
    return total / gain


def _running_mean(values: Array, width: int) -> Array:
    return np.convolve(np.pad(values, width // 2, mode="reflect"), np.ones(width) / width, "valid")


def _upper_edge(power: Array, length: int) -> float:
    audible = np.where(_running_mean(power, 5) > 8, power, 0.0)
    above = np.cumsum(audible[::-1])[::-1]
    return np.count_nonzero(above > FAINT * above[0]) / length


def _lowest_peak(power: Array) -> int:
    """The bin of the lowest peak that stands clear of the noise and of the valley below it."""
    smooth = _running_mean(power, 3)
    first = min(3, len(power) - 1)
    top = first + int(np.argmax(smooth[first:]))
    inner = smooth[1:-1]
    peaks = (inner >= smooth[:-2]) & (inner > smooth[2:]) & (inner > max(20, 1e-4 * smooth[top]))
    for peak in np.flatnonzero(peaks[: top - 1]) + 1:
        below, above = smooth[peak // 2 : peak], smooth[peak : 2 * peak]
        if peak >= first and smooth[peak] > 8 * max(np.quantile(below, 0.3), above.min()):
            return int(peak)
    return top
