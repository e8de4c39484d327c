"""The damped Gauss-Newton step, by block elimination.

There are three groups of unknowns: the encoder's whitened coefficients, whose curvature is the
identity; the shared parameters; and the initial states, whose curvature is block diagonal.
Either the first or the last group can be eliminated cheaply. Taking the larger of the two keeps
the cost linear in the number of segments.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from foliations.support.arrays import Array
from foliations.support.workers import gram, row_blocks

# Each initial state is well determined, so less damping than this would barely change its step.
# Leaving it out lets the trials of one step share their elimination.
_FELT_DAMPING = 0.1


@dataclass(frozen=True)
class NormalEquations:
    """The blocks of J^T J and J^T e, with the rows of the whitened and shared unknowns stacked."""

    whitened: int  # the number of whitened unknowns
    angles: int  # this many of the last shared unknowns turn unit vectors, and are damped alike
    shared: Array  # (whitened + shared, shared)
    coupling: Array  # (segment, latent, whitened + shared)
    initial: Array  # (segment, latent, latent)
    gradient: Array  # (whitened + shared,)
    initial_gradient: Array  # (segment, latent)
    _eliminated: dict[float, tuple[Array, Array, Array]] = field(default_factory=dict, init=False)

    def solve(self, damping: float) -> tuple[Array, Array]:
        """The step in the shared parameters and in the initial states (segment, latent)."""
        diagonal = np.diag(self.shared[self.whitened :]).copy()
        if self.angles:
            diagonal[-self.angles :] = diagonal[-self.angles :].mean()
        # The floor holds parameters that the data do not reach.
        floor = 1e-14 * np.median(diagonal) + 1e-300 if diagonal.size else 0.0
        own = damping if damping >= _FELT_DAMPING else 1e-13
        if self.initial_gradient.size <= self.whitened:
            return self.without_coefficients(damping * diagonal + floor, own)
        return self.without_initial_states(damping * diagonal + floor, own)

    def without_coefficients(self, added: Array, damping: float) -> tuple[Array, Array]:
        """Solve with `added` on the shared diagonal, and `damping` of the initial states."""
        matrix, gradient = self._coefficients_eliminated
        matrix, shared = matrix.copy(), np.arange(len(added))
        matrix[shared, shared] += added
        rows = np.arange(len(added), len(matrix)).reshape(self.initial_gradient.shape)
        matrix[rows[:, :, None], rows[:, None, :]] += self._damped_initial(damping)
        step = -_solve_lower(matrix, gradient)
        return step[shared], step[rows]

    def without_initial_states(self, added: Array, damping: float) -> tuple[Array, Array]:
        """The same step as `without_coefficients`."""
        if damping not in self._eliminated:
            self._eliminated.clear()
            self._eliminated[damping] = self._initial_states_eliminated(damping)
        matrix, gradient, roots = self._eliminated[damping]
        matrix, shared = matrix.copy(), np.arange(self.whitened, len(matrix))
        matrix[shared, shared] += added
        step = -_solve_lower(matrix, gradient)
        coupled = (self.coupling.reshape(-1, len(step)) @ step).reshape(len(roots), -1)
        moved = roots @ (self.initial_gradient + coupled)[:, :, None]
        return step[shared], -(roots.transpose(0, 2, 1) @ moved)[:, :, 0]

    def _damped_initial(self, damping: float) -> Array:
        return self.initial * (1 + damping * np.eye(self.initial.shape[1]))

    @cached_property
    def _coefficients_eliminated(self) -> tuple[Array, Array]:
        count, shared = self.whitened, self.shared.shape[1]
        coupling = self.coupling.reshape(self.initial_gradient.size, -1)
        crossed = np.vstack([self.shared[:count].T, coupling[:, :count]])
        matrix = -gram(lambda rows: crossed[:, rows].T, row_blocks(count, 2048), len(crossed))
        matrix[:shared, :shared] += self.shared[count:]
        matrix[shared:, :shared] += coupling[:, count:]
        gradient = np.append(self.gradient[count:], self.initial_gradient)
        return matrix, gradient - crossed @ self.gradient[:count]

    def _initial_states_eliminated(self, damping: float) -> tuple[Array, Array, Array]:
        count, size = self.whitened, len(self.gradient)
        roots = np.linalg.inv(np.linalg.cholesky(self._damped_initial(damping)))
        matrix = -gram(
            lambda block: (roots[block] @ self.coupling[block]).reshape(-1, size),
            row_blocks(len(roots), max(2048 // roots.shape[1], 1)),
            size,
        )
        matrix[np.arange(count), np.arange(count)] += 1
        matrix[count:] += self.shared.T
        own = roots.transpose(0, 2, 1) @ (roots @ self.initial_gradient[:, :, None])
        return matrix, self.gradient - own.ravel() @ self.coupling.reshape(-1, size), roots


def _solve_lower(matrix: Array, right: Array) -> Array:
    """Solve with a positive definite matrix given by its lower triangle."""
    factor = cho_factor(matrix.T, overwrite_a=True, check_finite=False)
    return cho_solve(factor, right, check_finite=False)
