"""The interface of forcing bases.

Every basis is nodal: function j is 1 at node j and 0 at the others, and the functions sum to 1.
An array with a leading `node` axis therefore holds a quantity's values at the nodes, and
`alpha @ array` interpolates it, where `alpha = basis.evaluate(theta)`.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

import numpy as np

from foliations.support.arrays import Array

VariableKind: TypeAlias = Literal["phase", "parameter", "signal"]

# Smooth dependence on the forcing has coefficients that fall geometrically. The ridge expects each
# harmonic or degree to have this many times less power than the one before.
POWER_RATIO = 30.0
_STEEPEST = 1e6  # rounding in a larger penalty would reach the mean


def order_penalty(order: Array) -> Array:
    """The ridge's weight on a function of this harmonic or degree."""
    return np.minimum(POWER_RATIO ** np.minimum(order, 100), _STEEPEST)


@dataclass(frozen=True)
class Torus:
    """A uniform grid of forcing phases, in C order, that the forcing rotates rigidly.

    Without phases it is a single point, and `counts` and `rotation` are empty.
    """

    counts: tuple[int, ...]  # odd; grid angles are 2 pi j / count
    rotation: tuple[float, ...]  # radians a step
    alpha: Array  # (point, node): the basis at each grid point


class ForcingBasis(Protocol):
    """Functions Psi of the forcing variables theta."""

    @property
    def size(self) -> int:
        """The number of nodes."""

    @property
    def shift(self) -> Array:
        """Omega (node, node), with Psi(theta one step on) = Omega Psi(theta)."""

    @property
    def weights(self) -> Array:
        """The mean of each function (node,)."""

    @property
    def roughness(self) -> Array:
        """A quadratic form (node, node) that is 1 for the constant 1, and grows with the order."""

    @property
    def drives(self) -> Array:
        """Functions (node, drive) of zero mean that may push a latent state about.

        There are none if the steady state is a function of theta, as under a rigid rotation.
        """

    @property
    def parameter_range(self) -> tuple[float, float] | None:
        """The interval of the parameter, if there is one."""

    def evaluate(self, theta: Array) -> Array:
        """Map (sample, variable) to alpha (sample, node)."""

    def torus(self, parameter: float | None = None) -> Torus:
        """The phases at one parameter value. A library gives one point: its mean."""

    def state(self) -> dict[str, Any]:
        """Arrays and plain values from which `basis_from_state` rebuilds the basis."""
