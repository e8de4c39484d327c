"""The polar form of a planar map: W(R(rho), beta + T(rho), theta + omega) = f(W, theta)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.analysis.manifolds.collocation.growth import (
    HARMONICS,
    MARGIN,
    RADII,
    Accuracy,
    decaying_rows,
    grow,
    sampling_radii,
)
from foliations.analysis.manifolds.collocation.invariance import Disc, Dynamics, Tangent, flat_disc
from foliations.analysis.manifolds.polar_bundle import nearest_bundle
from foliations.bases.forcing.basis import Torus
from foliations.support.arrays import Array

Step: TypeAlias = Callable[[Array], tuple[Array, Array]]

ACCURACY = Accuracy(sought=1e-4, accepted=1e-2)
SAMPLED_RADII = 64
LARGEST_PHASE_TAIL = 0.05  # the share of W that the highest forcing harmonic may hold


@dataclass(frozen=True)
class PolarForm:
    """A map's polar form, sampled. Any scale of rho and any origin of beta will do.

    A form that could not leave the steady state has the one radius 0, with a rotation of NaN if
    the map does not oscillate there.
    """

    radius: Array  # (radius,): rho, rising from 0
    next_radius: Array  # (radius,): R
    rotation: Array  # (radius,): T, in radians a step
    surface: Array  # (radius, point, angle, dim): W, at angles 2 pi j / count
    stopped: str | None = None  # why the form ends short of the radius asked for


def sample_form(disc: Disc, samples: int, stopped: str | None, extent: float) -> PolarForm:
    """Sample a map's disc while the map contracts and is invertible, to `extent` of its rim."""
    fractions = sampling_radii(samples)
    at = extent * fractions
    exponent = disc.exponent_at(at)
    rows = decaying_rows(exponent)
    if rows < samples:
        stopped = "the motion no longer decays"
    folds = np.flatnonzero(np.diff(at * np.exp(exponent.real))[: rows - 1] <= 0)
    if folds.size:
        rows, stopped = int(folds[0]), "the map is no longer invertible"
    at = fractions * at[max(rows - 1, 1)]
    radius, exponent = disc.rim * at, disc.exponent_at(at)
    next_radius = radius * np.exp(exponent.real)
    return PolarForm(radius, next_radius, exponent.imag, disc.surface(at), stopped)


def _planar_dynamics(step: Step, torus: Torus, exponent: complex, plane: Array) -> Dynamics:
    """The map in the coordinates of its bundle."""
    ahead = grid.grid_phases(torus.counts) + np.array(torus.rotation)[:, None]
    next_plane = np.tensordot(grid.phase_interpolation(torus.counts, ahead), plane, axes=1)
    into, out_of = plane.mT.copy(), np.linalg.inv(next_plane).mT.copy()

    def field(states: Array) -> tuple[Array, Tangent]:
        image, jacobian = step(states @ into)

        def tangent(change: Array) -> Array:
            moved = change @ into
            return (jacobian[..., 0] * moved[..., :1] + jacobian[..., 1] * moved[..., 1:]) @ out_of

        return image @ out_of, tangent

    return Dynamics(True, exponent, np.zeros((0, 0)), torus.rotation, lambda *_: field, True)


def _resolved_by_phases(disc: Disc) -> float:
    """The fraction of the rim within which the highest forcing harmonic stays small.

    The map is known at the grid's phases only, so there is no residual to take between them.
    """
    highest = np.zeros(disc.counts, dtype=bool)
    for waves, count in zip(grid.wave_numbers(disc.counts), disc.counts, strict=True):
        highest |= (count > 1) & (np.abs(waves) > count / 2 - 1)
    at = np.linspace(0, 1, SAMPLED_RADII)
    power = (np.abs(disc.shape_at(at)) ** 2).sum(axis=(0, -1)).reshape(len(at), -1)
    rough = np.flatnonzero(2 * power[:, highest.ravel()].sum(axis=1) > LARGEST_PHASE_TAIL**2)
    return float(at[max(rough[0] - 1, 1)]) if rough.size else 1.0


def solve_polar_form(step: Step, torus: Torus, radius: float, angle_hint: float) -> PolarForm:
    """Bring a planar map with a fixed point at 0 to polar form, by collocation and Newton's method.

    `step` maps z (point, sample, 2), at the points of `torus`, to its image and its Jacobian
    (point, sample, 2, 2). The form reaches a root-mean-square |z| of `radius`, or says why not.
    `angle_hint`, the rough rotation a step, picks among the copies shifted by forcing harmonics.
    """
    points = int(np.prod(torus.counts))

    def origin_only(rotation: float, reason: str) -> PolarForm:
        zero = np.zeros(1)
        return PolarForm(zero, zero, np.array([rotation]), np.zeros((1, points, 1, 2)), reason)

    linear = step(np.zeros((points, 1, 2)))[1][:, 0]
    if not np.isfinite(linear).all() or not np.linalg.det(linear).all():
        return origin_only(np.nan, "the map is not invertible at the steady state")
    hint = complex(np.linalg.slogdet(linear)[1].mean() / 2, angle_hint)
    bundle = nearest_bundle(linear, torus.counts, np.array(torus.rotation), hint, discrete=True)
    if bundle is None:
        return origin_only(np.nan, "the map does not oscillate about the steady state")
    exponent, plane = bundle
    dynamics = _planar_dynamics(step, torus, exponent, plane)

    def reach(disc: Disc, at: float) -> float:
        rim = disc.surface(np.array([at]))[0] @ plane.mT / radius
        return float(np.sqrt(2 * np.mean(rim**2)))

    guess = flat_disc(dynamics, MARGIN * radius, (HARMONICS[0], RADII[0], *torus.counts))
    grown = grow(dynamics, guess, reach, ACCURACY)
    failure = "Newton's method finds no polar form"
    if grown is None:
        return origin_only(exponent.imag, failure)
    disc, extent = grown
    resolved = _resolved_by_phases(disc)
    if resolved < extent:
        extent, failure = resolved, "the forcing basis has too few harmonics for the polar form"
    form = sample_form(disc, SAMPLED_RADII, None if reach(disc, extent) >= 1 else failure, extent)
    surface = form.surface @ plane.mT
    return PolarForm(form.radius, form.next_radius, form.rotation, surface, form.stopped)
