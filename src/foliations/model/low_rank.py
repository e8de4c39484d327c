"""Nonlinear terms whose coefficient tensors have a symmetric CP form."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from foliations.arrays import Array
from foliations.settings.schema import EncoderKind


@dataclass(frozen=True)
class LowRankTerms:
    """The powers (a . x)^k, for k from 2 to `order`, of `rank` fitted directions a.

    With x_own the part of x in `columns`: a local encoder's directions ignore x_own, and a
    generic encoder subtracts (a . x_own)^k, so that it is linear where x_perp vanishes.
    """

    kind: EncoderKind
    order: int
    columns: tuple[int, ...]
    directions: Array  # (rank, coordinate)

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
        directions = np.random.default_rng(seed).standard_normal((rank, dimension))
        if kind == "local":
            directions[:, columns] = 0
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return cls(kind, order, columns, directions)

    @property
    def size(self) -> int:
        return len(self.directions) * (self.order - 1)

    @property
    def _own(self) -> Array:
        return np.isin(np.arange(self.directions.shape[1]), self.columns)

    @property
    def _free(self) -> Array:
        return ~self._own if self.kind == "local" else np.ones_like(self._own)

    @property
    def parameters(self) -> Array:
        return self.directions[:, self._free].ravel()

    def with_parameters(self, parameters: Array) -> Self:
        directions = np.zeros_like(self.directions)
        directions[:, self._free] = parameters.reshape(len(directions), -1)
        return replace(self, directions=directions)

    def _powers(self, x: Array) -> Array:
        """(a . x)^k for k from 1 to `order` (sample, order, rank)."""
        result = np.empty((len(x), self.order, len(self.directions)))
        result[:, 0] = x @ self.directions.T
        for power in range(1, self.order):
            np.multiply(result[:, power - 1], result[:, 0], out=result[:, power])
        return result

    def _slopes(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        """The derivative of the sum by each a . x (sample, latent, rank)."""
        _, nodes, latent = coefficients.shape
        by_power = coefficients.reshape(self.order - 1, -1, nodes * latent)
        by_power = by_power * np.arange(2, self.order + 1)[:, None, None]
        at_nodes = self._powers(x)[:, :-1].transpose(2, 0, 1) @ by_power.transpose(1, 0, 2)
        return np.einsum("rsnl,sn->slr", at_nodes.reshape(-1, len(x), nodes, latent), alpha)

    def values(self, x: Array) -> Array:
        powers = self._powers(x)
        if self.kind == "generic":
            powers -= self._powers(x * self._own)
        return powers[:, 1:].reshape(len(x), self.size)

    def gradient(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        result = self._slopes(x, alpha, coefficients) @ self.directions
        if self.kind == "generic":
            slopes = self._slopes(x * self._own, alpha, coefficients)
            result -= slopes @ (self.directions * self._own)
        return result

    def sensitivity(self, x: Array, alpha: Array, coefficients: Array) -> Array:
        result = self._slopes(x, alpha, coefficients)[..., None] * x[:, None, None, self._free]
        if self.kind == "generic":
            slopes = self._slopes(x * self._own, alpha, coefficients)
            result[..., self._own] -= slopes[..., None] * x[:, None, None, self._own]
        return result.reshape(len(x), coefficients.shape[2], -1)
