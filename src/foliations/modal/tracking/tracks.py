"""One oscillation in one record, as Re(shape exp(s(t))) with s a complex spline.

The spline follows the changes of frequency and decay rate, but is too stiff to follow a beat.
So a nonlinear mode is one track, where DMD gives several lines, and close modes are two.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.interpolate import BSpline

from foliations.modal.tracking.ridges import Ridge
from foliations.modal.tracking.seeds import Seed
from foliations.support.arrays import Array, Indices

_KNOTS_A_FRAME, _LEAST_PERIODS = 3, 2.5
_KNOT_GROWTH = 0.07  # later knots are further apart by this share of the time
_BLOCKS = 1200


@dataclass(frozen=True)
class Track:
    """s is known at `times`, and straight in between. The track is zero after the last."""

    times: Indices  # (time,)
    basis: Array  # (time, coefficient)
    bends: Array  # (2, interval, coefficient): s'' and s''', for sums that are integrals
    coefficients: Array  # complex
    shape: Array  # (channel,), complex, of norm 1
    spacing: float  # of the first knots, in samples

    @property
    def end(self) -> int:
        """The number of samples that it lasts."""
        return int(self.times[-1])

    @cached_property
    def logarithm(self) -> Array:
        """s at `times`."""
        return self.basis @ self.coefficients.real + 1j * (self.basis @ self.coefficients.imag)

    @cached_property
    def signal(self) -> Array:
        """exp(s) at every sample (sample,)."""
        logarithm = self.at(np.arange(self.end))
        # Single precision is several times faster, and enough once whole turns are taken off.
        turns = logarithm.imag / (2 * np.pi)
        angle = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
        size = np.exp(np.clip(logarithm.real, -40, 40).astype(np.float32))
        result = np.empty(self.end, dtype=complex)
        result.real, result.imag = size * np.cos(angle), size * np.sin(angle)
        return result

    @cached_property
    def energies(self) -> Array:
        """The sum of squares in each interval between `times`."""
        level = np.clip(self.logarithm.real, -40, 40)
        return np.exp(level[1:] + level[:-1]) * np.diff(self.times) / 2

    @property
    def exponents(self) -> Array:
        """The exponent per sample in each interval."""
        return np.diff(self.logarithm) / np.diff(self.times)

    @property
    def exponent(self) -> complex:
        """The mean exponent per sample, weighted by energy."""
        return complex(np.average(self.exponents, weights=self.energies))

    @property
    def energy(self) -> float:
        """The sum of squares."""
        return float(self.energies.sum())

    @property
    def peak(self) -> float:
        """The amplitude that a plain decay with these energies starts from. A spike adds little."""
        return float(
            2 * np.sqrt(np.average(self.energies / np.diff(self.times), None, self.energies))
        )

    def at(self, samples: Array) -> Array:
        """s at any samples; constant beyond the end."""
        return np.interp(samples, self.times, self.logarithm)

    def add_to(self, signal: Array, sign: float = 1.0) -> None:
        """Add the track to a signal (sample, channel), in place."""
        parts = self.signal.view(float).reshape(-1, 2)
        signal[: self.end] += parts @ (sign * np.array([self.shape.real, -self.shape.imag]))


def time_grid(samples: int) -> Indices:
    """Edges of the blocks over which a record's tracks take their sums; closest at the start."""
    return np.unique(np.geomspace(50, samples + 50, _BLOCKS).round().astype(np.int64) - 50)


def track_along(ridge: Ridge, seed: Seed, grid: Indices) -> Track:
    """The spline through a ridge."""
    times = grid[: np.searchsorted(grid, ridge.times[-1] + ridge.frame) + 1]
    spacing = max(ridge.frame / _KNOTS_A_FRAME, _LEAST_PERIODS * 2 * np.pi / seed.frequency)
    knee = spacing / _KNOT_GROWTH
    intervals = max(1, round(np.log1p(times[-1] / knee) / _KNOT_GROWTH))
    breaks = np.geomspace(knee, knee + times[-1], intervals + 1) - knee
    breaks[[0, -1]] = 0, times[-1]
    splines = BSpline(np.pad(breaks, 3, mode="edge"), np.eye(intervals + 3), 3)
    # Frames do not reach the ends, to which the spline runs on as a parabola.
    lengths = np.diff(breaks)[:, None]
    bends = np.array([splines(breaks[:-1] + lengths[:, 0] / 2, order) for order in (2, 3)])
    rows = np.vstack(
        [splines(ridge.times), 1e-3 * bends[0] * lengths**2, 0.1 * bends[1] * lengths**3]
    )
    wanted = np.append(ridge.logarithm, np.zeros(2 * intervals))
    coefficients = np.linalg.lstsq(rows, wanted)[0]
    return Track(times, splines(times), bends * lengths**0.5, coefficients, seed.shape, spacing)


def straightened(track: Track, seed: Seed) -> Track:
    """The seed's plain decay, on the knots of a track."""
    logarithm = (1j * seed.frequency - 2.5 / seed.length) * track.times
    return replace(track, coefficients=np.linalg.lstsq(track.basis, logarithm)[0])
