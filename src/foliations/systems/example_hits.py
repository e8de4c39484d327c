"""Simulated hammer hits and shaker tests, for a first run on files.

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
_LINES = np.arange(10, 201) / 10  # of the shaker's multisine, in Hz
_LEVELS = 100, 70  # its root mean square in each test


@cache
def example_files() -> dict[str, str]:
    """The text of hit_1.csv to hit_4.csv, by name."""
    generator, files = np.random.default_rng(0), {}
    for number, velocity in enumerate(_VELOCITIES, start=1):
        motion = solve_ivp(_rates, (0, 5), [0, 0, *velocity], "DOP853", _TIME, rtol=1e-8, atol=1e-9)
        values = motion.y[:2].T @ _SHAPES + _NOISE * generator.standard_normal((len(_TIME), 2))
        files[f"hit_{number}.csv"] = _as_text("time,x1,x2", _TIME, values)
    return files


def shaker_files() -> dict[str, str]:
    """The text of shaken_1.csv and shaken_2.csv, with a force on the first mass."""
    generator, files, time = np.random.default_rng(0), {}, np.arange(3000) / 200
    for number, level in enumerate(_LEVELS, start=1):
        sines = level * np.sqrt(2 / len(_LINES)), 2 * np.pi * generator.random(len(_LINES))
        motion = solve_ivp(_shaken_rates, (0, 15), [0] * 4, "DOP853", time, args=sines, rtol=1e-6)
        values = motion.y[:2].T @ _SHAPES + _NOISE * generator.standard_normal((len(time), 2))
        force = np.array([_multisine(each, *sines) for each in time])
        files[f"shaken_{number}.csv"] = _as_text("time,force,x1,x2", time, force, values)
    return files


def _as_text(header: str, *columns: Array) -> str:
    rows = (",".join(f"{value:.7g}" for value in row) for row in np.column_stack(columns))
    return "\n".join([header, *rows, ""])


def _multisine(time: float, size: float, phases: Array) -> float:
    return size * float(np.sin(2 * np.pi * _LINES * time + phases).sum())


def _shaken_rates(time: float, state: Array, size: float, phases: Array) -> Array:
    return np.append([0, 0], _multisine(time, size, phases) * _SHAPES[:, 0]) + _rates(time, state)


def _rates(_: float, state: Array) -> list[float]:
    position, velocity = state[:2], state[2:]
    spring = _CUBIC_STIFFNESS * (position @ _SHAPES[:, 0]) ** 3 * _SHAPES[:, 0]
    return [*velocity, *(-(_NATURAL**2) * position - 2 * _DAMPING * _NATURAL * velocity - spring)]
