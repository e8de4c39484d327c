"""Spreading a mode's bumps over the amplitudes that the records turn out to have."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.model.joint.flow import Flow, Trajectory
from foliations.model.joint.flow_kernels import BUMP, CONSTANT, MIXING
from foliations.solver.joint.estimate import Estimate, ScaledSignal
from foliations.solver.joint.evidence.priors import COARSEST
from foliations.support.arrays import Array

_MOVED = 0.05  # of the largest amplitude
_FURTHEST = 3.0  # times the mode's own amplitude, which the bumps must still resolve
_UNCHANGED = 0.02  # likewise: how far a trajectory may move, for the next step to bring it back


def rebased(
    estimate: Estimate, signals: list[ScaledSignal], paths: list[Trajectory]
) -> tuple[Estimate, list[Trajectory]]:
    """Move each mode's bumps to span the amplitudes that its curves now feel.

    The curves are projected on to the new bumps. A mode keeps the old ones if its trajectories
    would change, or if it has fine bumps at a kink.
    """
    flow, ranges = estimate.flow, estimate.flow.ranges.copy()
    squares = np.exp(2 * np.vstack([path.states[:, ::2] for path in paths]))
    shares, is_mixing = np.zeros((2 * flow.modes, flow.modes)), flow.kind == MIXING
    shares[flow.rate[is_mixing], flow.terms[is_mixing, 2]] = flow.values[is_mixing]
    own, felt = np.sqrt(squares.max(axis=0)), np.repeat(squares**0.5, 2, axis=1)
    tops = (felt + np.sqrt(squares @ shares.T)).max(axis=0).reshape(-1, 2).max(axis=1)
    tops = np.minimum(tops, _FURTHEST * own)
    is_off = np.abs(np.log(tops / ranges[:, 1])) > _MOVED
    is_placed = (flow.kind == BUMP) & (flow.bumps[:, 1] < COARSEST / 3)  # at a kink
    is_off[flow.rate[is_placed] // 2] = False
    if not is_off.any():
        return estimate, paths
    ranges[is_off, 1] = tops[is_off]
    values, new = flow.values.copy(), replace(flow, ranges=ranges)
    for mode in np.flatnonzero(is_off).tolist():
        _project(flow, new, mode, estimate.variances, values)
    with suppress(FloatingPointError):
        moved = replace(estimate, flow=replace(new, values=values)).paths(signals)
        for old, path in zip(paths, moved, strict=True):
            change = np.abs(path.at(old.times) - old.states).reshape(len(old.times), -1, 2).max(2)
            is_off &= (change * np.exp(old.states[:, ::2])).max(axis=0) < _UNCHANGED * own
        values = np.where(is_off[flow.rate // 2], values, flow.values)
        new = replace(flow, values=values, ranges=np.where(is_off[:, None], ranges, flow.ranges))
        return replace(estimate, flow=new), replace(estimate, flow=new).paths(signals)
    return estimate, paths


def _project(old: Flow, new: Flow, mode: int, variances: Array, values: Array) -> None:
    floor, top = new.ranges[mode]
    amplitudes = np.append(np.geomspace(floor / 2, top, 100), np.linspace(floor, top, 100))
    rates, _, before = old.alone(mode, amplitudes, 1.0)
    after = new.alone(mode, amplitudes, 1.0)[2]
    weights = amplitudes / top / (1e-3 * np.abs(rates[:, 0]).mean())
    for part in 0, 1:
        own = (old.rate == 2 * mode + part) & (old.kind <= BUMP)
        for power in np.unique(old.terms[own, 3]):
            terms = np.flatnonzero(own & (old.terms[:, 3] == power))
            prior = np.where(old.kind[terms] == CONSTANT, 0.0, 0.1 * variances[terms] ** -0.5)
            change = (before[:, part, terms] - after[:, part, terms]) @ values[terms]
            rows = np.vstack([after[:, part, terms] * weights[:, None], np.diag(prior)])
            scale = np.linalg.norm(rows, axis=0)
            right = np.append(weights * change, 0 * prior)
            values[terms] += np.linalg.lstsq(rows / scale, right)[0] / scale
