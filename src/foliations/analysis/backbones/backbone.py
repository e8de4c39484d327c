"""Backbone curves: frequency and damping against the amplitude in the observed channels.

A polar form leaves the scale of rho and the origin of beta free at every radius. The amplitude
condition replaces rho by A = sqrt(2 mean |w|^2), and the phase condition shifts beta by phi(rho)
so that mean <dw/drho, dw/dbeta> = 0. Both are applied here, to the observed signal w.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from foliations.analysis.manifolds.polar import PolarForm
from foliations.support.arrays import Array

if TYPE_CHECKING:
    from scipy.interpolate import BSpline

ROWS = 400
FEWEST_RADII = 6  # besides 0; a quintic spline needs them
# The damping by the derivative has a pole where the amplitude peaks, so the curve ends just before,
# at this value of d log A / d log rho.
LEAST_RISE = 0.05
LEAST_LINEAR_SHARE = 1e-6  # of the largest A / rho, for the channels to see the mode itself

MANIFOLD_ENDS = "the invariant manifold ends"
AMPLITUDE_PEAKS = "the amplitude stops rising"


@dataclass(frozen=True)
class Backbone:
    """One mode's curve. All arrays are (row,), from amplitude 0 upwards.

    A curve that cannot leave the steady state has one row, or none if even that is unknown.
    """

    source: str  # "data", "ode" or "map"
    amplitude: Array
    frequency_rad_s: Array
    damping_ratio: Array  # by the derivative of R
    damping_ratio_secant: Array  # by R / rho: the decay rate of the envelope
    radius: Array  # the polar form's own rho
    stopped: str | None = None  # why the curve ends early
    bands: Array | None = None  # (4, row): low and high of the frequency in Hz, then of the secant


@dataclass(frozen=True)
class _Motion:
    """The motion from each starting radius, in amplitude and corrected phase. Rates are in 1/s."""

    radius: Array
    amplitude: Array
    frequency: Array
    decay: Array
    secant_decay: Array
    faults: dict[str, Array]  # masks of the rows that cannot be used, by reason


def _spline(radius: Array, values: Array, degree: int = 3) -> "BSpline":
    from scipy.interpolate import make_interp_spline

    return make_interp_spline(radius, values, degree)


class _Observation:
    """The gain A / rho and the shift phi, as splines in rho over the largest rho."""

    def __init__(self, radius: Array, observed: Array) -> None:
        """Take positive radii (radius,) that end at 1, and w (radius, point, angle, channel)."""
        unit = np.abs(observed).max() or 1.0
        # Dividing by rho leaves smooth functions whose limits at 0 are those of the linear mode.
        shape = observed / unit / radius[:, None, None, None]
        gain = np.sqrt(2 * (shape**2).sum(axis=3).mean(axis=(1, 2)))
        # The damping takes two derivatives of the gain, which a cubic gets wrong at its ends.
        self.gain = _spline(radius, unit * gain, degree=5)
        self.sees_mode = bool(self.gain(0.0) > LEAST_LINEAR_SHARE * unit * gain.max())

        angles = shape.shape[2]
        spectrum = np.fft.rfft(shape, axis=2)[:, :, : (angles + 1) // 2]
        by_angle = 1j * np.arange(spectrum.shape[2])[:, None] * spectrum
        by_radius = _spline(radius, spectrum)(radius, 1)
        overlap = (by_radius * by_angle.conj()).real.sum(axis=(1, 2, 3))
        speed = (np.abs(by_angle) ** 2).sum(axis=(1, 2, 3))
        self.twist = _spline(radius, -overlap / np.maximum(speed, np.finfo(float).tiny))
        self.shift = self.twist.antiderivative()

    def slope(self, radius: Array) -> Array:
        """dA / drho."""
        return self.gain(radius) + radius * self.gain(radius, 1)

    def peaked(self, radius: Array) -> Array:
        """Where the amplitude has all but stopped rising."""
        return ~(self.slope(radius) > LEAST_RISE * np.abs(self.gain(radius)))


def _at_rest(source: str, exponent: complex, stopped: str) -> Backbone:
    """The row at amplitude 0 alone, if its exponent (a second) is known."""
    rows = int(np.isfinite(exponent) and exponent.imag > 0)
    frequency, zero = np.full(rows, exponent.imag), np.zeros(rows)
    damping = -exponent.real / frequency
    return Backbone(source, zero, frequency, damping, damping, zero, stopped)


def _trace(
    motion: Callable[[Array], _Motion], rim: float, source: str, stopped: str | None
) -> Backbone:
    """Tabulate a motion from rho = 0 to its first fault."""
    fractions = np.linspace(0, 1, ROWS) ** 2
    end = 1.0
    while True:
        with np.errstate(all="ignore"):
            rows = motion(end * fractions)
        faults = rows.faults | {
            "the motion no longer oscillates": ~(rows.frequency > 0),
            AMPLITUDE_PEAKS: rows.faults[AMPLITUDE_PEAKS]
            | ~(np.diff(rows.amplitude, prepend=-np.inf) > 0),
        }
        firsts = {reason: int(mask.argmax()) for reason, mask in faults.items() if mask.any()}
        if not firsts:
            break
        stopped = min(firsts, key=firsts.__getitem__)
        if firsts[stopped] < 2:
            return _at_rest(source, complex(-rows.secant_decay[0], rows.frequency[0]), stopped)
        end *= fractions[firsts[stopped] - 1]
    damping, secant = rows.decay / rows.frequency, rows.secant_decay / rows.frequency
    radius = rim * rows.radius
    return Backbone(source, rows.amplitude, rows.frequency, damping, secant, radius, stopped)


def _backbone(
    radius: Array,
    exponent: Array,
    observed: Array,
    dt: float | None,
    source: str,
    stopped: str | None,
) -> Backbone:
    """The curve from g (radius,) at positive radii: a step of `dt`, or a second if that is None."""
    known = np.isfinite(observed).all(axis=(1, 2, 3)) & np.isfinite(exponent)
    count = len(radius) if known.all() else int(known.argmin())
    if count < len(radius):
        stopped = MANIFOLD_ENDS if np.isfinite(exponent[count]) else "the map is not invertible"
    finite = int(np.isfinite(np.append(exponent, np.nan)).argmin())
    if finite < FEWEST_RADII:
        return _at_rest(source, complex(np.nan), stopped or "the polar form has too few radii")
    rim = float(radius[max(count, 1) - 1])
    growth = _spline(radius[:finite] / rim, exponent[:finite])
    linear = complex(growth(0.0)) / (dt or 1.0)
    if count < FEWEST_RADII:
        return _at_rest(source, linear, stopped or MANIFOLD_ENDS)
    seen = _Observation(radius[:count] / rim, observed[:count])
    if not seen.sees_mode:
        return _at_rest(source, linear, "the mode does not move the chosen channels")
    if dt is None:
        return _trace(lambda at: _flow_motion(at, growth, seen), rim, source, stopped)

    # A growing step must land where the amplitude is known.
    starts = np.linspace(0, 1, 8 * ROWS)
    outside = starts * np.exp(growth(starts).real) > 1 + 1e-12
    last = starts[max(int(outside.argmax()) - 1, 1)] if outside.any() else 1.0
    return _trace(lambda at: _map_motion(last * at, growth, seen, dt), rim, source, stopped)


def _map_motion(start: Array, growth: "BSpline", seen: _Observation, dt: float) -> _Motion:
    """Each step is assigned to the geometric mean of its ends.

    The rotation, log(R / rho) and log R' are all integrals of a flow's rates over the step, so this
    is the midpoint rule for all three, and its error is of second order in the step.
    """
    exponent = growth(start)
    end = start * np.exp(exponent.real)
    stretch = 1 + start * growth(start, 1).real
    gain_ratio = seen.gain(end) / seen.gain(start)
    middle = start * np.exp(exponent.real / 2)
    return _Motion(
        radius=middle,
        amplitude=middle * seen.gain(start) * np.sqrt(gain_ratio),
        frequency=(exponent.imag - seen.shift(end) + seen.shift(start)) / dt,
        decay=-(exponent.real + np.log(stretch * seen.slope(end) / seen.slope(start))) / dt,
        secant_decay=-(exponent.real + np.log(gain_ratio)) / dt,
        faults={
            "the map is no longer invertible": ~(stretch > 0),
            AMPLITUDE_PEAKS: seen.peaked(start) | seen.peaked(end),
        },
    )


def _flow_motion(radius: Array, growth: "BSpline", seen: _Observation) -> _Motion:
    exponent = growth(radius)
    speed = radius * exponent.real
    gain, slope = seen.gain(radius), seen.slope(radius)
    curvature = 2 * seen.gain(radius, 1) + radius * seen.gain(radius, 2)
    return _Motion(
        radius=radius,
        amplitude=radius * gain,
        frequency=exponent.imag - seen.twist(radius) * speed,
        decay=-(exponent.real + radius * growth(radius, 1).real + speed * curvature / slope),
        secant_decay=-exponent.real * slope / gain,
        faults={AMPLITUDE_PEAKS: seen.peaked(radius)},
    )


def backbone_from_polar(form: PolarForm, observed: Array, dt: float, source: str) -> Backbone:
    """The backbone of a map with a step of `dt` seconds.

    `observed (radius, point, angle, channel)` is the departure of the chosen channels from the
    steady state on the form's grid, and NaN from where the manifold ends.
    """
    radius = form.radius[1:]
    with np.errstate(all="ignore"):
        exponent = np.log(form.next_radius[1:] / radius) + 1j * form.rotation[1:]
    return _backbone(radius, exponent, observed[1:], dt, source, form.stopped)


def backbone_from_flow(
    radius: Array, exponent: Array, observed: Array, stopped: str | None = None
) -> Backbone:
    """The backbone of the flow d rho/dt = rho Re g, d beta/dt = Im g, with g = `exponent`.

    `radius (radius,)` rises from 0, and `observed` is as in `backbone_from_polar`.
    """
    return _backbone(radius[1:], exponent[1:], observed[1:], None, "ode", stopped)
