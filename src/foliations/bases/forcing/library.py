"""A function library for forcing that is no rigid rotation, chaotic forcing included."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev

from foliations.bases.forcing.basis import Torus, order_penalty
from foliations.support.arrays import Array, Indices

NODE_CANDIDATES = 4000
# Combinations of the functions that are this small on the data are taken to vanish there.
RANK_TOLERANCE = 1e-3


@dataclass(frozen=True)
class Functions:
    """Products of harmonics of the phases and Chebyshev polynomials of the signals."""

    orders: Indices  # (feature, variable); a phase's positive orders are cosines, negative sines
    centre: Array  # (signal,); the signals are the last variables
    half_range: Array  # (signal,)

    def __call__(self, theta: Array) -> Array:
        """Map (sample, variable) to (sample, feature)."""
        phases = self.orders.shape[1] - len(self.centre)
        result = np.ones((len(theta), len(self.orders)))
        for axis, orders in enumerate(self.orders.T):
            if axis < phases:
                result *= np.cos(np.outer(theta[:, axis], orders) + (orders < 0) * np.pi / 2)
            else:
                signal = axis - phases
                scaled = (theta[:, axis] - self.centre[signal]) / self.half_range[signal]
                result *= chebyshev.chebvander(scaled, orders.max())[:, orders]
        return result


@dataclass(frozen=True, eq=False)
class LibraryBasis:
    """The span of `functions`, made nodal at some of the recorded forcing states."""

    functions: Functions
    to_nodal: Array  # (feature, node)
    nodes: Array  # (node, variable)
    shift: Array
    weights: Array

    @property
    def size(self) -> int:
        return len(self.nodes)

    @property
    def roughness(self) -> Array:
        varying = self.to_nodal[1:]
        penalty = order_penalty(np.abs(self.functions.orders[1:]).sum(axis=1))
        return np.outer(self.weights, self.weights) + (varying.T * penalty) @ varying

    @property
    def drives(self) -> Array:
        return (np.eye(self.size) - self.weights)[:, np.arange(self.size) != self.weights.argmax()]

    @property
    def parameter_range(self) -> tuple[float, float] | None:
        return None

    def evaluate(self, theta: Array) -> Array:
        return self.functions(theta) @ self.to_nodal

    def torus(self, parameter: float | None = None) -> Torus:
        return Torus((), (), self.weights[None])

    def state(self) -> dict[str, Any]:
        return {
            "kind": "library",
            "orders": self.functions.orders,
            "centre": self.functions.centre,
            "half_range": self.functions.half_range,
            "to_nodal": self.to_nodal,
            "nodes": self.nodes,
            "shift": self.shift,
            "weights": self.weights,
        }


def library_orders(phases: int, signals: int, degree: int) -> Indices:
    """The orders (feature, variable) of every product up to a total degree, the constant first."""
    rows: list[tuple[int, ...]] = [()]
    for axis in range(phases + signals):
        options = range(-degree if axis < phases else 0, degree + 1)
        longer = ((*row, order) for row, order in itertools.product(rows, options))
        rows = [row for row in longer if sum(map(abs, row)) <= degree]
    return np.array(sorted(rows, key=lambda row: sum(map(abs, row))), dtype=np.int64)


def fit_library(
    series: list[Array], phases: int, degree: int, stride: int, measure_preserving: bool
) -> LibraryBasis:
    """Build the library on each record's forcing (sample, variable), and fit its Omega.

    Least squares gives the best prediction of Psi one step on. Measure-preserving DMD gives the
    best one among the matrices that keep the mean square of every function.
    """
    theta = np.concatenate(series)
    low, high = theta[:, phases:].min(axis=0), theta[:, phases:].max(axis=0)
    functions = Functions(
        library_orders(phases, theta.shape[1] - phases, degree),
        (low + high) / 2,
        np.where(high > low, (high - low) / 2, 1.0),
    )
    features = functions(theta)
    to_orthonormal = _orthonormaliser(features)
    orthonormal = features @ to_orthonormal
    picked = _pick_nodes(orthonormal)
    at_nodes = orthonormal[picked]

    records = np.split(orthonormal, np.cumsum([len(record) for record in series])[:-1])
    before = np.concatenate([record[:-stride] for record in records])
    after = np.concatenate([record[stride:] for record in records])
    if measure_preserving:
        # The constant is invariant exactly; the rest is an orthogonal Procrustes problem.
        step = np.eye(len(picked))
        left, _, right = np.linalg.svd(before[:, 1:].T @ after[:, 1:])
        step[1:, 1:] = left @ right
    else:
        step = np.linalg.lstsq(before, after, rcond=None)[0]
    to_nodal = np.linalg.inv(at_nodes)
    return LibraryBasis(
        functions,
        to_orthonormal @ to_nodal,
        theta[picked],
        (at_nodes @ step @ to_nodal).T,
        orthonormal.mean(axis=0) @ to_nodal,
    )


def _orthonormaliser(features: Array) -> Array:
    """Combinations (feature, node) that are orthonormal on the data, the constant first."""
    mean = features.mean(axis=0)
    centred = features - mean
    variances, directions = np.linalg.eigh(centred.T @ centred / len(features))
    kept = variances > max(RANK_TOLERANCE**2 * variances[-1], 1e-20)
    varying = directions[:, kept] / np.sqrt(variances[kept])
    varying[0] -= mean @ varying
    return np.column_stack([np.eye(len(mean))[0], varying])


def _pick_nodes(orthonormal: Array) -> Indices:
    """Samples at which interpolation is well conditioned, by QR with column pivoting."""
    from scipy.linalg import qr

    # A regular thinning could alias a periodic forcing onto a few states.
    candidates = np.random.default_rng(0).permutation(len(orthonormal))[:NODE_CANDIDATES]
    pivots = qr(orthonormal[candidates].T, mode="r", pivoting=True)[1]
    return np.sort(candidates[pivots[: orthonormal.shape[1]]])
