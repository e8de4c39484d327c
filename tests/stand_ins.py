"""Simulated stand-ins for the paper's experiments, in the layout and size of the originals."""

from dataclasses import replace

import numpy as np
from scipy.io import savemat
from studies.rigs import RigMode, simulate_rig


def _mode(hertz, hardening, viscous, cubic, shape):
    harmonics = np.array([0.01j * shape, 0.01 * shape])
    return RigMode(2 * np.pi * hertz, hardening, 0, viscous, 0, 0, 0.01, shape, harmonics, cubic)


def titanium_beam(folder):
    """One velocity in mm/s, shaken for 3.6 s and then left to decay. Returns its file and rig."""
    rng, dt, shaken = np.random.default_rng(0), 0.13653e-3, 26_400
    mode = _mode(268.9 / (2 * np.pi), -0.6 / 268.9, 0.00025, 0.00095, np.array([155.0]))
    rig = simulate_rig((mode,), np.ones((1, 1)), np.array([400_000]), dt, 1000, rng)
    z = rig.motion[0][0, 0] * np.exp(1j * mode.angular_frequency(1) * dt * np.arange(-shaken, 0))
    steady = (np.column_stack([z, z**2, z**3]) @ [mode.shape, *mode.harmonics]).real
    steady += rig.noise_floor * rng.normal(size=steady.shape)
    decay = rig.records[0] - rig.records[0][-100_000:].mean()
    scope = np.empty((1, 1), dtype=object)
    scope[0, 0] = {"wave": np.vstack([steady, decay]) / 200, "dt": dt}
    savemat(folder / "decaying_data.mat", {"dev4955": {"scopes": {"wave": scope}}})
    return folder / "decaying_data.mat", rig


def plate(folder, forced):
    """Two hits at each of seven places, seen at 11 points. Returns the files' folder and rig."""
    rng, dt = np.random.default_rng(1), 0.002
    shapes = np.sin(np.pi * np.outer([1, 2, 3], np.arange(1, 12) / 12))
    modes = (
        _mode(19.5, -0.03, 0.004, 0.004, shapes[0]),
        _mode(33.2, -0.02, 0.003, 0.002, 0.5 * shapes[1]),
        _mode(61.0, 0.0, 0.005, 0.0, 0.1 * shapes[2]),
    )
    places = np.repeat(np.arange(1, 8) / 8 + 0.02, 2)
    hits = np.abs(np.sin(np.pi * np.outer(places, [1, 2, 3]))) * rng.uniform(0.6, 1, (14, 1))
    held_out = np.isin(np.arange(1, 15), [1, 5, 10])
    hits = np.minimum(hits / hits[~held_out].max(axis=0), 1)
    rig = simulate_rig(modes, hits, rng.integers(5000, 8001, 14), dt, 300, rng)
    names = [f"x{point}" for point in range(1, 12)]
    for number, (values, motion) in enumerate(zip(rig.records, rig.motion, strict=True), start=1):
        if forced:
            phase = rng.uniform(0, 2 * np.pi) + 2 * np.pi * 17.5 * dt * np.arange(len(values))
            steady = 0.3 * np.cos(phase) + 0.01 * np.sin(2 * phase)
            sidebands = 0.04 * np.cos(phase) * motion[:, 0].real
            measured = (phase + 0.01 * rng.normal(size=len(phase))) % (2 * np.pi)
            values = np.column_stack([values + np.outer(steady + sidebands, shapes[0]), measured])
        header = ",".join(names + ["phase"] * forced)
        np.savetxt(folder / f"hit_{number}.csv", values, "%.6g", ",", header=header, comments="")
    return folder, replace(rig, channel=2)
