"""The encoder's weighted features F (sample, feature * node) on the data, and products with them.

Each row of F is the Kronecker product of a sample's features and its forcing functions. The two
factors are kept apart, which saves a factor of the number of nodes in memory.
"""

from dataclasses import dataclass

import numpy as np

from foliations.modal.trajectories import Trajectories
from foliations.model.encoder import features
from foliations.model.sensitivities import segment_products
from foliations.model.terms import Terms, interpolate, times_nodes
from foliations.support.arrays import Array, Indices
from foliations.support.memory import available_bytes
from foliations.support.workers import gram, in_parallel, row_blocks

CACHE_BYTES = 2**29


@dataclass(frozen=True)
class Block:
    """Some rows of F."""

    values: Array  # (sample, feature), weighted
    alpha: Array  # (sample, node)

    def expanded(self) -> Array:
        """The rows themselves."""
        return times_nodes(self.values, self.alpha)

    def times(self, coefficients: Array) -> Array:
        """F c, for c (feature * node, latent)."""
        at_nodes = self.values @ coefficients.reshape(self.values.shape[1], -1)
        return interpolate(at_nodes, self.alpha)

    def products(self, right: Array) -> Array:
        """F^T right, for right (sample, column)."""
        if self.alpha.shape[1] == 1 or right.shape[1] >= self.values.shape[1]:
            return self.expanded().T @ right
        return (self.values.T @ times_nodes(self.alpha, right)).reshape(-1, right.shape[1])

    def segment_products(self, left: Array, bounds: Indices) -> Array:
        """left^T F over each segment (segment, column, feature * node)."""
        result = segment_products(times_nodes(left, self.alpha), self.values, bounds)
        by_node = result.reshape(len(result), left.shape[1], self.alpha.shape[1], -1)
        return by_node.swapaxes(2, 3).reshape(len(result), left.shape[1], -1)


class Features:
    """F, a `Block` at a time, and its Gram matrix.

    The features are kept if they take a small part of the `spare` bytes, by default all that are
    available. Otherwise they are computed whenever they are needed, with the same results.
    """

    def __init__(self, terms: Terms, data: Trajectories, spare: int | None = None) -> None:
        self.terms, self.data = terms, data
        self.root_weight = np.sqrt(data.weight)
        self.count = data.x.shape[1] + 1 + terms.size
        nodes = data.alpha.shape[1]
        self.linear, self.width = data.x.shape[1] * nodes, self.count * nodes
        room = min(CACHE_BYTES, (available_bytes() if spare is None else spare) // 3)
        # Terms that move are replaced at every step, while their predecessors are still held.
        room //= 3 if terms.parameters.size else 1
        fits = 8 * len(data) * self.count <= room
        self._cache = np.empty((len(data), self.count)) if fits else None
        self.gram = gram(self._store, row_blocks(len(data), 1024), self.width)

    @property
    def is_streamed(self) -> bool:
        """Whether the features are computed anew each time."""
        return self._cache is None

    def __getitem__(self, rows: slice) -> Block:
        values = self._compute(rows) if self._cache is None else self._cache[rows]
        return Block(values, self.data.alpha[rows])

    def blocks(self) -> list[slice]:
        """Runs of rows that fit the processor's cache."""
        return row_blocks(len(self.data), max(2**17 // self.count, 256))

    def combined(self, coefficients: Array) -> Array:
        """The encoder with these coefficients on the data (sample, latent), unweighted."""
        parts = in_parallel(lambda rows: self[rows].times(coefficients), self.blocks())
        return np.concatenate(list(parts)) / self.root_weight[:, None]

    def _compute(self, rows: slice) -> Array:
        values = features(self.terms, self.data.x[rows])
        values *= self.root_weight[rows, None]
        return values

    def _store(self, rows: slice) -> Array:
        if self._cache is not None:
            self._cache[rows] = self._compute(rows)
        return self[rows].expanded()
