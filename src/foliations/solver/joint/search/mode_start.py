"""A new mode's first estimate: its own foliation, fitted to its ridges in the residual.

Unwrapped phases cannot slip a cycle, so a linear regression finds even a frequency that doubles.
"""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from scipy.linalg import block_diag

from foliations.model.joint.flow import Flow, Term, Trajectory
from foliations.model.joint.flow_kernels import CONSTANT, CROSS, MIXING, SILENT, SQUARE, rates_at
from foliations.solver.joint.arrow import Cholesky
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Run, Signal
from foliations.solver.joint.evidence.priors import (
    AWAKE,
    TermVariances,
    is_optional,
    own_terms,
    updated,
)
from foliations.solver.joint.evidence.spectra import MATCHED_DECAY, taper
from foliations.solver.joint.search.peaks import Peak
from foliations.solver.joint.search.ridge import Ridge, follow
from foliations.support.arrays import Array

_SHORTEST_FRAME = 2.0  # cycles, which keep a frame clear of negative frequencies
_RESOLVING = 3.0  # beats in a frame, for a neighbour to stay out of it
_FOLLOWED = 24  # lengths of its taper, after which even a slow tail has gone
_DRIFT = 0.03  # of a mode's frequency, between records
LOG = lambda *a: None  # noqa: E731
_FLOORS = 3e-3, 0.3  # of the largest amplitude: where a curve levels off
_ITERATIONS = 12
_LADDER = (CONSTANT,), (CONSTANT, SQUARE, CROSS), range(MIXING)
_AS_MUCH = 0.9
_COHERENT = 0.3  # of its peak's energy, which a start must explain


@dataclass(frozen=True)
class Candidate:
    """A peak followed through the records. It is Re(shape z) in the channels, with z up to 1."""

    peak: Peak
    shape: Array  # (channel,)
    reference: int
    along: list[Array]  # each record's residual, in the direction of the shape
    roots: list[Array]  # of their weights
    starts: Array  # (record,): the initial values of the plain decay that suits the peak
    ridges: dict[int, Ridge]
    band: tuple[float, float]  # the frequencies that it covers


def trace(peak: Peak, runs: list[Run], precision: Array, closely: bool = False) -> Candidate:
    """Follow a peak in its loudest record, and from the band that it sweeps there in the others.

    `closely` takes short frames, which follow quicker changes and let more of the rest in.
    """
    parts = [run.residual[:, : peak.length] * run.roots[: peak.length] for run in runs]
    tone = np.exp(-1j * peak.frequency * np.arange(peak.length))
    sums = np.array([part @ (taper(part.shape[1]) * tone[: part.shape[1]]) for part in parts])
    sums *= np.sqrt(precision)
    axis = np.linalg.svd(sums, full_matrices=False)[2][0]
    reference = int(np.argmax(np.abs(axis)))
    axis *= np.exp(-1j * np.angle(axis[reference]))
    reach = _FOLLOWED * peak.length
    along = [
        (axis.conj() * np.sqrt(precision)) @ run.residual[:, :reach] * (run.roots[:reach] > 0)
        for run in runs
    ]
    # Friction can make the tail sweep faster than the start, so a lasting peak gets short frames.
    period = 2 * np.pi / peak.frequency
    frame = max(2.5 * np.sqrt(peak.length * period), _RESOLVING * 2 * np.pi / peak.gap)
    frame = min(frame, 0.6 * peak.length)
    if closely:
        frame = max(frame / 3, 1.01 * _SHORTEST_FRAME * period)
    low = high = peak.frequency
    ridges: dict[int, Ridge] = {}
    for record in (
        np.argsort(-np.abs(sums @ axis.conj())) if frame > _SHORTEST_FRAME * period else []
    ):
        margin = min(_DRIFT * peak.frequency, peak.gap / 3) if ridges else 0.0
        if ridge := follow(along[record], int(frame), (low - margin, high + margin)):
            ridges[int(record)] = ridge
            clear = ridge.frequency[ridge.weights >= ridge.weights.max() / 10]
            low, high = min(low, clear.min()), max(high, clear.max())
    blur = 4 * np.pi / frame if ridges else peak.width
    band = low - min(blur, peak.gap / 2), high + min(blur, peak.gap / 2)
    roots = [run.roots for run in runs]
    starts = np.array([_matched(each, peak) for each in along])
    return Candidate(peak, axis / np.sqrt(precision), reference, along, roots, starts, ridges, band)


def with_mode(
    estimate: Estimate, signals: list[Signal], candidates: list[Candidate], sources: tuple[int, ...]
) -> Estimate | None:
    """The estimate with one more mode, or None if no mode explains the peak. The candidates are
    tracings of that peak, and `sources` the modes that may pull its frequency.

    A flexible curve follows a ridge astray, so the start is the plainest that explains about as
    much of the residual as any. The reviews add what it lacks.
    """
    mode, starts = estimate.modes, []
    pulls = [Term(2 * mode + 1, CROSS, source, 0, 2.0) for source in sources]
    every = own_terms(mode, estimate.degree, 2) + pulls
    candidate = candidates[0]
    tries = [(candidate, kinds) for kinds in (_LADDER if candidate.ridges else _LADDER[:1])]
    tries += [(other, _LADDER[-1]) for other in candidates[1:] if other.ridges]
    peaks = [[r.times[np.argmax(r.logarithm.real)] for r in c.ridges.values()] for c in candidates]
    samples = 2 * candidate.peak.length + max(max(own, default=0) for own in peaks)
    for traced, kinds in tries:
        with suppress(FloatingPointError):
            start = _started(estimate, signals, traced, [t for t in every if t.kind in kinds])
            starts.append((_explained(start, signals, traced, samples), start))
    LOG([f"{e / candidate.peak.energy / len(signals):.3g}" for e, _ in starts])
    most = max((explained for explained, _ in starts), default=0.0)
    if not most > _COHERENT * candidate.peak.energy * len(signals):
        return None
    start = next(start for explained, start in starts if explained >= _AS_MUCH * most)
    flow = start.flow
    is_idle = (flow.rate // 2 == mode) & is_optional(flow) & (flow.values == 0)
    start = start.only_terms(~is_idle)
    lacking = set(own_terms(mode, estimate.degree, 0)) - set(flow.listed())
    return start.with_terms(start.flow.with_terms(sorted(lacking)), start.shift_variances[-2] / 1e4)


def _explained(
    estimate: Estimate, signals: list[Signal], candidate: Candidate, samples: int
) -> float:
    """The energy that the last mode takes from the residual's first samples."""
    total = 0.0
    scale = np.linalg.norm(estimate.decoder.shapes[-1]) / np.linalg.norm(candidate.shape)
    for record, along in enumerate(candidate.along):
        times = np.arange(min(len(along), samples))
        states = _path(estimate, signals, record).of_mode(-1).at(times)
        wave = scale * np.exp(states[:, 0] + 1j * states[:, 1])
        roots = candidate.roots[record][: len(times)]
        total += np.vdot(roots**2 * wave, 2 * along[: len(times)] - wave / 2).real
    return total


def _started(
    estimate: Estimate, signals: list[Signal], candidate: Candidate, terms: list[Term]
) -> Estimate:
    peak, mode, records = candidate.peak, estimate.modes, len(signals)
    decay = MATCHED_DECAY / peak.length
    starts, top = candidate.starts, np.abs(candidate.starts).max()
    lowest = top * np.exp(-MATCHED_DECAY)
    if candidate.ridges:
        levels = [_with_start(ridge)[1] for ridge in candidate.ridges.values()]
        top, lowest = np.exp(max(map(max, levels))), np.exp(min(map(min, levels)))
    floor = float(np.clip(lowest / top, *_FLOORS))
    flow = estimate.flow.with_mode(floor, 1.0).with_terms(terms)
    is_constant = (flow.kind == CONSTANT) & (flow.terms[:, 3] == 0) & (flow.rate // 2 == mode)
    flow.values[is_constant] = -decay, peak.frequency
    logarithm = np.log(starts / top + 1e-6)
    degrees = (peak.frequency * np.array(list(map(len, signals))) / (2 * np.pi)).astype(int) // 2
    degrees = np.minimum(estimate.trend_degrees, degrees)
    estimate = replace(
        estimate.with_terms(flow, (0.03 * decay) ** 2),
        decoder=estimate.decoder.with_mode(top * candidate.shape, candidate.reference),
        initial=np.column_stack([estimate.initial, logarithm.real, logarithm.imag]),
        shifts=np.pad(estimate.shifts, ((0, 0), (0, 2))),
        shift_variances=np.append(estimate.shift_variances, [(0.03 * decay) ** 2] * 2),
        trends=estimate.trends * (np.arange(TREND_TERMS) <= degrees[:, None, None]),
        trend_degrees=degrees,
        noise=replace(estimate.noise, inflation=np.append(estimate.noise.inflation, 1.0)),
    )
    if records == 1:
        estimate.shift_variances[-2:] = 1e-30
    if candidate.ridges:
        ridges = {
            record: replace(ridge, logarithm=ridge.logarithm - np.log(top))
            for record, ridge in candidate.ridges.items()
        }
        _fit_to_ridges(estimate, signals, ridges, peak)
        _start_elsewhere(estimate, signals, candidate, top)
    return estimate


def _matched(along: Array, peak: Peak) -> complex:
    """The initial value of the plain decay that suits a peak."""
    times = np.arange(min(len(along), 2 * peak.length))
    wave = np.exp((1j * peak.frequency - MATCHED_DECAY / peak.length) * times)
    return complex(2 * np.vdot(wave, along[: len(times)]) / np.vdot(wave, wave))


def _start_elsewhere(
    estimate: Estimate, signals: list[Signal], candidate: Candidate, top: float
) -> None:
    """In records without a ridge the mode is faint, and so follows its curves' low end."""
    for record in set(range(len(signals))) - set(candidate.ridges):
        along = candidate.along[record][: 2 * candidate.peak.length]
        estimate.initial[record, -2:] = np.log(estimate.flow.ranges[-1, 0]), 0.0
        states = _path(estimate, signals, record).of_mode(-1).at(np.arange(len(along)))
        wave = np.exp(states[:, -2] + 1j * states[:, -1])
        change = np.log(2 * np.vdot(wave, along) / np.vdot(wave, wave) / top + 1e-6)
        estimate.initial[record, -2:] += change.real, change.imag


def _with_start(ridge: Ridge) -> tuple[Array, Array]:
    """A ridge's times and log amplitudes, continued to time 0, which no frame reaches."""
    level = ridge.logarithm.real
    slope = (level[2] - level[0]) / (ridge.times[2] - ridge.times[0])
    rise = min(-slope * ridge.times[0], 1.0)
    return np.append(0, ridge.times), np.append(level[0] + rise, level)


def _path(estimate: Estimate, signals: list[Signal], record: int) -> Trajectory:
    signal, shift = signals[record], estimate.shifts[record]
    return estimate.flow.run(estimate.initial[record], len(signal), signal.parameter, shift)


def _fit_to_ridges(
    estimate: Estimate, signals: list[Signal], ridges: dict[int, Ridge], peak: Peak
) -> None:
    """Fit the last mode in place: first its growth along the measured amplitudes, and then its
    frequency along the amplitudes that this growth gives."""
    flow, growth = estimate.flow, 2 * estimate.modes - 2
    for rate in growth, growth + 1:
        own, integrals = np.flatnonzero(flow.rate == rate), []
        for record, ridge in ridges.items():
            times = np.unique(np.append(ridge.times[-1] * np.linspace(0, 1, 300) ** 2, ridge.times))
            if rate == growth:
                states = np.full((len(times), growth + 2), SILENT)
                states[:, growth] = np.interp(times, *_with_start(ridge))
            else:
                states = _path(estimate, signals, record).at(times)
            parameter = signals[record].parameter
            functions = rates_at(states, flow.table(parameter))[2][:, own]
            steps = np.diff(times)[:, None] * (functions[1:] + functions[:-1]) / 2
            integral = np.cumsum(steps, axis=0)[np.searchsorted(times, ridge.times) - 1]
            integrals.append(integral * parameter ** flow.terms[own, 3])
        measured = [getattr(r.logarithm, "imag" if rate % 2 else "real") for r in ridges.values()]
        fit = _regress(flow.only(own), integrals, measured, list(ridges.values()), peak)
        flow.values[own], estimate.variances[own], estimate.determined[own] = fit[:3]
        estimate.initial[list(ridges), rate], estimate.shifts[list(ridges), rate] = fit[3].T
        estimate.shift_variances[rate] = fit[4]


def _regress(
    flow: Flow, integrals: list[Array], measured: list[Array], ridges: list[Ridge], peak: Peak
) -> tuple[Array, Array, Array, Array, float]:
    """The terms' values, variances and determinedness; each record's initial value and shift; and
    the shifts' variance."""
    count, decay = len(flow.values), MATCHED_DECAY / peak.length
    lines = block_diag(*(np.column_stack([np.ones(len(r.times)), r.times]) for r in ridges))
    rows, right = np.hstack([np.vstack(integrals), lines]), np.concatenate(measured)
    right = right - rows[:, :count] @ flow.values
    first = weights = np.concatenate([ridge.weights for ridge in ridges])
    update = TermVariances(flow, np.full(flow.modes, peak.frequency), np.full(flow.modes, decay), len(ridges))
    is_free = (flow.kind == CONSTANT) & (flow.terms[:, 3] == 0)
    variances = np.full(count, decay**2 + (0.02 * peak.frequency) ** 2 * (flow.rate[0] % 2))
    variances[flow.bumps[:, 1] > 0] *= flow.bumps[flow.bumps[:, 1] > 0, 1] ** 4
    shift_variance, level = np.array(0.01 * decay**2 if len(ridges) > 1 else 1e-30), 1.0
    for iteration in range(_ITERATIONS):
        prior = np.append(~is_free / variances, np.tile([0, 1 / shift_variance], len(ridges)))
        matrix = rows.T @ (rows * weights[:, None]) / level + np.diag(prior)
        covariance = Cholesky(matrix, np.diag(matrix)).inverse()
        values = covariance @ (rows.T @ (weights * right)) / level
        determined = 1 - prior * np.diag(covariance)
        squares = first * (right - rows @ values) ** 2
        level = max(2 * float(np.median(squares)), 0.3)
        weights = first / (1 + squares / (9 * level))  # a ridge may stray where it is faint
        variances = update(values[:count], variances, determined[:count])
        if iteration == _ITERATIONS - 2:
            is_idle = is_optional(flow) & (determined[:count] < AWAKE)
            rows[:, np.flatnonzero(is_idle)] = 0
        if len(ridges) > 1:
            shifts = np.mean(values[count + 1 :: 2] ** 2), determined[count + 1 :: 2].mean()
            shift_variance = updated(shifts[0], shift_variance, shifts[1], 1.0, 1e-3 * decay**2)
    local = values[count:].reshape(-1, 2)
    fixed = determined[:count].clip(0, 1)
    return flow.values + values[:count], variances, fixed, local, float(shift_variance)
