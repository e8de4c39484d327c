"""Normal equations with a block for each record, which is eliminated first."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from foliations.support.arrays import Array
from foliations.support.workers import in_parallel, row_blocks

_STRIP = 256  # rows
_ROUNDING = 1e-14  # of the diagonal: the least damping that keeps a matrix positive definite


class Cholesky:
    """A positive definite matrix, factorised with a unit diagonal.

    `diagonal` is the size of the numbers that it was computed from, which sets its rounding error.
    """

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        self._scale = 1 / np.sqrt(np.maximum(diagonal, 1e-300))
        for jitter in _ROUNDING * 100.0 ** np.arange(8):
            scaled = matrix * self._scale
            scaled *= self._scale[:, None]
            scaled[np.diag_indices_from(scaled)] += jitter
            try:
                # The transpose is in LAPACK's own layout, which spares a copy.
                self._factor = cho_factor(scaled.T, True, overwrite_a=True, check_finite=False)
                return
            except np.linalg.LinAlgError:
                continue
        raise FloatingPointError("the normal equations are not positive definite")

    def solve(self, right: Array) -> Array:
        """The solution for a vector, or for the columns of a matrix."""
        scale = self._scale if right.ndim == 1 else self._scale[:, None]
        return scale * cho_solve(self._factor, scale * right, check_finite=False)

    def inverse(self) -> Array:
        """The inverse matrix."""
        if not len(self._scale):
            return np.zeros((0, 0))
        result = lapack.dpotri(*self._factor)[0].T
        for rows in row_blocks(len(result), _STRIP):  # LAPACK fills one triangle only
            result[rows.stop :, rows] = result[rows, rows.stop :].T
            result[rows, rows] = np.triu(result[rows, rows]) + np.triu(result[rows, rows], 1).T
        result *= self._scale
        result *= self._scale[:, None]
        return result


@dataclass(frozen=True)
class Arrow:
    """The curvature of the loss and its descent direction, without the priors."""

    shared: Array  # (shared, shared)
    cross: Array  # (record, local, shared)
    local: Array  # (record, local, local)
    shared_pull: Array
    local_pull: Array


class Eliminated:
    """An `Arrow` with priors and damping, whose local unknowns have been eliminated."""

    def __init__(self, arrow: Arrow, shared: Array, local: Array, damping: float = 0.0) -> None:
        size = np.arange(local.shape[1])
        diagonal = arrow.local[:, size, size] + local + 1e-9
        blocks, scale = arrow.local.copy(), 1 / np.sqrt(diagonal)
        blocks[:, size, size] = diagonal * (1 + damping + _ROUNDING)
        outer = scale[:, :, None] * scale[:, None]
        self.local_inverse = np.linalg.inv(blocks * outer) * outer
        # Solving loses fewer digits than multiplying by the inverse.
        scale = scale[:, :, None]
        self.response = scale * np.linalg.solve(blocks * outer, scale * arrow.cross)
        self.diagonal = np.diag(arrow.shared) + shared
        flat = -1, len(shared)
        taken = _symmetric_product(arrow.cross.reshape(flat), self.response.reshape(flat))
        self.matrix = np.subtract(arrow.shared, taken, out=taken)
        self.matrix[np.diag_indices(len(shared))] += shared + damping * self.diagonal

    def reduced(self, shared: Array, local: Array) -> Array:
        """The right-hand side of the shared unknowns."""
        return shared - np.einsum("rls,rl->s", self.response, local)

    def completed(self, shared_step: Array, local: Array) -> Array:
        """The local unknowns' step."""
        return np.einsum("rlk,rk->rl", self.local_inverse, local) - self.response @ shared_step


def _symmetric_product(left: Array, right: Array) -> Array:
    """left' right, where that is known to be symmetric: only its upper part is computed."""
    result = np.empty((left.shape[1],) * 2)

    def fill(rows: slice) -> None:
        result[rows, rows.start :] = left[:, rows].T @ right[:, rows.start :]
        result[rows.stop :, rows] = result[rows, rows.stop :].T

    list(in_parallel(fill, row_blocks(len(result), _STRIP)))
    return result
