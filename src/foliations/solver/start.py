"""The foliation from which a fit starts: the linear model's bundles, in the planned form."""

import math
from dataclasses import replace

import numpy as np

from foliations.bases.splines import RadialSpline
from foliations.modal.prepared import Prepared
from foliations.modal.trajectories import Trajectories
from foliations.model.conjugate_map import ConjugateMap, at_own_nodes
from foliations.model.description import Plan
from foliations.model.encoder import Encoder
from foliations.model.foliation import Foliation
from foliations.model.low_rank import LowRankTerms
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.spline_map import SplineMap, as_complex
from foliations.model.spline_prior import QUIETEST
from foliations.model.terms import DenseTerms, Terms
from foliations.solver.plan import LARGEST_FITTED_LINEAR_MAP
from foliations.solver.segments import while_audible
from foliations.support.arrays import Array

_ABOVE_NOISE = 3  # for a single step to count
_AUDIBLE = 1.5  # times the noise, which whole trajectories average out
_STEPS = 20_000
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
    """A flat spline whose knots end at the noise, or at the least recorded amplitude. Nothing
    fixes it below that."""
    data = while_audible(prepared.train, columns, prepared)
    radius = np.linalg.norm(data.x[:, columns], axis=1)
    peak, noise = radius.max(), np.linalg.norm(prepared.coordinate_noise[list(columns)])
    quietest = max(_AUDIBLE * noise, np.quantile(radius, 0.02))
    quietest = np.clip(quietest, 2e-3 * peak, 0.5 * peak)
    spline = RadialSpline(knots, float(quietest / QUIETEST), float(_SPLINE_REACH * peak))
    # The prior counts as much as one independent residual, and neighbours are not independent.
    period = math.tau / max(abs(np.angle(np.linalg.eigvals(matrix[0])[0])), 1e-6)
    related = 2 * max(period, prepared.coordinates.window / prepared.coordinates.stride)
    share = related / len(radius)
    flat = SplineMap.from_linear(matrix, spline, share)
    return _bent_to_steps(flat, data, columns, float(noise))


def _bent_to_steps(
    flat: SplineMap, data: Trajectories, columns: tuple[int, ...], noise: float
) -> SplineMap:
    """Regress single steps on the spline, so that even the first stage slips no cycle."""
    z, every = as_complex(data.x[:, columns]), max(len(data) // _STEPS, 1)
    firsts = np.setdiff1d(np.arange(0, len(z), every), data.bounds[1:] - 1)
    expected = at_own_nodes(data.alpha[firsts], flat.nodes) @ flat.coefficients[:, 0]
    steps = np.log(z[firsts + 1] * np.exp(-expected) / (z[firsts] + 1e-300) + 1e-300)
    radius = np.sqrt(np.abs(z[firsts] * z[firsts + 1]))
    root = np.where(radius > _ABOVE_NOISE * noise, np.sqrt(radius), 0.0)
    rows = flat.spline.values(radius) * root[:, None]
    change = np.zeros(flat.spline.size + 1, dtype=complex)
    for unit, part, prior in zip((1, 1j), (steps.real, steps.imag), flat.prior, strict=True):
        # Noise cancels between successive steps, so their scatter far overstates it.
        weight = np.sqrt(np.sum((root * part) ** 2) / 100)
        wanted = np.append(root * part, np.zeros(len(prior)))
        change[:-1] += unit * np.linalg.lstsq(np.vstack([rows, weight * prior]), wanted)[0]
    return replace(flat, coefficients=flat.coefficients + change)
