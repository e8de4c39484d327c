"""Internal resonance: modes whose frequencies sum to about 0 trade energy.

Amplitudes then rise and fall, and no ridge makes a start. So the modes of a relation start afresh
as linear ones, with its terms at 0, on a stretch too short for much exchange, which is then
lengthened. The result is kept if it predicts records that it was not fitted to.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations, combinations_with_replacement

import numpy as np

from foliations.bases.forcing.fourier import ConstantBasis
from foliations.modal.dmd.spectra import Spectra
from foliations.model.joint.encoding import fit_state
from foliations.model.joint.flow import Term
from foliations.model.joint.flow_kernels import CROSS, RESONANT_IMAG, RESONANT_REAL
from foliations.model.joint.joint_model import JointModel, to_states
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate, ScaledSignal, evaluate
from foliations.solver.joint.evidence.priors import own_terms
from foliations.solver.joint.evidence.residual_level import inflation, slow_misfit, spectra_of
from foliations.solver.joint.evidence.review import MOST_SOURCES, review, was_productive
from foliations.solver.joint.evidence.tones import MOST_PARENTS
from foliations.solver.joint.search.products import (
    DETUNING,
    LOUD,
    Oscillation,
    Refusal,
    oscillations,
)
from foliations.solver.joint.search.ridges.mode_start import with_linear_mode
from foliations.support.arrays import Array

MOST_RESONANCES = 2  # that are tried, and that are kept
_MISFIT = 0.005  # of a mode's motion, from which an exchange would matter
_LOST = 0.08  # likewise, from which the fit may have slipped a cycle
_LOUDEST = 5  # oscillations, among which relations are sought
_FAINTEST = 3e-3  # of the loudest one's energy
_FIRST_CYCLES, _LENGTHENING = 8, 1.5
_PATIENCE = 4.0  # times the first stretch
_STEPS, _STEPS_A_CYCLE = 200, 4  # of the integrator: for the curves, and for an exchange
_PULL = 0.01  # of a frequency: the prior size of a nonlinear term
_REVIEWS = 3
_HELD_OUT_EVERY, _GIVEN = 4, 64
# A resonance must halve the residual, or with no record to hold out cut it to a quarter.
_BETTER = 0.25
_NEAR_MEMBERS = 0.4  # of the residual; the rest may be their harmonics, or lie beyond any trial


@dataclass(frozen=True)
class Relation:
    """Oscillations whose frequencies, times `orders`, sum to about 0."""

    members: tuple[Oscillation, ...]
    orders: tuple[int, ...]

    @property
    def detuning(self) -> float:
        """Over the lowest frequency."""
        frequencies = [abs(member.frequency) for member in self.members]
        return abs(float(np.dot(self.orders, frequencies))) / min(frequencies)


def relations(oscillations: Sequence[Oscillation]) -> list[Relation]:
    """1:1, 1:2, 1:3 and sums of two; those with the loudest members first."""
    ranked = sorted(oscillations, key=lambda each: -each.energy)[:_LOUDEST]
    ranked = [each for each in ranked if each.energy > _FAINTEST * ranked[0].energy]
    ranked.sort(key=lambda each: abs(each.frequency))
    found = [Relation(pair, (n, -1)) for pair in combinations(ranked, 2) for n in (1, 2, 3)]
    for triple in combinations(ranked, 3):
        if triple[0].is_apart_from(triple[1]):
            found.append(Relation(triple, (1, 1, -1)))
    # Sidebands of an exchange at another ratio look like a second mode at 1:1.
    return sorted(
        (each for each in found if each.detuning < DETUNING),
        key=lambda each: (each.orders == (1, -1), -min(m.energy for m in each.members)),
    )


def resonant(solver: JointSolver, refusals: list[Refusal]) -> JointSolver | None:
    """A better fit of poorly fitted modes, with an internal resonance between them."""
    modes, misfit = oscillations(solver.estimate, solver.runs), _misfit(solver)
    doubtful = [own for mode, own in modes.items() if misfit[mode] > _MISFIT]
    # A mode that another one drives may have been taken for its harmonic, or for misfit.
    driven = [each.oscillation for each in refusals]
    driven = [own for own in driven if own.decay < 2 * DETUNING * abs(own.frequency)]
    driven = [own for own in driven if all(own.is_apart_from(other) for other in modes.values())]
    suspects = [
        relation
        for relation in relations([*modes.values(), *driven])
        if any(member is own for member in relation.members for own in doubtful)
        if not _is_held(solver, modes, relation) and _may_help(solver, relation.members)
    ]
    trials = (_with_relation(solver, modes, each) for each in suspects[:MOST_RESONANCES])
    return next(filter(None, trials), None)


def afresh(solver: JointSolver) -> JointSolver | None:
    """A better fit of the loud modes from a fresh start, if theirs may have slipped a cycle."""
    modes = oscillations(solver.estimate, solver.runs)
    if not ((slipped := _slipped(solver, modes)) and _may_help(solver, slipped)):
        return None
    return _with_relation(solver, modes, Relation(tuple(map(modes.__getitem__, _loud(modes))), ()))


def has_slipped(solver: JointSolver) -> bool:
    """Whether a few loud modes are missed by as much as if their fit had slipped a cycle."""
    return bool(_slipped(solver, oscillations(solver.estimate, solver.runs)))


def _slipped(solver: JointSolver, modes: dict[int, Oscillation]) -> list[Oscillation]:
    loud, is_curved = _loud(modes), solver.estimate.flow.is_curved
    if max(len(loud), is_curved.sum()) > MOST_PARENTS or not is_curved[loud].any():
        return []
    # The weights make light of a loud start that is missed altogether, so it is judged without.
    variances = [
        np.array([run.residual, signal.values])[:, :, : len(signal) // 8].var(axis=2)
        for run, signal in zip(solver.runs, solver.signals, strict=True)
    ]
    left, whole = np.sum(variances, axis=0) @ solver.estimate.noise.precision
    misfit = _misfit(solver)
    is_lost = misfit[loud].max() > _LOST or left > _LOST**2 * whole
    return [modes[mode] for mode in loud if is_lost and misfit[mode] > _LOST / 4]


def _loud(modes: dict[int, Oscillation]) -> list[int]:
    loudest = max(own.energy for own in modes.values())
    return [mode for mode, own in modes.items() if own.energy > LOUD * loudest]


def _misfit(solver: JointSolver) -> Array:
    estimate, runs = solver.estimate, solver.runs
    noise = replace(estimate.noise, inflation=inflation(estimate, solver.signals, runs))
    return slow_misfit(replace(estimate, noise=noise), runs, spectra_of(runs))


def _with_relation(
    solver: JointSolver, modes: dict[int, Oscillation], relation: Relation
) -> JointSolver | None:
    """The fit with a relation's terms, if it is clearly the better one. `modes` are the solver's.

    The members start afresh on the records' first cycles, and the stretch then grows. That alone
    mends a sweep too quick for the ridges, which a relation without orders asks for.
    """
    signals = solver.signals
    others = [m for m, own in modes.items() if all(map(own.is_apart_from, relation.members))]
    frequencies = np.abs([member.frequency for member in relation.members])
    cycles = _FIRST_CYCLES if relation.orders else _FIRST_CYCLES / 3
    horizon = cycles * math.tau / frequencies.min()
    if relation.orders == (1, -1):  # it takes a beat to tell the two apart
        horizon = max(horizon, min(math.tau / (np.ptp(frequencies) + 1e-12), len(signals[0]) / 8))
    first = horizon
    try:
        estimate = _started(solver.estimate, signals, others, relation, int(horizon))
        while True:
            heads = [signal.head(int(horizon)) for signal in signals]
            level = inflation(estimate, heads, evaluate(estimate, heads))
            trial = JointSolver(
                heads, replace(estimate, noise=replace(estimate.noise, inflation=level / 10))
            )
            trial.settle()
            # Rates that change within a cycle are no slow exchange, and are dear to integrate.
            cycles = min(horizon, max(map(len, signals))) * frequencies.max() / math.tau
            if max(len(run.path.times) for run in trial.runs) > _STEPS_A_CYCLE * cycles + _STEPS:
                return None
            # Once the exchange has had time to show, it must be explaining it.
            before = plain_loss(solver, solver, int(horizon))
            needed = 2 * _BETTER if relation.orders else 2  # a slip need not show so early
            if horizon > _PATIENCE * first and plain_loss(trial, solver) > needed * before:
                return None
            if horizon >= max(map(len, signals)):
                break
            estimate, horizon = trial.estimate, _LENGTHENING * horizon
        trial.signals = signals
        trial.restart(replace(trial.estimate, trend_degrees=solver.estimate.trend_degrees))
        if plain_loss(trial, solver) > plain_loss(solver, solver):
            return None
        for _ in range(_REVIEWS):
            before = review(trial)
            trial.settle()
            if not was_productive(trial, before, 0.9):
                break
        ratio = plain_loss(trial, solver) / plain_loss(solver, solver)
        if not relation.orders:
            return trial if ratio < 2 * _BETTER else None
        if ratio > _BETTER:
            return None
        # The fresh start may be all that helped.
        without = JointSolver(signals, trial.estimate.only_terms(~_is_new(trial, solver)))
        without.settle(most_steps=8)
        if plain_loss(trial, solver) > _BETTER * plain_loss(without, solver):
            return without if plain_loss(without, solver) < plain_loss(solver, solver) else None
        if len(signals) < 3:
            return trial if ratio < _BETTER**2 else None
        return trial if _held_out(trial) < _held_out(solver) else None
    except FloatingPointError:
        return None


def _may_help(solver: JointSolver, suspects: Sequence[Oscillation]) -> bool:
    """Whether enough of the residual lies near these for a trial to win. A trial is dear."""
    spectra = Spectra([run.residual * (run.roots > 0) for run in solver.runs])
    frequencies = np.abs([own.frequency for own in suspects])
    return spectra.share_near(frequencies, solver.estimate.noise.precision) > _NEAR_MEMBERS


def _is_held(solver: JointSolver, modes: dict[int, Oscillation], relation: Relation) -> bool:
    """Whether the fit has a resonance among all its members already."""
    flow = solver.estimate.flow
    trading = [modes[mode] for mode in flow.rate[flow.kind >= RESONANT_REAL] // 2]
    return all(any(member is own for own in trading) for member in relation.members)


def _is_new(trial: JointSolver, base: JointSolver) -> Array:
    flow = trial.estimate.flow
    return (flow.kind >= RESONANT_REAL) & (flow.terms[:, 2] >= len(base.estimate.flow.monomials))


def plain_loss(solver: JointSolver, judge: JointSolver, samples: int | None = None) -> float:
    """Without the weights in time, which differ between fits."""
    squares = [run.residual[:, :samples] ** 2 @ (run.roots[:samples] > 0) for run in solver.runs]
    return float(np.sum(squares, axis=0) @ judge.estimate.noise.precision)


def _started(
    base: Estimate, signals: list[ScaledSignal], others: list[int], relation: Relation, window: int
) -> Estimate:
    flat = tuple(np.array([[0.0], [1.0]]) for _ in signals)
    estimate = base.of_modes(others)
    estimate = replace(
        estimate,
        noise=replace(estimate.noise, roots=flat),
        trends=estimate.trends * (np.arange(estimate.trends.shape[2]) == 0),
        trend_degrees=0 * estimate.trend_degrees,
    )
    first, roots = estimate.modes, np.sqrt(estimate.noise.precision)
    own = range(first, first + len(relation.members))
    for mode, member in zip(own, relation.members, strict=True):
        reference = int(np.argmax(np.abs(member.shape)))
        axis = member.shape / np.linalg.norm(member.shape)
        axis = axis * np.exp(-1j * np.angle(axis[reference]))
        envelopes = [_envelope(axis.conj() * roots @ s.values, member, window) for s in signals]
        top = max(np.abs(envelope).max() for envelope in envelopes)
        starts = np.array([envelope[0] for envelope in envelopes]) / top
        exponent = complex(-member.decay, abs(member.frequency))
        terms = own_terms(mode, estimate.degree, 0)
        estimate = with_linear_mode(
            estimate, signals, terms, exponent, (top * axis / roots, reference), starts, (0.01, 1.0)
        )
        estimate.shift_variances[-2:] *= 1e-4
    # A mode that the sensors hardly see may still pull the loud ones, and be what they slipped on.
    sources = [*own, *np.flatnonzero(estimate.flow.is_curved[:first])[:MOST_SOURCES].tolist()]
    terms = [Term(2 * j + 1, CROSS, k, 0, 2.0) for j in own for k in sources if j != k]
    rows: list[Array] = []
    for mode, monomial in _monomials(relation.orders):
        source = len(estimate.flow.monomials) + len(rows)
        terms += [Term(2 * own[mode], kind, source) for kind in (RESONANT_REAL, RESONANT_IMAG)]
        rows.append(np.pad(monomial, ((0, 0), (first, 0))))
    added = np.array(rows, np.int64).reshape(-1, 2, estimate.modes)
    flow = replace(estimate.flow, monomials=np.concatenate([estimate.flow.monomials, added]))
    estimate = estimate.with_terms(flow.with_terms(terms), 0.0)
    flow, frequency = estimate.flow, abs(relation.members[-1].frequency)
    is_conservative = (flow.rate // 2 >= first) & (
        (flow.rate % 2 == 1) | (flow.kind >= RESONANT_REAL)
    )
    estimate.variances[is_conservative] = (_PULL * (1 if relation.orders else 10) * frequency) ** 2
    return estimate


def _envelope(along: Array, member: Oscillation, window: int) -> Array:
    """Complex amplitudes in successive windows."""
    window = min(window, len(along))
    parts = along[: len(along) // window * window].reshape(-1, window)
    taper = np.hanning(window)
    tone = taper * np.exp(-1j * abs(member.frequency) * np.arange(window))
    return 2 * (parts - along.mean()) @ tone / taper.sum()


def _monomials(relation: tuple[int, ...]) -> Iterator[tuple[int, Array]]:
    """For each member, the monomials (2, member) to the third degree that turn with it only by
    virtue of the relation."""
    unit = np.eye(len(relation), dtype=np.int64)
    factors = [np.array([row, sign * row]) for row in unit for sign in (1, -1)]
    for degree in (2, 3) if relation else ():
        for chosen in combinations_with_replacement(factors, degree):
            monomial = np.sum(chosen, axis=0)
            for mode in range(len(relation)):
                multiples = (monomial[1] - unit[mode]) / relation
                if multiples[0] != 0 and np.ptp(multiples) == 0:
                    yield mode, monomial


def _held_out(solver: JointSolver) -> float:
    """The mean error of free runs on every fourth record, after a refit without them."""
    signals, estimate = solver.signals, solver.estimate
    held = range(1, len(signals), _HELD_OUT_EVERY)
    rest = [record for record in range(len(signals)) if record not in held]
    refit = JointSolver([signals[record] for record in rest], estimate.of_records(rest))
    refit.settle(0.99, 4)
    flow, decoder = refit.estimate.flow, refit.estimate.decoder
    misfit = np.sqrt(np.mean([np.mean(run.residual**2, axis=1) for run in refit.runs], axis=0))
    peaks = np.repeat(flow.ranges[:, 1], 2)
    model = JointModel(1.0, 1, ConstantBasis(), np.zeros(1), flow, decoder, peaks, misfit, misfit)
    errors = []
    for record in held:
        signal, values = signals[record], signals[record].values.T - estimate.trends[record, :, 0]
        initial = to_states(fit_state(model, values[:_GIVEN], signal.parameter))
        states = model.path(initial, len(signal), signal.parameter).at(np.arange(len(signal)))
        errors.append(
            np.abs(values - decoder(states, signal.parameter)).mean() / np.abs(values).max()
        )
    return float(np.mean(errors))
