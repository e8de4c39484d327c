"""Solutions of normal equations that may be singular to rounding."""

import numpy as np
from scipy.linalg import cho_factor, cho_solve, lapack

from foliations.support.arrays import Array
from foliations.support.workers import row_blocks

STRIP = 256  # rows
ROUNDING = 1e-14  # of the diagonal: the least damping that keeps a matrix positive definite


class Cholesky:
    """A positive definite matrix, factorised with a unit diagonal.

    `diagonal` is the size of the numbers that it was computed from, which sets its rounding error.
    """

    def __init__(self, matrix: Array, diagonal: Array) -> None:
        self._scale = 1 / np.sqrt(np.maximum(diagonal, 1e-300))
        for jitter in ROUNDING * 100.0 ** np.arange(8):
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
        for rows in row_blocks(len(result), STRIP):  # LAPACK fills one triangle only
            result[rows.stop :, rows] = result[rows, rows.stop :].T
            result[rows, rows] = np.triu(result[rows, rows]) + np.triu(result[rows, rows], 1).T
        result *= self._scale
        result *= self._scale[:, None]
        return result
