"""modes.csv and modes.uff, with each mode's frequency, damping and shape as a modal test gives
them, and recorded.csv, with its motion in each record."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.report.facts import half_widths
from foliations.report.subjects import lowest_amplitude
from foliations.report.tables import write_csv
from foliations.results.fitted import FreeModel, backbone_curves
from foliations.results.recorded_motion import COLUMNS, recorded_motion
from foliations.results.result import Result
from foliations.support.arrays import Array
from foliations.support.files import atomic_write

MODE_COLUMNS = (
    "mode",
    "frequency_hz",
    "damping_ratio",
    "frequency_hz_low",
    "frequency_hz_high",
    "damping_ratio_low",
    "damping_ratio_high",
    "is_linear",
    "amplitude",
)
RECORDED_COLUMNS = "record", "mode", *COLUMNS
# Codes of the universal file: data at nodes, complex eigenvalues, three translations, general.
_SET_55 = {"type": 55, "analysis_type": 3, "data_ch": 2, "spec_data_type": 1, "load_case": 1}


@dataclass(frozen=True)
class _Point:
    """The place on a backbone that stands for its mode."""

    amplitude: float
    frequency_hz: float
    damping_ratio: float
    bands: Sequence[float | None]  # the low and high end of each of the two


def write_modes(model: FreeModel, shapes: dict[int, Array], folder: Path) -> None:
    """`shapes` (channel,) are by foliation. A mode that never leaves rest has none."""
    curves = backbone_curves(model)
    points = [_point(model, own) for own in curves]
    rows = []
    for number, (own, point) in enumerate(zip(curves, points, strict=True), start=1):
        cells = [None] * (2 * len(model.channels))
        if (shape := shapes.get(own.foliation)) is not None:
            cells = (
                (np.column_stack([np.abs(shape), np.angle(shape)]).round(8) + 0.0).ravel().tolist()
            )
        values = point.frequency_hz, point.damping_ratio, *point.bands
        rows.append([number, *values, int(own.is_linear), point.amplitude, *cells])
    names = [f"{name}_{part}" for name in model.channels for part in ("magnitude", "phase_rad")]
    write_csv(folder / "modes.csv", [*MODE_COLUMNS, *names], rows)
    if curves and find_spec("pyuff"):
        still = np.zeros(len(model.channels))
        listed = [shapes.get(own.foliation, still) for own in curves]
        _write_universal(folder / "modes.uff", points, listed)


def write_recorded(result: Result, path: Path) -> None:
    """By record, and then by mode."""
    decimals = 3 - math.floor(math.log10(result.model.dt))
    tables = zip(*(recorded_motion(result, own) for own in result.curves), strict=True)
    rows = (
        (fitted.record.number, mode, round(time, decimals) + 0.0, *(f"{v:.8g}" for v in values))
        for fitted, of_modes in zip(result.fitted, tables, strict=True)
        for mode, table in enumerate(of_modes, start=1)
        for time, *values in table.tolist()
    )
    write_csv(path, RECORDED_COLUMNS, rows)


def _point(model: FreeModel, curves: ModeCurves) -> _Point:
    """A linear mode at rest, and any other at the least amplitude at which it is known."""
    curve, amplitude = curves.fitted, 0.0
    if not curves.is_linear:
        amplitude = curves.trusted[0] if curves.trusted else lowest_amplitude(model, curves)

    def at(values: Array) -> float:
        return float(np.interp(amplitude, curve.amplitude, values))

    hertz, damping = at(curve.frequency_rad_s) / math.tau, at(curve.damping_ratio_secant)
    if curve.bands is None:
        return _Point(amplitude, hertz, damping, [None] * 4)
    bands = [at(edge) for edge in curve.bands]
    if curves.is_linear:  # the band at rest is an extrapolation
        halves = np.outer(half_widths(curves), [-1, 1])
        bands = (np.array([[hertz], [damping]]) + halves).ravel().tolist()
    return _Point(amplitude, hertz, damping, bands)


def _write_universal(path: Path, points: Sequence[_Point], shapes: Sequence[Array]) -> None:
    """A channel is the first direction of the node with its number."""
    import pyuff

    sets = []
    for number, (point, shape) in enumerate(zip(points, shapes, strict=True), start=1):
        none = np.zeros(len(shape), complex)
        sets.append(
            _SET_55
            | {
                "id1": f"Mode {number}",
                "id2": f"{point.frequency_hz:.7g} Hz, damping ratio {point.damping_ratio:.5g}",
                "mode_n": number,
                "eig": math.tau * point.frequency_hz * complex(-point.damping_ratio, 1),
                "node_nums": np.arange(1, len(shape) + 1),
                "r1": shape + none,
                "r2": none,
                "r3": none,
            }
        )
    with atomic_write(path) as temporary:
        pyuff.UFF(str(temporary)).write_sets(sets, mode="overwrite")
