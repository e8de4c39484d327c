"""The spline conjugate map of one oscillatory mode: r(z) = z exp(g(|z|)).

Friction changes frequency and damping fastest at small amplitude, where a polynomial is flat.
The gain exp(g) is bounded, so this map does not blow up outside the data either.
"""

import cmath
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from foliations.bases.splines import RadialSpline, locate, pieces, slopes
from foliations.model.conjugate_map import ESCAPED, at_own_nodes
from foliations.model.spline_prior import prior_roots
from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled


@dataclass(frozen=True)
class SplineMap:
    """The map acts on zeta = z + mu conj(z), in which the orbits are round.

    The shear mu is the part of a free linear encoder that an orthonormal one cannot express.
    """

    spline: RadialSpline
    coefficients: Array  # (node, coefficient + 1), complex: those of g, then mu
    prior: Array  # (2, row, coefficient): whitens the real and imaginary parts of g

    @classmethod
    def from_linear(cls, matrix: Array, spline: RadialSpline, trust: float = 1e-5) -> Self:
        """The scaled rotation nearest to `matrix` (node, 2, 2). `trust` weights the prior."""
        gain = (matrix[:, 0, 0] + matrix[:, 1, 1] + 1j * (matrix[:, 1, 0] - matrix[:, 0, 1])) / 2
        coefficients = np.zeros((len(matrix), spline.size + 1), dtype=complex)
        coefficients[:, :-1] = np.log(gain)[:, None]
        roots = prior_roots(spline, complex(coefficients[:, 0].mean()))
        return cls(spline, coefficients, roots * (trust / len(matrix)) ** 0.5)

    @property
    def nodes(self) -> int:
        return len(self.coefficients)

    @property
    def parameters(self) -> Array:
        return np.ascontiguousarray(self.coefficients).view(np.float64).ravel()

    def with_parameters(self, parameters: Array) -> Self:
        values = np.ascontiguousarray(parameters).view(np.complex128)
        return replace(self, coefficients=values.reshape(self.coefficients.shape))

    def roughness(self) -> Array:
        rows = np.zeros((*self.prior.shape[:2], self.spline.size + 1, 2))
        rows[0, :, :-1, 0], rows[1, :, :-1, 1] = self.prior
        return np.kron(np.eye(self.nodes), rows.reshape(-1, 2 * self.spline.size + 2))

    def exponent(self, radius: Array, alpha: Array) -> tuple[Array, complex]:
        """g at each |zeta|, and mu, for one forcing alpha (node,)."""
        values = at_own_nodes(alpha[None], self.nodes)[0] @ self.coefficients
        return self.spline.values(radius) @ values[:-1], complex(values[-1])

    def iterate(self, initial: Array, alpha: Array, bounds: Indices) -> Array:
        return _as_real(_iterate(as_complex(initial), bounds, *self._arguments(alpha)))

    def step(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        image, jacobian, _ = _linearise(as_complex(z), False, *self._arguments(alpha))
        return _as_real(image), jacobian

    def sensitivity(self, z: Array, alpha: Array) -> Array:
        return _linearise(as_complex(z), True, *self._arguments(alpha))[2]

    def _arguments(self, alpha: Array) -> tuple[Array, Array, float, float]:
        alpha = at_own_nodes(alpha, self.nodes)
        return alpha, self.coefficients, self.spline.floor, self.spline.largest


def as_complex(z: Array) -> Array:
    """Map (sample, 2) to z1 + i z2."""
    return np.ascontiguousarray(z, dtype=np.float64).view(np.complex128)[:, 0]


def _as_real(z: Array) -> Array:
    return z.view(np.float64).reshape(-1, 2)


@compiled()
def unshear(zeta: complex, mu: complex) -> complex:
    """The inverse of zeta = z + mu conj(z)."""
    return (zeta - mu * np.conj(zeta)) * (1 / max(1 - mu.real**2 - mu.imag**2, 1e-12))


@compiled()
def _local(
    z: complex, alpha: Array, coefficients: Array, floor: float, largest: float
) -> tuple[complex, complex, complex, complex, int, float]:
    """mu, zeta, exp(g), g' / |zeta|, and the knot interval and position, at one state."""
    size = coefficients.shape[1] - 1
    mu = 0j
    for node in range(alpha.shape[0]):
        mu += alpha[node] * coefficients[node, size]
    zeta = z + mu * np.conj(z)
    radius = np.sqrt(zeta.real**2 + zeta.imag**2)
    interval, t, stretch = locate(radius, size, floor, largest)
    heights, gradients = pieces(t), slopes(t)
    exponent, slope = 0j, 0j
    for node in range(alpha.shape[0]):
        for offset in range(4):
            coefficient = alpha[node] * coefficients[node, interval + offset]
            exponent += heights[offset] * coefficient
            slope += gradients[offset] * coefficient
    return mu, zeta, cmath.exp(exponent), slope * (stretch / max(radius, 1e-300)), interval, t


@compiled()
def _iterate(
    initial: Array, bounds: Indices, alpha: Array, coefficients: Array, floor: float, largest: float
) -> Array:
    z = np.full(alpha.shape[0], complex(np.nan, np.nan))
    for segment in range(initial.shape[0]):
        state = initial[segment]
        for sample in range(bounds[segment], bounds[segment + 1]):
            if not abs(state.real) + abs(state.imag) < ESCAPED:
                break
            z[sample] = state
            mu, zeta, gain, _, _, _ = _local(state, alpha[sample], coefficients, floor, largest)
            state = unshear(zeta * gain, mu)
    return z


@compiled()
def _linearise(
    z: Array, by_parameters: bool, alpha: Array, coefficients: Array, floor: float, largest: float
) -> tuple[Array, Array, Array]:
    nodes, width = coefficients.shape
    image = np.empty_like(z)
    jacobian = np.empty((z.shape[0], 2, 2))
    sensitivity = np.zeros((z.shape[0], 2, 2 * nodes * width if by_parameters else 0))
    for sample in range(z.shape[0]):
        state = z[sample]
        mu, zeta, gain, slope, interval, t = _local(
            state, alpha[sample], coefficients, floor, largest
        )
        image[sample] = unshear(zeta * gain, mu)
        heights = pieces(t)
        for part in range(2):
            unit = 1j if part else 1 + 0j
            moved = unit + mu * np.conj(unit)
            change = unshear(gain * (moved + zeta * slope * (np.conj(zeta) * moved).real), mu)
            jacobian[sample, 0, part], jacobian[sample, 1, part] = change.real, change.imag
            if not by_parameters:
                continue
            moved = unit * np.conj(state)
            moved = gain * (moved + zeta * slope * (np.conj(zeta) * moved).real)
            by_shear = unshear(moved - unit * np.conj(image[sample]), mu)
            by_exponent = unshear(unit * zeta * gain, mu)
            for node in range(nodes):
                for offset in range(5):
                    index = interval + offset if offset < 4 else width - 1
                    change = heights[offset] * by_exponent if offset < 4 else by_shear
                    column = 2 * (node * width + index) + part
                    sensitivity[sample, 0, column] = alpha[sample, node] * change.real
                    sensitivity[sample, 1, column] = alpha[sample, node] * change.imag
    return image, jacobian, sensitivity
