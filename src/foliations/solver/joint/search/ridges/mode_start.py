"""A new mode's first estimate: its own foliation, fitted to its ridges in the residual."""

from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.modal.dmd.spectra import MATCHED_DECAY
from foliations.model.joint.flow import Term, Trajectory, mixing_term
from foliations.model.joint.flow_kernels import (
    AVERAGED,
    BUMP,
    CONSTANT,
    CROSS,
    LINEAR,
    MIXING,
    RESONANT_REAL,
    SQUARE,
    rates_at,
)
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, ScaledSignal
from foliations.solver.joint.evidence.priors import NEGLIGIBLE, own_terms
from foliations.solver.joint.evidence.review import MOST_SOURCES
from foliations.solver.joint.search.ridges.ridge import Ridge
from foliations.solver.joint.search.ridges.ridge_fit import RidgeFit
from foliations.solver.joint.search.ridges.tracing import Tracing
from foliations.support.arrays import Array

FLOORS = 3e-3, 0.3  # of the largest amplitude: where a curve levels off
_PLAIN_FLOOR = 0.02  # without a ridge to tell
_SLACK, _SLACK_IF_CLEAR = 0.1, 0.01  # of what the best start explains
_COHERENT = 0.3  # of its peak's energy, which a start must explain
_NEAR = 0.1  # radians from the ridges, within which the fit to the channels converges at once
_ASTRAY = 0.5  # likewise, beyond which a ridge is not followed at all
_SHARES = 0.0, 0.5, 2.0  # of the other modes, in a phase average
_LOUD = 0.01  # of the loudest mode's energy: a fainter one is not worth a search for kinks
_POLISHES = 3
_CLEAR = 200.0  # a frame's weight, at about 26 dB


def with_mode(
    estimate: Estimate,
    signals: list[ScaledSignal],
    tracings: list[Tracing],
    energies: dict[int, float],
) -> tuple[Estimate, float] | None:
    """The estimate with one more mode and that mode's misfit to its ridges, or None if no mode
    explains the traced peak. `energies` are those of the other modes, the loudest of which may
    pull its frequency.

    A flexible curve follows a ridge astray, so the start is the plainest that explains about as
    much of the residual as any. The reviews add what it lacks.
    """
    loud = sorted(energies, key=energies.__getitem__, reverse=True)[:MOST_SOURCES]
    whole, estimate, sources = estimate, _amplitudes_of(estimate, loud), tuple(range(len(loud)))
    peak, mode = tracings[0].peak, estimate.modes
    crests = [r.times[np.argmax(r.logarithm.real)] for t in tracings for r in t.ridges.values()]
    samples = 2 * peak.length + max(crests, default=0)  # late, if the motion grows
    starts, loudest = [], max(energies.values(), default=0)
    for start, tracing, misfit in _starts(estimate, signals, tracings, sources, loudest):
        with suppress(FloatingPointError):
            explained = _explained(start, signals, tracing, samples)
            starts += [(explained, misfit, start)] * bool(explained > _COHERENT * peak.energy)
    if not starts:
        return None
    # Ridges that no curve follows are bent by something else, such as a tone beside the mode.
    following = [each for each in starts if each[1] < _ASTRAY and _is_clear(tracings[0])]
    # A start that strays from them would slip cycles in the tail, however well it begins.
    starts = following or starts
    most, slack = max(each[0] for each in starts), _SLACK_IF_CLEAR if following else _SLACK
    # Pulls can imitate a curve, and would stay. So a start that has them must come closer.
    _, misfit, start = next(
        each
        for each in starts
        if each[0] >= most * (1 - slack / (10 if following and _is_pulled(each[2]) else 1))
    )
    start = _with_phase_average(start)
    lacking = sorted(set(own_terms(mode, estimate.degree, 0)) - set(start.flow.listed()))
    small = (NEGLIGIBLE * MATCHED_DECAY / peak.length) ** 2
    start = start.with_terms(start.flow.with_terms(lacking), small)
    return _with_last_mode(whole, start, loud), misfit


def _amplitudes_of(estimate: Estimate, modes: list[int]) -> Estimate:
    """What a start needs of the modes that may pull it. Their frequencies are dear to integrate,
    and bear on their amplitudes only in a resonance."""
    flow = (own := estimate.of_modes(modes)).flow
    if (flow.kind >= RESONANT_REAL).any():
        return own
    return own.only_terms((flow.rate % 2 == 0) | (flow.kind == CONSTANT))


def _is_pulled(start: Estimate) -> bool:
    """Whether its last mode has a cross term."""
    return bool(((start.flow.rate // 2 == start.modes - 1) & (start.flow.kind == CROSS)).any())


def restarted(
    estimate: Estimate,
    signals: list[ScaledSignal],
    started: tuple[int, list[Tracing], float],
    energies: dict[int, float],
) -> Estimate:
    """Start a mode again if it missed its clear ridges, now that the modes that may pull it are
    known. `started` holds its place, its tracings and that misfit."""
    mode, tracings, misfit = started
    others = {other: energy for other, energy in energies.items() if other != mode}
    is_pulled = any(o > mode and energy > _LOUD * energies[mode] for o, energy in others.items())
    if not (is_pulled and misfit > _NEAR and _is_clear(tracings[0])):
        return estimate
    again = with_mode(estimate, signals, tracings, others)
    if again is None or not again[1] < misfit / 2:
        return estimate
    flow, last = again[0].flow, estimate.modes
    terms = flow.terms.copy()
    terms[np.isin(flow.kind, (CROSS, MIXING)) & (terms[:, 2] == mode), 2] = last
    order = [last if other == mode else other for other in range(last)]
    return replace(again[0], flow=replace(flow, terms=terms)).of_modes(order)


def _with_last_mode(whole: Estimate, part: Estimate, sources: list[int]) -> Estimate:
    """With the last mode of an estimate whose other modes are these."""
    own = part.only_terms(part.flow.rate // 2 == len(sources))
    terms = [
        term._replace(
            rate=2 * whole.modes + term.rate % 2,
            source=sources[term.source] if term.kind in (CROSS, MIXING) else 0,
        )
        for term in own.flow.listed()
    ]
    flow = whole.flow.with_mode(*part.flow.ranges[-1]).with_terms(terms)
    return replace(
        whole,
        flow=replace(flow, values=np.append(whole.flow.values, own.flow.values)),
        decoder=whole.decoder.with_mode(part.decoder.shapes[-1], part.decoder.references[-1]),
        initial=np.hstack([whole.initial, part.initial[:, -2:]]),
        shifts=np.hstack([whole.shifts, part.shifts[:, -2:]]),
        variances=np.append(whole.variances, own.variances),
        determined=np.append(whole.determined, own.determined),
        shift_variances=np.append(whole.shift_variances, part.shift_variances[-2:]),
        noise=replace(whole.noise, inflation=np.append(whole.noise.inflation, 1.0)),
    )


def _with_phase_average(start: Estimate) -> Estimate:
    """Turn the last mode's cross terms into a phase average, if its frequency changes only as
    a^2."""
    flow, own = start.flow, start.flow.rate == 2 * start.modes - 1
    square = flow.values[own & (flow.kind == SQUARE) & (flow.terms[:, 3] == 0)].sum()
    if not square or (own & np.isin(flow.kind, (LINEAR, BUMP))).any():
        return start
    terms, shares = flow.terms.copy(), flow.values / (2 * square)
    is_pull = own & (flow.kind == CROSS) & (shares > 0) & (shares < 5)
    bumps, values = flow.bumps.copy(), np.where(is_pull, shares, flow.values)
    terms[is_pull, 1], bumps[is_pull, 0] = MIXING, AVERAGED
    flow = replace(flow, terms=terms, bumps=bumps, values=values)
    return replace(start, flow=flow, variances=np.where(is_pull, shares**2, start.variances))


def _starts(
    estimate: Estimate,
    signals: list[ScaledSignal],
    tracings: list[Tracing],
    sources: tuple[int, ...],
    loudest: float,
) -> Iterator[tuple[Estimate, Tracing, float]]:
    """Ever more flexible starts, each with its misfit to the ridges, until one follows them."""
    mode, tracing = estimate.modes, tracings[0]
    pulls = [Term(2 * mode + 1, CROSS, source, 0, 2.0) for source in sources]
    smooth = own_terms(mode, estimate.degree, 2) + pulls
    plain = [term for term in smooth if term.kind == CONSTANT]
    yield _linear(estimate, signals, replace(tracing, ridges={}), plain, 0.0), tracing, np.inf
    cubic = [term for term in smooth if term.kind in (CONSTANT, SQUARE, CROSS)]
    ladder = [(tracing, terms, 0.0) for terms in (plain, cubic)]
    ladder += [(each, smooth, 0.0) for each in tracings[::-1]]
    kinked = own_terms(mode, estimate.degree, 4) + pulls
    closest = [each for each in tracings if each.ridges]
    closest = [each for each in closest if each.is_smooth][-1:] or closest[:1]
    shares = _SHARES if sources else _SHARES[:1]
    for share in shares if tracing.peak.energy > _LOUD * loudest else ():
        mixed = [mixing_term(2 * mode + 1, source) for source in sources if share]
        ladder += [
            (each, kinked + mixed, share) for each in closest if _is_clear(each) and each.is_smooth
        ]
    for traced, terms, share in (rung for rung in ladder if rung[0].ridges):
        with suppress(FloatingPointError):
            start = _linear(estimate, signals, traced, terms, share)
            top = float(np.linalg.norm(start.decoder.shapes[-1]) / np.linalg.norm(traced.shape))
            fit = RidgeFit(start, signals, _scaled(traced, top), MATCHED_DECAY / traced.peak.length)
            fit.run(_POLISHES if terms is not plain and _is_clear(traced) else 0, _NEAR)
            # Long frames may have missed the fastest sweep, so the shortest smooth ones judge.
            misfit = fit.misfit(_scaled(closest[0], top))
            start = start.only_terms(~fit.idle())
            _start_elsewhere(start, signals, traced, top)
            yield start, traced, misfit
            if misfit < _NEAR / (1 if len(terms) >= len(smooth) or not _is_clear(traced) else 5):
                return


def _scaled(tracing: Tracing, top: float) -> dict[int, Ridge]:
    ridges = tracing.ridges.items()
    return {record: replace(r, logarithm=r.logarithm - np.log(top)) for record, r in ridges}


def _is_clear(tracing: Tracing) -> bool:
    """Whether its ridges stand so far above their surroundings that their detail is no noise."""
    return any(ridge.weights.max() > _CLEAR for ridge in tracing.ridges.values())


def _linear(
    estimate: Estimate,
    signals: list[ScaledSignal],
    tracing: Tracing,
    terms: list[Term],
    share: float,
) -> Estimate:
    """The estimate with one more mode: the damped sine that suits the peak, with `terms` at 0."""
    peak, top = tracing.peak, np.abs(tracing.starts).max()
    floor = _PLAIN_FLOOR
    if tracing.ridges:
        levels = np.concatenate([ridge.from_start()[1] for ridge in tracing.ridges.values()])
        top, floor = np.exp(levels.max()), float(np.clip(np.exp(-np.ptp(levels)), *FLOORS))
    exponent = complex(-MATCHED_DECAY / peak.length, peak.frequency)
    shape, ranges = (top * tracing.shape, tracing.reference), (floor, 1 + np.sqrt(share))
    start = with_linear_mode(
        estimate, signals, terms, exponent, shape, tracing.starts / top, ranges
    )
    is_mixed = (start.flow.rate // 2 == estimate.modes) & (start.flow.kind == MIXING)
    start.flow.values[is_mixed], start.variances[is_mixed] = share, share**2
    return start


def with_linear_mode(
    estimate: Estimate,
    signals: list[ScaledSignal],
    terms: list[Term],
    exponent: complex,
    shape: tuple[Array, int],
    starts: Array,
    ranges: tuple[float, float],
) -> Estimate:
    """With one more mode, whose terms are 0 but for its exponent. `shape` holds its fundamental and
    its reference channel, and `starts` (record,) its complex initial values."""
    flow, decay = estimate.flow.with_mode(*ranges).with_terms(terms), abs(exponent.real)
    decay = max(decay, 0.1 / max(map(len, signals)))  # that of a steady tone is no scale
    is_constant = (flow.rate // 2 == estimate.modes) & (flow.kind == CONSTANT)
    flow.values[is_constant & (flow.terms[:, 3] == 0)] = exponent.real, exponent.imag
    logarithm = np.log(starts + 1e-6)
    shift_variance = (0.1 * decay) ** 2 if len(signals) > 1 else 1e-30
    extended = replace(
        estimate.with_terms(flow, decay**2),
        decoder=estimate.decoder.with_mode(*shape),
        initial=np.column_stack([estimate.initial, logarithm.real, logarithm.imag]),
        shifts=np.pad(estimate.shifts, ((0, 0), (0, 2))),
        shift_variances=np.append(estimate.shift_variances, [shift_variance] * 2),
        noise=replace(estimate.noise, inflation=np.append(estimate.noise.inflation, 1.0)),
    )
    return slower_trends(extended, signals)


def slower_trends(estimate: Estimate, signals: list[ScaledSignal]) -> Estimate:
    """With the highest degrees of the records' trends that are slower than every mode."""
    flow = estimate.flow
    tops = np.column_stack([np.log(flow.ranges[:, 1] / 2), np.zeros(flow.modes)]).reshape(1, -1)
    slowest = np.abs(rates_at(tops, flow.table(0.0))[0][0, 1::2]).min()
    cycles = slowest * np.array(list(map(len, signals))) / (2 * np.pi)
    degrees = np.minimum(TREND_TERMS - 1, cycles.astype(int) // 2)
    trends = estimate.trends * (np.arange(TREND_TERMS) <= degrees[:, None, None])
    return replace(estimate, trends=trends, trend_degrees=degrees)


def _wave(estimate: Estimate, signals: list[ScaledSignal], record: int, samples: int) -> Array:
    """The last mode's complex state at a record's first samples."""
    signal, shift = signals[record], estimate.shifts[record]
    path: Trajectory = estimate.flow.run(
        estimate.initial[record], len(signal), signal.parameter, shift
    )
    return np.exp(path.of_mode(-1).at(np.arange(samples)) @ [1, 1j])


def _explained(
    estimate: Estimate, signals: list[ScaledSignal], tracing: Tracing, samples: int
) -> float:
    """The energy that the last mode takes from the residual's first samples."""
    total = 0.0
    scale = np.linalg.norm(estimate.decoder.shapes[-1]) / np.linalg.norm(tracing.shape)
    for record, along in enumerate(tracing.along):
        count = min(len(along), samples)
        wave = scale * _wave(estimate, signals, record, count)
        total += np.vdot(
            tracing.roots[record][:count] ** 2 * wave, 2 * along[:count] - wave / 2
        ).real
    return total


def _start_elsewhere(
    estimate: Estimate, signals: list[ScaledSignal], tracing: Tracing, top: float
) -> None:
    """Set the new mode's initial state in the records without a ridge. It is faint there, so it
    is fitted as a decay at the quiet end of its curves."""
    for record in set(range(len(signals))) - set(tracing.ridges):
        along = tracing.along[record][: 2 * tracing.peak.length]
        estimate.initial[record, -2:] = np.log(estimate.flow.ranges[-1, 0]), 0.0
        wave = _wave(estimate, signals, record, len(along))
        change = np.log(2 * np.vdot(wave, along) / np.vdot(wave, wave) / top + 1e-6)
        estimate.initial[record, -2:] += change.real, change.imag
