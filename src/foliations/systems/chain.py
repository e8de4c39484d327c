"""A chain of unit masses with cubic springs: a system with many states."""

from typing import Any

import numpy as np

from foliations.support.arrays import Array
from foliations.systems.equations import with_states
from foliations.systems.parameter_checks import count, harmonic


def _at_rest(parameters: dict[str, Any]) -> dict[str, float]:
    numbers = range(1, count(parameters, "masses", 1) + 1)
    return {f"{quantity}{number}": 0.0 for quantity in "xv" for number in numbers}


@with_states(_at_rest)
def chain(
    x: Array,
    phase: Array,
    masses: int = 20,
    ground: float = 1.0,
    cubic: float = 1.0,
    coupling: float = 9.0,
    ground_damping: float = 0.02,
    coupling_damping: float = 0.1,
    force: float = 0.0,
) -> Array:
    """The states are the displacements, then the velocities, of masses between two walls.

    Neighbours are joined by linear springs and dampers. Each mass is also held to the ground by
    a damper and a spring with force `ground * x + cubic * x**3`, which keeps the natural
    frequencies off the ratios 1:2:3 of a free chain. By default the damping ratios rise from 1 %
    in the first mode to 3.4 % in the last. `force` drives the first mass.
    """
    position, velocity = x[:masses], x[masses:]
    pull = coupling * position + coupling_damping * velocity
    stiffness = ground + cubic * position * position
    acceleration = -stiffness * position - ground_damping * velocity - 2 * pull
    acceleration[1:] += pull[:-1]
    acceleration[:-1] += pull[1:]
    acceleration[0] += harmonic("force", force, phase)
    return np.concatenate([velocity, acceleration])
