"""Trying the phase average in place of a rate's cross terms and shifts.

Cross terms and shifts can imitate another mode's pull, while the curve makes up for their errors,
and small steps never leave that state. So the rate is fitted anew to the measured amplitudes and
phases. With the amplitudes given, that is a small regression, which cannot slip a cycle.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.model.joint.flow import Flow, mixing_term
from foliations.model.joint.flow_kernels import (
    BUMP,
    CROSS,
    MIXING,
    RESONANT_REAL,
    rates_at,
)
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate
from foliations.solver.joint.evidence.priors import COARSEST, own_terms
from foliations.solver.joint.evidence.review import coupling_sources
from foliations.solver.joint.linearisation import state_moments
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky
from foliations.support.workers import in_parallel

_FIRST_SHARES, _ITERATIONS, _FACTOR = (0.1, 0.5, 2.5), 5, 2.5  # the most that a step changes one
_MISFIT = 3.0  # times the noise, at a mode that has something to gain
_SLACK = 16.0  # of chi-squared: what the reviews ask of each coupling
_SECOND_ORDER = 0.1  # of the change of a decay rate, at a damping ratio of 20 %
_OF_BUMPS = 0.1  # of the curve's change: the prior size of the coarsest


def try_phase_averages(solver: JointSolver) -> bool:
    """Refit the rates of misfitted modes with a phase average. The solver keeps each one that
    fits no worse, and the result says whether there was any."""
    noise, sources = solver.estimate.noise, coupling_sources(solver.estimate, solver.runs)
    is_resonant = (solver.estimate.flow.kind >= RESONANT_REAL).any()
    if len(solver.signals) == 1 or len(sources) < 2 or is_resonant:
        return False
    misfitted = [mode for mode in sources if noise.inflation[mode] > _MISFIT * noise.floor]
    curved = [mode for mode in misfitted if solver.estimate.flow.is_curved[mode]]
    # The average is of the first order. What damping alone does to a frequency is of the second.
    changes = np.ptp(np.vstack([run.path.rates for run in solver.runs]), axis=0)
    rates = [2 * mode for mode in curved]
    rates += [rate + 1 for rate in rates if changes[rate + 1] > _SECOND_ORDER * changes[rate]]
    rates += [rate for rate in _imitated(solver.estimate) if rate not in rates]
    return sum(_tried(solver, rate, sources) for rate in rates) > 0


def _imitated(estimate: Estimate) -> list[int]:
    """The rates in which cross terms do the work of a share that is stuck near 0. That state may
    fit the records to their noise, and yet be wrong for the mode alone."""
    flow = estimate.flow
    pairs = flow.rate * flow.modes + flow.terms[:, 2]
    is_stuck = (flow.kind == MIXING) & (flow.values < min(_FIRST_SHARES) / 2)
    is_pull = (flow.kind == CROSS) & (estimate.determined > 1 / 2)
    return np.unique(flow.rate[is_pull & np.isin(pairs, pairs[is_stuck])]).tolist()


def _tried(solver: JointSolver, rate: int, sources: list[int]) -> bool:
    measured, unit = _Measured(solver, rate), solver.estimate.noise.inflation[rate // 2]
    start = _without_imitations(solver.estimate, rate, sources, measured.change)
    with suppress(FloatingPointError):
        fits = in_parallel(lambda share: measured.fitted(start, share), _FIRST_SHARES)
        missed, estimate = min(fits, key=lambda fit: fit[0])
        flow = solver.estimate.flow
        saved = np.count_nonzero((flow.rate == rate) & (flow.kind == CROSS))
        slack = _SLACK * unit * (saved or -1)
        if missed < measured.missed + slack:
            trial = JointSolver(solver.signals, estimate)
            trial.settle()
            if trial.loss < solver.loss + slack:
                solver.restart(trial.estimate, trial.runs)
                return True
    return False


def _without_imitations(base: Estimate, rate: int, sources: list[int], change: float) -> Estimate:
    """The start of a trial: one rate loses its cross terms and shifts, and gets a phase average.
    Its curve's priors allow it to change by `change`."""
    estimate = base.only_terms((base.flow.rate != rate) | (base.flow.kind <= BUMP))
    lacking = set(own_terms(rate // 2, 0, 2)) - set(estimate.flow.listed())
    added = sorted(term for term in lacking if term.rate == rate)
    added += [mixing_term(rate, source) for source in sources if source != rate // 2]
    estimate = estimate.with_terms(estimate.flow.with_terms(added), 0.0)
    flow, is_own = estimate.flow, np.arange(2 * estimate.modes) == rate
    sizes = change * np.where(flow.kind == BUMP, _OF_BUMPS * (flow.bumps[:, 1] / COARSEST) ** 2, 1)
    sizes = np.where(flow.kind == MIXING, max(_FIRST_SHARES), sizes) * (flow.rate == rate)
    return replace(
        estimate,
        variances=np.maximum(estimate.variances, sizes**2 + 1e-40),
        determined=np.maximum(estimate.determined, (flow.rate == rate) & (flow.kind == MIXING)),
        shifts=estimate.shifts * ~is_own,
        shift_variances=np.where(is_own, (1e-3 * change) ** 2 + 1e-40, estimate.shift_variances),
    )


class _Measured:
    """One state of the solver's trajectories at the middle of each step, corrected by what the
    residual shows there. `missed` is the correction's share of the loss."""

    def __init__(self, solver: JointSolver, rate: int) -> None:
        estimate, self._rate, self._signals = solver.estimate, rate, solver.signals
        self._states, self._steps, roots, errors = [], [], [], []
        for signal, run in zip(solver.signals, solver.runs, strict=True):
            moments = state_moments(estimate.decoder, run, signal, estimate.noise.precision)
            times, information = run.path.times, moments[1][:, rate, rate].clip(min=1e-300)
            halves = np.interp(np.arange(2 * len(times) - 1) / 2, np.arange(len(times)), times)
            self._states.append(run.path.at(halves))
            self._steps.append(np.diff(times)[:, None])
            roots.append(np.sqrt(information))
            errors.append(moments[2][:, rate] / roots[-1])
        self._roots, error = np.concatenate(roots), np.concatenate(errors)
        self._wanted = np.concatenate([own[1::2, rate] for own in self._states]) * self._roots
        self._wanted += error
        self.missed = float(error @ error)
        self.change = float(np.ptp(np.concatenate([r.path.rates[:, rate] for r in solver.runs])))

    def fitted(self, estimate: Estimate, share: float) -> tuple[float, Estimate]:
        """Gauss-Newton steps from this share: what is then missed, and the estimate."""
        own = np.flatnonzero(estimate.flow.rate == self._rate)
        flow, records = estimate.flow.only(own), len(self._states)
        is_share = np.pad(flow.kind == MIXING, (0, records))
        prior = np.pad(estimate.term_precision()[own], (0, records))
        values, best = np.where(is_share, share, np.pad(flow.values, (0, records))), None
        for iteration in range(_ITERATIONS):
            rows = self._rows(replace(flow, values=values[:-records]))
            values[~is_share] = _ridge(rows[:, ~is_share], self._wanted, prior[~is_share])
            left = self._wanted - rows[:, ~is_share] @ values[~is_share]
            if best is None or left @ left < best[0]:
                best = float(left @ left), values.copy()
            if iteration == 0:  # the shares' columns need a curve of about the right form
                rows = self._rows(replace(flow, values=values[:-records]))
            moved = _ridge(rows, left + rows @ values, prior)
            values[is_share] = moved.clip(values / _FACTOR, values * _FACTOR)[is_share]
        assert best is not None
        whole, initial = estimate.flow.values.copy(), estimate.initial.copy()
        whole[own], initial[:, self._rate] = np.split(best[1], [len(own)])
        return best[0], replace(
            estimate, flow=replace(estimate.flow, values=whole), initial=initial
        )

    def _rows(self, flow: Flow) -> Array:
        """The weighted derivatives (step, unknown) by the terms and by each record's start. The
        terms' functions are integrated by Simpson's rule."""
        parts = []
        units = np.eye(len(self._states))
        for signal, states, steps, unit in zip(
            self._signals, self._states, self._steps, units, strict=True
        ):
            functions = rates_at(states, flow.table(signal.parameter))[2]
            functions = functions * signal.parameter ** flow.terms[:, 3]
            first, middle, last = functions[:-1:2], functions[1::2], functions[2::2]
            whole = np.cumsum(steps * (first + 4 * middle + last) / 6, axis=0)
            integrals = whole - steps * (5 * last + 8 * middle - first) / 24
            parts.append(np.hstack([integrals, np.tile(unit, (len(steps), 1))]))
        return np.vstack(parts) * self._roots[:, None]


def _ridge(rows: Array, wanted: Array, prior: Array) -> Array:
    matrix = rows.T @ rows + np.diag(prior)
    factor = Cholesky(matrix, np.diag(matrix))
    solution = factor.solve(wanted @ rows)
    # Phases run to thousands of radians, so a second pass wins back the digits that were lost.
    return solution + factor.solve((wanted - rows @ solution) @ rows - prior * solution)
