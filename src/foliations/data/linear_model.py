"""The linear model about the steady state, which starts every fit."""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array
from foliations.bases.forcing import ForcingBasis
from foliations.bases.fourier import row_products
from foliations.notes import FoliationsError

MAX_PASSES = 12
QUIET = 0.1  # the share of the pairs, smallest first, that shows the noise
NOISE_MARGIN = 30.0  # weights stop growing this far above the noise
LEAST_FLOOR = 1e-5  # of the largest amplitude
RANK_TOLERANCE = 1e-13  # on variances
RIDGE = 1.0


@dataclass(frozen=True)
class LinearModel:
    """x' - s(theta') = A(theta) (x - s(theta)), where a prime means one step on."""

    matrix: Array  # (node, state, state)
    steady_state: Array  # (node, state)
    scale: Array | None = None  # (state,): sizes that make the states comparable


def fit_linear_model(states: list[Array], alphas: list[Array], basis: ForcingBasis) -> LinearModel:
    """Fit each record's states (sample, state), one step apart, given its alpha (sample, node).

    Nonlinearity spoils the large amplitudes, so a pair is weighted by 1 / (floor + |x - s|).
    The steady state s and the floor, which keeps noise from being magnified, come from the
    previous pass. A combination of the states that never moves gets the eigenvalue 0.
    """
    x, alpha = np.concatenate(states), np.concatenate(alphas)
    firsts = np.flatnonzero(np.concatenate([np.arange(len(each))[::-1] for each in states]))
    unknowns = basis.size * (x.shape[1] + 1)
    if len(firsts) <= unknowns:
        raise FoliationsError(
            f"The training records hold {len(firsts)} steps, too few for a linear model with "
            f"{unknowns} unknowns for each state. Give more or longer records, or lower "
            "data.components, forcing.nodes or forcing.degree."
        )
    offset, scale = x.mean(axis=0), np.ptp(x, axis=0)
    moving = scale > 1e-14 * np.abs(offset)
    if not moving.any():
        raise FoliationsError("The training records are constant. Check data.channels.")
    scale = np.where(moving, scale, 1.0)
    x = (x - offset) / scale * moving

    behind = _step_back(basis, alpha[firsts], alpha[firsts + 1])
    steady = np.linalg.lstsq(alpha.T @ alpha, alpha.T @ x, rcond=None)[0]
    deviation = x - alpha @ steady
    weight, floor = np.ones(len(firsts)), np.inf
    for _ in range(MAX_PASSES):
        pairs = _Pairs(deviation[firsts], deviation[firsts + 1], alpha[firsts], weight)
        matrix, drift = _regress(pairs, basis.weights)
        correction = _fixed_point(matrix, drift, behind)
        steady = steady + correction
        deviation = x - alpha @ steady
        amplitude = np.linalg.norm(deviation[firsts], axis=1)
        quiet = np.argsort(amplitude)[: int(np.ceil(QUIET * len(amplitude)))]
        noise = _residual(pairs, quiet, matrix, drift)
        previous = floor
        floor = max(amplitude[quiet[-1]], NOISE_MARGIN * noise, LEAST_FLOOR * amplitude.max())
        if floor > 0.7 * previous and np.abs(correction).max() < 0.01 * floor:
            break
        weight = floor / (floor + amplitude)
    return LinearModel(scale[:, None] * matrix / scale, offset + scale * steady, scale)


@dataclass(frozen=True)
class _Pairs:
    before: Array  # (pair, state)
    after: Array  # (pair, state)
    alpha: Array  # (pair, node)
    weight: Array  # (pair,)


def _regress(pairs: _Pairs, node_weights: Array) -> tuple[Array, Array]:
    """Weighted least squares for after = A(theta) before + b(theta); returns A and b at nodes."""
    weight = pairs.weight[:, None]
    before, after = weight * pairs.before, weight * pairs.after
    # Normal equations square the condition number, so they get whitened states.
    variances, directions = np.linalg.eigh(before.T @ before)
    kept = variances > RANK_TOLERANCE * variances[-1]
    whiten = directions[:, kept] / np.sqrt(variances[kept])
    unit = 1 / np.linalg.norm(weight)
    regressors = np.column_stack([before @ whiten, unit * weight])

    nodes, width = pairs.alpha.shape[1], regressors.shape[1]
    gram = np.zeros((nodes * width, nodes * width))
    moments = np.zeros((nodes * width, after.shape[1]))
    rows = max(256, 2**20 // len(gram))
    for first in range(0, len(after), rows):
        part = slice(first, first + rows)
        features = row_products(pairs.alpha[part], regressors[part])
        gram += features.T @ features
        moments += features.T @ after[part]
    gram += 1e-13 * np.eye(len(gram))
    solution = np.linalg.solve(gram, moments)
    if nodes > 1:
        # Fast modes show in few samples, at few phases. Where the data do not fix how A varies,
        # a ridge in proportion to the misfit draws it to its mean.
        misfit = max(np.vdot(after, after) - np.vdot(solution, moments), 0.0)
        varying = np.eye(nodes) - node_weights
        sizes = np.diag(np.append(1 / variances[kept], 0.0))
        gram += RIDGE * misfit * np.kron(varying.T @ varying / nodes, sizes)
        solution = np.linalg.solve(gram, moments)
    solution = solution.reshape(nodes, width, -1)
    return (whiten @ solution[:, :-1]).transpose(0, 2, 1), unit * solution[:, -1]


def _residual(pairs: _Pairs, chosen: Array, matrix: Array, drift: Array) -> float:
    """The median size of the one-step error over some of the pairs."""
    before, error = pairs.before[chosen], pairs.after[chosen]
    for share, at_node, constant in zip(pairs.alpha[chosen].T, matrix, drift, strict=True):
        error = error - share[:, None] * (before @ at_node.T + constant)
    return float(np.median(np.linalg.norm(error, axis=1)))


def _step_back(basis: ForcingBasis, before: Array, after: Array) -> Array:
    """The matrix (node, node) that takes a function's nodal values to those one step earlier."""
    shift = basis.shift
    if np.allclose(shift @ shift.T, np.eye(len(shift)), atol=1e-9):
        return shift
    # A library's Omega loses what it cannot predict. Its inverse would make the steady state
    # depend on the future of the forcing, so the past is regressed on the present instead.
    return np.linalg.lstsq(after, before, rcond=None)[0]


def _fixed_point(matrix: Array, drift: Array, behind: Array) -> Array:
    """Solve s(theta') = A(theta) s(theta) + b(theta) at the nodes."""
    operator = np.eye(drift.size) - transfer_matrix(matrix, behind)
    # The small shift keeps a multiplier of exactly 1, which fixes no steady state, solvable.
    operator += 1e-12 * np.eye(drift.size)
    return np.linalg.solve(operator, (behind @ drift).ravel()).reshape(drift.shape)


def transfer_matrix(matrix: Array, behind: Array) -> Array:
    """One step of a vector field over the forcing, as a matrix on (node, state) flattened."""
    size = matrix.shape[0] * matrix.shape[1]
    return np.einsum("ij,jab->iajb", behind, matrix).reshape(size, size)
