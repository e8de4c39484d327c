"""A mode of a driven map by itself and without the force, by harmonic balance.

On the mode's manifold each state is a Fourier series sum_h Z_h(rho) exp(i h theta), and a step
multiplies rho exp(i theta) by exp(g + i w). The mode's own first harmonic is rho, which gives g and
w. Every other one answers to the nonlinear force's harmonic F_h, which falls as rho^n:

    (exp(n g + i h w) - lambda) Z_h = E F_h
"""

from dataclasses import dataclass

import numpy as np

from foliations.model.shaken.driven_map import DrivenMap
from foliations.model.shaken.force_laws import forces
from foliations.support.arrays import Array

_ANGLES = 48
_ORDERS = np.fft.fftfreq(_ANGLES, 1 / _ANGLES)[:, None]
_RELAXATION, _TOLERANCE, _MOST_ITERATIONS = 0.7, 1e-7, 150
_HIGHEST = np.pi  # radians a step
_SETTLED = 1e-4  # a larger last change means that the iteration has not converged


@dataclass(frozen=True)
class Orbits:
    """At some radii. They are NaN where the manifold has ended, as at an internal resonance."""

    harmonics: Array  # (radius, order, mode)
    exponents: Array  # (radius,): g + i w
    readout: Array  # (radius, angle, component), about rest


def orbits(driven: DrivenMap, mode: int, radii: Array, near: Orbits | None = None) -> Orbits:
    """By fixed-point iteration, from the linear mode or from orbits that are `near`."""
    factors, pushes = np.exp(driven.exponents), driven.drives[:, driven.forces :]
    harmonics = np.zeros((len(radii), _ANGLES, len(factors)), complex)
    harmonics[:, 1, mode] = radii
    if near is not None:
        harmonics = np.where(np.isnan(near.harmonics), harmonics, near.harmonics)
    # Beyond half the rate of the steps, a harmonic would alias on to the modes.
    is_resolved = np.abs(_ORDERS) <= max(_HIGHEST / driven.exponents[mode].imag, 1)
    is_known = np.ones(len(radii), bool) if near is None else np.isfinite(near.exponents)
    for _ in range(_MOST_ITERATIONS):
        states = np.ascontiguousarray(np.fft.ifft(harmonics, axis=1, norm="forward")).view(float)
        # A second cycle, so that the sliders are in their steady loop.
        stretches = np.tile(states @ driven.stretches[:, : driven.size].T, (1, 2, 1))
        force = forces(stretches, driven.weights)[:, _ANGLES:]
        pushed = np.fft.fft(force, axis=1, norm="forward") @ pushes.T
        exponents = driven.exponents[mode] + np.log1p(pushed[:, 1, mode] / radii / factors[mode])
        sizes = np.log(np.linalg.norm(force, axis=(1, 2)) + 1e-300)
        powers = np.gradient(sizes, np.log(radii)).clip(1, 3)
        steps = (powers * exponents.real)[:, None, None] + 1j * _ORDERS * exponents.imag[
            :, None, None
        ]
        change = is_resolved * pushed / (np.exp(steps) - factors) - harmonics
        change[:, 1, mode] = 0
        harmonics = harmonics + _RELAXATION * change
        # What moves the stretches is what moves the result.
        felt = np.abs(driven.stretches[:, : driven.size].copy().view(complex)).sum(axis=0)
        left = np.abs(change).sum(axis=1) @ felt / (np.abs(harmonics).sum(axis=1) @ felt + 1e-300)
        if not (left[is_known] > _TOLERANCE).any():
            break
    readout = states @ driven.readout[:, : driven.size].T
    readout += force @ driven.readout[:, driven.stretches.shape[1] + 1 :].T
    ended = np.where(np.logical_and.accumulate(is_known & (left < _SETTLED)), 1, np.nan)
    return Orbits(
        harmonics * ended[:, None, None], exponents * ended, readout * ended[:, None, None]
    )
