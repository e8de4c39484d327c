"""What each mode of a fit is worth, and its curves: the change of the loss without or with them,
when all other unknowns follow. These are Wald's and the score test, on one linearisation."""

from dataclasses import replace
from itertools import product

import numpy as np

from foliations.model.joint.flow import Term
from foliations.model.joint.flow_kernels import CONSTANT, CROSS, LINEAR, SQUARE
from foliations.solver.joint.estimate import Estimate, Run, ScaledSignal
from foliations.solver.joint.evidence.priors import own_terms
from foliations.solver.joint.evidence.residual_level import motion_of
from foliations.solver.joint.evidence.review import coupling_sources
from foliations.solver.joint.linearisation import Linearisation
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky


class Worth:
    """The changes of the loss without each mode, and with or without its curves."""

    def __init__(self, estimate: Estimate, signals: list[ScaledSignal], runs: list[Run]) -> None:
        self._estimate, terms = estimate, len(estimate.variances)
        linear_modes = np.flatnonzero(~estimate.flow.is_curved).tolist()
        offered = [t for mode in linear_modes for t in own_terms(mode, 0, 0) if t.kind != CONSTANT]
        sources = coupling_sources(estimate, runs) if len(runs) > 1 else []
        pairs = product(linear_modes, sources)
        offered += [Term(2 * j + 1, CROSS, k, 0, 2.0) for j, k in pairs if j != k]
        wider = estimate.with_terms(estimate.flow.with_terms(offered), 1.0)
        # Where another mode does their work, the evidence has all but removed a mode's curves.
        decays = motion_of(np.eye(estimate.modes, dtype=int), runs).decay[wider.flow.rate // 2]
        least = decays**2 * np.isin(wider.flow.kind, (LINEAR, SQUARE))
        wider = replace(wider, variances=np.maximum(wider.variances, least))
        linear, priors = Linearisation(wider, signals, runs), wider.priors()
        self._system = system = linear.eliminated(priors)
        pull = system.reduced(linear.pull - priors * wider.unknowns)
        new = terms + np.arange(len(offered))
        present = np.delete(np.arange(len(pull)), new)
        matrix = system.matrix.take(present, 0).take(present, 1)
        inverse = Cholesky(matrix, system.diagonal[present]).inverse()
        cross = system.matrix.take(new, 0).take(present, 1)
        response = cross @ inverse
        curvature = np.diag(system.matrix)[new] - np.sum(response * cross, axis=1)
        curvature = np.maximum(curvature, 1e-10 * system.diagonal[new])
        self._offered = offered, (pull[new] - response @ pull[present]) ** 2 / curvature
        self._covariance = np.zeros_like(system.matrix)  # with the offered terms held at 0
        self._covariance[np.ix_(present, present)] = inverse
        self._places = estimate.parted(np.delete(np.arange(len(priors)), new))

    def of_mode(self, mode: int) -> float:
        """The rise when its amplitude goes to 0 in every record."""
        flow, decoder, (shared, local) = self._estimate.flow, self._estimate.decoder, self._places
        tone = decoder.free[0]
        is_own = (decoder.orders[tone, mode] != 0) | (decoder.profiles[tone, mode] != 0)
        states = local[:, 2 * mode + np.array([0, 1, 2 * flow.modes, 2 * flow.modes + 1])]
        own = np.append(states, shared[np.append(flow.rate // 2 == mode, is_own)])
        change = np.zeros(len(own))
        change[: states.size : 4] = -1
        return _distance(change, self._system.covariance(self._covariance, own))

    def of_curves(self, mode: int) -> float:
        """The rise when it is made linear, or the fall that one term would bring if it is."""
        flow, (offered, gains) = self._estimate.flow, self._offered
        if not flow.is_curved[mode]:
            return float(gains[[term.rate // 2 == mode for term in offered]].max())
        own = np.flatnonzero((flow.rate // 2 == mode) & (flow.kind != CONSTANT))
        return _distance(flow.values[own], self._covariance[np.ix_(own, own)])


def _distance(change: Array, covariance: Array) -> float:
    return float(change @ Cholesky(covariance, np.diag(covariance)).solve(change))


def with_curves(estimate: Estimate, runs: list[Run], modes: list[int]) -> Estimate:
    """With the plainest curves for these linear modes, at 0. The reviews add what those lack."""
    decays = motion_of(np.eye(estimate.modes, dtype=int), runs).decay
    terms = [t for m in modes for t in own_terms(m, estimate.degree, 0) if t.kind != CONSTANT]
    variances = decays[[term.rate // 2 for term in terms]] ** 2
    return estimate.with_terms(estimate.flow.with_terms(terms), variances)


def without_curves(estimate: Estimate, signals: list[ScaledSignal], modes: list[int]) -> Estimate:
    """With these modes linear, on the lines that fit their trajectories best."""
    flow, paths, initial = estimate.flow, estimate.paths(signals), estimate.initial.copy()
    is_curve = np.isin(flow.rate // 2, modes) & (flow.kind != CONSTANT)
    linear = estimate.only_terms(~is_curve)
    # Without its curve, a constant rate of growth may run away. The fit below replaces it anyway.
    is_growth = np.isin(linear.flow.rate, 2 * np.array(modes)) & (linear.flow.terms[:, 3] == 0)
    values = np.where(is_growth, np.minimum(linear.flow.values, 0), linear.flow.values)
    plain = replace(linear, flow=replace(linear.flow, values=values)).paths(signals)
    for rate in (2 * mode + part for mode in modes for part in (0, 1)):
        sums, means = np.zeros(2), np.zeros((len(paths), 2))
        for record, (path, other) in enumerate(zip(paths, plain, strict=True)):
            weights = path.counts * np.exp(2 * path.central[:, rate - rate % 2]) + 1e-300
            both = np.array([path.centres, (path.central - other.at(path.centres))[:, rate]])
            means[record] = np.average(both, axis=1, weights=weights)
            sums += (both - means[record, :, None]) @ (weights * (both[0] - means[record, 0]))
        slope = sums[1] / sums[0]
        values[(linear.flow.rate == rate) & (linear.flow.terms[:, 3] == 0)] += slope
        initial[:, rate] += means[:, 1] - slope * means[:, 0]
    decoder = estimate.decoder
    is_shape = (np.abs(decoder.orders).sum(axis=1) == 1) & decoder.profiles.any(axis=1)
    decoder = decoder.only(~(is_shape & decoder.orders[:, modes].any(axis=1)))
    return replace(
        linear, flow=replace(linear.flow, values=values), decoder=decoder, initial=initial
    )
