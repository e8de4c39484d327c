"""The part of the channels that the modal coordinates leave out, as a function of latent state.

Modal coordinates of a recording are band-pass filters. They drop each mode's harmonics, and their
gain varies as the frequency moves. Both are slaved to the latent states, so a regression restores
them. This is the local foliation, with a null map, of everything that was not kept.
"""

from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from foliations.model.spline_map import as_complex
from foliations.model.terms import times_nodes
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel, row_blocks

# Usual sizes relative to the mode: the gain's change with each power of the amplitude; the mean
# and the harmonics from the second on; and the share of those that goes with each power.
_GAIN = np.array([0.04, 0.12, 0.02, 0.02])
_MEAN, _HARMONICS = 0.03, np.array([0.04, 0.04, 0.005, 0.005])
_HARMONIC_POWERS = np.array([0.3, 1.0, 1.0])
_CROSSED = 0.01
_ELSEWHERE = 0.3  # a mode may show in a channel that its linear shape misses
_MOST_PRODUCTS = 400
_FARTHEST = 1.5  # of the training amplitudes; the terms grow no faster than the mode beyond it


@dataclass(frozen=True)
class Readout:
    """A linear combination of `features`."""

    pairs: tuple[tuple[int, ...], ...]  # the columns of each oscillatory foliation
    bent: tuple[int, ...]  # the columns of foliations with a nonlinear encoder
    peaks: Array  # (coordinate,): the largest latent norm of each column's foliation
    coefficients: Array  # (feature, channel)
    # (pair, channel): the standard error of the fundamental's derivative by the logarithm of the
    # amplitude, near the largest
    slope_errors: Array

    def __call__(self, z: Array, x: Array, alpha: Array) -> Array:
        """Map latent states and their modal coordinates to (sample, channel)."""
        blocks = row_blocks(len(z), 2**20 // len(self.coefficients))
        parts = in_parallel(
            lambda r: self.features(z[r], x[r], alpha[r]) @ self.coefficients, blocks
        )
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

    def features(self, z: Array, x: Array, alpha: Array) -> Array:
        """Affine terms, each pair's harmonics as polynomials in its amplitude, and cross products.

        Few, smooth terms let the many quiet samples vouch for the few loud ones. The manifold's own
        bend is a term too: an encoder may have removed a filter's artefact, which no channel shows.
        """
        z, bends = z / self.peaks, ((x - z) / self.peaks)[:, self.bent]
        parts = [times_nodes(np.column_stack([np.ones(len(z)), z]), alpha), bends]
        for pair in self.pairs:
            state = as_complex(z[:, pair])
            radius = np.abs(state)
            waves = np.vander(
                state / np.maximum(radius, 1e-300), len(_HARMONICS) + 2, increasing=True
            )
            level = np.minimum(radius, _FARTHEST)
            heights = radius[:, None] * np.vander(level, len(_GAIN) + 1, increasing=True)
            parts.append(times_nodes(_real(waves[:, 1:2]), heights[:, 1:]))
            others = np.hstack([waves[:, :1].real, _real(waves[:, 2:])])
            parts.append(times_nodes(others, heights[:, : len(_HARMONIC_POWERS)]))
        return np.hstack([*parts, z[:, self._products].prod(axis=2)])

    def _leading(self, nodes: int) -> int:
        """The number of features before the first pair's."""
        return (1 + len(self.peaks)) * nodes + len(self.bent)

    def slopes(self, nodes: int, level: float) -> Array:
        """Weights (pair, feature) for the derivative of the fundamental by log(amplitude)."""
        powers = 1 + np.arange(len(_GAIN))
        own = np.zeros(2 * len(_GAIN) + (1 + 2 * len(_HARMONICS)) * len(_HARMONIC_POWERS))
        own[: len(_GAIN)] = powers * level ** (powers + 1)
        margins = self._leading(nodes), len(self._products)
        return np.pad(np.kron(np.eye(len(self.pairs)), own), ((0, 0), margins))

    def bending(self, nodes: int, level: float) -> Array:
        """The size (pair, channel) of that derivative, whose `slope_errors` are known."""
        weights = self.slopes(nodes, level)
        parts = weights, np.roll(weights, len(_GAIN), axis=1)
        return np.hypot(*(part @ self.coefficients for part in parts))

    def prior(self, sizes: Array, nodes: int) -> tuple[Array, Indices]:
        """Each coefficient's usual size (feature, channel), from that of each column's mode, and
        the groups (feature,) that are large or small together. The affine terms are group 0."""
        sizes = sizes + _ELSEWHERE * sizes.max(axis=1, keepdims=True)
        harmonics = np.outer(np.append(_MEAN, np.tile(_HARMONICS, 2)), _HARMONIC_POWERS)
        own = np.append(np.tile(_GAIN, 2), harmonics)
        waves = np.append(0, np.tile(1 + np.arange(len(_HARMONICS)), 2))[:, None]
        kinds = len(_GAIN) + len(_HARMONIC_POWERS) * waves + np.arange(len(_HARMONIC_POWERS))
        kinds = np.append(np.tile(np.arange(len(_GAIN)), 2), kinds)
        affine, count = self._leading(nodes), kinds.max() + 1
        usual = [np.ones((affine, sizes.shape[1]))]
        usual += [np.outer(own, sizes[pair[0]]) for pair in self.pairs]
        usual.append(_CROSSED * sizes[self._products].prod(axis=1) ** 0.5)
        groups = [
            np.zeros(affine, dtype=np.int64),
            *(2 + count * n + kinds for n in range(len(self.pairs))),
        ]
        return np.vstack(usual) + 1e-12, np.concatenate(
            [*groups, np.ones(len(self._products), int)]
        )


def _real(waves: Array) -> Array:
    return np.hstack([waves.real, waves.imag])
