"""What any banded backbone is known to at best, and the amplitudes that its bands vouch for."""

import math

import numpy as np

from foliations.analysis.backbones.backbone import Backbone
from foliations.support.arrays import Array

# The widest bands that we vouch for, as shares of the frequency and of the damping.
TRUSTED_FREQUENCY, TRUSTED_DAMPING = 0.01, 0.3
# Below these shares, careful measurements of one noise-free decay disagree with each other.
_LEAST_FREQUENCY, _LEAST_DAMPING, _OF_DEPARTURE = 2e-5, 5e-3, 0.01
_CYCLE_REACH = 0.08, 0.3  # of log amplitude; the bumps resolve no less


def blur(frequency: Array, damping: Array, logarithm: Array, recorded: Array) -> Array:
    """The least half-widths (2, row) of the bands, which more data would not narrow.

    A backbone averages over a cycle, during which the amplitude changes. So it is defined only
    to within its own curvature over that change, plus a small share of its departure from its
    usual value.
    """
    reach = np.clip(math.tau * np.abs(damping), *_CYCLE_REACH)
    result = []
    for values in frequency, damping:
        below, above = (np.interp(logarithm + side * reach, logarithm, values) for side in (-1, 1))
        bend = np.abs(below + above - 2 * values) * (logarithm + reach < logarithm[recorded][-1])
        near = [np.interp(logarithm + side * reach, logarithm, bend) for side in (-1, 0, 1)]
        usual = np.median(values[recorded])
        result.append(np.max(near, axis=0) / 2 + _OF_DEPARTURE * np.abs(values - usual))
    second_order = damping**2 * np.abs(frequency) / 10 + _LEAST_FREQUENCY * np.abs(frequency)
    return np.add(result, [second_order, _LEAST_DAMPING * np.abs(damping)])


def trusted_range(
    curve: Backbone, lowest: float, largest: float, is_damped: bool
) -> tuple[float, float] | None:
    """The recorded amplitudes with narrow bands: the stretch of them that has most rows."""
    assert curve.bands is not None
    recorded = (curve.amplitude >= lowest) & (curve.amplitude <= largest)
    if not recorded.any():
        return None
    size = np.abs(curve.damping_ratio_secant)
    size = np.maximum(size, np.median(size[recorded]))  # damping may pass through 0
    hertz, half = curve.frequency_rad_s / math.tau, np.diff(curve.bands, axis=0)[::2] / 2
    good = recorded & (half[0] < TRUSTED_FREQUENCY * hertz) & (half[1] < TRUSTED_DAMPING * size)
    good &= (curve.damping_ratio_secant > 0) | (not is_damped)
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    if not len(edges):
        return None
    first, end = edges[np.argmax(np.diff(edges))]
    return (
        (float(curve.amplitude[first]), float(curve.amplitude[end - 1]))
        if end - first > 1
        else None
    )
