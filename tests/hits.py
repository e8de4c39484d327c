"""The small recordings that the manual's examples and the tests of whole runs use."""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp

_NATURAL = 2 * np.pi * np.array([5.0, 13.0])
_DAMPING = np.array([0.015, 0.01])
_SHAPES = np.array([[0.8, 0.6], [-0.6, 0.8]])  # (mode, channel)
_TIME = np.arange(1000) / 200
_VELOCITIES = [(30, 25), (20, -35), (-26, 15), (14, 30)]


def _rates(_, state):
    position, velocity = state[:2], state[2:]
    spring = 250 * (position @ _SHAPES[:, 0]) ** 3 * _SHAPES[:, 0]
    return [*velocity, *(-(_NATURAL**2) * position - 2 * _DAMPING * _NATURAL * velocity - spring)]


@cache
def _hits():
    generator, tables = np.random.default_rng(0), []
    for velocity in _VELOCITIES:
        motion = solve_ivp(_rates, (0, 5), [0, 0, *velocity], "DOP853", _TIME, rtol=1e-8, atol=1e-9)
        values = motion.y[:2].T @ _SHAPES + 1e-3 * generator.standard_normal((len(_TIME), 2))
        tables.append(np.column_stack([_TIME, values]))
    return tables


def write_hits(folder):
    """hit_1.csv to hit_4.csv: two masses with modes at 5 and 13 Hz and a hardening spring."""
    folder.mkdir(parents=True)
    for number, table in enumerate(_hits(), start=1):
        np.savetxt(
            folder / f"hit_{number}.csv", table, "%.7g", ",", header="time,x1,x2", comments=""
        )
    return folder
