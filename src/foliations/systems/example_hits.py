"""A small set of simulated hammer hits, for a first run on files.

Two masses have modes at 5 and 13 Hz, and a hardening spring on the first mass.
"""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

from foliations.support.arrays import Array

_NATURAL = 2 * np.pi * np.array([5.0, 13.0])
_DAMPING = np.array([0.015, 0.01])
_SHAPES = np.array([[0.8, 0.6], [-0.6, 0.8]])  # (mode, channel)
_CUBIC_STIFFNESS, _NOISE = 250, 1e-3
_TIME = np.arange(1000) / 200
_VELOCITIES = [(30, 25), (20, -35), (-26, 15), (14, 30)]  # of each mode, just after each hit


@cache
def example_files() -> dict[str, str]:
    """The text of hit_1.csv to hit_4.csv, by name."""
    generator, files = np.random.default_rng(0), {}
    for number, velocity in enumerate(_VELOCITIES, start=1):
        motion = solve_ivp(_rates, (0, 5), [0, 0, *velocity], "DOP853", _TIME, rtol=1e-8, atol=1e-9)
        values = motion.y[:2].T @ _SHAPES + _NOISE * generator.standard_normal((len(_TIME), 2))
        rows = (f"{t:.7g},{x1:.7g},{x2:.7g}\n" for t, (x1, x2) in zip(_TIME, values, strict=True))
        files[f"hit_{number}.csv"] = "time,x1,x2\n" + "".join(rows)
    return files


def _rates(_: float, state: Array) -> list[float]:
    position, velocity = state[:2], state[2:]
    spring = _CUBIC_STIFFNESS * (position @ _SHAPES[:, 0]) ** 3 * _SHAPES[:, 0]
    return [*velocity, *(-(_NATURAL**2) * position - 2 * _DAMPING * _NATURAL * velocity - spring)]
