"""The functions of a stretch s from which a nonlinear part's force is made.

The stretch is scaled to peak near 1 in training. Every function is flat at 0, so the model's poles
are those at rest. The stretch is clipped at `LIMIT`, so the force is bounded, and with it the run.
"""

import numpy as np

from foliations.support.arrays import Array
from foliations.support.compiled import compiled

LIMIT = 2.5
_POWERS = np.array([3.0, 2.0, 5.0, 4.0])
_KNOTS = np.array([0.03, 0.06, 0.11, 0.18, 0.28, 0.4, 0.55, 0.72])
_SLIPS = np.geomspace(0.008, 0.75, 12)
# Each function's power, signed knot, or the stretch at which its slider slips.
SIZES = np.concatenate([_POWERS, _KNOTS, -_KNOTS, _SLIPS])
FIRST_HINGE, FIRST_SLIDER = len(_POWERS), len(_POWERS) + 2 * len(_KNOTS)
MIDDLE_SLIDER = FIRST_SLIDER + len(_SLIPS) * 2 // 3
# The weights at which a part starts. Those of the sliders dissipate as the amplitude to the 2.5,
# as bolted joints about do.
EXPECTED = np.concatenate([[1.0], np.zeros(FIRST_SLIDER - 1), np.sqrt(_SLIPS / _SLIPS[-1])])

_EACH = np.arange(len(SIZES))
# Masks of the functions. Hinges make a clearance, or friction if the stretch is a velocity. Sliders
# in parallel are Iwan's model of a joint.
LAWS = {
    "cubic": _EACH < 2,
    "quintic": _EACH < FIRST_HINGE,
    "piecewise linear": (_EACH == 0) | ((_EACH >= FIRST_HINGE) & (_EACH < FIRST_SLIDER)),
    "joint": _EACH >= FIRST_SLIDER,
}


@compiled("contract")
def function(index: int, stretch: float, slider: float) -> tuple[float, float]:
    """Its value and its slope. A slider's value is its position, and it has a slope if it slips."""
    size = SIZES[index]
    if index < FIRST_HINGE:
        lower = stretch
        for _ in range(int(size) - 2):
            lower *= stretch
        return lower * stretch, size * lower
    if index < FIRST_SLIDER:
        return (stretch - size, 1.0) if stretch * size > size * size else (0.0, 0.0)
    if abs(stretch - slider) <= size:
        return slider, 0.0
    return stretch - (size if stretch > slider else -size), 1.0


@compiled("contract")
def forces(stretches: Array, weights: Array) -> Array:
    """Of stretches (history, sample, part) and weights (part, function). Sliders start at 0."""
    result = np.zeros(stretches.shape)
    for history in range(stretches.shape[0]):
        for part in range(len(weights)):
            for index in range(len(SIZES)):
                value = 0.0
                for sample in range(stretches.shape[1] if weights[part, index] != 0 else 0):
                    stretch = min(max(stretches[history, sample, part], -LIMIT), LIMIT)
                    value = function(index, stretch, value)[0]
                    result[history, sample, part] += weights[part, index] * value
    return result
