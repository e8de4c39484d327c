"""Each mode as it moved in each training record, under the other modes' pull."""

import math

import numpy as np
from scipy.interpolate import CubicSpline

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.results.result import FittedRecord, Result
from foliations.support.arrays import Array

COLUMNS = "time", "amplitude", "frequency_hz", "damping_ratio_secant"
_ROWS, _ROWS_IF_LINEAR = 200, 25


def recorded_motion(result: Result, curves: ModeCurves) -> list[Array]:
    """A table of `COLUMNS` for each fitted record. Its rows are evenly spaced in time, for as long
    as the mode is clear of the noise."""
    slopes, lowest = _slopes(result, curves), result.joint.spreads[curves.foliation].lowest
    return [_motion(fitted, curves, lowest, *slopes) for fitted in result.fitted]


def recorded_range(result: Result, curves: ModeCurves) -> dict[str, list[float]] | None:
    """The quiet and the loud end of a mode's motion, in the record that excites it most."""
    tables = [table for table in recorded_motion(result, curves) if len(table)]
    if not tables:
        return None
    table = max(tables, key=lambda table: table[:, 1].max())
    ends = table[[table[:, 1].argmin(), table[:, 1].argmax()], 1:]
    return dict(zip(COLUMNS[1:], ends.T.tolist(), strict=True))


def _slopes(result: Result, curves: ModeCurves) -> tuple[Array, Array, Array]:
    """Latent amplitudes a, and there the slopes by log a of the backbone's log amplitude and of the
    channels' phase. They turn latent rates into those that the channels show."""
    curve, joint = curves.fitted, result.joint
    radius = curve.radius[1:]
    if len(radius) < 2:
        return np.ones(1), np.ones(1), np.zeros(1)
    decoder, logarithm = joint.decoder.of_modes([curves.foliation]), np.log(radius)
    at = joint.scaled(result.settings.backbone.parameter)
    tones = decoder.tones(np.column_stack([logarithm, 0 * radius]), at)
    tones = tones * (decoder.orders[:, 0] == 1)
    seen = decoder.coefficients[:, result.backbone_channels]
    turns = np.sum(tones[1:] @ (seen @ seen.conj().T) * tones[:-1].conj(), axis=1)
    phase = np.append(0, np.cumsum(np.angle(turns)))
    rise = np.gradient(np.log(curve.amplitude[1:]), logarithm)
    return radius, rise, np.gradient(phase, logarithm)


def _motion(
    fitted: FittedRecord, curves: ModeCurves, lowest: float, radii: Array, rise: Array, twist: Array
) -> Array:
    """Rows of time, amplitude, frequency and damping."""
    logarithm = CubicSpline(fitted.times, np.log(fitted.radii[:, curves.foliation] + 1e-300))
    hertz = CubicSpline(fitted.times, fitted.frequencies_hz[:, curves.foliation])
    time = np.linspace(fitted.times[0], fitted.times[-1], 10 * _ROWS)
    time = time[np.exp(logarithm(time)) >= lowest]
    if len(time) < 2:
        return np.zeros((0, 4))
    time = np.linspace(time[0], time[-1], _ROWS_IF_LINEAR if curves.is_linear else _ROWS)
    radius, growth = np.exp(logarithm(time)), logarithm(time, 1)
    rad_s = math.tau * hertz(time) + np.interp(radius, radii, twist) * growth
    damping = -growth * np.interp(radius, radii, rise) / rad_s
    amplitude = curves.amplitude_at(radius)
    return np.column_stack([fitted.record.start + time, amplitude, rad_s / math.tau, damping])
