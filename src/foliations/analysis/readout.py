"""The part of the channels that the modal coordinates leave out, as a function of latent state.

Modal coordinates of a recording are band-pass filters. They drop each mode's harmonics, and their
gain varies as the frequency moves. Both are slaved to the latent states, so a regression restores
them. This is the local foliation, with a null map, of everything that was not kept.
"""

from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Self

import numpy as np

from foliations.arrays import Array
from foliations.bases.splines import RadialSpline
from foliations.model.spline_map import as_complex
from foliations.model.terms import times_nodes
from foliations.workers import in_parallel, row_blocks

_HARMONICS, _KNOTS = 5, 6
_RIDGE = 1e-4
_MOST_PRODUCTS = 400


@dataclass(frozen=True)
class Readout:
    """A linear combination of `features`."""

    pairs: tuple[tuple[int, ...], ...]  # the columns of each oscillatory foliation
    peaks: Array  # (coordinate,): the largest latent norm of each column's foliation
    coefficients: Array  # (feature, channel)

    def __call__(self, z: Array, alpha: Array) -> Array:
        """Map (sample, coordinate) to (sample, channel)."""
        blocks = row_blocks(len(z), 2**20 // len(self.coefficients))
        parts = in_parallel(lambda r: self.features(z[r], alpha[r]) @ self.coefficients, blocks)
        return np.concatenate(list(parts))

    def features(self, z: Array, alpha: Array) -> Array:
        """Affine terms, each pair's harmonics as splines in its amplitude, and cross products."""
        z = z / self.peaks
        parts = [times_nodes(np.column_stack([np.ones(len(z)), z]), alpha)]
        for pair in self.pairs:
            state = as_complex(z[:, pair])
            radius = np.abs(state)
            turn = state / np.maximum(radius, 1e-300)
            waves = radius[:, None] ** 2 * turn[:, None] ** np.arange(_HARMONICS + 1)
            waves[:, 1] = state
            heights = RadialSpline(_KNOTS, 0.05, 1.15).values(radius)
            parts.append(times_nodes(np.hstack([waves.real, waves.imag[:, 1:]]), heights))
        crossed = [
            columns
            for columns in combinations_with_replacement(range(z.shape[1]), 2)
            if not any(set(columns) <= set(pair) for pair in self.pairs)
        ]
        if 0 < len(crossed) <= _MOST_PRODUCTS:
            parts.append(z[:, crossed].prod(axis=2))
        return np.hstack(parts)

    def fitted(self, z: Array, alpha: Array, weight: Array, missing: Array) -> Self:
        """The weighted ridge regression of `missing` (sample, channel) on the features."""

        def sums(rows: slice) -> tuple[Array, Array]:
            root = np.sqrt(weight[rows, None])
            block = self.features(z[rows], alpha[rows]) * root
            return block.T @ block, block.T @ (missing[rows] * root)

        gram, products = np.zeros(1), np.zeros(1)
        for own, mixed in in_parallel(sums, row_blocks(len(z), 4096)):
            gram, products = gram + own, products + mixed
        energy = (weight @ (z / self.peaks) ** 2).min()
        ridge = np.full(len(gram), _RIDGE * energy)
        affine = (1 + z.shape[1]) * alpha.shape[1]
        ridge[:affine] = 1e-4 * ridge[:affine] + 1e-12 * np.diag(gram)[:affine]
        return replace(self, coefficients=np.linalg.solve(gram + np.diag(ridge), products))
