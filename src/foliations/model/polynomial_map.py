"""Polynomial conjugate maps, of which linear and null maps are special cases."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from foliations.bases.monomials import Monomials, monomials
from foliations.model.conjugate_map import ESCAPED, at_own_nodes
from foliations.model.terms import interpolate, times_nodes
from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled


@dataclass(frozen=True)
class PolynomialMap:
    """Every monomial of degree 1 to `order`. A `fixed` map has no parameters to fit.

    Under chaotic forcing no steady state is a smooth function of theta, so the map also has a
    constant term: `gains` on the forcing basis' `drives`, which vanishes on average.
    """

    order: int
    coefficients: Array  # (latent, monomial, node)
    fixed: bool
    drives: Array  # (node of the basis, drive)
    gains: Array  # (latent, drive)

    @classmethod
    def from_linear(
        cls, matrix: Array, order: int, fixed: bool = False, drives: Array | None = None
    ) -> Self:
        """The linear map `matrix` (node, latent, latent), with room for higher terms."""
        nodes, latent, _ = matrix.shape
        coefficients = np.zeros((latent, len(monomials(latent, order)) - 1, nodes))
        coefficients[:, :latent] = matrix.transpose(1, 2, 0)
        drives = np.empty((nodes, 0)) if drives is None else drives
        return cls(order, coefficients, fixed, drives, np.zeros((latent, drives.shape[1])))

    def with_gains_from(self, z: Array, alpha: Array, bounds: Indices) -> Self:
        """With the constant term that best explains each step of these trajectories."""
        if self.fixed or not self.gains.size:
            return self
        firsts = np.delete(np.arange(len(z)), bounds[1:] - 1)
        missed = z[firsts + 1] - self.step(z[firsts], alpha[firsts])[0]
        change = np.linalg.lstsq(alpha[firsts] @ self.drives, missed, rcond=None)[0]
        return replace(self, gains=self.gains + change.T)

    @property
    def table(self) -> Monomials:
        """The monomials, led by a constant that has no coefficient."""
        return monomials(len(self.coefficients), self.order)

    @property
    def nodes(self) -> int:
        return self.coefficients.shape[2]

    @property
    def parameters(self) -> Array:
        return np.empty(0) if self.fixed else np.append(self.coefficients, self.gains)

    def with_parameters(self, parameters: Array) -> Self:
        if self.fixed:
            return self
        coefficients, gains = np.split(parameters, [self.coefficients.size])
        return replace(
            self,
            coefficients=coefficients.reshape(self.coefficients.shape),
            gains=gains.reshape(self.gains.shape),
        )

    def roughness(self) -> Array:
        return np.empty((0, self.parameters.size))

    def iterate(self, initial: Array, alpha: Array, bounds: Indices) -> Array:
        return _iterate(
            np.ascontiguousarray(initial),
            at_own_nodes(alpha, self.nodes),
            self._push(alpha),
            bounds,
            np.ascontiguousarray(self.coefficients.transpose(2, 0, 1)),
            self.table.parent,
            self.table.factor,
        )

    def step(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        latent, table = z.shape[1], self.table
        push, alpha = self._push(alpha), at_own_nodes(alpha, self.nodes)
        polynomials = np.zeros((len(table), self.nodes * latent))
        polynomials[1:] = self.coefficients.transpose(1, 2, 0).reshape(len(table) - 1, -1)
        values = table.values(z)
        gradients = table.differentiate(polynomials).reshape(len(table), -1)
        jacobian = interpolate(values @ gradients, alpha).reshape(-1, latent, latent)
        return interpolate(values @ polynomials, alpha) + push, jacobian

    def sensitivity(self, z: Array, alpha: Array) -> Array:
        samples, latent = z.shape
        if self.fixed:
            return np.empty((samples, latent, 0))
        terms = times_nodes(self.table.values(z)[:, 1:], at_own_nodes(alpha, self.nodes))
        result = np.zeros((samples, latent, self.coefficients.size + self.gains.size))
        width, count = terms.shape[1], self.gains.shape[1]
        for row in range(latent):
            result[:, row, row * width : (row + 1) * width] = terms
            if count:
                first = self.coefficients.size + row * count
                result[:, row, first : first + count] = alpha @ self.drives
        return result

    def _push(self, alpha: Array) -> Array:
        """The constant term (sample, latent)."""
        if not self.gains.size:
            return np.zeros((len(alpha), len(self.gains)))
        return alpha @ (self.drives @ self.gains.T)


@compiled("contract", "reassoc")
def _iterate(
    initial: Array,
    alpha: Array,
    push: Array,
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
                image = push[sample, row]
                for node in range(nodes):
                    at_node = 0.0
                    for term in range(terms):
                        at_node += coefficients[node, row, term] * values[term + 1]
                    image += alpha[sample, node] * at_node
                z[sample + 1, row] = image if abs(image) < ESCAPED else np.nan
    return z
