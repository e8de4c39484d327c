"""The discretisation of a disc times a torus.

A function on it is held as `coefficients (harmonic, radius, *counts, dim)`: Fourier coefficients in
the angle (harmonics from 0 up) and in the forcing phases, at Chebyshev radii in (0, 1). Between the
radii an even harmonic is u p(u^2) and an odd one u^2 p(u^2), with p a polynomial. Times u, these
are the terms beyond the linear ones that a smooth function on a disc can have.
"""

from functools import cache

import numpy as np

from foliations.support.arrays import Array


@cache
def radial_nodes(count: int) -> Array:
    """The radii (radius,) whose squares are the Chebyshev-Gauss points of (0, 1)."""
    return np.sin(np.pi * (np.arange(count) + 0.5) / (2 * count))


def between_radial_nodes(count: int) -> Array:
    """The radii (radius,) where interpolation errs most, the rim included."""
    return np.sin(np.pi * np.arange(1, count + 1) / (2 * count))


def _radial_basis(count: int, at: Array) -> Array:
    # The complex arccosine continues the Chebyshev polynomials past the rim.
    chebyshev = np.cos(np.arccos(2 * at[:, None] ** 2 - 1 + 0j) * np.arange(count)).real
    return np.stack([at[:, None] * chebyshev, at[:, None] ** 2 * chebyshev])


@cache
def _radial_analysis(count: int) -> Array:
    return np.linalg.inv(_radial_basis(count, radial_nodes(count)))


def radial_interpolation(count: int, at: Array) -> Array:
    """Matrices (2, at, radius) that interpolate the even and the odd harmonics."""
    return _radial_basis(count, at) @ _radial_analysis(count)


@cache
def radial_stretch(count: int) -> Array:
    """Matrices (2, radius, radius) of v -> d(u v)/du, for the even and the odd harmonics."""
    nodes, degree = radial_nodes(count), np.arange(count)
    angle = np.arccos(2 * nodes**2 - 1)[:, None]
    slope = 4 * nodes[:, None] ** 2 * degree * np.sin(degree * angle) / np.sin(angle)
    power = np.array([1, 2])[:, None, None]
    stretched = (power + 1) * _radial_basis(count, nodes) + nodes[:, None] ** power * slope
    return stretched @ _radial_analysis(count)


def by_harmonic(matrices: Array, harmonics: int) -> Array:
    """Repeat an (even, odd) pair of matrices along the harmonics."""
    return matrices[np.arange(harmonics) % 2]


def along_radius(matrices: Array, coefficients: Array) -> Array:
    """Apply matrices (harmonic, at, radius) to coefficients."""
    product = matrices @ coefficients.reshape(*coefficients.shape[:2], -1)
    return product.reshape(*product.shape[:2], *coefficients.shape[2:])


def wave_numbers(counts: tuple[int, ...]) -> Array:
    """The harmonics (phase, *counts) of the forcing phases, in the order of the FFT."""
    axes = [np.fft.fftfreq(count, 1 / count) for count in counts]
    return np.array(np.meshgrid(*axes, indexing="ij")).reshape(len(counts), *counts)


def wave_angles(counts: tuple[int, ...], advance: Array | tuple[float, ...]) -> Array:
    """The angle (*counts,) through which each harmonic turns when the phases advance."""
    return np.tensordot(np.asarray(advance, dtype=float), wave_numbers(counts), axes=1)


def half_cell(counts: tuple[int, ...]) -> Array:
    """The phase offset (phase,) from the grid points to the middles of the cells."""
    return np.pi / np.array(counts, dtype=float)


def grid_phases(counts: tuple[int, ...]) -> Array:
    """The phases (phase, point) of the grid, in C order."""
    indices = np.indices(counts).reshape(len(counts), int(np.prod(counts)))
    return 2 * half_cell(counts)[:, None] * indices


def phase_spectrum(values: Array, counts: tuple[int, ...]) -> Array:
    """Map values (point, ...) to Fourier coefficients (*counts, ...)."""
    shaped = values.reshape(*counts, *values.shape[1:])
    return np.fft.fftn(shaped, axes=range(len(counts)), norm="forward")


def phase_interpolation(
    counts: tuple[int, ...], phases: Array, rates: Array | None = None
) -> Array:
    """The matrix (at, point) that interpolates grid values at `phases (phase, at)`.

    With `rates (phase,)`, it gives the derivative in time as the phases turn at these rates.
    """
    grid = grid_phases(counts)
    waves = wave_numbers(counts).reshape(grid.shape)
    synthesis = np.exp(1j * phases.T @ waves)
    if rates is not None:
        synthesis = synthesis * (1j * rates @ waves)
    return (synthesis @ np.exp(-1j * waves.T @ grid)).real / grid.shape[1]


def pad(coefficients: Array, harmonics: int, counts: tuple[int, ...]) -> Array:
    """The same function with more harmonics of the angle and of the phases."""
    old_harmonics, radii, *old_counts, dim = coefficients.shape
    padded = np.zeros((harmonics, radii, *counts, dim), dtype=complex)
    waves = [np.rint(np.fft.fftfreq(count, 1 / count)).astype(int) for count in old_counts]
    padded[np.ix_(np.arange(old_harmonics), np.arange(radii), *waves)] = coefficients
    return padded


def to_values(coefficients: Array) -> Array:
    """Map coefficients to values (point, angle, radius, dim), at 2 harmonics - 1 angles."""
    harmonics, radii, *counts, dim = coefficients.shape
    for axis in range(2, 2 + len(counts)):
        coefficients = np.fft.ifft(coefficients, axis=axis, norm="forward")
    values = np.fft.irfft(coefficients, 2 * harmonics - 1, axis=0, norm="forward")
    return np.ascontiguousarray(values.reshape(len(values), radii, -1, dim).transpose(2, 0, 1, 3))


def to_coefficients(values: Array, counts: tuple[int, ...]) -> Array:
    """The inverse of `to_values`."""
    coefficients = np.fft.rfft(values.transpose(1, 2, 0, 3), axis=0, norm="forward")
    coefficients = coefficients.reshape(*coefficients.shape[:2], *counts, -1)
    for axis in range(2, 2 + len(counts)):
        coefficients = np.fft.fft(coefficients, axis=axis, norm="forward")
    return coefficients
