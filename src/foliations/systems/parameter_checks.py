"""Checks of the parameters that the built-in systems share."""

from typing import Any

import numpy as np

from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError


def count(parameters: dict[str, Any], name: str, least: int) -> int:
    """A parameter that counts bodies."""
    value = parameters[name]
    if isinstance(value, bool) or not isinstance(value, int) or value < least:
        raise FoliationsError(
            f"system.parameters.{name} is {value!r}. Give a whole number, {least} or more."
        )
    return value


def harmonic(name: str, amplitude: float | Array, phase: Array) -> float | Array:
    """`amplitude` times the sum of the phases' cosines; `name` is the amplitude's parameter."""
    if len(phase):
        return amplitude * np.cos(phase).sum(axis=0)
    if np.count_nonzero(amplitude):
        raise FoliationsError(
            f"system.parameters.{name} forces the system, but system.forcing_rad_s is empty. "
            f"Give the forcing frequency, or set {name} to 0."
        )
    return 0.0
