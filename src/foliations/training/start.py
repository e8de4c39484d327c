"""The foliation from which a fit starts: the linear model's bundles, in the planned form."""

import math

import numpy as np

from foliations.arrays import Array
from foliations.bases.splines import RadialSpline
from foliations.data.prepared import Prepared
from foliations.model.conjugate_map import ConjugateMap
from foliations.model.encoder import Encoder
from foliations.model.foliation import Foliation
from foliations.model.low_rank import LowRankTerms
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.spline_map import SplineMap
from foliations.model.spline_prior import QUIETEST
from foliations.model.terms import DenseTerms, Terms
from foliations.training.plan import LARGEST_FITTED_LINEAR_MAP, Plan
from foliations.training.segments import while_audible
from foliations.training.solver import _SMOOTHING

_ABOVE_NOISE = 3
_SPLINE_REACH = 1.3  # of the largest training amplitude


def terms_of(plan: Plan, prepared: Prepared, seed: int) -> Terms:
    """The encoder's nonlinear terms."""
    form = plan.encoder, plan.encoder_order, prepared.dimension, prepared.columns(plan.modes)
    return LowRankTerms.at_random(*form, plan.rank, seed) if plan.rank else DenseTerms(*form)


def starting_foliation(plan: Plan, prepared: Prepared, terms: Terms) -> Foliation:
    """The linear model's bundles, as a foliation of the planned form."""
    columns, basis = prepared.columns(plan.modes), prepared.basis
    coefficients = np.zeros((prepared.dimension + 1 + terms.size, basis.size, len(columns)))
    coefficients[columns, :, range(len(columns))] = 1
    matrix = prepared.coordinates.linear_map[:, columns][:, :, columns]
    if plan.autonomous or plan.map == "null":
        matrix = np.tensordot(basis.weights, matrix, 1)[None]
    conjugate_map: ConjugateMap
    if plan.map == "spline":
        conjugate_map = _starting_spline(matrix, plan.knots, columns, prepared)
    elif plan.map == "null":
        conjugate_map = PolynomialMap.from_linear(0 * matrix, 1, fixed=True)
    else:
        fixed = plan.map_order == 1 and len(columns) > LARGEST_FITTED_LINEAR_MAP
        linear = PolynomialMap.from_linear(matrix, plan.map_order, fixed, basis.drives)
        train = prepared.train
        conjugate_map = linear.with_gains_from(train.x[:, columns], train.alpha, train.bounds)
    return Foliation(columns, Encoder(terms, coefficients), conjugate_map)


def _starting_spline(
    matrix: Array, knots: int, columns: tuple[int, ...], prepared: Prepared
) -> SplineMap:
    """The spline levels off at the noise, or where the records end, as nothing fixes it below."""
    data = while_audible(prepared.train, columns, prepared)
    radius = np.linalg.norm(data.x[:, columns], axis=1)
    peak, noise = radius.max(), np.linalg.norm(prepared.coordinate_noise[list(columns)])
    quietest = max(_ABOVE_NOISE * noise, np.quantile(radius, 0.02))
    quietest = np.clip(quietest, 2e-3 * peak, 0.5 * peak)
    spline = RadialSpline(knots, float(quietest / QUIETEST), float(_SPLINE_REACH * peak))
    # The prior counts as much as one independent residual, and neighbours are not independent.
    period = math.tau / max(abs(np.angle(np.linalg.eigvals(matrix[0])[0])), 1e-6)
    related = max(period, prepared.coordinates.window / prepared.coordinates.stride)
    return SplineMap.from_linear(matrix, spline, related / len(radius) / _SMOOTHING)
