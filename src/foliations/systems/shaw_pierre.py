"""Two masses with a cubic spring and a cubic damper, after Shaw and Pierre."""

import numpy as np

from foliations.support.arrays import Array
from foliations.systems.equations import with_states
from foliations.systems.parameter_checks import harmonic


@with_states(lambda _: dict.fromkeys(["x1", "x2", "x3", "x4"], 0.0))
def shaw_pierre(
    x: Array,
    phase: Array,
    k1: float = 1.0,
    k2: float = 3.325,
    c1: float = 0.05,
    c2: float = 0.01,
    alpha: float = 0.5,
    beta: float = 0.0,
) -> Array:
    """x1 is the first mass's displacement, x2 the second's from it, x3 and x4 their rates.

    `alpha` scales the nonlinear terms and `beta` the forcing at each frequency.
    """
    x1, x2, x3, x4 = x
    nonlinear = alpha * (c1 * x3 * x3 * x3 - x1 * x1 * x1)
    first = k2 * x2 - k1 * x1 + c2 * x4 - c1 * x3 + nonlinear + harmonic("beta", beta, phase + 0.1)
    second = harmonic("beta", beta, phase) - (k1 + 2 * k2) * x2 - (c1 + 2 * c2) * x4
    return np.array([x3, x4, first, second])
