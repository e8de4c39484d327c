"""Polynomials in a parameter, alone or multiplied by a basis of the moving forcing."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from foliations.bases.forcing.basis import ForcingBasis, Torus, order_penalty
from foliations.bases.forcing.fourier import ConstantBasis, row_products
from foliations.support.arrays import Array


@dataclass(frozen=True)
class ParameterBasis:
    """Lagrange polynomials at the Chebyshev nodes of an interval, times the basis `motion`.

    The parameter is the last variable, and its node varies fastest: `array[j :: degree + 1]`
    holds the nodes of `motion` at the parameter value `nodes[j]`. Monomials and Chebyshev
    polynomials span the same functions, so both are given this one well-conditioned form.
    """

    low: float
    high: float
    degree: int
    motion: ForcingBasis = field(default_factory=ConstantBasis)

    @property
    def nodes(self) -> Array:
        """The parameter values of the nodes, rising."""
        return self.low + (self.high - self.low) * (chebyshev.chebpts1(self.degree + 1) + 1) / 2

    @property
    def size(self) -> int:
        return self.motion.size * (self.degree + 1)

    @cached_property
    def shift(self) -> Array:
        return np.kron(self.motion.shift, np.eye(self.degree + 1))

    @property
    def weights(self) -> Array:
        means = np.zeros(self.degree + 1)
        means[::2] = 1 / (1 - np.arange(0, self.degree + 1, 2) ** 2)
        return np.kron(self.motion.weights, means @ self._to_nodal)

    @property
    def roughness(self) -> Array:
        penalty = order_penalty(np.arange(self.degree + 1.0))
        return np.kron(self.motion.roughness, (self._to_nodal.T * penalty) @ self._to_nodal)

    @property
    def drives(self) -> Array:
        return np.kron(self.motion.drives, np.eye(self.degree + 1))

    @property
    def parameter_range(self) -> tuple[float, float] | None:
        return self.low, self.high

    def lagrange(self, values: Array) -> Array:
        """The polynomials (sample, degree + 1) at parameter values (sample,)."""
        scaled = 2 * (values - self.low) / (self.high - self.low or 1.0) - 1
        return chebyshev.chebvander(scaled, self.degree) @ self._to_nodal

    def evaluate(self, theta: Array) -> Array:
        return row_products(self.motion.evaluate(theta[:, :-1]), self.lagrange(theta[:, -1]))

    def torus(self, parameter: float | None = None) -> Torus:
        value = (self.low + self.high) / 2 if parameter is None else parameter
        phases = self.motion.torus()
        alpha = np.kron(phases.alpha, self.lagrange(np.array([value])))
        return Torus(phases.counts, phases.rotation, alpha)

    def state(self) -> dict[str, Any]:
        return {
            "kind": "parameter",
            "low": float(self.low),
            "high": float(self.high),
            "degree": int(self.degree),
            "motion": self.motion.state(),
        }

    @cached_property
    def _to_nodal(self) -> Array:
        points = chebyshev.chebpts1(self.degree + 1)
        return np.linalg.inv(chebyshev.chebvander(points, self.degree))
