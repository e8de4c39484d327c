"""Measures of a recording's motion that do not depend on units, offsets or channel scales."""

import numpy as np

from foliations.support.arrays import Array

_COMPONENTS = 3
_PEAK_OVER_MEDIAN = 25.0  # white noise reaches this in one of 3e7 frequency lines
_FEWEST_PERIODS = 4


def leading_motion(values: Array) -> Array:
    """The leading principal components (sample, component) of the standardised channels."""
    centred = np.array(values, order="F")
    for channel in centred.T:
        channel -= np.median(channel)
        channel /= max(np.abs(channel).max(), np.finfo(float).tiny)
        channel /= max(channel.std(), np.finfo(float).tiny)
    _, directions = np.linalg.eigh(centred.T @ centred)
    return centred @ directions[:, -_COMPONENTS:]


def dominant_period(motion: Array) -> float | None:
    """The period in samples of the strongest oscillation, or None if none stands out."""
    power = np.zeros(len(motion) // 2 + 1)
    for component in motion.T:
        power += np.abs(np.fft.rfft(component - component.mean())) ** 2
    lines = np.arange(len(power))
    clear = (power > _PEAK_OVER_MEDIAN * np.median(power)) & (lines >= _FEWEST_PERIODS)
    if not clear.any():
        levels = [spread(part) for part in np.array_split(motion, 8)]
        if max(levels) < 4 * min(levels):
            return None
        clear = (power > power.max() / 4) & (lines >= _FEWEST_PERIODS)  # a burst has broad peaks
        if not clear.any():
            return None
    # Weighting by frequency keeps drift and steps, whose power falls as 1 / f^2, from winning.
    return len(motion) / int(np.argmax(power * lines * clear))


def moving_mean(signal: Array, width: int) -> Array:
    """Entry n is the mean of `signal[n : n + width]`."""
    sums = np.cumsum(np.concatenate([np.zeros_like(signal[:1]), signal]), axis=0)
    return (sums[width:] - sums[:-width]) / width


def block_means(motion: Array, width: int) -> Array:
    """Decimate by averaging, which keeps a sum of damped sines one, and lowers the noise."""
    blocks = len(motion) // width
    return motion[: blocks * width].reshape(blocks, width, motion.shape[1]).mean(axis=1)


def spread(motion: Array) -> float:
    """The root mean square distance of (sample, component) from its mean."""
    return float(np.sqrt(motion.var(axis=0).sum()))
