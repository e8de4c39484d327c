"""The interface of forcing bases.

Every basis is nodal: function j is 1 at node j and 0 at the others, and the functions sum to 1.
An array with a leading `node` axis therefore holds a quantity's values at the nodes, and
`alpha @ array` interpolates it, where `alpha = basis.evaluate(theta)`.
"""

from dataclasses import dataclass
from typing import Any, Literal, Protocol, TypeAlias

from foliations.arrays import Array

VariableKind: TypeAlias = Literal["phase", "parameter", "signal"]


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
    def parameter_range(self) -> tuple[float, float] | None:
        """The interval of the parameter, if there is one."""

    def evaluate(self, theta: Array) -> Array:
        """Map (sample, variable) to alpha (sample, node)."""

    def torus(self, parameter: float | None = None) -> Torus:
        """The phases at one parameter value. A library gives one point: its mean."""

    def state(self) -> dict[str, Any]:
        """Arrays and plain values from which `basis_from_state` rebuilds the basis."""
