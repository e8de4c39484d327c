"""The steady state that the records decay to."""

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.records.recordings import Record
from foliations.support.arrays import Array

MOST_SAMPLES = 200_000
STRETCHES = 16  # of a record, each with its own weight


def steady_channels(records: list[Record], basis: ForcingBasis) -> Array:
    """The channels at rest (node, channel), weighted to the quiet parts of the records.

    The weights vary smoothly and vanish at a record's ends, so oscillations average out.
    """
    rng = np.random.default_rng(0)
    share = min(1.0, MOST_SAMPLES / sum(len(record.values) for record in records))
    offset = np.median(records[0].values, axis=0)
    parts = []
    for record in records:
        samples = len(record.values)
        # Evenly spaced picks could alias a mode to rest.
        picks = np.flatnonzero(rng.random(samples) < share)
        if len(picks) >= STRETCHES:
            alpha = basis.evaluate(record.forcing[picks])
            parts.append(((picks + 0.5) / samples, alpha, record.values[picks] - offset))
    if not parts:
        return np.tile(offset, (basis.size, 1))
    alpha = np.concatenate([part[1] for part in parts])
    values = np.concatenate([part[2] for part in parts])
    size = np.maximum(np.abs(values).max(axis=0), np.finfo(float).tiny)
    rest = np.zeros((basis.size, len(offset)))
    for _ in range(4):
        weights = np.concatenate(
            [_quietness(place, (seen - nodes @ rest) / size) for place, nodes, seen in parts]
        )
        weighted = alpha.T * weights
        rest = np.linalg.lstsq(weighted @ alpha, weighted @ values, rcond=1e-12)[0]
    return rest + offset


def _quietness(place: Array, deviation: Array) -> Array:
    """Weights (sample,) inverse to the local power; `place` runs from 0 to 1."""
    power = [np.mean(part**2) + 1e-14 for part in np.array_split(deviation, STRETCHES)]
    centres = (np.arange(STRETCHES) + 0.5) / STRETCHES
    return np.sin(np.pi * place) ** 2 * np.exp(-np.interp(place, centres, np.log(power)))


def steady_windows(records: list[Record], basis: ForcingBasis, rest: Array, window: int) -> Array:
    """The steady state of a window (node, state), given the forcing at its start."""
    if basis.size == 1 or window == 1:
        return np.tile(rest, window)
    usable = [record for record in records if len(record.values) >= window]
    rng = np.random.default_rng(0)
    count = max(20, 20 * basis.size // len(usable))
    thetas = np.concatenate(
        [
            record.forcing[
                rng.integers(len(record.values) - window + 1, size=(count, 1)) + np.arange(window)
            ]
            for record in usable
        ]
    )
    offset = rest.mean(axis=0)
    windows = np.array([(basis.evaluate(theta) @ (rest - offset)).ravel() for theta in thetas])
    firsts = basis.evaluate(thetas[:, 0])
    return np.linalg.lstsq(firsts, windows, rcond=1e-10)[0] + np.tile(offset, window)
