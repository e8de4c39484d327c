"""Bayesian regression of several channels on the same features."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from foliations.support.arrays import Array, Indices

_USUAL = 0.1  # the usual size of a group counts as much as this many fitted coefficients
_MOST_GROWTH = 2.0


@dataclass(frozen=True)
class Regression:
    """The errors have unit variance."""

    gram: Array  # (feature, feature)
    products: Array  # (feature, channel): of the features with the targets
    prior: Array  # (feature, channel): each coefficient's standard deviation

    @cached_property
    def covariances(self) -> list[Array]:
        """Of each channel's coefficients."""
        identity, gram = np.eye(len(self.gram)), self.gram + 1e-12 * np.diag(np.diag(self.gram))
        return [
            size * cho_solve(cho_factor(size * gram * size.T + identity), identity * size)
            for size in self.prior.T[:, :, None]
        ]

    @property
    def coefficients(self) -> Array:
        """The most probable ones (feature, channel)."""
        return np.transpose([c @ p for c, p in zip(self.covariances, self.products.T, strict=True)])

    def adapted(self, usual: Array, groups: Indices) -> "Regression":
        """A step of MacKay's evidence rule for the size of each group (feature,) but group 0.

        Terms that the data do not call for shrink away, and stop adding to the variance of others.
        """
        variances = np.transpose([np.diag(covariance) for covariance in self.covariances])
        determined = np.bincount(groups, (1 - variances / self.prior**2).sum(axis=1))
        squares = np.bincount(groups, ((self.coefficients / usual) ** 2).sum(axis=1))
        sizes = np.minimum(np.sqrt((squares + _USUAL) / (determined + _USUAL)), _MOST_GROWTH)
        return replace(self, prior=usual * np.where(groups, sizes[groups], 1.0)[:, None])

    def standard_errors(self, weights: Array) -> Array:
        """Of sums of the coefficients with `weights` (sum, feature), as (sum, channel)."""
        return np.sqrt(np.transpose([((weights @ c) * weights).sum(1) for c in self.covariances]))

    def with_shared(self, crossed: Array, curvature: Array, pull: Array) -> tuple[Array, Array]:
        """The coefficients, and further unknowns that all channels share.

        Those have the normal equations `curvature` and `pull`, and their products with the
        features are `crossed` (feature, channel, unknown).
        """
        coefficients = self.coefficients
        shifts = np.array([c @ crossed[:, index] for index, c in enumerate(self.covariances)])
        curvature = curvature - np.tensordot(crossed, shifts, ((0, 1), (1, 0)))
        shared = np.linalg.solve(curvature, pull - np.tensordot(coefficients, crossed, 2))
        return coefficients - (shifts @ shared).T, shared
