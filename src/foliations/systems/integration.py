"""Integrate many trajectories at once, by Picard iteration on Chebyshev nodes.

A Runge-Kutta method calls the vector field once for each stage, and the cost of a call in Python
hardly depends on its size. Here one call covers every trajectory over about one period of the
fastest mode, which takes several times fewer calls for the same accuracy. On the Shaw-Pierre
preset, SciPy's DOP853 takes 4.5 times as long for twice the error.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev

from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError
from foliations.systems.equations import Equations

NODES = 32
TOLERANCE = 1e-9  # for each window, relative to how far each state has moved
MAX_SWEEPS = 45
WINDOWS_PER_SAMPLE = 20
DIVERGED = 1e6  # times the starting size

_POINTS = chebyshev.chebpts2(NODES)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_POINTS, NODES - 1))
_INTEGRAL_SERIES = chebyshev.chebint(_TO_SERIES, lbnd=-1).T / 2  # (node, term), on a unit window
_INTEGRAL = _INTEGRAL_SERIES @ chebyshev.chebvander(_POINTS, NODES).T


@dataclass(frozen=True)
class _Window:
    """One solved stretch of time."""

    series: Array  # (state, trajectory, term): the change since its start, in Chebyshev terms
    error: float  # in tolerances
    sweeps: int


def integrate(
    equations: Equations, start: Array, phase: Array, parameter: Array | None, samples: int
) -> Array:
    """Sample the solutions (trajectory, sample, state) every `equations.dt`.

    `start` is (state, trajectory), `phase` (n_phases, trajectory), `parameter` (trajectory,).
    """
    times = equations.dt * np.arange(samples)
    result = np.empty((start.shape[1], samples, len(start)))
    result[:, 0] = start.T
    rates = np.array(equations.forcing_rad_s)[:, None, None]
    values = None if parameter is None else np.repeat(parameter, NODES)
    x, time, width, done = start, 0.0, equations.dt, 1
    moved, windows = np.zeros(len(start)), 0
    limit = DIVERGED * (np.abs(start).max() or 1.0)
    while done < samples:
        windows += 1
        if np.abs(x).max() > limit or time + width == time:
            raise FoliationsError(
                f"A simulated trajectory diverges after {time:.4g} s. Lower system.radius, or "
                "check that system.parameters give a stable steady state."
            )
        if windows > WINDOWS_PER_SAMPLE * (done + 100):
            raise FoliationsError(
                f"The simulation stalls after {time:.4g} s: the equations are stiff or "
                "discontinuous, or a trajectory diverges. Smooth any sign or step functions, or "
                "lower system.dt or system.radius."
            )
        width = min(width, max(times[-1] - time, 1e-3 * equations.dt))
        angles = phase[:, :, None] + rates * (time + width * (_POINTS + 1) / 2)
        with np.errstate(all="ignore"):
            window = _solve(equations, x, angles, values, width, moved)
        if window is None or window.error > 1:
            width /= 2
            continue
        stop = int(np.searchsorted(times, time + width, side="right"))
        angle = np.arccos(np.clip(2 * (times[done:stop] - time) / width - 1, -1, 1))
        terms = np.cos(np.outer(np.arange(NODES + 1), angle))
        result[:, done:stop] = (x[:, :, None] + window.series @ terms).transpose(1, 2, 0)
        x, time, done = x + window.series.sum(axis=2), time + width, stop
        moved = np.maximum(moved, np.abs(x - start).max(axis=1))
        if window.error < 0.02 and window.sweeps < 0.7 * MAX_SWEEPS:
            width *= 2 if window.sweeps < 0.3 * MAX_SWEEPS else 1.15
    return result


def _solve(
    equations: Equations,
    start: Array,
    angles: Array,
    parameter: Array | None,
    width: float,
    moved: Array,
) -> _Window | None:
    """Iterate x = start + integral of f(x) to its fixed point; None if it is not reached."""
    states, trajectories = start.shape
    origin = np.repeat(start, NODES, axis=1)
    phase = angles.reshape(len(angles), trajectories * NODES)
    integral = width * _INTEGRAL
    rounding = 1e-14 * np.abs(start).max(axis=1) + np.finfo(float).tiny
    change = np.zeros_like(origin)
    for sweep in range(1, MAX_SWEEPS + 1):
        try:
            slope = equations.derivative(origin + change, phase, parameter).reshape(-1, NODES)
        except (ArithmeticError, ValueError):
            # An iterate left the domain of a function from the `math` module.
            return None
        previous, change = change, (slope @ integral).reshape(states, -1)
        if sweep % 3:
            continue
        allowed = TOLERANCE * np.maximum(moved, np.abs(change).max(axis=1)) + rounding
        if not np.isfinite(allowed).all():
            return None
        if (np.abs(change - previous).max(axis=1) <= allowed).all():
            series = width * (slope @ _INTEGRAL_SERIES).reshape(states, trajectories, -1)
            tail = np.abs(series[:, :, -3:]).max(axis=(1, 2))
            return _Window(series, float((tail / allowed).max()), sweep)
    return None
