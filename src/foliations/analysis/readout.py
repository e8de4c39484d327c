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
from foliations.model.spline_map import as_complex
from foliations.model.terms import times_nodes
from foliations.workers import in_parallel, row_blocks

# The usual size of the mean, the gain's change and each higher harmonic, relative to the mode.
_HARMONICS = np.array([0.05, 0.03, 0.05, 0.05, 0.01, 0.01])
_CROSSED = 0.03
_MOST_PRODUCTS = 400
_FARTHEST = 1.5  # of the training amplitudes; the terms grow no faster than the mode beyond it
_NEIGHBOURS = 40  # samples that share their error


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

    @property
    def _products(self) -> Array:
        """The pairs of columns (product, 2) that no one mode holds."""
        crossed = [
            columns
            for columns in combinations_with_replacement(range(len(self.peaks)), 2)
            if not any(set(columns) <= set(pair) for pair in self.pairs)
        ]
        return np.array(crossed if len(crossed) <= _MOST_PRODUCTS else [], dtype=int).reshape(-1, 2)

    def features(self, z: Array, alpha: Array) -> Array:
        """Affine terms, each pair's harmonics as cubics in its amplitude, and cross products.

        Few, smooth terms let the many quiet samples vouch for the few loud ones.
        """
        z = z / self.peaks
        parts = [times_nodes(np.column_stack([np.ones(len(z)), z]), alpha)]
        for pair in self.pairs:
            state = as_complex(z[:, pair])
            radius = np.abs(state)
            waves = np.vander(state / np.maximum(radius, 1e-300), len(_HARMONICS), increasing=True)
            level = np.minimum(radius, _FARTHEST)
            waves[:, 1] *= level**0.5
            heights = radius[:, None] * np.vander(level, 3, increasing=True)
            parts.append(times_nodes(np.hstack([waves.real, waves.imag[:, 1:]]), heights))
        return np.hstack([*parts, z[:, self._products].prod(axis=2)])

    def _prior(self, sizes: Array, nodes: int) -> Array:
        """Each coefficient's usual size (feature, channel), from that of each column's mode."""
        waves = np.repeat(np.append(_HARMONICS, _HARMONICS[1:]), 3)[:, None]
        parts = [np.ones(((1 + len(sizes)) * nodes, sizes.shape[1]))]
        parts += [waves * sizes[pair[0]] for pair in self.pairs]
        return np.vstack([*parts, _CROSSED * sizes[self._products].prod(axis=1) ** 0.5])

    def fitted(self, z: Array, alpha: Array, missing: Array, sizes: Array) -> Self:
        """The regression of `missing` (sample, channel), in order of time, on the features.

        `sizes` (coordinate, channel) is the largest amplitude of each column's mode. Samples count
        by their local error, so that an impact's transient is not taken for harmonics.
        """
        scale = np.maximum(sizes.max(axis=0), np.abs(missing).max(axis=0)) + 1e-300
        missing, sizes = missing / scale, sizes / scale
        prior = self._prior(sizes + 0.3 * sizes.max(axis=1, keepdims=True), alpha.shape[1])
        loudness = np.mean((z / self.peaks) ** 2, axis=1)
        result, left = self, missing
        for _ in range(2):
            power = np.pad(np.mean(left**2, axis=1), _NEIGHBOURS // 2, mode="symmetric")
            power = np.convolve(power, np.ones(_NEIGHBOURS + 1), "valid") / (_NEIGHBOURS + 1)
            weight = 1 / (power + 1e-6 * loudness + 1e-12)
            gram, products = self._sums(z, alpha, weight, missing)
            # Errors are correlated, so several samples say as much as one.
            variances = 4 * (weight @ left**2) / len(left) + 1e-6
            columns = [
                own * np.linalg.solve(own[:, None] * gram * own + noise * np.eye(len(own)), own * b)
                for own, noise, b in zip(prior.T, variances, products.T, strict=True)
            ]
            result = replace(self, coefficients=np.transpose(columns))
            left = missing - result(z, alpha)
        return replace(self, coefficients=result.coefficients * scale)

    def _sums(self, z: Array, alpha: Array, weight: Array, missing: Array) -> tuple[Array, Array]:
        def sums(rows: slice) -> tuple[Array, Array]:
            root = np.sqrt(weight[rows, None])
            block = self.features(z[rows], alpha[rows]) * root
            return block.T @ block, block.T @ (missing[rows] * root)

        gram, products = np.zeros(1), np.zeros(1)
        for own, mixed in in_parallel(sums, row_blocks(len(z), 4096)):
            gram, products = gram + own, products + mixed
        return gram + 1e-13 * np.diag(np.diag(gram)), products
