"""The interface of conjugate maps r(z, theta)."""

from typing import Protocol, Self

import numpy as np

from foliations.support.arrays import Array, Indices

# Latent states have norm 1 at most in the data, so this is far outside any fit.
ESCAPED = 1e6


class ConjugateMap(Protocol):
    """The latent dynamics. r(0, theta) is 0 on average, and an autonomous map has a single node."""

    @property
    def nodes(self) -> int:
        """The number of forcing functions it depends on."""

    @property
    def parameters(self) -> Array:
        """The flat vector that the solver fits."""

    def with_parameters(self, parameters: Array) -> Self:
        """The same form with other parameters."""

    def roughness(self) -> Array:
        """A matrix (row, parameter) whose product with plausible parameters is of order 1."""

    def iterate(self, initial: Array, alpha: Array, bounds: Indices) -> Array:
        """Map (segment, latent) to trajectories (sample, latent); NaN once one has escaped."""

    def step(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        """The image (sample, latent) and its derivative by z (sample, latent, latent)."""

    def sensitivity(self, z: Array, alpha: Array) -> Array:
        """The image's derivative by the parameters (sample, latent, parameter)."""


def at_own_nodes(alpha: Array, nodes: int) -> Array:
    """The forcing functions as a map with this many nodes sees them."""
    return np.ones((len(alpha), 1)) if nodes == 1 else np.ascontiguousarray(alpha)
