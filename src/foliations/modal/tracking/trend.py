"""The slow drift of a record: creep, a wandering sensor, or a mean that shifts with amplitude."""

import numpy as np
from scipy.interpolate import BSpline

from foliations.support.arrays import Array, Indices

_INTERVALS = 5


class Trend:
    """A stiff spline over a record, with knots closer at the start."""

    def __init__(self, grid: Indices) -> None:
        breaks = grid[-1] * (np.geomspace(1, 16, _INTERVALS + 1) - 1) / 15
        splines = BSpline(np.pad(breaks, 3, mode="edge"), np.eye(_INTERVALS + 3), 3)
        self._grid, self._roots = grid, np.sqrt(np.diff(grid))[:, None]
        self._middles = (grid[1:] + grid[:-1] - 1) / 2
        self._basis = np.linalg.qr(splines(self._middles) * self._roots).Q

    def _fit(self, signal: Array) -> Array:
        return self._basis.T @ (np.add.reduceat(signal, self._grid[:-1]) / self._roots)

    def energy(self, signal: Array) -> float:
        """The sum of squares that it explains of a signal (sample, channel)."""
        return float(np.sum(self._fit(signal) ** 2))

    def remove(self, signal: Array) -> None:
        """Subtract it in place."""
        samples, levels = np.arange(len(signal)), self._basis @ self._fit(signal) / self._roots
        for channel, own in zip(signal.T, levels.T, strict=True):
            channel -= np.interp(samples, self._middles, own)
