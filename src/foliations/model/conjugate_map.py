"""The interface of conjugate maps r(z, theta), and their forward sensitivities."""

from typing import Protocol, Self

import numpy as np
from numba import njit

from foliations.arrays import Array, Indices

# Latent states have norm 1 at most in the data, so this is far outside any fit.
ESCAPED = 1e6


class ConjugateMap(Protocol):
    """The latent dynamics, with r(0, theta) = 0. An autonomous map has a single node."""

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


def by_initial_state(jacobian: Array, bounds: Indices) -> Array:
    """Each state's derivative by its segment's first (sample, latent, latent)."""
    result = np.zeros(jacobian.shape)
    first = np.eye(jacobian.shape[1])
    _propagate(np.ascontiguousarray(jacobian), result, first, bounds)
    return result


def by_parameters(jacobian: Array, sensitivity: Array, bounds: Indices) -> Array:
    """Each state's derivative by the parameters, from each step's; overwrites `sensitivity`."""
    _propagate(np.ascontiguousarray(jacobian), sensitivity, np.zeros(sensitivity.shape[1:]), bounds)
    return sensitivity


@njit(cache=True, nogil=True, fastmath={"contract"})
def _propagate(jacobian: Array, source: Array, first: Array, bounds: Indices) -> None:
    """Replace source[k] by S[k], where S[k + 1] = jacobian[k] S[k] + source[k]."""
    latent, width = first.shape
    current = np.empty((latent, width))
    for segment in range(bounds.shape[0] - 1):
        for row in range(latent):
            for column in range(width):
                current[row, column] = first[row, column]
        for sample in range(bounds[segment], bounds[segment + 1]):
            here = source[sample]
            for row in range(latent):
                for column in range(width):
                    here[row, column], current[row, column] = (
                        current[row, column],
                        here[row, column],
                    )
            for row in range(latent):
                for inner in range(latent):
                    gain = jacobian[sample, row, inner]
                    for column in range(width):
                        current[row, column] += gain * here[inner, column]
