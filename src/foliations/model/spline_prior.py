"""What is expected of a backbone before any data: a Gaussian prior on the spline g.

It decides only where the data say little: near the noise floor, and at the loudest few samples.
"""

import numpy as np
from scipy.linalg import cholesky, solve_triangular

from foliations.bases.splines import RadialSpline
from foliations.support.arrays import Array

# The usual sizes, in the amplitude a, of: a, a^2 and a^4 at the largest a; a smooth function of
# log a, as friction gives; and one of a. Decay varies relative to itself, and so does frequency.
_OF_DECAY = np.array([1.0, 0.7, 0.1, 1.0, 0.07])
_OF_FREQUENCY = np.array([0.01, 0.1, 0.01, 0.007, 0.001])
_LOG_LENGTH, _LENGTH = 3.0, 0.6
QUIETEST = 2.5  # the least amplitude in the data, over the spline's floor


def prior_roots(spline: RadialSpline, exponent: complex) -> Array:
    """Matrices (2, row, coefficient) that whiten the real and imaginary coefficients of g.

    `exponent` is a typical value of g. Its constant part is left free.
    """
    radius = np.concatenate([np.linspace(0, 1, 200), np.geomspace(1e-4, 1, 200)]) * spline.largest
    # Only the even powers, which any smooth force gives, are followed below the data.
    softened = (radius**4 + (QUIETEST * spline.floor) ** 4) ** 0.25 / spline.largest
    powers = softened, (radius / spline.largest) ** 2, (radius / spline.largest) ** 4
    kernels = [np.outer(power, power) for power in powers]
    kernels += [_matern(np.log(softened) / _LOG_LENGTH), _matern(softened / _LENGTH)]
    steps = np.diff(np.linalg.pinv(spline.values(radius)), axis=0)
    covariances = steps @ np.array(kernels) @ steps.T
    decay = max(abs(exponent.real), 1e-5 * abs(exponent))
    roots = []
    for sizes in decay * _OF_DECAY, abs(exponent.imag) * _OF_FREQUENCY + 0.1 * decay * _OF_DECAY:
        covariance = np.tensordot(sizes**2, covariances, 1)
        covariance += 1e-10 * np.trace(covariance) * np.eye(len(covariance))
        differences = np.diff(np.eye(spline.size), axis=0)
        roots.append(solve_triangular(cholesky(covariance, lower=True), differences, lower=True))
    return np.array(roots)


def _matern(place: Array) -> Array:
    """The covariance of a twice differentiable random function."""
    distance = 5**0.5 * np.abs(place[:, None] - place)
    return (1 + distance + distance**2 / 3) * np.exp(-distance)
