"""Small problems whose exact foliation is known, so that the least loss is zero."""

import numpy as np

from foliations.bases.forcing.fourier import ConstantBasis, FourierBasis
from foliations.bases.splines import RadialSpline
from foliations.modal.trajectories import Trajectories, weight_function
from foliations.model.description import Plan
from foliations.model.encoder import Encoder
from foliations.model.foliation import Foliation
from foliations.model.low_rank import LowRankTerms
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.spline_map import SplineMap
from foliations.model.terms import DenseTerms
from foliations.settings.schema import TrainingSettings
from foliations.solver.features import Features
from foliations.solver.fit import Fit

GAINS = np.exp([-0.02 + 0.4j, -0.03 + 1.1j, -0.035 + 1.83j])
CUBIC = -0.01 + 0.05j
TURN = 0.9
DIRECTION = np.array([0.5, -0.1, 0.7, 0.5])


def basis_for(forced):
    return FourierBasis((3,), (TURN,)) if forced else ConstantBasis()


def decays(forced=False, records=8, samples=80, noise=0.0, seed=0):
    """Three modes, of which the first obeys z -> gain z (1 + CUBIC |z|^2).

    It is seen through a shear and a polynomial of rank one in the other two, which are linear.
    """
    rng = np.random.default_rng(seed)
    modes = np.empty((records, samples, 3), dtype=complex)
    modes[:, 0] = rng.uniform(0.3, 0.7, (records, 3)) * np.exp(7j * rng.random((records, 3)))
    for step in range(1, samples):
        modes[:, step] = GAINS * modes[:, step - 1]
        modes[:, step, 0] *= 1 + CUBIC * np.abs(modes[:, step - 1, 0]) ** 2
    theta = (7 * rng.random((records, 1)) + TURN * np.arange(samples)).reshape(-1, 1)
    x = modes.reshape(-1, 3).view(float)
    seen = x[:, 2:] @ DIRECTION
    bend = np.column_stack([0.3 * seen**2 + 0.05 * seen, 0.2 * seen**3])
    x[:, :2] -= bend * (1 + 0.5 * forced * np.cos(theta))
    x += noise * rng.standard_normal(x.shape)
    weight = weight_function(np.linalg.norm(x, axis=1), 0.25)
    bounds = samples * np.arange(records + 1)
    return Trajectories(x, basis_for(forced).evaluate(theta), weight, bounds)


def make_fit(data, validation=None, settings=None, **changes):
    """A fit from a linear model whose frequencies are 2 % too high."""
    basis = basis_for(data.alpha.shape[1] > 1)
    fields = {
        "modes": [1],
        "encoder": "generic",
        "encoder_order": 3,
        "constraint": "pointwise",
        "rank": 0,
        "ridge": 1e-14,
        "map": "polynomial",
        "map_order": 3,
        "autonomous": False,
        "knots": 8,
        "segments": [16, 80],
    }
    plan = Plan(**fields | changes)
    columns = tuple(2 * mode - 2 + part for mode in plan.modes for part in range(2))
    form = plan.encoder, plan.encoder_order, data.x.shape[1], columns
    terms = LowRankTerms.at_random(*form, plan.rank, 0) if plan.rank else DenseTerms(*form)
    coefficients = np.zeros((data.x.shape[1] + 1 + terms.size, basis.size, len(columns)))
    coefficients[columns, :, range(len(columns))] = 1
    start = Foliation(columns, Encoder(terms, coefficients), _starting_map(plan, basis.size))
    validation = data.take([]) if validation is None else validation
    return Fit(
        plan, start, Features(terms, data), validation, basis, settings or TrainingSettings()
    )


def _starting_map(plan, nodes):
    gains = GAINS[np.array(plan.modes) - 1] ** 1.02
    matrix = np.kron(np.diag(gains.real), np.eye(2))
    matrix += np.kron(np.diag(gains.imag), [[0, -1], [1, 0]])
    matrix = np.stack([matrix] * (1 if plan.autonomous else nodes))
    if plan.map == "spline":
        return SplineMap.from_linear(matrix, RadialSpline(plan.knots, 0.05, 0.9))
    if plan.map == "null":
        return PolynomialMap.from_linear(0 * matrix[:1], 1, fixed=True)
    return PolynomialMap.from_linear(matrix, plan.map_order)


def gains_at_rest(foliation):
    """The eigenvalues of an autonomous map at the origin, in the upper half plane."""
    rest = np.zeros((1, len(foliation.columns)))
    gains = np.linalg.eigvals(foliation.conjugate_map.step(rest, np.ones((1, 1)))[1][0])
    return np.array(sorted(gains[gains.imag > 0], key=np.angle))
