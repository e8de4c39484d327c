"""Simulated decays of any size, for the joint fit. As a program, it writes them as .npy files."""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

DT = 0.001
FALL = 4.0  # of each mode's log amplitude over a record, so longer records are more lightly damped
NOISE = 1e-3


class Size(NamedTuple):
    """`samples` is the length of each record."""

    samples: int
    records: int
    channels: int
    modes: int


def ring_downs(size: Size) -> list[NDArray[np.float64]]:
    """Modes in closed form, which harden by up to 1 %, at 0.2 to 2 radians a sample."""
    rng = np.random.default_rng(0)
    turns = np.linspace(0.2, 2, size.modes + 1)[:-1] * rng.uniform(0.99, 1.01, size.modes)
    shapes = rng.uniform(0.3, 1, (size.modes, size.channels))
    shapes *= rng.choice([-1, 1], shapes.shape)
    steps, decay, records = np.arange(size.samples), FALL / size.samples, []
    for _ in range(size.records):
        values = NOISE * rng.standard_normal((size.samples, size.channels))
        for turn, shape in zip(turns, shapes, strict=True):
            amplitude = rng.uniform(0.5, 1) * np.exp(-decay * steps)
            lead = 0.01 * (amplitude[0] ** 2 - amplitude**2) / (2 * decay)
            values += np.outer(amplitude * np.cos(turn * (steps + lead) + 7 * rng.random()), shape)
        records.append(values)
    return records


if __name__ == "__main__":
    for number, record in enumerate(ring_downs(Size(*map(int, sys.argv[2:]))), start=1):
        np.save(Path(sys.argv[1], f"record_{number}.npy"), record)
    print(f"data.dt={DT}")
