"""A few principal components in place of the many channels that video or a scan gives."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foliations.support.arrays import Array

MOST_CHANNELS = 48  # a fit's cost grows with the cube of modes times channels
_SPARE, _ITERATIONS = 16, 3  # of the randomised range finder (Halko, Martinsson and Tropp)
_ABOVE_NOISE = 1.2  # times the largest singular value of noise, whose level is an estimate


@dataclass(frozen=True)
class Components:
    """Each is scaled to peak at 1."""

    weights: Array  # (channel, component): they are `(values - offset) @ weights`
    shapes: Array  # (component, channel): the way back
    noise: Array  # (component,): standard deviation


def principal_components(
    records: Sequence[Array], offset: Array, noise: Array
) -> Components | None:
    """Those of records (sample, channel) that stand above the noise; None for few channels."""
    if len(noise) <= MOST_CHANNELS:
        return None
    whitened = (np.vstack(records) - offset) / noise
    axes = np.random.default_rng(0).normal(size=(len(noise), MOST_CHANNELS + _SPARE))
    for _ in range(_ITERATIONS):
        axes = np.linalg.qr(whitened.T @ np.linalg.qr(whitened @ axes)[0])[0]
    series, sizes, turn = np.linalg.svd(whitened @ axes, full_matrices=False)
    edge = _ABOVE_NOISE * sum(map(math.sqrt, whitened.shape))
    count = int(np.clip(np.count_nonzero(sizes > edge), 1, MOST_CHANNELS))
    axes, peaks = axes @ turn[:count].T, np.abs(series[:, :count] * sizes[:count]).max(axis=0)
    return Components(axes / noise[:, None] / peaks, (axes * noise[:, None] * peaks).T, 1 / peaks)
