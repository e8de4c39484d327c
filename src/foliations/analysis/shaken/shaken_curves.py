"""The backbones of a shaker test's model, with their bands, and the model as text."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import stdtrit

from foliations.analysis.backbones.backbone import MANIFOLD_ENDS, Backbone, backbone_from_flow
from foliations.analysis.backbones.mode_backbone import EXTRAPOLATION, ModeCurves
from foliations.analysis.backbones.readable import SHAPE_AT, mode_paragraphs, mode_title
from foliations.analysis.backbones.trust import blur, trusted_range
from foliations.analysis.shaken.orbits import Orbits, orbits
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.support.arrays import Array

_RADII = np.linspace(0, 1, 41) * (0.1 + 0.9 * np.linspace(0, 1, 41))  # denser near rest
_NEAR_REST = 1e-3  # of the first radius after 0
_LINEARISED = 0.05  # the share of a direction over which the backbone is differenced


def shaken_curves(model: ShakenModel, mode: int, channels: list[int]) -> ModeCurves:
    """The backbone of a mode, numbered from 0, against the amplitude in `channels`."""
    assert model.amplitudes is not None and model.directions is not None
    least, _, top = model.amplitudes[:, mode]
    radii = EXTRAPOLATION * top * np.insert(_RADII, 1, _NEAR_REST * _RADII[1])
    # Channels enter only through their products, so a few mixtures of them serve.
    mixing = np.linalg.qr(model.scales.shapes[:, channels].T).R.T

    def backbone(found: Orbits) -> Backbone:
        exponents = np.append(np.nan, found.exponents) / model.step
        observed = np.pad(found.readout @ mixing, ((1, 0), (0, 0), (0, 0)))[:, None]
        curve = backbone_from_flow(radii, exponents, observed)
        return replace(curve, source="data", stopped=curve.stopped and _why(curve, found))

    with np.errstate(all="ignore"):
        fitted = orbits(model.map, mode, radii[1:])
        curve = backbone(fitted)
        if len(curve.amplitude) < 2:
            return ModeCurves(mode, _at_rest(model, mode, curve), 0.0)
        maps = (model.map.with_values(model.map.values + _LINEARISED * d) for d in model.directions)
        moved = [backbone(orbits(each, mode, radii[1:], fitted)) for each in maps]
    values = np.array([curve.frequency_rad_s, curve.damping_ratio_secant])
    changes = np.array([_at(each, curve.amplitude) - values for each in moved]) / _LINEARISED
    halves = stdtrit(len(moved) - 1, 0.975) * np.sqrt(np.sum(changes**2, axis=0))
    logarithm = np.log(np.maximum(curve.amplitude, 1e-3 * curve.amplitude[1]))
    halves = np.hypot(halves, blur(values[0], values[1], logarithm, curve.radius <= top))
    bands = np.repeat(values, 2, axis=0) + np.repeat(halves, 2, axis=0) * np.c_[[-1, 1, -1, 1]]
    curve = replace(curve, bands=bands / np.c_[[math.tau, math.tau, 1, 1]])
    lowest, largest = np.interp([least, top], curve.radius, curve.amplitude).tolist()
    recorded = curve.radius <= top
    is_linear = (np.ptp(values[:, recorded], axis=1) < np.median(halves[:, recorded], axis=1)).all()
    trusted = trusted_range(curve, lowest, largest, is_damped=True)
    return ModeCurves(mode, curve, largest, (), trusted, (), bool(is_linear))


def _why(curve: Backbone, found: Orbits) -> str | None:
    return MANIFOLD_ENDS if np.isnan(found.exponents).any() else curve.stopped


def _at_rest(model: ShakenModel, mode: int, curve: Backbone) -> Backbone:
    """The one row of a mode whose curve cannot leave rest."""
    exponent, zero = model.map.exponents[[mode]] / model.step, np.zeros(1)
    damping = -exponent.real / exponent.imag
    return Backbone("data", zero, exponent.imag, damping, damping, zero, curve.stopped)


def _at(curve: Backbone, amplitudes: Array) -> Array:
    """Frequency and damping (2, row). They go on along their last slope where the curve ends."""
    if len(curve.amplitude) < 2:
        return np.zeros((2, len(amplitudes)))
    rows = np.array([curve.frequency_rad_s, curve.damping_ratio_secant])
    slopes = np.diff(rows[:, -2:]) / np.diff(curve.amplitude[-2:])
    inside = [np.interp(amplitudes, curve.amplitude, own) for own in rows]
    return inside + slopes * np.maximum(amplitudes - curve.amplitude[-1], 0)


def shaken_shape(model: ShakenModel, curves: ModeCurves, amplitude: float) -> Array:
    """Each channel's complex fundamental (channel,) at an amplitude. The largest is 1."""
    radius = max(float(np.interp(amplitude, curves.fitted.amplitude, curves.fitted.radius)), 1e-9)
    readout = orbits(model.map, curves.foliation, radius * np.array([0.99, 1])).readout[1]
    shape = np.fft.fft(readout, axis=0)[1]
    shape = (
        shape if np.isfinite(shape).all() else model.map.shapes[curves.foliation]
    ) @ model.scales.shapes
    return shape / shape[np.abs(shape).argmax()]


def describe_shaken(
    model: ShakenModel, curves: Sequence[ModeCurves], channels: Sequence[str], amplitude_in: str
) -> dict[str, str]:
    """The text of each mode, by its title."""
    texts = {}
    for number, own in enumerate(curves, start=1):
        shape = shaken_shape(model, own, SHAPE_AT * own.largest_amplitude)
        parts = mode_paragraphs(own, shape, channels, amplitude_in) if own.largest_amplitude else []
        texts[mode_title(number, own)] = "\n\n".join("\n".join(part) for part in parts)
    return texts
