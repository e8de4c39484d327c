"""The priors that maximise the marginal likelihood of the linearised fit."""

from dataclasses import replace

import numpy as np

from foliations.solver.joint.estimate import TREND_TERMS, Estimate
from foliations.solver.joint.evidence.priors import NEGLIGIBLE, TermVariances, updated
from foliations.solver.joint.evidence.residual_level import Presence
from foliations.solver.joint.linearisation import Linearisation
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky

_ROUNDS, _ITERATIONS = 3, 7
# Mean squared z-scores from which the records are taken to differ. A shift needs more than a trend,
# as it could stand in for a coupling.
_NEEDED_BY_TRENDS, _NEEDED_BY_SHIFTS = 2.0, 5.0


def weigh(linear: Linearisation, estimate: Estimate, motion: Presence) -> Estimate:
    """Set the prior variances that maximise the marginal likelihood.

    The inner loop updates those of the flow's terms, with all other unknowns eliminated. The
    outer one updates those of the records' shifts and trends.
    """
    terms = len(estimate.variances)
    update = TermVariances(
        estimate.flow,
        np.abs(motion.frequency),
        motion.decay,
        len(estimate.initial),
        estimate.noise.inflation / estimate.noise.floor,
    )
    of_records = estimate.parted(np.arange(len(linear.pull)))[1]
    for _ in range(_ROUNDS):
        priors = estimate.priors()
        priors[:terms] = 0
        system, whole_pull = linear.eliminated(priors), linear.pull - priors * estimate.unknowns
        pull = system.reduced(whole_pull)
        others = Cholesky(system.matrix[terms:, terms:], system.diagonal[terms:])
        response = others.solve(system.matrix[terms:, :terms])
        curvature = system.matrix[:terms, :terms] - system.matrix[:terms, terms:] @ response
        gradient, variances = pull[:terms] - response.T @ pull[terms:], estimate.variances
        for _ in range(_ITERATIONS):
            prior = estimate.term_precision(variances)
            diagonal = system.diagonal[:terms] + prior
            covariance = Cholesky(curvature + np.diag(prior), diagonal).inverse()
            step = covariance @ (gradient - prior * estimate.flow.values)
            determined = 1 - prior * np.diag(covariance)
            variances = update(estimate.flow.values + step, variances, determined)

        core_step = np.append(step, others.solve(pull[terms:]) - response @ step)
        local = (estimate.unknowns + system.completed(core_step, whole_pull))[of_records]
        between = -response @ covariance
        of_others = others.inverse() - between @ response.T
        of_core = np.block([[covariance, between.T], [between, of_others]])
        spread = system.variances(of_core, of_records.ravel()).reshape(local.shape)
        fixed = 1 - priors[of_records] * spread
        estimate = replace(estimate, variances=variances)
        estimate = _with_record_variances(estimate, local, fixed, motion.decay)
    return replace(estimate, determined=determined.clip(0, 1))


def _with_record_variances(
    estimate: Estimate, local: Array, determined: Array, decays: Array
) -> Estimate:
    size, shape = 2 * estimate.modes, estimate.trends.shape
    shifts = slice(size, 2 * size)
    squares, fixed = np.mean(local[:, shifts] ** 2, axis=0), determined[:, shifts].mean(axis=0)
    small = np.repeat(NEGLIGIBLE * decays, 2) ** 2
    shift_variances = updated(squares, estimate.shift_variances, fixed, _NEEDED_BY_SHIFTS, small)
    degree = np.arange(TREND_TERMS)
    groups = np.column_stack([degree == 0, (degree > 0) / (TREND_TERMS - 1)])
    squares = (local[:, 2 * size :].reshape(shape) * np.maximum(degree, 1)) ** 2
    squares, fixed = (
        each.mean(axis=0) @ groups for each in (squares, determined[:, 2 * size :].reshape(shape))
    )
    trend_variances = updated(squares, estimate.trend_variances, fixed, _NEEDED_BY_TRENDS, 1.0)
    return replace(
        estimate,
        # A single record cannot differ from the others.
        shift_variances=np.minimum(shift_variances, 1.0 if len(local) > 1 else 1e-30),
        trend_variances=np.minimum(trend_variances, 1.0),
    )
