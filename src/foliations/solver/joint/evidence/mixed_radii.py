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

LOG = lambda *a: None  # noqa: E731
_PUSHES, _MOST_TRIALS = 5, 3
_MISFIT = 3.0  # times the noise, at a mode that has something to gain
_NEEDED = 16.0  # of chi-squared, as for any coupling
_LOOSER = 10.0  # the curve has to change its form


def try_mixed_radii(solver: JointSolver) -> bool:
    """Whether any was found that lowers the objective. The solver then holds it."""
    estimate, noise = solver.estimate, solver.estimate.noise
    if len(solver.signals) == 1:
        return False
    flow, sources = estimate.flow, coupling_sources(estimate, solver.runs)
    effects = np.abs(flow.values) * estimate.determined * (flow.kind == CROSS)

    def promise(term: Term) -> float:
        """Largest where a cross term does its work, and next where the other rate has it."""
        same = (flow.rate // 2 == term.rate // 2) & (flow.terms[:, 2] == term.source)
        has_twin = (same & (flow.kind == MIXING)).any()
        return float(
            effects[same & (flow.rate == term.rate)].sum()
            + 1e-9 * has_twin
            + 1e-12 * (term.rate % 2)
        )

    terms = [
        term
        for term in couplings(flow, estimate.determined, sources)
        if term.kind == MIXING and term.rate // 2 in sources
        if noise.inflation[term.rate // 2] > _MISFIT * noise.floor
    ]
    return any([_pushed(solver, term) for term in sorted(terms, key=promise)[::-1][:_MOST_TRIALS]])


def _pushed(solver: JointSolver, term: Term) -> bool:
    signals, runs, flow = solver.signals, solver.runs, solver.estimate.flow.with_terms([term])
    estimate = solver.estimate.with_terms(flow, 10.0)
    is_curve = (flow.rate == term.rate) & np.isin(flow.kind, (LINEAR, BUMP))
    widest = estimate.variances[is_curve].max()
    loosened = np.maximum(_LOOSER * estimate.variances, widest * (flow.kind == LINEAR))
    estimate = replace(estimate, variances=np.where(is_curve, loosened, estimate.variances))
    unit, pushed = (
        estimate.noise.inflation[term.rate // 2],
        np.arange(len(flow.values)) == len(flow.values) - 1,
    )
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
            if push >= 3 and values[-1] > values[-2] > min(values):
                break
    LOG("pushed", term[:3], np.array(values) - values[0], best is not None)
    if best is not None:
        best[0].determined[-1] = 1.0
        solver.restart(*best)
    return best is not None
