"""Decays with a closed form, and models fitted to them once for all tests.

Each mode obeys dA/dt = -decay A and dphi/dt = omega + bend A^2, and moves the channels by
A cos(phi) times its shape.
"""

import tempfile
import warnings
from functools import cache
from pathlib import Path

import numpy as np

import foliations

DT, SAMPLES, NOISE = 0.01, 500, 1e-4
DECAY, OMEGA, BEND = np.array([0.7, 1.1]), 2 * np.pi * np.array([5.0, 13.0]), np.array([1.5, -1.0])
SHAPES = np.array([[1.0, 0.6], [-0.5, 1.0]])  # (mode, channel)
REST = np.array([0.3, -0.2])
FORCING_RAD_S = 2 * np.pi * 1.7
AWKWARD_NAMES = ["<b>x</b>", r"$\x$", "=1+1"]
QUICK = {"training": {"threads": 1}, "orders": {"encoder": 1}, "joint": False}
JOINT = {"orders": {"encoder": None}, "joint": None}  # undoes those choices


def motion(amplitudes, angles=(0.4, 2.0), stiffer=1.0):
    """The channels' departure from rest (sample, channel)."""
    time, first = DT * np.arange(SAMPLES)[:, None], np.array(amplitudes)
    bent = BEND * first**2 * (1 - np.exp(-2 * DECAY * time)) / (2 * DECAY)
    return first * np.exp(-DECAY * time) * np.cos(angles + stiffer * OMEGA * time + bent) @ SHAPES


def record(amplitudes, seed=0, stiffer=1.0):
    random = np.random.default_rng(seed)
    noise = NOISE * random.standard_normal((SAMPLES, 2))
    return REST + motion(amplitudes, random.uniform(0, 6, 2), stiffer) + noise


def records():
    starts = (1.0, 0.6), (0.8, 0.8), (0.6, 0.5), (0.7, 0.6)
    return [record(start, seed) for seed, start in enumerate(starts)]


def forced(amplitudes, seed):
    """A record about a periodic steady state, and its phase."""
    phase = 1.3 * seed + FORCING_RAD_S * DT * np.arange(SAMPLES)
    steady = 0.4 * np.column_stack([np.cos(phase), np.sin(phase + 1)])
    return record(amplitudes, seed) + steady, phase


def quietly(*arguments, **settings):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", foliations.FoliationsWarning)
        return foliations.fit(*arguments, dt=DT, **QUICK | settings)


@cache
def _scratch():
    return tempfile.TemporaryDirectory()


@cache
def autonomous_run():
    """A spline model of two modes, with record 4 held out, and its folder."""
    return _run("autonomous", conjugate_map="spline")


@cache
def joint_run():
    """The same records, fitted jointly."""
    return _run("joint", **JOINT)


def _run(name, **settings):
    folder, names = Path(_scratch().name) / name, ["tip (mm)", "root (mm)"]
    model = quietly(records(), names=names, test=[4], channel="tip", output_dir=folder, **settings)
    return model, folder


@cache
def forced_model(**settings):
    values, phases = zip(*(forced((0.8, 0.0), seed) for seed in range(5)), strict=True)
    return quietly(
        list(values),
        phase=list(phases),
        nodes=3,
        conjugate_map="polynomial",
        orders={"encoder": 1, "map": 3},
        **settings,
    )


@cache
def parametric_model(joint=False, **settings):
    """The parameter multiplies the frequency."""
    values = [0.98, 0.99, 1.0, 1.01, 1.02]
    data = [record((0.8, 0.0), seed, value) for seed, value in enumerate(values)]
    settings |= JOINT if joint else {"conjugate_map": "spline"}
    return quietly(data, parameter=values, degree=1, **settings)
