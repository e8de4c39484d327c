"""The initial state from which a conjugate map best follows each segment."""

import numpy as np

from foliations.modal.trajectories import Trajectories
from foliations.model.conjugate_map import ConjugateMap
from foliations.model.sensitivities import Sensitivity, segment_products, segment_starts
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

_FIRST_HORIZON, _GROWTH = 32, 6
_ITERATIONS = 8


def segment_groups(bounds: Indices, rows: int) -> list[slice]:
    """Runs of whole segments, of about `rows` samples each."""
    firsts = np.unique(bounds[:-1] // rows, return_index=True)[1].tolist()
    return [slice(a, b) for a, b in zip(firsts, [*firsts[1:], len(bounds) - 1], strict=False)]


def follow(
    conjugate_map: ConjugateMap, target: Array, segments: Trajectories, tolerance: float = 1e-4
) -> Array:
    """The map's trajectories (sample, latent) nearest to `target`. They are always finite.

    The search ends when a step would gain less than `tolerance` of the squared distance.
    """

    def follow_group(group: slice) -> Array:
        bounds = segments.bounds[group.start : group.stop + 1]
        rows = slice(bounds[0], bounds[-1])
        alpha, weight = segments.alpha[rows], segments.weight[rows]
        return _follow(conjugate_map, target[rows], alpha, weight, bounds - bounds[0], tolerance)

    groups = segment_groups(segments.bounds, max(2**16 // target.shape[1] ** 2, 512))
    return np.concatenate([target[:0], *in_parallel(follow_group, groups)])


def _follow(
    conjugate_map: ConjugateMap,
    target: Array,
    alpha: Array,
    weight: Array,
    bounds: Indices,
    tolerance: float,
) -> Array:
    """Lengthen the horizon in stages: a small error in amplitude slips whole cycles later on."""
    lengths = np.diff(bounds)
    age = np.arange(len(target)) - np.repeat(bounds[:-1], lengths)
    initial, horizon = target[bounds[:-1]], _FIRST_HORIZON
    while 2 * horizon < lengths.max():
        early, cut = age < horizon, np.append(0, np.cumsum(np.minimum(lengths, horizon)))
        cut_data = target[early], alpha[early], weight[early]
        z = _refine(conjugate_map, initial, *cut_data, cut, 2, tolerance)
        initial, horizon = z[cut[:-1]], horizon * _GROWTH
    return _refine(conjugate_map, initial, target, alpha, weight, bounds, _ITERATIONS, tolerance)


def _refine(
    conjugate_map: ConjugateMap,
    initial: Array,
    target: Array,
    alpha: Array,
    weight: Array,
    bounds: Indices,
    iterations: int,
    tolerance: float,
) -> Array:
    """Gauss-Newton steps, with a step length for each segment."""
    starts, lengths = bounds[:-1], np.diff(bounds)
    root, is_start = np.sqrt(weight), segment_starts(bounds)

    def missed(z: Array) -> Array:
        return ((z - target) * root[:, None])[:, :, None]

    def roll(states: Array) -> tuple[Array, Array]:
        z = conjugate_map.iterate(states, alpha, bounds)
        return z, np.add.reduceat(missed(z).ravel() ** 2, starts * z.shape[1])

    z, cost = roll(initial)
    shrink = 0.9
    while shrink > 0 and not np.isfinite(cost).all():
        # The origin is a fixed point, so a small enough state cannot escape.
        shrink *= shrink
        initial = np.where(np.isfinite(cost)[:, None], initial, np.nan_to_num(initial) * shrink)
        z, cost = roll(initial)
    if not np.isfinite(cost).all():  # chaotic forcing can push even that state out
        z, cost = np.nan_to_num(z), np.nan_to_num(cost, nan=np.inf, posinf=np.inf)
    length = np.ones((len(starts), 1))
    for _ in range(iterations):
        jacobian = conjugate_map.step(z, alpha)[1]
        by_state = Sensitivity(np.eye(z.shape[1])).advance(
            jacobian, None, is_start, root, np.empty(jacobian.shape)
        )
        curvature = segment_products(by_state, by_state, bounds)
        gradient = segment_products(by_state, missed(z), bounds)[:, :, 0]
        # Where the sensitivities overflow, the segment stays as it is.
        lost = ~np.isfinite(curvature).all(axis=(1, 2))
        curvature[lost], gradient[lost] = np.eye(z.shape[1]), 0
        curvature *= 1 + 1e-12 * np.eye(z.shape[1])
        step = -np.linalg.solve(curvature, gradient[:, :, None])[:, :, 0]
        if -np.sum(length * step * gradient) <= tolerance * cost[np.isfinite(cost)].sum():
            break
        trial, trial_cost = roll(z[starts] + length * step)
        better = trial_cost < cost
        z = trial if better.all() else np.where(np.repeat(better, lengths)[:, None], trial, z)
        cost = np.where(better, trial_cost, cost)
        length = np.where(better[:, None], 1.0, length / 4)
    return z
