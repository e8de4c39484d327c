"""The gain that brings an oscillator's response curves closest to measured points.

On a flank, a small error in frequency is a large one in amplitude, and a curve may overhang. So the
error is the distance from each point to the curve, and not a difference at the same frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import minimize_scalar

from foliations.analysis.response.oscillator import Oscillator
from foliations.analysis.response.stepped_sine import Drive, force_needed
from foliations.support.arrays import Array


@dataclass(frozen=True)
class Points:
    """Steady responses to sines. Arrays are (point,)."""

    level: Array
    frequency: Array  # in rad/s
    amplitude: Array  # as the channel measures it
    phase: Array  # NaN where unknown


def distance_to_path(points: Array, path: Array) -> Array:
    """From each of `points` (point, axis) to the line through `path` (row, axis).

    A coordinate of a point that is NaN does not count.
    """
    known = np.isfinite(points)[:, None]
    offset, step = np.where(known, points[:, None] - path[:-1], 0), known * np.diff(path, axis=0)
    along = (offset * step).sum(axis=2) / np.maximum((step**2).sum(axis=2), np.finfo(float).tiny)
    return np.linalg.norm(offset - np.clip(along, 0, 1)[..., None] * step, axis=2).min(axis=1)


def gain_from_points(oscillator: Oscillator, points: Points, base: bool) -> tuple[float, float]:
    """The gain, and the root mean square distance that remains.

    Amplitudes count over the level's largest, phases over pi, and frequencies over the width of
    the resonance at a tenth of its height, bend included.
    """
    displacement = oscillator.displacement(points.amplitude, points.frequency)
    each = force_needed(oscillator, displacement, points.frequency) / points.level
    each /= points.frequency ** (2 * base)
    measured = np.column_stack([points.frequency, displacement, points.phase])

    def misfit(log_gain: float) -> float:
        squares = []
        for level in np.unique(points.level):
            own = measured[points.level == level]
            peak = own[:, 1].max()
            omega, sigma, _ = oscillator.at(peak * np.array([0.1, 1]))
            scale = [20 * np.abs(sigma).max() + np.ptp(omega), peak, np.pi]
            distances = [
                distance_to_path(own / scale, np.c_[b.frequency, b.amplitude, b.phase] / scale)
                for b in Drive(oscillator, np.exp(log_gain) * level, base).branches()
                if len(b.frequency) > 1
            ]
            squares.append(np.min(distances, axis=0) ** 2 if distances else np.ones(len(own)))
        return float(np.concatenate(squares).mean())

    # Each point alone gives a gain, and the best of all lies among those, or near them with phases.
    trials = np.quantile(np.log(each), np.linspace(0, 1, 9))
    trials = np.unique(np.r_[trials, trials[0] + [-2, -1, -0.3], trials[-1] + [0.3, 1]])
    best = int(np.argmin([misfit(trial) for trial in trials]))
    bounds = trials[max(best - 1, 0)], trials[min(best + 1, len(trials) - 1)]
    found = minimize_scalar(misfit, bounds=bounds, method="bounded", options={"xatol": 1e-5})
    return float(np.exp(found.x)), float(np.sqrt(found.fun))
