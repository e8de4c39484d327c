"""Nonlinear terms whose coefficient tensors have a symmetric CP form in the other modes."""

from dataclasses import dataclass, replace
from functools import cached_property
from math import comb
from typing import Self

import numpy as np

from foliations.bases.monomials import Monomials, monomials
from foliations.model.terms import interpolate
from foliations.settings.schema import EncoderKind
from foliations.support.arrays import Array


@dataclass(frozen=True)
class LowRankTerms:
    """The products m(x_own) (a . x_perp)^k of degree 2 to `order`, for a few fitted directions a.

    x_own is the part of x in `columns`, m any monomial of it, and x_perp the rest of x. A generic
    encoder takes the products with k > 0, a local one those with m = 1, and a reducible one all.
    Only the direction of each a counts, so its length cannot be traded against the ridge.
    """

    kind: EncoderKind
    order: int
    columns: tuple[int, ...]
    directions: Array  # (rank, coordinate outside `columns`)

    @classmethod
    def at_random(
        cls,
        kind: EncoderKind,
        order: int,
        dimension: int,
        columns: tuple[int, ...],
        rank: int,
        seed: int,
    ) -> Self:
        """Directions drawn evenly from the unit sphere."""
        others = dimension - len(columns)
        directions = np.random.default_rng(seed).standard_normal((rank if others else 0, others))
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return cls(kind, order, columns, directions)

    @property
    def size(self) -> int:
        return low_rank_size(self.kind, self.order, len(self.columns), len(self.directions))

    @property
    def parameters(self) -> Array:
        return self.directions.ravel()

    def with_parameters(self, parameters: Array) -> Self:
        return replace(self, directions=parameters.reshape(self.directions.shape))

    @cached_property
    def _others(self) -> Array:
        return np.delete(np.arange(len(self.columns) + self.directions.shape[1]), self.columns)

    @cached_property
    def _lengths(self) -> Array:
        return np.linalg.norm(self.directions, axis=1, keepdims=True)

    @property
    def _table(self) -> Monomials:
        highest = {"local": 0, "generic": self.order - 1, "reducible": self.order}[self.kind]
        return monomials(len(self.columns), highest)

    def _blocks(self) -> list[tuple[int, slice, slice]]:
        """Each power k, its monomials, and its terms, which are laid out (monomial, direction)."""
        blocks, first = [], 0
        for power, own in enumerate(_partners(self.kind, self.order, len(self.columns))):
            size = len(own) * (len(self.directions) if power else 1)
            if size:
                blocks.append((power, slice(own.start, own.stop), slice(first, first + size)))
            first += size
        return blocks

    def _factors(self, x: Array) -> tuple[Array, list[Array]]:
        """The monomials (sample, monomial), and each power of a . x_perp (sample, direction)."""
        powers = [np.ones((len(x), 1)), x[:, self._others] @ (self.directions / self._lengths).T]
        while len(powers) <= self.order:
            powers.append(powers[-1] * powers[1])
        return self._table.values(x[:, self.columns]), powers

    def values(self, x: Array) -> Array:
        own, powers = self._factors(x)
        result = np.empty((len(x), self.size))
        for power, partners, terms in self._blocks():
            products = np.einsum("sm,sr->smr", own[:, partners], powers[power])
            result[:, terms] = products.reshape(len(x), terms.stop - terms.start)
        return result

    def _slopes(self, own: Array, powers: list[Array], alpha: Array, coefficients: Array) -> Array:
        """The derivative of the sum by each a . x_perp (sample, latent, direction)."""
        (_, nodes, latent), rank = coefficients.shape, len(self.directions)
        result = np.zeros((len(own), latent, rank))
        for power, partners, terms in self._blocks():
            if power:
                matrix = coefficients[terms].reshape(-1, rank, nodes * latent).transpose(0, 2, 1)
                at_nodes = own[:, partners] @ (power * matrix.reshape(len(matrix), -1))
                factor = powers[power - 1][:, None]
                result += interpolate(at_nodes, alpha).reshape(result.shape) * factor
        return result

    def gradient(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        (_, nodes, latent), table = coefficients.shape, self._table
        own, powers = self._factors(x)
        by_monomial = np.zeros((len(x), latent, len(table)))
        for power, partners, terms in self._blocks():
            matrix = coefficients[terms].reshape(-1, powers[power].shape[1], nodes * latent)
            at_nodes = powers[power] @ matrix.transpose(1, 2, 0).reshape(matrix.shape[1], -1)
            by_monomial[:, :, partners] += interpolate(at_nodes, alpha).reshape(
                len(x), latent, len(matrix)
            )
        result = np.empty((len(x), latent, x.shape[1]))
        result[:, :, self.columns] = by_monomial @ (own[:, table.lowered] * table.exponents)
        slopes = self._slopes(own, powers, alpha, coefficients)
        result[:, :, self._others] = slopes @ (self.directions / self._lengths)
        return result

    def sensitivity(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        own, powers = self._factors(x)
        slopes = self._slopes(own, powers, alpha, coefficients) / self._lengths[:, 0]
        along = powers[1][:, :, None] * (self.directions / self._lengths)
        result = slopes[..., None] * (x[:, None, self._others] - along)[:, None]
        return result.reshape(len(x), coefficients.shape[2], self.directions.size)


def low_rank_size(kind: EncoderKind, order: int, latent: int, rank: int) -> int:
    """The number of terms, counted without building any."""
    alone, *mixed = (own.stop - own.start for own in _partners(kind, order, latent))
    return alone + rank * sum(mixed)


def _partners(kind: EncoderKind, order: int, latent: int) -> list[range]:
    """For each power k from 0, the monomials of x_own that multiply it, in graded order."""
    ranges = []
    for power in range(order + 1):
        first = {0: 1 + latent, 1: 1}.get(power, 0)
        last = 1 if kind == "local" else comb(latent + order - power, latent)
        allowed = power > 0 or kind == "reducible"
        ranges.append(range(first, max(first, last) if allowed else first))
    return ranges
