"""Making modes of the lines that `data.modes` names, whatever the search thought of them."""

import math
from dataclasses import replace

import numpy as np

from foliations.modal.dmd.poles import CLEANEST, poles_of_residual
from foliations.solver.joint.estimate import Estimate, Run, evaluate
from foliations.solver.joint.evidence.residual_level import motion_of
from foliations.solver.joint.search.lines import line_of, lines_of, with_line
from foliations.solver.joint.signals import Signals
from foliations.support.arrays import Array, Indices

NEAR = 0.1  # the relative distance within which a given frequency names a line
_NEARER = 10.0  # times, for it to name another line in place of a mode that the search found


def matched(wanted: Array, frequencies: Array, handicaps: Array | float = 1.0) -> Indices:
    """The place of the frequency that each wanted one names, or -1. Each is named at most once."""
    from scipy.optimize import linear_sum_assignment  # slow to load, and seldom needed

    distances = np.abs(frequencies / wanted[:, None] - 1)
    costs = np.where(distances > NEAR, _NEARER * len(wanted), distances * handicaps)
    rows, columns = linear_sum_assignment(costs)
    places = np.full(len(wanted), -1)
    places[rows] = np.where(distances[rows, columns] <= NEAR, columns, -1)
    return places


def with_named_modes(
    estimate: Estimate, runs: list[Run], signals: Signals, hertz: list[float]
) -> Estimate:
    """With a mode for each frequency near which the records hold a line. It is the same estimate if
    that has them all."""
    wanted, fitted = math.tau * signals.step * np.array(hertz), np.zeros(0)
    is_open = np.ones(len(wanted), bool)
    if estimate.modes:
        motion = motion_of(np.eye(estimate.modes, dtype=int), runs)
        fitted, rates = np.abs(motion.frequency), np.vstack([run.path.rates for run in runs])
        reach = np.ptp(rates[:, 1::2], axis=0) + 3 * motion.decay
        modes = matched(wanted, fitted)
        is_open = (modes < 0) | (np.abs(fitted[modes] - wanted) > reach[modes])
    if not is_open.any():
        return estimate
    poles, roots, bare = signals.poles, signals.first_roots, estimate
    if estimate.modes:
        # A tone may have taken the line's place.
        orders, roots = estimate.decoder.orders, np.sqrt(estimate.noise.precision)
        is_near = np.abs(np.abs(orders @ fitted) / wanted[is_open, None] - 1).min(axis=0) < NEAR
        is_kept = ~is_near | (np.abs(orders).sum(axis=1) < 2)
        bare = replace(estimate, decoder=estimate.decoder.only(is_kept))
        left = [run.residual * np.sign(run.roots) for run in evaluate(bare, signals.each)]
        poles = poles_of_residual(
            [own * roots[:, None] for own in left], (CLEANEST * roots.max()) ** 2
        )
    lines = lines_of(poles)
    handicaps = np.repeat([1.0, _NEARER], [len(fitted), len(lines)])
    places = matched(wanted, np.append(fitted, [line.exponent.imag for line in lines]), handicaps)
    if (places < 0).any() and estimate.modes:
        return _split(estimate, signals, wanted, wanted[places < 0], fitted)
    for place in places[places >= len(fitted)] - len(fitted):
        estimate = bare = with_line(bare, signals.each, lines[place], roots)
    return estimate


def _split(
    estimate: Estimate, signals: Signals, wanted: Array, lacking: Array, fitted: Array
) -> Estimate:
    """With the records' own poles in place of the modes that stand for several named lines."""
    crowded = {int(np.argmin(np.abs(fitted - own))) for own in lacking}
    shared = wanted[np.isin(np.abs(fitted - wanted[:, None]).argmin(axis=1), list(crowded))]
    poles = matched(shared, signals.poles.exponents.imag)
    if (poles < 0).any():
        return estimate
    estimate = estimate.of_modes([mode for mode in range(estimate.modes) if mode not in crowded])
    for pole in poles:
        line = line_of(signals.poles, np.array([pole]))
        estimate = with_line(estimate, signals.each, line, signals.first_roots)
    return estimate
