"""Trying a mixed radius at a finite share.

At a share of 0 a mixed radius looks like a poor cross term, so the reviews may never see that it is
the better form. Here it is pushed up over a few steps while all else follows.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.model.joint.flow import Term
from foliations.model.joint.flow_kernels import BUMP, CROSS, LINEAR, MIXING
from foliations.solver.joint.descent import JointSolver, objective
from foliations.solver.joint.estimate import evaluate
from foliations.solver.joint.evidence.priors import couplings
from foliations.solver.joint.evidence.review import coupling_sources
from foliations.solver.joint.linearisation import Linearisation
from foliations.solver.joint.step import Step

_PUSHES, _MOST_TRIALS = 6, 4
_PATIENCE = 4  # pushes, to a share of about 1: the objective may rise on the way
_MISFIT = 3.0  # times the noise, at a mode that has something to gain
_NEEDED = 8.0  # of chi-squared: half what the reviews will ask of the coupling
_LOOSER = 10.0  # the curve has to change its form


def try_mixed_radii(solver: JointSolver) -> bool:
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
    return sum(_pushed(solver, pairs[pair]) for pair in likeliest) > 0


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
