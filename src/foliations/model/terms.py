"""The nonlinear terms of an encoder: their interface, and the dense form."""

from dataclasses import dataclass
from functools import cached_property
from math import comb
from typing import Protocol, Self

import numpy as np

from foliations.bases.monomials import Monomials, monomials
from foliations.settings.schema import EncoderKind
from foliations.support.arrays import Array, Indices


class Terms(Protocol):
    """Functions of the modal coordinates that vanish to second order at the origin.

    An encoder is linear in its coefficients on them. They may have `parameters` of their own.
    """

    @property
    def order(self) -> int:
        """The highest degree."""

    @property
    def size(self) -> int:
        """The number of terms."""

    @property
    def parameters(self) -> Array:
        """A flat vector."""

    def with_parameters(self, parameters: Array) -> Self:
        """The same form with other parameters."""

    def values(self, x: Array) -> Array:
        """Map (sample, coordinate) to (sample, feature)."""

    def gradient(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        """The derivative by x (sample, latent, coordinate) of a sum of the terms.

        `coefficients` has the shape (feature, node, latent).
        """

    def sensitivity(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        """That sum's derivative by the parameters (sample, latent, parameter)."""


@dataclass(frozen=True)
class DenseTerms:
    """Every monomial of degree 2 to `order` that the kind of encoder allows.

    With x_perp the coordinates outside `columns`: a generic encoder takes the monomials with a
    factor from x_perp, a local one those of x_perp alone, and a reducible one all.
    """

    kind: EncoderKind
    order: int
    dimension: int
    columns: tuple[int, ...]

    @cached_property
    def _variables(self) -> Indices:
        excluded = self.columns if self.kind == "local" else ()
        return np.delete(np.arange(self.dimension), list(excluded))

    @cached_property
    def _table(self) -> Monomials:
        return monomials(len(self._variables), self.order)

    @cached_property
    def _kept(self) -> Indices:
        degree = self._table.exponents.sum(axis=1)
        kept = degree > 1
        if self.kind == "generic":
            kept &= self._table.exponents[:, list(self.columns)].sum(axis=1) < degree
        return np.flatnonzero(kept)

    @property
    def size(self) -> int:
        """Counted without building the table, which may not fit in memory."""

        def nonlinear(variables: int) -> int:
            return comb(variables + self.order, self.order) - variables - 1

        excluded = nonlinear(len(self.columns)) if self.kind == "generic" else 0
        return nonlinear(len(self._variables)) - excluded

    @property
    def parameters(self) -> Array:
        return np.empty(0)

    def with_parameters(self, parameters: Array) -> Self:
        return self

    def values(self, x: Array) -> Array:
        return self._table.values(x.take(self._variables, axis=1), self._kept)

    def gradient(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        _, nodes, latent = coefficients.shape
        polynomials = np.zeros((len(self._table), nodes * latent))
        polynomials[self._kept] = coefficients.reshape(-1, nodes * latent)
        gradients = self._table.differentiate(polynomials).reshape(len(self._table), -1)
        at_nodes = self._table.values(x[:, self._variables]) @ gradients
        result = np.zeros((len(x), latent, self.dimension))
        result[:, :, self._variables] = interpolate(at_nodes, alpha).reshape(
            len(x), latent, len(self._variables)
        )
        return result

    def sensitivity(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        return np.empty((len(x), coefficients.shape[2], 0))


def interpolate(at_nodes: Array, alpha: Array) -> Array:
    """Map values at the nodes (sample, node * output) to those at alpha (sample, output)."""
    samples, nodes = alpha.shape
    if nodes == 1:
        return at_nodes
    by_node = at_nodes.reshape(samples, nodes, at_nodes.shape[1] // nodes)
    return (alpha[:, None, :] @ by_node)[:, 0]


def times_nodes(values: Array, alpha: Array) -> Array:
    """Each column times each forcing function: (sample, feature * node)."""
    if alpha.shape[1] == 1 and (alpha == 1).all():
        return values
    return np.einsum("sf,sn->sfn", values, alpha).reshape(len(alpha), -1)
