"""A joint model's backbones, with their bands and cycles.

With the other modes at rest the channels are sum_h Re(c_h(a) exp(i h phi)). The amplitude is
A^2 = 2 |c_0|^2 + sum |c_h|^2, and the phase condition adds sum h Im(conj(c_h) dc_h/dt) over
sum h^2 |c_h|^2 to the frequency. Both are those of `backbones/backbone.py`, in closed form.
"""

import math
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from foliations.analysis.backbones.backbone import AMPLITUDE_PEAKS, LEAST_RISE, ROWS, Backbone
from foliations.analysis.backbones.mode_backbone import EXTRAPOLATION, Cycle, ModeCurves
from foliations.analysis.backbones.trust import blur, trusted_range
from foliations.model.joint.decoder import Decoder, profile_values
from foliations.model.joint.flow_kernels import SQUARE
from foliations.model.joint.joint_model import JointModel, Spread
from foliations.support.arrays import Array

NORMAL_QUANTILE = 1.96
_LEAST_FREEDOM = 3  # degrees: the residual's level also bounds the scatter of two records
_STICKING, _STUCK = 0.05, 0.15  # damping ratios: a cycle leaves three quarters, and two fifths
# Over the second harmonic. A quadratic spring gives 3, and a one-sided stop about 4.
_MOST_SHIFT = 10.0
_REST = 1e-9  # of the largest amplitude
_NEAR_A_CYCLE = 1.1  # records come this near to a cycle that they approach
_ABOVE_NOISE = 10.0  # a lesser plateau is the noise itself


class _Orbit:
    """One mode's harmonics (row, harmonic, channel) and what follows from them."""

    def __init__(self, decoder: Decoder, radius: Array, channels: list[int], at: float) -> None:
        tones = decoder.tones(np.column_stack([np.log(radius), 0 * radius]), at).real
        orders, profiles = decoder.orders[:, 0], decoder.profiles[:, 0]
        tones[:, (orders == 0) & (profiles == 0)] = 0  # the level at rest
        powers = profile_values(radius)[1][:, profiles] + (orders != 0)
        self._orders = np.unique(orders)
        member = self._orders[:, None] == orders
        self._tones, self._rises = tones[:, None] * member, (tones * powers)[:, None] * member
        self._values = self._tones @ decoder.coefficients[:, channels]
        self._slopes = self._rises @ decoder.coefficients[:, channels]
        self._weights, self._channels = np.where(self._orders == 0, 2.0, 1.0), channels
        self._square = np.abs(self._values) ** 2
        self._power = np.maximum(self._square.sum(axis=2) @ self._weights, 1e-300)
        self._speed = np.maximum(self._square.sum(axis=2) @ self._orders**2, 1e-300)
        products = (self._values.conj() * self._slopes).sum(axis=2)
        self.amplitude = np.sqrt(self._power)
        self.rise = products.real @ self._weights / self._power  # d log A / d log a
        self.twist = products.imag @ self._orders / self._speed  # d phase / d log a

    def changes(self, by_tones: Array) -> tuple[Array, Array, Array]:
        """The first-order changes (row, direction) of log A, `rise` and `twist`, when the
        fundamentals' coefficients change by `by_tones` (tone, channel, direction)."""
        first = int(np.searchsorted(self._orders, 1))
        change = by_tones[:, self._channels]
        values, slopes = self._values[:, first].conj(), self._slopes[:, first].conj()

        def product(left: Array, functions: Array) -> Array:
            both = (functions[:, first, :, None] * left[:, None]).reshape(len(left), -1)
            return both @ change.reshape(both.shape[1], -1)

        level = product(values, self._tones).real / self._power[:, None]
        mixed = product(values, self._rises) + product(slopes, self._tones).conj()
        rise = mixed.real / self._power[:, None] - 2 * self.rise[:, None] * level
        return level, rise, mixed.imag / self._speed[:, None] - 2 * self.twist[:, None] * level


def joint_curves(
    model: JointModel, mode: int, channels: list[int], parameter: float | None
) -> ModeCurves:
    """The backbone of a mode, numbered from 0, against the amplitude in `channels`."""
    spread, top, at = model.spreads[mode], model.peaks[2 * mode], model.scaled(parameter)
    radius = top * np.maximum(EXTRAPOLATION * np.linspace(0, 1, ROWS) ** 2, _REST)
    decoder = _without_drift(spread, top, at)
    # Below what the records show, a curve goes on by its square alone, as a smooth force has it.
    swinging, sticks = _sticking_radius(spread, radius, top, at)
    least = max(spread.lowest, swinging * sticks)
    is_flat = _Orbit(decoder, radius, channels, at).rise < 1 / 2  # channels that lose sight of it
    least = max(least, radius[1:][(is_flat & (radius < 2 * top / 3))[:-1]].max(initial=0.0))
    orbit = _Orbit(decoder, np.maximum(radius, least), channels, at)
    amplitude = orbit.amplitude * np.minimum(radius / least, 1)
    by_terms = spread.flow.alone(0, np.maximum(radius, least), at)[2]
    is_square, unlevelled = spread.flow.kind == SQUARE, spread.flow.alone(0, radius, at)[2]
    by_terms[:, :, is_square] = unlevelled[:, :, is_square]
    rates = by_terms @ spread.flow.values
    growth = rates[:, 0]
    frequency = rates[:, 1] + orbit.twist * growth
    damping = -growth * orbit.rise / frequency

    level, rise, twist = orbit.changes(spread.by_tones)
    by_growth, by_frequency = np.moveaxis(by_terms @ spread.by_terms, 1, 0)
    by_frequency = by_frequency + twist * growth[:, None] + orbit.twist[:, None] * by_growth
    by_damping = -(by_growth * orbit.rise[:, None] + growth[:, None] * rise) / frequency[:, None]
    by_damping -= (damping / frequency)[:, None] * by_frequency
    widths = []
    logarithm = np.log(amplitude)
    for values, changes in (frequency, by_frequency), (damping, by_damping):
        slope = np.gradient(values) / np.maximum(np.gradient(logarithm), 1e-12)
        widths.append(_half_width(changes - slope[:, None] * level, spread))
    beyond = np.abs((unlevelled - by_terms) @ spread.flow.values).T
    if (stored := spread.unseen) is not None:
        unseen = np.array([np.interp(radius, stored[0], own) for own in stored[1:]])
        beyond = np.hypot(beyond, NORMAL_QUANTILE * unseen)
    least_known = blur(frequency, damping, logarithm, radius <= top)
    of_rates = beyond[::-1] / [np.ones(ROWS), np.abs(frequency)]
    halves = np.sqrt(np.square(widths) + of_rates**2 + least_known**2)

    faults = {
        AMPLITUDE_PEAKS: ~(orbit.rise > LEAST_RISE),
        "the motion no longer oscillates": ~(frequency > 0),
    }
    firsts = {reason: max(int(mask.argmax()), 1) for reason, mask in faults.items() if mask.any()}
    stopped = min(firsts, key=firsts.__getitem__, default=None)
    rows = slice(firsts[stopped] if stopped else None)
    fall = damping * frequency * amplitude
    tangent = np.append(damping[0], (np.gradient(fall, amplitude) / frequency)[1:])
    amplitude[0] = 0.0
    hertz, half = frequency / (math.tau * model.step), halves[0] / (math.tau * model.step)
    bands = np.array([hertz - half, hertz + half, damping - halves[1], damping + halves[1]])
    curve = Backbone(
        "data",
        amplitude[rows],
        frequency[rows] / model.step,
        tangent[rows],
        damping[rows],
        radius[rows],
        stopped,
        bands[:, rows],
    )
    swinging = max(least, swinging)
    lowest, largest, noise = np.interp([swinging, top, spread.noise], curve.radius, curve.amplitude)
    largest = min(largest, np.linalg.norm(model.shown[channels]))
    cycles = _cycles(curve, float(lowest), float(largest), float(noise), spread.only_decays)
    trusted = trusted_range(curve, float(lowest), float(largest), spread.only_decays and not cycles)
    return ModeCurves(
        mode, curve, float(largest), (), trusted, cycles, not model.flow.is_curved[mode]
    )


def _without_drift(spread: Spread, top: float, at: float) -> Decoder:
    """An uneven force shifts the mean and gives a second harmonic, in proportion. A shift without
    such a harmonic is a channel's drift, and no amplitude."""
    decoder, radius = spread.decoder, top * np.linspace(0.1, 1, 10)
    orders, tones = decoder.orders[:, 0], decoder.tones(np.c_[np.log(radius), 0 * radius], at)
    is_shift = (orders == 0) & (decoder.profiles[:, 0] != 0)
    shift, second = (
        np.abs((tones * own) @ decoder.coefficients) for own in (is_shift, orders == 2)
    )
    is_drift = shift.max(axis=0) > _MOST_SHIFT * second.max(axis=0)
    return replace(decoder, coefficients=decoder.coefficients * ~np.outer(is_shift, is_drift))


def _sticking_radius(spread: Spread, radius: Array, top: float, at: float) -> tuple[float, bool]:
    """The amplitude below which friction leaves too few cycles to trust, and whether it then
    stops the motion altogether."""
    rates = spread.flow.alone(0, radius, at)[0]
    damping = -rates[:, 0] / rates[:, 1]
    usual = np.median(np.abs(damping[(radius > top / 2) & (radius <= top)]))
    sticking = radius[(damping > max(_STICKING, 2 * usual)) & (radius < top / 3)]
    return float(sticking.max(initial=0.0)), bool(damping[radius < top / 3].max() > _STUCK)


def _half_width(changes: Array, spread: Spread) -> Array:
    """The wider of two estimates: from the residual's level, and from the records' scatter."""
    squares, records = changes**2, spread.scatter
    scatter = np.sqrt(squares[:, -records:].sum(axis=1))
    # A few records show their scatter poorly, so it takes Student's quantile.
    freedom = records if spread.freedom is None else spread.freedom
    scatter *= stdtrit(max(freedom, _LEAST_FREEDOM), 0.975)
    return np.maximum(NORMAL_QUANTILE * np.sqrt(squares[:, :-records].sum(axis=1)), scatter)


def _cycles(
    curve: Backbone, lowest: float, largest: float, noise: float, only_decays: bool
) -> tuple[Cycle, ...]:
    """The limit cycles: zeros of the damping within the recorded amplitudes, beside which its
    band excludes 0."""
    assert curve.bands is not None
    amplitude, damping = curve.amplitude, curve.damping_ratio_secant
    recorded = (amplitude >= lowest) & (amplitude <= largest)
    is_clear = recorded & (curve.bands[2] * curve.bands[3] > 0)
    zeros = np.flatnonzero(np.diff(damping > 0))
    stretch, cycles = np.searchsorted(zeros, np.arange(len(damping))), []
    for index, row in enumerate(zeros):
        share = damping[row] / (damping[row] - damping[row + 1])
        size, rad_s = (
            v[row] + share * (v[row + 1] - v[row]) for v in (amplitude, curve.frequency_rad_s)
        )
        below, above = (is_clear[stretch == index + side].any() for side in (0, 1))
        # Records that settle on a cycle show one side of it only.
        is_floor = (
            size / _NEAR_A_CYCLE < lowest < size * _NEAR_A_CYCLE and size > _ABOVE_NOISE * noise
        )
        is_ceiling = size / _NEAR_A_CYCLE < largest < size * _NEAR_A_CYCLE
        is_stable = bool(damping[row + 1] > 0)
        is_shown = (below and above) or (is_stable and below and is_ceiling)
        if (is_shown and not only_decays) or (is_stable and above and is_floor):
            cycles.append(Cycle(float(size), float(rad_s / math.tau), is_stable))
    return tuple(cycles)


def joint_shape(
    model: JointModel, curves: ModeCurves, amplitude: float, parameter: float | None
) -> Array:
    """Each channel's complex fundamental (channel,) at an amplitude. The largest is 1."""
    decoder = model.decoder.of_modes([curves.foliation])
    radius = np.interp(amplitude, curves.fitted.amplitude, curves.fitted.radius)
    tones = decoder.tones(np.array([[np.log(radius), 0.0]]), model.scaled(parameter))[0]
    shape = (tones * (decoder.orders[:, 0] == 1)) @ decoder.coefficients
    return shape / shape[np.abs(shape).argmax()]
