"""The vector bundle of one oscillatory mode over a torus of forcing phases."""

import numpy as np

from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.support.arrays import Array

DENSE_SIZE = 200  # larger operators give only the eigenvalues near the hint
CANDIDATES = 24
ROUGHNESS_PENALTY = 0.02  # the share of the frequency that one forcing harmonic counts as


def block_diagonal(blocks: Array) -> Array:
    """Map (point, dim, dim) to the matrix that acts on a flattened (point, dim)."""
    points, dim, _ = blocks.shape
    return np.einsum("pq,pij->piqj", np.eye(points), blocks).reshape(points * dim, -1)


def _eigenpairs(operator: Array, near: complex) -> tuple[Array, Array]:
    if len(operator) <= DENSE_SIZE:
        return np.linalg.eig(operator)
    from scipy.sparse.linalg import ArpackNoConvergence, eigs

    start = np.random.default_rng(0).standard_normal(len(operator)).astype(complex)
    try:
        # The offset keeps the shifted operator regular when the hint is exact.
        return eigs(operator.astype(complex), CANDIDATES, sigma=near * (1 + 1e-4), v0=start)
    except ArpackNoConvergence:
        return np.linalg.eig(operator)


def nearest_bundle(
    jacobian: Array, counts: tuple[int, ...], advance: Array, hint: complex, discrete: bool
) -> tuple[complex, Array] | None:
    """The exponent nearest `hint` and its plane (point, dim, 2), or None if it does not oscillate.

    `jacobian (point, dim, dim)` belongs to a map or a flow whose phases move by `advance (phase,)`.
    In the plane's coordinates the linear motion is a uniform anticlockwise spiral, and the unit
    circle has a mean square norm of 1.

    Each exponent has copies shifted by the harmonics of the forcing. With several phases they lie
    densely, so a copy pays for the harmonics in its bundle.
    """
    points, dim, _ = jacobian.shape
    phases, operator = grid.grid_phases(counts), block_diagonal(jacobian)
    if discrete:
        back = grid.phase_interpolation(counts, phases - advance[:, None])
        values, vectors = _eigenpairs(np.kron(back, np.eye(dim)) @ operator, np.exp(hint))
        exponents = (
            np.log(np.where(values == 0, np.finfo(float).tiny, values) / np.exp(hint)) + hint
        )
    else:
        rate = grid.phase_interpolation(counts, phases, advance)
        exponents, vectors = _eigenpairs(operator - np.kron(rate, np.eye(dim)), hint)

    bundles = vectors.reshape(points, dim, -1)
    power = (np.abs(grid.phase_spectrum(bundles, counts)) ** 2).reshape(bundles.shape).sum(axis=1)
    order = (grid.wave_numbers(counts) ** 2).sum(axis=0).reshape(points)
    roughness = np.sqrt(order @ power / power.sum(axis=0))
    best = np.argmin(np.abs(exponents - hint) + ROUGHNESS_PENALTY * hint.imag * roughness)

    bundle = bundles[:, :, best]
    plane = np.stack([bundle.real, -bundle.imag], axis=-1) * np.sqrt(2 * points)
    plane /= np.linalg.norm(bundle)
    if exponents[best].imag <= 0 or np.linalg.svd(plane, compute_uv=False)[:, 1].min() < 1e-7:
        return None
    return complex(exponents[best]), plane
