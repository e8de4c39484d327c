"""Trying a phase average at a finite share.

At a share of 0 it looks like a poor cross term, so the reviews may never see that it is the better
form. Here it is pushed up over a few steps while all else follows.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.model.joint.flow import Term, mixing_term
from foliations.model.joint.flow_kernels import BUMP, CROSS, LINEAR, MIXING, rates_at
from foliations.solver.joint.descent import JointSolver, objective
from foliations.solver.joint.estimate import Estimate, evaluate
from foliations.solver.joint.evidence.priors import couplings
from foliations.solver.joint.evidence.residual_level import motion_of, step_weights
from foliations.solver.joint.evidence.review import coupling_sources
from foliations.solver.joint.linearisation import Linearisation
from foliations.solver.joint.step import Step

_PUSHES, _MOST_TRIALS = 6, 4
_PATIENCE = 4  # pushes, to a share of about 1: the objective may rise on the way
_MISFIT = 3.0  # times the noise, at a mode that has something to gain
_NEEDED = 8.0  # of chi-squared: half what the reviews will ask of the coupling
_SCATTERED = 0.1  # of a decay rate: more than repeated hits usually differ
_SHARES = np.geomspace(0.05, 10, 16)
_LOOSER = 10.0  # the curve has to change its form


def try_phase_averages(solver: JointSolver) -> bool:
    """Whether any was found that lowers the objective. The solver then holds it."""
    estimate, noise = solver.estimate, solver.estimate.noise
    if len(solver.signals) == 1:
        return False
    flow, sources = estimate.flow, coupling_sources(estimate, solver.runs)
    effects = np.abs(flow.values) * estimate.determined * (flow.kind == CROSS)

    # One joint or one membrane bends both of a mode's curves, so their shares are tried together.
    pairs: dict[tuple[int, int], list[Term]] = {}
    for term in couplings(flow, estimate.determined, sources):
        mode = term.rate // 2
        is_misfitted = noise.inflation[mode] > _MISFIT * noise.floor
        if term.kind == MIXING and mode in sources and is_misfitted:
            pairs.setdefault((mode, term.source), []).append(term)

    def promise(pair: tuple[int, int]) -> tuple[float, float]:
        """Largest for the worst fitted mode, and there where a cross term does its work."""
        same = (flow.rate // 2 == pair[0]) & (flow.terms[:, 2] == pair[1])
        return float(noise.inflation[pair[0]]), float(effects[same].sum())

    likeliest = sorted(pairs, key=promise, reverse=True)[:_MOST_TRIALS]
    has_gained = sum(_pushed(solver, pairs[pair]) for pair in likeliest) > 0
    return _in_place_of_shifts(solver, sources) or has_gained


def _in_place_of_shifts(solver: JointSolver, sources: list[int]) -> bool:
    """Where the records' decay rates differ most, start that curve afresh with a phase average.

    Shifts that have taken a coupling's place hold the fit there. Unlike a frequency, a decay rate
    can start anew without slipping a cycle.
    """
    estimate, flow, runs = solver.estimate, solver.estimate.flow, solver.runs
    decays = motion_of(np.eye(estimate.modes, dtype=int), runs).decay
    scatter = estimate.shifts[:, ::2].std(axis=0) / decays
    mode = max(sources, key=scatter.__getitem__, default=0)
    if len(sources) < 2 or scatter[mode] < _SCATTERED:
        return False
    rate, others = 2 * mode, [other for other in sources if other != mode]
    fresh = estimate.only_terms((flow.rate != rate) | (flow.kind < BUMP) | (flow.kind > MIXING))
    flow = fresh.flow.with_terms(mixing_term(rate, other) for other in others)
    fresh, is_own = fresh.with_terms(flow, 10.0), np.arange(2 * flow.modes) == rate
    fresh.determined[-len(others) :] = 1.0
    starts = (_along_paths(fresh, solver, rate, share) for share in _SHARES)
    fresh = min(starts, key=lambda start: start[0])[1]
    is_curve = (flow.rate == rate) & (flow.kind < BUMP)
    fresh = replace(
        fresh,
        variances=np.maximum(fresh.variances, is_curve * (_LOOSER * decays[mode]) ** 2),
        shifts=fresh.shifts * ~is_own,
        shift_variances=np.where(is_own, (1e-3 * decays[mode]) ** 2, fresh.shift_variances),
    )
    with suppress(FloatingPointError):
        trial = JointSolver(solver.signals, fresh)
        trial.settle(0.9, 2 * _PUSHES)
        if trial.loss < solver.loss:
            solver.restart(trial.estimate, trial.runs)
            return True
    return False


def _along_paths(
    estimate: Estimate, solver: JointSolver, rate: int, share: float
) -> tuple[float, Estimate]:
    """With this share in a growth rate, and the curve that best gives the solver's amplitudes
    without shifts; and what that misses of them. The amplitudes given, the curve is linear."""
    flow, rows, wanted = estimate.flow, [], []
    own = np.flatnonzero((flow.rate == rate) & (flow.kind < BUMP))
    values = np.where((flow.rate == rate) & (flow.kind == MIXING), share, flow.values)
    flow, units = replace(flow, values=values), np.eye(len(solver.runs))
    for signal, run, unit in zip(solver.signals, solver.runs, units, strict=True):
        path, powers = run.path, signal.parameter ** flow.terms[own, 3]
        functions = rates_at(path.central, flow.table(signal.parameter))[2][:, own] * powers
        changes = functions * np.diff(path.times)[:, None]
        roots = np.sqrt(step_weights(run)) * np.exp(path.central[:, rate])
        design = np.hstack([changes.cumsum(axis=0) - changes / 2, np.tile(unit, (len(roots), 1))])
        rows.append(design * roots[:, None])
        wanted.append(path.central[:, rate] * roots)
    matrix, right = np.vstack(rows), np.concatenate(wanted)
    solution, initial = np.linalg.lstsq(matrix, right)[0], estimate.initial.copy()
    values[own], initial[:, rate] = np.split(solution, [len(own)])
    missed = float(np.linalg.norm(matrix @ solution - right))
    return missed, replace(estimate, flow=flow, initial=initial)


def _pushed(solver: JointSolver, terms: list[Term]) -> bool:
    signals, runs, flow = solver.signals, solver.runs, solver.estimate.flow.with_terms(terms)
    estimate = solver.estimate.with_terms(flow, 10.0)
    for term in terms:
        is_curve = (flow.rate == term.rate) & np.isin(flow.kind, (LINEAR, BUMP))
        widest = estimate.variances[is_curve].max()
        loosened = np.maximum(_LOOSER * estimate.variances, widest * (flow.kind == LINEAR))
        estimate = replace(estimate, variances=np.where(is_curve, loosened, estimate.variances))
    unit = estimate.noise.inflation[terms[0].rate // 2]
    pushed = np.arange(len(flow.values)) >= len(flow.values) - len(terms)
    values, best = [], None
    with suppress(FloatingPointError, ValueError), np.errstate(over="ignore", invalid="ignore"):
        for push in range(_PUSHES + 1):
            step = Step(Linearisation(estimate, signals, runs), estimate, 0.0)
            # The first step, which holds the share at 0, is the one to beat.
            estimate, paths = step.take(1.0, pushed & (push == 0), pushed & (push > 0))
            runs = evaluate(estimate, signals, paths)
            values.append(objective(estimate, runs) / unit)
            if values[-1] == min(values) < values[0] - _NEEDED:
                best = estimate, runs
            if push >= _PATIENCE and values[-1] > values[-2] > min(values):
                break
    if best is not None:
        best[0].determined[pushed] = 1.0
        solver.restart(*best)
    return best is not None
