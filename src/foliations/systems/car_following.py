"""Cars on a circular track, each adjusting its speed to the gap ahead."""

from typing import Any

import numpy as np

from foliations.support.arrays import Array
from foliations.systems.equations import with_states
from foliations.systems.parameter_checks import count, harmonic


def _preferred_speed(headway: Array) -> Array:
    squared = (headway - 1) ** 2
    return squared / (1 + squared)


def _uniform_flow(parameters: dict[str, Any]) -> dict[str, float]:
    cars, spacing = count(parameters, "cars", 2), parameters["spacing"]
    speeds = {f"v{car}": float(_preferred_speed(spacing)) for car in range(1, cars + 1)}
    return speeds | {f"h{car}": spacing for car in range(2, cars + 1)}


@with_states(_uniform_flow)
def car_following(
    x: Array,
    phase: Array,
    cars: int = 5,
    alpha: float = 0.75,
    spacing: float = 2.0,
    amplitude: float = 0.0,
) -> Array:
    """The states are every car's speed, then the headways of all cars but the first.

    The track is `cars * spacing` long, `alpha` is the drivers' sensitivity, and the last car's
    top speed swings about 1 by `amplitude`.
    """
    speed, headway = x[:cars], x[cars:]
    first_headway = cars * spacing - headway.sum(axis=0, keepdims=True)
    preferred = _preferred_speed(np.concatenate([first_headway, headway]))
    preferred[-1] *= 1 + harmonic("amplitude", amplitude, phase)
    return np.concatenate([alpha * (preferred - speed), speed[:-1] - speed[1:]])
