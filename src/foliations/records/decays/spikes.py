"""Find spikes, a sample or three that leave a smooth signal and come back, and bridge them."""

import numpy as np

from foliations.support.arrays import Array

# The sixth difference passes a spike, and 1 % as much of a sine with eight samples a period.
_DIFFERENCE = np.array([1.0, -6, 15, -20, 15, -6, 1])
_REACH = len(_DIFFERENCE)
WIDEST = 3
_BLOCK = 32  # samples that share one estimate of the noise
_OUTLYING = 12.0  # median deviations, or 8 standard deviations: once in 1e15 Gaussian samples


def without_spikes(column: Array) -> Array:
    """`column` (sample,) with its spikes interpolated; the same array if it has none."""
    if len(column) < 2 * _BLOCK:
        return column
    roughness = np.abs(np.convolve(column - column[0], _DIFFERENCE, "valid"))
    blocks = np.pad(roughness, (0, -len(roughness) % _BLOCK), "reflect").reshape(-1, _BLOCK)
    noise = np.pad(np.median(blocks, axis=1), 1, "edge")
    steps = np.abs(np.diff(column))
    # A converter's step shows beside the values that it repeats.
    counts = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]
    quantum = np.quantile(counts, 0.9) if len(counts) > _BLOCK else np.spacing(np.abs(column).max())
    rounding = quantum * np.linalg.norm(_DIFFERENCE) / 4  # the median deviation that it causes
    limits = _OUTLYING * np.max([noise[:-2], noise[1:-1], noise[2:]], axis=0).clip(rounding)
    mended = column
    for index in np.flatnonzero(blocks > limits[:, None]):
        is_peak = (
            index == (low := max(index - _REACH, 0)) + np.argmax(roughness[low : index + _REACH])
            if index < len(roughness)
            else False
        )
        if is_peak and (
            bridge := _bridge(column, index + _REACH // 2, limits[index // _BLOCK] / 2)
        ):
            mended = column.copy() if mended is column else mended
            mended[bridge[0]] = bridge[1]
    return mended


def _bridge(column: Array, peak: int, limit: float) -> tuple[Array, Array] | None:
    """The fewest samples near `peak`, and new values for them, that smooth it to `limit`."""
    low = max(peak - _REACH - WIDEST, 0)
    part = column[low : peak + _REACH + WIDEST] - column[low]
    effects = np.diff(np.eye(len(part)), _REACH - 1, axis=0)
    for width in range(1, WIDEST + 1):
        for first in range(peak - width + 1, peak + 1):
            samples = np.arange(first, first + width)
            excess = np.linalg.lstsq(effects[:, samples - low], effects @ part)[0]
            if np.abs(effects @ part - effects[:, samples - low] @ excess).max() > limit:
                continue
            before, after = (
                np.ptp(column[max(first - _BLOCK, 0) : first]),
                np.ptp(column[first + width :][:_BLOCK]),
            )
            size = np.abs(excess).max()
            # An accelerometer shows a hammer's pulse too, but then it rings.
            is_impact = after > max(2 * before, size / _OUTLYING)
            return (
                None if is_impact or size < after / _BLOCK else (samples, column[samples] - excess)
            )
    return None
