"""recorded.csv: each mode as it moved in each training record, under the other modes' pull."""

import math
from pathlib import Path

import numpy as np
from scipy.interpolate import CubicSpline

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.report.subjects import on_backbone
from foliations.report.tables import write_csv
from foliations.results.result import FittedRecord, Result
from foliations.support.arrays import Array

RECORDED_COLUMNS = "record", "mode", "time", "amplitude", "frequency_hz", "damping_ratio_secant"
_ROWS, _ROWS_IF_LINEAR = 200, 25


def write_recorded(result: Result, path: Path) -> None:
    """Rows are evenly spaced in time, for as long as the mode is clear of the noise."""
    rows, decimals = [], 3 - math.floor(math.log10(result.model.dt))
    slopes = [_slopes(result, own) for own in result.curves]
    for fitted in result.fitted:
        for number, own in enumerate(result.curves, start=1):
            lowest = result.joint.spreads[own.foliation].lowest
            table = _motion(fitted, own, lowest, *slopes[number - 1])
            rows += [
                (
                    fitted.record.number,
                    number,
                    round(time, decimals) + 0.0,
                    *(f"{v:.8g}" for v in values),
                )
                for time, *values in table.tolist()
            ]
    write_csv(path, RECORDED_COLUMNS, rows)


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
    amplitude = on_backbone(curves, radius)
    return np.column_stack([fitted.record.start + time, amplitude, rad_s / math.tau, damping])
