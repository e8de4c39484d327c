"""Fit a time axis to stamps that may be rounded, jittered, uneven, broken or restarted."""

from dataclasses import replace
from itertools import pairwise

import numpy as np

from foliations.readers.table import MIN_SAMPLES
from foliations.records.columns import Source
from foliations.support.arrays import Array, Indices
from foliations.support.notes import FoliationsError, Notes

SHORTEST_STRETCH = 32  # samples; shorter stretches between gaps hold too little to fit
LONGEST_BRIDGE = 4.5  # steps; a longer gap is never interpolated
_NEGLIGIBLE = 0.01  # of a step
_COARSE = 0.75  # of a step: stamps rounded more than this cannot show a lost sample
_GAP_SCATTERS = 9  # median deviations of the step: six standard deviations of normal jitter
_SMOOTHER = 0.7  # ratio of squared errors, which noise alone leaves near 1
_JUDGED = 20_000  # samples; more would not change a verdict


def fit_time(source: Source, dt: float | None, notes: Notes) -> list[Source]:
    """Give a source its step and exact times. Where time starts again, a new source does."""
    if untimed := np.count_nonzero(~np.isfinite(source.time)):
        notes.remark(f"{source.name}: {untimed} row(s) without a time were left out.")
        source = source.rows(np.isfinite(source.time))
    if len(source.time) < MIN_SAMPLES:
        raise FoliationsError(
            f"{source.name} has only {len(source.time)} samples. Give a longer recording."
        )
    if source.step:
        return [_with_step(source, dt, notes)]
    parts = _split_at_restarts(source, notes)
    return [_with_step(_fit_part(part, dt, notes), dt, notes) for part in parts]


def _split_at_restarts(source: Source, notes: Notes) -> list[Source]:
    time = source.time
    falls = np.flatnonzero(np.diff(time) < 0) + 1
    if not falls.size:
        return [source]
    edges = list(pairwise([0, *falls, len(time)]))
    for (first, fall), (_, end) in pairwise(edges):
        restarts = time[fall] < (time[first] + time[fall - 1]) / 2
        if not restarts or min(fall - first, end - fall) < SHORTEST_STRETCH:
            raise FoliationsError(
                f"{source.name}: time goes back from {time[fall - 1]:.9g} to {time[fall]:.9g} s at "
                f"sample {fall + 1}. Sort or correct the rows, or check data.time."
            )
    notes.remark(f"{source.name}: time starts again, so it was read as {len(edges)} records.")
    return [
        replace(source.rows(slice(*edge)), name=f"{source.name} (part {number})")
        for number, edge in enumerate(edges, 1)
    ]


def _fit_part(source: Source, dt: float | None, notes: Notes) -> Source:
    repeated = (np.diff(source.time) == 0) & (np.diff(source.values, axis=0) == 0).all(axis=1)
    if repeated.any() and np.count_nonzero(np.diff(source.time) == 0) == repeated.sum():
        notes.remark(f"{source.name}: {repeated.sum()} rows that repeat the last were dropped.")
        source = source.rows(np.append(True, ~repeated))
    time = source.time
    steps = np.diff(time)
    if np.count_nonzero(steps) < 3:
        return _by_count(source, dt, "its time stamps hardly change", notes)
    quantum = _quantum(time)
    typical = float(np.median(steps))
    # Stamps as coarse as the step stutter regularly; a lost sample or two does not.
    stutters = np.count_nonzero(np.abs(steps - typical) > typical / 2) >= 3
    allowance = quantum if stutters or quantum < _COARSE * typical else 0.0
    scatter = _GAP_SCATTERS * float(np.median(np.abs(steps - typical)))
    # Rounding moves a stamp by half a quantum and a step by a whole one; both get a margin.
    for rounding in dict.fromkeys(
        (allowance, 0.0 if quantum > _COARSE * typical > 0 else allowance)
    ):
        gaps = np.flatnonzero(steps > typical + max(typical / 2, 1.25 * rounding, scatter)) + 1
        step, fitted = _fit_lines(time, gaps)
        deviation = np.abs(fitted - time).max()
        if step > 0 and deviation <= max(_NEGLIGIBLE * step, 0.6 * rounding):
            return replace(source, time=fitted, step=step)
    if step > 0 and _only_stamps_jitter(source, gaps):
        notes.remark(
            f"{source.name}: the time stamps jitter, but the signals show that the samples are "
            f"even; a step of {step:.6g} s was fitted."
        )
        return replace(source, time=fitted, step=step)
    if not steps.all():
        sample = int(np.argmin(steps)) + 2
        fault = f"sample {sample} repeats the time {time[sample - 1]:.9g} s, and no even step fits"
        return _by_count(source, dt, fault, notes)
    return replace(source, step=step if step > 0 else typical)


def _by_count(source: Source, dt: float | None, fault: str, notes: Notes) -> Source:
    """Do without stamps that give no step, if the user gave one."""
    if dt is None:
        raise FoliationsError(
            f"{source.name}: {fault}. Save the stamps with more digits, or set data.dt."
        )
    notes.warn(f"{source.name}: {fault}, so its samples were taken to be data.dt apart.")
    return replace(source, time=source.time[0] + dt * np.arange(len(source.time)), step=dt)


def _quantum(time: Array) -> float:
    """The resolution of the largest stamps: a power of ten, or that of single precision."""
    largest = np.abs(time).max()
    top = time[np.abs(time) >= 10.0 ** np.floor(np.log10(largest))]
    top = (top if len(top) >= MIN_SAMPLES else time)[-2000:]
    single = largest < 1e30 and np.array_equal(top, top.astype(np.float32))
    floor = float(np.spacing(np.float32(largest) if single else largest))
    quantum = 10.0 ** np.ceil(np.log10(np.ptp(time)))
    while quantum > 8 * np.spacing(largest):
        if (
            np.abs(top / quantum - np.round(top / quantum)).max()
            < 1e-4 + 2 * np.spacing(largest) / quantum
        ):
            return max(quantum, floor)
        quantum /= 10
    return floor


def _fit_lines(time: Array, gaps: Indices) -> tuple[float, Array]:
    """The least-squares step that all stretches share, and the times (sample,) on those lines."""
    stretch = np.searchsorted(gaps, np.arange(len(time)), side="right")
    counts = np.bincount(stretch)

    def centred(values: Array) -> Array:
        return values - (np.bincount(stretch, values) / counts)[stretch]

    index, offset = centred(np.arange(len(time), dtype=float)), centred(time - time[0])
    step = float(index @ offset / max(index @ index, 1.0))
    step = float(f"{step:.12g}")  # so that exact stamps give their exact step
    return step, time + (step * index - offset)


def _only_stamps_jitter(source: Source, gaps: Indices) -> bool:
    """Whether the signals are clearly smoother over the sample count than over their stamps."""
    centres = np.setdiff1d(np.arange(2, len(source.time) - 2), gaps[:, None] + np.arange(-2, 2))
    centres = centres[:_JUDGED]
    offsets = np.array([-2, -1, 1, 2])
    around = centres[:, None] + offsets
    lags = source.time[around] - source.time[centres, None]
    if not centres.size:
        return False
    if not np.diff(source.time).all():  # stamps given to blocks of samples
        deviation = np.abs(_fit_lines(source.time, gaps)[1] - source.time).max()
        return bool(
            np.mean(np.diff(source.time) == 0) > 0.3 and deviation < 3 * np.diff(source.time).max()
        )

    def roughness(lags: Array) -> Array:
        """The error (channel,) of cubic interpolation from each sample's neighbours."""
        weights = np.ones(lags.shape)
        for node in range(4):
            for other in set(range(4)) - {node}:
                weights[:, node] *= lags[:, other] / (lags[:, other] - lags[:, node])
        error = np.einsum("sn,snc->sc", weights, source.values[around]) - source.values[centres]
        return np.nansum(error**2 / (1 + np.sum(weights**2, axis=1))[:, None], axis=0)

    by_count, by_stamp = roughness(np.broadcast_to(offsets * 1.0, lags.shape)), roughness(lags)
    live = (by_count > 0) & (by_stamp > 0)
    if not live.any() or np.median(by_count[live] / by_stamp[live]) > _SMOOTHER:
        return False
    # A rate that drifts slowly is smooth over the count too, but strays from the line.
    step, fitted = _fit_lines(source.time, gaps)
    return bool(
        np.abs(fitted - source.time).max() < 10 * max(step, float(np.std(np.diff(source.time))))
    )


def _with_step(source: Source, dt: float | None, notes: Notes) -> Source:
    """Let `data.dt` overrule the file."""
    if dt is None or dt == source.step:
        return source
    ratio = source.step / dt
    if source.in_ticks:  # these count samples, or seconds over a power of ten
        ratio = 1 if source.step == 1 else ratio / 10 ** round(np.log10(ratio))
    if abs(ratio - 1) > _NEGLIGIBLE:
        notes.warn(
            f"data.dt = {dt:.6g} s was used, but {source.name} gives a step of "
            f"{source.step:.6g} s. Remove data.dt to use the file's."
        )
    return replace(source, time=source.time * (dt / source.step), step=dt)
