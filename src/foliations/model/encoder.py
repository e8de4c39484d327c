"""The encoder u(x, theta), from modal coordinates to one foliation's latent space."""

from dataclasses import dataclass

import numpy as np

from foliations.model.terms import Terms, interpolate
from foliations.support.arrays import Array
from foliations.support.workers import in_parallel, row_blocks


@dataclass(frozen=True)
class Encoder:
    """A linear combination of `features`, with coefficients that depend on the forcing."""

    terms: Terms
    coefficients: Array  # (feature, node, latent)

    @property
    def nonlinear(self) -> Array:
        """The coefficients on the terms."""
        return self.coefficients[len(self.coefficients) - self.terms.size :]

    def __call__(self, x: Array, alpha: Array) -> Array:
        """Map (sample, coordinate) and (sample, node) to (sample, latent)."""
        matrix = self.coefficients.reshape(len(self.coefficients), -1)

        def encode(rows: slice) -> Array:
            return interpolate(features(self.terms, x[rows]) @ matrix, alpha[rows])

        blocks = row_blocks(len(x), max(2**17 // sum(matrix.shape), 64))
        empty = np.empty((0, self.coefficients.shape[2]))
        return np.concatenate([empty, *in_parallel(encode, blocks)])

    def jacobian(self, x: Array, alpha: Array) -> Array:
        """The derivative by x (sample, latent, coordinate)."""
        linear = np.tensordot(alpha, self.coefficients[: x.shape[1]].transpose(1, 2, 0), 1)
        if not self.terms.size:
            return linear
        return linear + self.terms.gradient(x, alpha, self.nonlinear)


def features(terms: Terms, x: Array) -> Array:
    """The coordinates, a constant and the nonlinear terms, in that order (sample, feature)."""
    nonlinear = [terms.values(x)] if terms.size else []
    return np.hstack([x, np.ones((len(x), 1)), *nonlinear])
