"""The linear model about the steady state, which starts every fit."""

from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.fourier import row_products
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError

MAX_PASSES = 12
QUIET = 0.1  # the share of the pairs, smallest first, that shows the noise
NOISE_MARGIN = 30.0  # weights stop growing this far above the noise
NOISE_GATE = 10.0  # and they fall away below this
LEAST_FLOOR = 1e-5  # of the largest amplitude
RANK_TOLERANCE = 1e-13  # on variances
PRIOR_VARIATION = 0.01  # of an entry of the scaled matrix, between nodes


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
        # The next phase is predicted, not read: noise in it, or chaos, would count as misfit.
        ahead = basis.shift.T @ steady
        after = x[firsts + 1] - alpha[firsts] @ ahead
        pairs = _Pairs(deviation[firsts], after, alpha[firsts], weight)
        matrix, drift = _regress(pairs, basis.weights)
        correction = _fixed_point(matrix, behind, behind @ (ahead + drift) - steady)
        steady = steady + correction
        deviation = x - alpha @ steady
        amplitude = np.linalg.norm(deviation[firsts], axis=1)
        quiet = np.argsort(amplitude)[: int(np.ceil(QUIET * len(amplitude)))]
        # Here the next phase is read, so that noise in the phase counts too.
        recorded = _Pairs(deviation[firsts], deviation[firsts + 1], pairs.alpha, weight)
        errors = _errors(recorded, quiet, matrix, np.zeros_like(drift))
        noise = np.median(np.linalg.norm(errors, axis=1))
        previous = floor
        floor = max(amplitude[quiet[-1]], NOISE_MARGIN * noise, LEAST_FLOOR * amplitude.max())
        if floor > 0.7 * previous and np.abs(correction).max() < 0.01 * floor:
            break
        # Noise in a regressor reads as damping, so a tail that is all noise is left out.
        audible = amplitude**2 / (amplitude**2 + (NOISE_GATE * noise) ** 2 + np.finfo(float).tiny)
        weight = audible * floor / (floor + amplitude)
    return LinearModel(scale[:, None] * matrix / scale, offset + scale * steady, scale)


@dataclass(frozen=True)
class _Pairs:
    before: Array  # (pair, state)
    after: Array  # (pair, state)
    alpha: Array  # (pair, node)
    weight: Array  # (pair,)


def _regress(pairs: _Pairs, node_weights: Array) -> tuple[Array, Array]:
    """Weighted least squares for after = A(theta) before + b(theta); returns A and b at nodes."""
    from scipy.linalg import eigh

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

    def unpack(solution: Array) -> tuple[Array, Array]:
        by_node = solution.reshape(nodes, width, -1)
        return (whiten @ by_node[:, :-1]).transpose(0, 2, 1), unit * by_node[:, -1]

    if nodes == 1:
        return unpack(solution)
    # Fast modes show in few samples, at few phases. Where the data do not fix how A varies, a
    # prior draws it to its mean. The error variance is that of the pairs that carry the misfit.
    squares = (weight * _errors(pairs, slice(None), *unpack(solution))) ** 2
    variance = (squares**2).sum(axis=0) / (squares.sum(axis=0) + np.finfo(float).tiny)
    varying = np.eye(nodes) - node_weights
    sizes = np.diag(np.append(1 / variances[kept], 0.0))
    penalties, axes = eigh(np.kron(varying.T @ varying / nodes, sizes), gram)
    shrinkage = 1 + np.outer(np.maximum(penalties, 0.0), variance / PRIOR_VARIATION**2)
    return unpack(axes @ (axes.T @ moments / shrinkage))


def _errors(pairs: _Pairs, chosen: Array | slice, matrix: Array, drift: Array) -> Array:
    """The one-step errors (pair, state) of some of the pairs."""
    before, alpha = pairs.before[chosen], pairs.alpha[chosen]
    errors = pairs.after[chosen] - alpha @ drift
    for share, at_node in zip(alpha.T, matrix, strict=True):
        errors -= share[:, None] * (before @ at_node.T)
    return errors


def _step_back(basis: ForcingBasis, before: Array, after: Array) -> Array:
    """The matrix (node, node) that takes a function's nodal values to those one step earlier."""
    shift = basis.shift
    if np.allclose(shift @ shift.T, np.eye(len(shift)), atol=1e-9):
        return shift
    # A library's Omega loses what it cannot predict. Its inverse would make the steady state
    # depend on the future of the forcing, so the past is regressed on the present instead.
    return np.linalg.lstsq(after, before, rcond=None)[0]


def _fixed_point(matrix: Array, behind: Array, defect: Array) -> Array:
    """Solve s(theta') = A(theta) s(theta) + defect(theta') at the nodes."""
    operator = np.eye(defect.size) - transfer_matrix(matrix, behind)
    # The small shift keeps a multiplier of exactly 1, which fixes no steady state, solvable.
    operator += 1e-12 * np.eye(defect.size)
    return np.linalg.solve(operator, defect.ravel()).reshape(defect.shape)


def transfer_matrix(matrix: Array, behind: Array) -> Array:
    """One step of a vector field over the forcing, as a matrix on (node, state) flattened."""
    size = matrix.shape[0] * matrix.shape[1]
    return np.einsum("ij,jab->iajb", behind, matrix).reshape(size, size)
