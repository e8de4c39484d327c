"""The damped Gauss-Newton step, by block elimination.

There are three groups of unknowns: the encoder's whitened coefficients, whose curvature is the
identity; the shared parameters; and the initial states, whose curvature is block diagonal.
Either the first or the last group can be eliminated cheaply. Taking the larger of the two keeps
the cost linear in the number of segments.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from foliations.arrays import Array
from foliations.workers import row_blocks


@dataclass(frozen=True)
class NormalEquations:
    """The blocks of J^T J and J^T e, with the rows of the whitened and shared unknowns stacked."""

    whitened: int  # the number of whitened unknowns
    shared: Array  # (whitened + shared, shared)
    coupling: Array  # (segment, latent, whitened + shared)
    initial: Array  # (segment, latent, latent)
    gradient: Array  # (whitened + shared,)
    initial_gradient: Array  # (segment, latent)

    def solve(self, damping: float) -> tuple[Array, Array]:
        """The step in the shared parameters and in the initial states (segment, latent)."""
        curvature = self.shared[self.whitened :].copy()
        diagonal = np.diag(curvature)
        # The floor holds parameters that the data do not reach.
        floor = 1e-14 * np.median(diagonal) + 1e-300 if diagonal.size else 0.0
        curvature += np.diag(damping * diagonal + floor)
        initial = self.initial * (1 + damping * np.eye(self.initial.shape[1]))
        if self.initial_gradient.size <= self.whitened:
            return self._without_coefficients(curvature, initial)
        return self._without_initial_states(curvature, initial)

    def _without_coefficients(self, curvature: Array, initial: Array) -> tuple[Array, Array]:
        count, shared = self.whitened, len(curvature)
        coupling = self.coupling.reshape(self.initial_gradient.size, -1)
        crossed = np.vstack([self.shared[:count].T, coupling[:, :count]])
        matrix = -(crossed @ crossed.T)
        matrix[:shared, :shared] += curvature
        matrix[shared:, :shared] += coupling[:, count:]
        rows = shared + np.arange(len(coupling)).reshape(self.initial_gradient.shape)
        matrix[rows[:, :, None], rows[:, None, :]] += initial
        gradient = np.append(self.gradient[count:], self.initial_gradient)
        step = -_solve_lower(matrix, gradient - crossed @ self.gradient[:count])
        return step[:shared], step[rows]

    def _without_initial_states(self, curvature: Array, initial: Array) -> tuple[Array, Array]:
        count, size = self.whitened, len(self.gradient)
        matrix = np.eye(size)
        matrix[count:, :count] = self.shared[:count].T
        matrix[count:, count:] = curvature
        gradient = self.gradient.copy()
        roots = np.linalg.inv(np.linalg.cholesky(initial))
        own = roots @ self.initial_gradient[:, :, None]
        for block in row_blocks(len(roots), 2**22 // (size * initial.shape[1])):
            crossed = (roots[block] @ self.coupling[block]).reshape(-1, size)
            matrix -= crossed.T @ crossed
            gradient -= crossed.T @ own[block].ravel()
        step = -_solve_lower(matrix, gradient)
        moved = own + roots @ (self.coupling @ step)[:, :, None]
        return step[count:], -(roots.transpose(0, 2, 1) @ moved)[:, :, 0]


def _solve_lower(matrix: Array, right: Array) -> Array:
    """Solve with a positive definite matrix given by its lower triangle."""
    factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    return cho_solve(factor, right, check_finite=False)
