"""Invariant manifolds from foliations: the point where one leaf of each foliation meets.

Latent states of all foliations are held side by side, each in the columns of its own modal
coordinates. The manifold of an index set is the image of the states that vanish outside it.
"""

from collections.abc import Sequence

import numpy as np

from foliations.model.foliation import Foliation
from foliations.support.arrays import Array
from foliations.support.workers import in_parallel, row_blocks

_ITERATIONS, _TOLERANCE, _SHORTEST_STEP = 40, 1e-11, 1e-3


def encode(foliations: Sequence[Foliation], x: Array, alpha: Array) -> Array:
    """Map modal coordinates to latent states, both (sample, coordinate)."""
    z = np.empty_like(x)
    for foliation in foliations:
        z[:, foliation.columns] = foliation.encoder(x, alpha)
    return z


def intersect(foliations: Sequence[Foliation], z: Array, alpha: Array) -> tuple[Array, Array]:
    """Invert `encode` by Newton's method. Returns x, and where it was found (sample,).

    Beyond a fold of the encoders there is no such point, and x is the nearest miss.
    """
    width = z.shape[1] ** 2 * alpha.shape[1] + max(f.encoder.terms.size for f in foliations)
    blocks = row_blocks(len(z), 2**19 // width)
    parts = list(in_parallel(lambda rows: _newton(foliations, z[rows], alpha[rows]), blocks))
    return np.concatenate([x for x, _ in parts]), np.concatenate([found for _, found in parts])


def _jacobian(foliations: Sequence[Foliation], x: Array, alpha: Array) -> Array:
    result = np.empty((*x.shape, x.shape[1]))
    for foliation in foliations:
        result[:, foliation.columns] = foliation.encoder.jacobian(x, alpha)
    return result


def _newton(foliations: Sequence[Foliation], z: Array, alpha: Array) -> tuple[Array, Array]:
    x = np.zeros_like(z)
    residual = encode(foliations, x, alpha) - z
    size = np.linalg.norm(residual, axis=1)
    tolerance = _TOLERANCE * (size + 1e-3)
    jacobian = _jacobian(foliations, x, alpha)
    orientation = np.sign(np.linalg.det(jacobian))
    length = np.where(orientation != 0, 1.0, 0.0)
    for _ in range(_ITERATIONS):
        rows = np.flatnonzero((size > tolerance) & (length >= _SHORTEST_STEP))
        if not len(rows):
            break
        step = np.linalg.solve(jacobian[rows], residual[rows, :, None])[:, :, 0]
        trial = x[rows] - length[rows, None] * step
        missed = encode(foliations, trial, alpha[rows]) - z[rows]
        distance = np.linalg.norm(missed, axis=1)
        # A change of orientation means that the step has crossed a fold, onto another sheet.
        slope = _jacobian(foliations, trial, alpha[rows])
        better = (distance < size[rows]) & (np.sign(np.linalg.det(slope)) == orientation[rows])
        moved = rows[better]
        x[moved], residual[moved], size[moved] = trial[better], missed[better], distance[better]
        jacobian[moved] = slope[better]
        length[rows] = np.where(better, np.minimum(2 * length[rows], 1), length[rows] / 4)
    return x, size <= 1e3 * tolerance
