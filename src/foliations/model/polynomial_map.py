"""Polynomial conjugate maps, of which linear and null maps are special cases."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numba import njit

from foliations.arrays import Array, Indices
from foliations.bases.monomials import Monomials, monomials
from foliations.model.conjugate_map import ESCAPED, at_own_nodes
from foliations.model.terms import interpolate, times_nodes


@dataclass(frozen=True)
class PolynomialMap:
    """Every monomial of degree 1 to `order`. A `fixed` map has no parameters to fit."""

    order: int
    coefficients: Array  # (latent, monomial, node)
    fixed: bool = False

    @classmethod
    def from_linear(cls, matrix: Array, order: int, fixed: bool = False) -> Self:
        """The linear map `matrix` (node, latent, latent), with room for higher terms."""
        nodes, latent, _ = matrix.shape
        coefficients = np.zeros((latent, len(monomials(latent, order)) - 1, nodes))
        coefficients[:, :latent] = matrix.transpose(1, 2, 0)
        return cls(order, coefficients, fixed)

    @property
    def table(self) -> Monomials:
        """The monomials, led by a constant that has no coefficient."""
        return monomials(len(self.coefficients), self.order)

    @property
    def nodes(self) -> int:
        return self.coefficients.shape[2]

    @property
    def parameters(self) -> Array:
        return np.empty(0) if self.fixed else self.coefficients.ravel()

    def with_parameters(self, parameters: Array) -> Self:
        if self.fixed:
            return self
        return replace(self, coefficients=parameters.reshape(self.coefficients.shape))

    def roughness(self) -> Array:
        return np.empty((0, self.parameters.size))

    def iterate(self, initial: Array, alpha: Array, bounds: Indices) -> Array:
        return _iterate(
            np.ascontiguousarray(initial),
            at_own_nodes(alpha, self.nodes),
            bounds,
            np.ascontiguousarray(self.coefficients.transpose(2, 0, 1)),
            self.table.parent,
            self.table.factor,
        )

    def step(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        latent, table = z.shape[1], self.table
        alpha = at_own_nodes(alpha, self.nodes)
        polynomials = np.zeros((len(table), self.nodes * latent))
        polynomials[1:] = self.coefficients.transpose(1, 2, 0).reshape(len(table) - 1, -1)
        values = table.values(z)
        gradients = table.differentiate(polynomials).reshape(len(table), -1)
        jacobian = interpolate(values @ gradients, alpha).reshape(-1, latent, latent)
        return interpolate(values @ polynomials, alpha), jacobian

    def sensitivity(self, z: Array, alpha: Array) -> Array:
        samples, latent = z.shape
        if self.fixed:
            return np.empty((samples, latent, 0))
        terms = times_nodes(self.table.values(z)[:, 1:], at_own_nodes(alpha, self.nodes))
        result = np.zeros((samples, latent, latent, terms.shape[1]))
        for row in range(latent):
            result[:, row, row] = terms
        return result.reshape(samples, latent, -1)


@njit(cache=True, nogil=True, fastmath={"contract", "reassoc"})
def _iterate(
    initial: Array,
    alpha: Array,
    bounds: Indices,
    coefficients: Array,
    parent: Indices,
    factor: Indices,
) -> Array:
    nodes, latent, terms = coefficients.shape
    z = np.full((alpha.shape[0], latent), np.nan)
    values = np.ones(terms + 1)
    for segment in range(initial.shape[0]):
        for row in range(latent):
            z[bounds[segment], row] = initial[segment, row]
        for sample in range(bounds[segment], bounds[segment + 1] - 1):
            for term in range(1, terms + 1):
                values[term] = values[parent[term]] * z[sample, factor[term]]
            for row in range(latent):
                image = 0.0
                for node in range(nodes):
                    at_node = 0.0
                    for term in range(terms):
                        at_node += coefficients[node, row, term] * values[term + 1]
                    image += alpha[sample, node] * at_node
                z[sample + 1, row] = image if abs(image) < ESCAPED else np.nan
    return z
