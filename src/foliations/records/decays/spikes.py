"""Find spikes, a sample or three that leave a smooth signal and come back, and bridge them."""

import numpy as np

from foliations.records.decays.motion import FAINT, one_count
from foliations.support.arrays import Array

# The sixth difference passes a spike, and 1 % as much of a sine with eight samples a period.
_DIFFERENCE = np.array([1.0, -6, 15, -20, 15, -6, 1])
_REACH = len(_DIFFERENCE)
WIDEST = 3
_BLOCK = 32  # samples that share one estimate of the noise
_OUTLYING = 12.0  # median deviations, or 8 standard deviations: once in 1e15 Gaussian samples


def without_spikes(column: Array, steps: Array | None = None) -> Array:
    """`column` (sample,) with its spikes interpolated; the same array if it has none. `steps` are
    the times between its samples, over the usual one."""
    if len(column) < 2 * _BLOCK:
        return column
    roughness = np.abs(np.convolve(column - column[0], _DIFFERENCE, "valid"))
    blocks = np.pad(roughness, (0, -len(roughness) % _BLOCK), "reflect").reshape(-1, _BLOCK)
    noise = np.pad(np.median(blocks, axis=1), 1, "edge")
    quantum = max(one_count(column, 0.9), np.spacing(np.abs(column).max()))
    rounding = quantum * np.linalg.norm(_DIFFERENCE) / 4  # the median deviation that it causes
    limits = _OUTLYING * np.max([noise[:-2], noise[1:-1], noise[2:]], axis=0).clip(rounding)
    bridges = []
    for index in np.flatnonzero((blocks > limits[:, None]).ravel()[: len(roughness)]).tolist():
        if roughness[index] == roughness[max(index - _REACH, 0) : index + _REACH].max():
            bridges += _bridge(column, index + _REACH // 2, limits[index // _BLOCK] / 2)
    if steps is not None:
        bridges = [each for each in bridges if not _is_mistimed(column, steps, *each)]
    spacing = np.diff(np.unique([samples[0] for samples, _ in bridges]))
    is_regular = (
        len(spacing) > WIDEST
        and np.median(np.abs(np.diff(spacing))) < np.median(spacing) / _OUTLYING
    )
    if not bridges:
        return column
    mended = column.copy()
    for samples, values in bridges:
        mended[samples] = values
    # A structure that rattles does so in step with its motion, and within its sensor's range.
    is_rattle = is_regular and FAINT * np.ptp(column) < np.ptp(np.percentile(mended, [1, 99]))
    return column if is_rattle else mended


def has_motion_beneath(recorded: Array, mended: Array) -> bool:
    """Whether what looked like a hammer's pulses were spikes on a smooth signal."""
    return mended is not recorded and bool(mended.std() >= np.diff(mended, 4).std())


def _is_mistimed(column: Array, steps: Array, samples: Array, bridged: Array) -> bool:
    """Whether samples leave the smooth signal by no more than their uneven times explain."""
    near = slice(max(samples[0] - _REACH, 0), samples[-1] + _REACH)
    smooth = column[near].copy()
    smooth[samples - near.start] = bridged
    explained = np.abs(np.diff(smooth)).max() * np.ptp(np.cumsum(steps[near] - 1))
    return bool(np.abs(column[samples] - bridged).max() < 2 * explained)


def _bridge(column: Array, peak: int, limit: float) -> list[tuple[Array, Array]]:
    """The fewest samples near `peak`, and new values for them, that smooth it to `limit`."""
    low = max(peak - _REACH - WIDEST, 0)
    part = column[low : peak + _REACH + WIDEST] - column[low]
    effects = np.diff(np.eye(len(part)), _REACH - 1, axis=0)
    for width in range(1, WIDEST + 1):
        for first in range(max(peak - width, 2), min(peak + 2, len(column) - width - 1)):
            samples = np.arange(first, first + width)
            excess = np.linalg.lstsq(effects[:, samples - low], effects @ part)[0]
            if np.abs(effects @ part - effects[:, samples - low] @ excess).max() < limit:
                is_spike = _is_spike(
                    column[:first][-_BLOCK:], column[first + width :][:_BLOCK], excess
                )
                return [(samples, column[samples] - excess)] * is_spike
    return []


def _is_spike(before: Array, after: Array, excess: Array) -> bool:
    """Whether the `excess` of the samples between two stretches is no step, impact or trifle."""
    size, slope = np.abs(excess).max(), (before[-1] - before[-2] + after[1] - after[0]) / 2
    step = abs(after[0] - before[-1] - slope * (len(excess) + 1))
    # An accelerometer shows a hammer's pulse too, but then it rings.
    is_impact = np.ptp(after[: len(before)]) > max(_OUTLYING * np.ptp(before), size / _OUTLYING)
    # To smooth a step, samples must move both ways.
    is_step = step > size and not (len(excess) > 1 and np.ptp(excess) < size / 2)
    return bool(size > np.ptp(after) / _BLOCK and not is_step and not is_impact)
