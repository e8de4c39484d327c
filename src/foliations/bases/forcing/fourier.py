"""Dirichlet kernels on a torus, for periodic and quasi-periodic forcing."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from foliations.bases.forcing.basis import Torus, order_penalty
from foliations.support.arrays import Array


def grid_angles(counts: tuple[int, ...]) -> Array:
    """The phases (point, variable) of a uniform grid, in C order."""
    indices = np.array(list(np.ndindex(*counts)), dtype=float)
    return 2 * np.pi * indices / np.array(counts)


def harmonics(count: int) -> Array:
    """The harmonics that an odd number of nodes resolves, in the order of the FFT."""
    return np.rint(np.fft.fftfreq(count) * count)


def dirichlet(angle: Array, count: int) -> Array:
    """The kernel of each node (sample, node), as a sum that has no removable singularity."""
    orders = np.arange(1, count // 2 + 1)
    at_samples = np.outer(angle, orders)
    at_nodes = np.outer(orders, 2 * np.pi * np.arange(count) / count)
    total = np.cos(at_samples) @ np.cos(at_nodes) + np.sin(at_samples) @ np.sin(at_nodes)
    return (1 + 2 * total) / count


def row_products(left: Array, right: Array) -> Array:
    """The Kronecker product of each pair of rows (sample, left * right)."""
    products = left[:, :, None] * right[:, None, :]
    return products.reshape(len(left), left.shape[1] * right.shape[1])


@dataclass(frozen=True)
class FourierBasis:
    """Trigonometric interpolation on a uniform grid of phases that turn at constant rates."""

    counts: tuple[int, ...]  # odd
    rotation: tuple[float, ...]  # radians a step

    @property
    def size(self) -> int:
        return math.prod(self.counts)

    @cached_property
    def shift(self) -> Array:
        return self.evaluate(grid_angles(self.counts) + np.array(self.rotation)).T

    @property
    def weights(self) -> Array:
        return np.full(self.size, 1 / self.size)

    @property
    def roughness(self) -> Array:
        angles = grid_angles(self.counts)
        waves = np.array(list(itertools.product(*map(harmonics, self.counts))))
        analysis = np.exp(-1j * waves @ angles.T) / self.size
        return ((analysis.conj().T * order_penalty(np.abs(waves).sum(axis=1))) @ analysis).real

    @property
    def drives(self) -> Array:
        return np.empty((self.size, 0))

    @property
    def parameter_range(self) -> tuple[float, float] | None:
        return None

    def evaluate(self, theta: Array) -> Array:
        kernels = (dirichlet(theta[:, axis], count) for axis, count in enumerate(self.counts))
        return reduce(row_products, kernels, np.ones((len(theta), 1)))

    def torus(self, parameter: float | None = None) -> Torus:
        return Torus(self.counts, self.rotation, np.eye(self.size))

    def state(self) -> dict[str, Any]:
        return {
            "kind": "fourier",
            "counts": [int(count) for count in self.counts],
            "rotation": [float(angle) for angle in self.rotation],
        }


@dataclass(frozen=True)
class ConstantBasis(FourierBasis):
    """The torus without phases: one function, which ignores any forcing variables."""

    counts: tuple[int, ...] = ()
    rotation: tuple[float, ...] = ()

    def state(self) -> dict[str, Any]:
        return {"kind": "constant"}
