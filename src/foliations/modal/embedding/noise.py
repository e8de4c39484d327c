"""The noise floor of each channel."""

import numpy as np

from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

BLOCK = 256  # samples in one periodogram
MOST_BLOCKS = 200  # of one record


def noise_floor(signals: list[Array], given: float | list[float] | None, notes: Notes) -> Array:
    """The standard deviation of the noise (channel,) in records (sample, channel)."""
    channels = signals[0].shape[1]
    if given is not None:
        floor = np.atleast_1d(np.asarray(given, dtype=float))
        if len(floor) not in (1, channels):
            raise FoliationsError(
                f"data.noise_floor has {len(floor)} values for {channels} channels. "
                "Give one value, or one for each channel."
            )
        return np.broadcast_to(floor, channels).copy()
    floor = estimate_noise(signals)
    notes.choose(
        "data.noise_floor", floor.tolist(), "the level between the spectral lines, where quiet"
    )
    return floor


def estimate_noise(signals: list[Array]) -> Array:
    """The white noise (channel,) that matches the median of the quieter blocks' spectra.

    A median over frequency ignores the lines, so the decay need not have died out.
    """
    length = min(BLOCK, max(len(signal) for signal in signals))
    taper = np.kaiser(length, 14.0)[:, None]  # side lobes below -100 dB
    levels = []
    for signal in signals:
        count = min(MOST_BLOCKS, 2 * len(signal) // length - 1)
        if count < 1:
            continue
        starts = np.linspace(0, len(signal) - length, count).astype(int)
        blocks = signal[starts[:, None] + np.arange(length)]
        blocks = (blocks - blocks.mean(axis=1, keepdims=True)) * taper
        levels.append(np.median(np.abs(np.fft.rfft(blocks, axis=1)) ** 2, axis=1))
    power = np.concatenate(levels) / (np.log(2) * np.sum(taper**2))
    # A coarse converter reads a constant once the motion is below its last bit.
    moving = [column[column > 1e-20 * column.max()] for column in power.T]
    return np.sqrt([np.quantile(column, 0.35) if len(column) else 0.0 for column in moving])
