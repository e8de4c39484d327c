"""Variable projection: the part of the least-squares problem that is linear.

The Gram matrix of the encoder's features is factorised once, so that the constant and nonlinear
coefficients can be eliminated exactly at every step.
"""

import numpy as np
from scipy.linalg import LinAlgError, cholesky, orth, solve_triangular

from foliations.model.encoder import features
from foliations.model.terms import Terms
from foliations.solver.features import Features
from foliations.support.arrays import Array


class Projection:
    """Whitened coordinates of the eliminated coefficients, in which their curvature is 1.

    `ridge` (node, node) is the penalty on each nonlinear term's values at the nodes. `gauge`
    (feature * node, latent, condition) lists linear conditions that the coefficients keep at zero.
    """

    def __init__(self, source: Features, ridge: Array, gauge: Array) -> None:
        matrix = source.gram[source.linear :, source.linear :]
        self._ridge, nodes = ridge, len(ridge)
        diagonal = np.diag(matrix) + 1e-30 * matrix[0, 0]
        # Features that the data cannot tell apart make the Gram matrix singular to rounding.
        for floor in 1e-14, 1e-12, 1e-10, 1e-6:
            self._floor = floor * diagonal
            penalised = np.array(matrix, order="F")
            penalised[np.diag_indices_from(matrix)] += self._floor
            for first in range(nodes, len(matrix), nodes):
                penalised[first : first + nodes, first : first + nodes] += ridge
            try:
                self._factor = cholesky(penalised, lower=True, overwrite_a=True)
                break
            except LinAlgError:
                continue
        else:
            raise FloatingPointError("the encoder's features are not finite")
        self._forbidden = np.empty((gauge.shape[0] * gauge.shape[1], 0))
        if gauge.shape[2]:
            self._forbidden = orth(self.whiten(gauge), rcond=1e-10)

    def pull(self, coefficients: Array) -> Array:
        """Half the penalty's gradient by the eliminated coefficients (feature * node, latent)."""
        by_term = self._ridge @ coefficients.reshape(-1, len(self._ridge), coefficients.shape[1])
        by_term[0] = 0  # the constant is free
        return by_term.reshape(coefficients.shape) + self._floor[:, None] * coefficients

    def whiten(self, products: Array) -> Array:
        """Map products with the features (feature * node, latent, ...) to (whitened, column)."""
        size, latent = products.shape[:2]
        solved = solve_triangular(
            self._factor, products.reshape(size, -1), lower=True, check_finite=False
        ).reshape(size * latent, -1)
        if self._forbidden.size:
            solved -= self._forbidden @ (self._forbidden.T @ solved)
        return solved

    def coefficients(self, whitened: Array) -> Array:
        """Map a whitened vector to coefficients (feature * node, latent)."""
        columns = whitened.reshape(len(self._factor), -1)
        return solve_triangular(self._factor, columns, lower=True, trans="T", check_finite=False)


def resonance_gauge(terms: Terms, columns: tuple[int, ...], dimension: int, means: Array) -> Array:
    """Conditions that leave the terms z |z|^(2k) out of an oscillatory mode's encoder.

    The map can absorb those terms, so nothing else determines them. They vanish under each
    of the averages `means` (node, average).
    """
    angles = np.linspace(0, 2 * np.pi, terms.order + 2, endpoint=False)
    circle = np.stack([np.cos(angles), np.sin(angles)], axis=1)
    turned = circle[:, ::-1] * [-1, 1]
    conditions = []
    for radius in np.linspace(1, 0, (terms.order - 1) // 2, endpoint=False):
        x = np.zeros((len(angles), dimension))
        x[:, columns] = radius * circle
        values = features(terms, x)[:, dimension:]
        values[:, 0] = 0
        conditions += [
            np.kron(values.T @ wave, mean[:, None]) for wave in (circle, turned) for mean in means.T
        ]
    empty = np.empty(((1 + terms.size) * len(means), 2, 0))
    return np.dstack([empty, *(condition for condition in conditions if condition.any())])
