"""Cut a record at its gaps, and bring each stretch to the common step."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from foliations.readers.guards import require_memory
from foliations.records.columns import Source
from foliations.records.timing import LONGEST_BRIDGE, MIN_SAMPLES, SHORTEST_STRETCH
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

SAME_STEP = 1e-4  # steps this close, relatively, are one: frequencies err by no more
_EVEN = 0.005  # of a step
_FILTER_HALF_WIDTH = 16  # in new steps


def common_step(steps: list[float], notes: Notes) -> float:
    """The step for all records: the middle one if they nearly agree, else the longest."""
    middle = float(np.median(steps))
    spread = max(abs(step / middle - 1) for step in steps)
    if spread > SAME_STEP:
        return max(steps)
    if spread > 1e-6:
        notes.remark(
            f"The records' steps differ from {middle:.7g} s by up to {spread:.1g} of it; "
            "that step was used for all."
        )
    return middle


def even_stretches(record: Source, step: float, notes: Notes) -> list[Source]:
    """The record's unbroken stretches, finite and sampled every `step`."""
    complete = np.isfinite(np.hstack([record.values, record.phases, record.others])).all(axis=1)
    if complete.sum() < MIN_SAMPLES:
        raise FoliationsError(
            f"{record.name} has only {complete.sum()} complete samples in the part to be used. "
            "Check data.start and data.stop, or leave out empty columns with data.channels."
        )
    if not complete.all():
        notes.remark(f"{record.name}: {np.count_nonzero(~complete)} samples have missing values.")
        record = record.rows(complete)
    steps = np.diff(record.time) / record.step
    is_even = np.mean(np.abs(steps - 1) < _EVEN) > 0.5
    gaps = np.flatnonzero(steps > 1.4) + 1
    if not is_even or len(gaps) > max(2, len(steps) / (4 * SHORTEST_STRETCH)):
        gaps = np.flatnonzero(steps > LONGEST_BRIDGE) + 1  # splitting at each would leave crumbs
    edges = list(pairwise([0, *gaps, len(record.time)]))
    kept = [edge for edge in edges if edge[1] - edge[0] >= SHORTEST_STRETCH or len(edges) == 1]
    if not kept:
        raise FoliationsError(
            f"{record.name} has {len(gaps)} gaps and no {SHORTEST_STRETCH} samples in a row. "
            "Check data.time, or leave out columns with missing values through data.channels."
        )
    if len(gaps):
        lost = len(record.time) - sum(end - first for first, end in kept)
        notes.remark(
            f"{record.name} was split at {len(gaps)} gap(s), the first after "
            f"{record.time[gaps[0] - 1]:.6g} s"
            + (f"; {lost} samples in stretches too short to use were dropped." if lost else ".")
        )
    return [_on_grid(record.rows(slice(*edge)), step, notes) for edge in kept]


def usable_samples(record: Source, unusable: Array, stretch: Source) -> Array | None:
    """Which samples of a `stretch` of the record draw on no `unusable` one; None if all do."""
    spoiled = record.time[unusable]
    if not spoiled.size:
        return None
    reach = 0.9 * max(record.step, stretch.step)  # all but a step: a sample spoils no neighbour
    low, high = np.searchsorted(spoiled, [stretch.time - reach, stretch.time + reach])
    return None if (low == high).all() else low == high


def _on_grid(stretch: Source, step: float, notes: Notes) -> Source:
    stretch = replace(stretch, phases=np.unwrap(stretch.phases, axis=0))
    steps = np.diff(stretch.time) / stretch.step
    tolerance = _EVEN + 4 * np.spacing(np.abs(stretch.time).max()) / stretch.step
    is_even = np.abs(steps - 1).max() < tolerance
    is_same = abs(stretch.step / step - 1) <= 2 * SAME_STEP
    if is_even and is_same:
        return stretch
    if not is_even:
        report = notes.warn if steps.max() > 1.9 else notes.remark
        report(
            f"{stretch.name} is unevenly sampled or lacks scattered samples, and was resampled "
            f"by spline interpolation to a step of {step:.6g} s."
        )
    else:
        # Beyond this, modes that the record holds may be filtered out.
        report = notes.warn if step > 2.1 * stretch.step else notes.remark
        report(f"{stretch.name} was resampled from a step of {stretch.step:.6g} to {step:.6g} s.")
    if step > 1.05 * stretch.step:
        stretch = _low_pass(stretch if is_even else _interpolate(stretch, stretch.step), step)
    return _interpolate(stretch, step)


def _interpolate(stretch: Source, step: float) -> Source:
    from scipy.interpolate import make_interp_spline

    time = (stretch.time - stretch.time[0]) / step
    require_memory(
        f"{stretch.name}, resampled to {step:.3g} s,", time[-1] * stretch.values[0].nbytes
    )
    grid = np.arange(np.floor(time[-1] + 1e-6) + 1)
    steps = np.diff(time)
    # A high degree is more accurate, but amplifies noise between samples that nearly coincide.
    degree = 5 if steps.min() > 0.2 * np.median(steps) else 3

    def resampled(columns: Array) -> Array:
        if not columns.shape[1]:
            return np.empty((len(grid), 0))
        return columns[0] + make_interp_spline(time, columns - columns[0], k=degree)(grid)

    return replace(
        stretch,
        time=stretch.time[0] + step * grid,
        values=resampled(stretch.values),
        phases=resampled(stretch.phases),
        others=resampled(stretch.others),
        step=step,
    )


def _low_pass(stretch: Source, step: float) -> Source:
    """Remove what would alias at `step`. The ends, where the filter is not full, are dropped."""
    ratio = step / stretch.step
    half = int(np.ceil(_FILTER_HALF_WIDTH * ratio))
    if len(stretch.time) < 2 * half + MIN_SAMPLES * ratio:
        raise FoliationsError(
            f"{stretch.name} is too short to resample to the other records' step of {step:.6g} s. "
            "Leave it, or the slowest record, out of data.path."
        )
    taps = np.sinc(0.9 * np.arange(-half, half + 1) / ratio) * np.kaiser(2 * half + 1, 9.0)
    taps /= taps.sum()
    values = np.column_stack([np.convolve(column, taps, "valid") for column in stretch.values.T])
    return replace(stretch.rows(slice(half, -half)), values=values)
