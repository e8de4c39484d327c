"""Cubic B-splines in an amplitude, with knots that crowd towards zero."""

import math
from dataclasses import dataclass

import numpy as np

from foliations.support.arrays import Array
from foliations.support.compiled import compiled


@dataclass(frozen=True)
class RadialSpline:
    """Knots are even in a blend of log(rho) and rho, and the spline is constant beyond `largest`.

    The logarithm resolves friction, which acts at small amplitude, and the linear part resolves
    stiffness, which acts at large amplitude. The spline levels off below `floor`.
    """

    size: int
    floor: float
    largest: float

    def values(self, radius: Array) -> Array:
        """Map (sample,) to (sample, coefficient)."""
        radius = np.ascontiguousarray(radius, dtype=np.float64)
        return _values(radius, self.size, self.floor, self.largest)


@compiled()
def locate(radius: float, size: int, floor: float, largest: float) -> tuple[int, float, float]:
    """The knot interval of a radius, the position in it, and that position's derivative."""
    intervals = size - 3
    if not radius < largest:
        return intervals - 1, 1.0, 0.0
    softened, top = math.sqrt(radius**2 + floor**2), math.sqrt(largest**2 + floor**2)
    per_log, per_length = 0.5 * intervals / math.log(top / floor), 0.5 * intervals / (top - floor)
    position = per_log * math.log(softened / floor) + per_length * (softened - floor)
    interval = max(0, min(int(position), intervals - 1))
    return interval, position - interval, (per_log / softened + per_length) * radius / softened


@compiled()
def pieces(t: float) -> tuple[float, float, float, float]:
    """The four B-splines that are not zero at position t of an interval."""
    s = 1.0 - t
    return s**3 / 6, (4 - 6 * t**2 + 3 * t**3) / 6, (4 - 6 * s**2 + 3 * s**3) / 6, t**3 / 6


@compiled()
def slopes(t: float) -> tuple[float, float, float, float]:
    """The derivatives of `pieces`."""
    s = 1.0 - t
    return -(s**2) / 2, 1.5 * t**2 - 2 * t, 2 * s - 1.5 * s**2, t**2 / 2


@compiled()
def _values(radius: Array, size: int, floor: float, largest: float) -> Array:
    result = np.zeros((radius.shape[0], size))
    for sample in range(radius.shape[0]):
        interval, t, _ = locate(radius[sample], size, floor, largest)
        heights = pieces(t)
        for offset in range(4):
            result[sample, interval + offset] = heights[offset]
    return result
