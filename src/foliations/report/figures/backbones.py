"""A mode's frequency and damping against amplitude."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import EXTRAPOLATION, ModeCurves
from foliations.analysis.checks.bandpass import BandPass
from foliations.report.figures.canvas import BLUE, GREY, INK, ORANGE, RED, SKY, Strip, scale_upright
from foliations.support.arrays import Array

_MOST_DOTS = 1500
_SOURCES: dict[str, dict[str, Any]] = {
    "ode": {"color": ORANGE, "linewidth": 4.5, "alpha": 0.55, "label": "from the equations"},
    "map": {"color": INK, "linewidth": 1, "dashes": (5, 4), "zorder": 4, "label": "from their map"},
}
_AS_RECORDED: dict[str, Any] = {"color": ORANGE, "lw": 0.8, "zorder": 2.5, "label": "as recorded"}
# A panel's label, its values, and its least span relative to them.
_PANELS: list[tuple[str, Callable[[Backbone], Array], float]] = [
    ("Frequency (Hz)", lambda curve: curve.frequency_rad_s / math.tau, 1e-3),
    ("Secant damping ratio (%)", lambda curve: 100 * curve.damping_ratio_secant, 0.05),
    ("Damping ratio by the derivative (%)", lambda curve: 100 * curve.damping_ratio, 0.05),
]


def draw_backbones(
    title: str,
    curves: ModeCurves,
    dots: BandPass | None,
    amplitude_label: str,
    lowest: float = 0.0,
    is_brief: bool = False,
    recorded: Sequence[Array] = (),
) -> Image:
    """The fitted curves and their bands, over the band-pass estimate and any from equations.

    A brief figure is lower, and has only the secant damping ratio. `recorded` holds the tables
    of `recorded_motion`.
    """
    columns, height = (2, 1.6) if is_brief else (3, 2.7)
    strip = Strip(title, [1] * columns, height, gap=0.45)
    panels = [strip.panel(column) for column in range(columns)]
    backbone_row(panels, curves, dots, amplitude_label, lowest, recorded)
    return strip.finish(*panels)


def backbone_row(
    panels: Sequence[Axes],
    curves: ModeCurves,
    dots: BandPass | None,
    label: str,
    lowest: float,
    recorded: Sequence[Array] = (),
) -> None:
    """The first so many of `_PANELS`. `lowest` is the least recorded amplitude, or 0 if unknown."""
    curve = curves.fitted
    estimates = [] if dots is None else [dots.frequency_hz, 100 * dots.damping_ratio_secant]
    bands = [] if curve.bands is None else [curve.bands[:2], 100 * curve.bands[2:]]
    least, most = curves.trusted or (0.0, np.inf)
    top = min(curve.amplitude[-1], EXTRAPOLATION * curves.largest_amplitude or np.inf)
    for index, axes in enumerate(panels):
        name, quantity, least_span = _PANELS[index]
        bottom = scale_upright(axes, lowest, curves.largest_amplitude, top)
        needed = _draw_curves(axes, curves, quantity, bottom, lowest)
        if index < len(bands):
            needed += _draw_band(axes, curves, bands[index])
        if dots is not None and index < len(estimates) and len(dots.amplitude):
            some = slice(None, None, math.ceil(len(dots.amplitude) / _MOST_DOTS))
            look: dict[str, Any] = {"color": GREY, "alpha": 0.6, "mew": 0, "ms": 3.5, "zorder": 2}
            axes.plot(estimates[index][some], dots.amplitude[some], "o", label="band-pass", **look)
            if len(near := estimates[index][(least <= dots.amplitude) & (dots.amplitude <= most)]):
                needed.append(np.quantile(near, [0.03, 0.97]))
        for table in recorded if index < 2 else ():
            values = table[:, 2 + index] * (100 if index else 1)
            axes.plot(values, table[:, 1], **_AS_RECORDED)
            needed += [] if curves.trusted else [values]
        wanted = quantity(curve)[(bottom <= curve.amplitude) & (curve.amplitude <= top)]
        wanted = np.append(wanted, needed[0])
        low, high = _limits(np.concatenate(needed), wanted, least_span)
        if index and low < 0 < high:
            axes.axvline(0, color=INK, linewidth=0.6)
        if curve.bands is not None:
            _shade_untrusted(axes, curves)
        axes.set(xlim=(low, high), xlabel=name, ylabel="" if index else label)
        axes.tick_params(labelleft=not index)


def _draw_curves(
    axes: Axes,
    curves: ModeCurves,
    quantity: Callable[[Backbone], Array],
    bottom: float,
    lowest: float,
) -> list[Array]:
    """Returns the values that the axis must hold."""
    amplitude, values = curves.fitted.amplitude, quantity(curves.fitted)
    end = max(int(np.sum(amplitude <= curves.largest_amplitude)), 1)
    first = min(max(int(np.searchsorted(amplitude, bottom)) - 1, int(bottom > 0)), end - 1)
    style: dict[str, Any] = {"color": BLUE, "linewidth": 1.6, "zorder": 3}
    marker = "o" if end == 1 else ""
    axes.plot(values[first:end], amplitude[first:end], marker=marker, label="fitted", **style)
    if end < len(values):
        axes.plot(values[end - 1 :], amplitude[end - 1 :], ":", label="extrapolated", **style)
    needed = [values[min(int(np.searchsorted(amplitude, lowest)), end - 1) : end]]
    if curves.trusted:
        needed = [values[(curves.trusted[0] <= amplitude) & (amplitude <= curves.trusted[1])]]
    for curve in curves.from_equations:
        axes.plot(quantity(curve), curve.amplitude, **_SOURCES[curve.source])
        needed.append(quantity(curve)[curve.amplitude <= curves.largest_amplitude])
    for cycle in curves.cycles:
        at = np.interp([cycle.amplitude], amplitude, values)
        name, face = ("stable cycle", RED) if cycle.stable else ("unstable cycle", "white")
        axes.plot(at, [cycle.amplitude], "o", color=RED, mfc=face, ms=7, zorder=5, label=name)
        needed.append(at)
    return needed


def _draw_band(axes: Axes, curves: ModeCurves, band: Array) -> list[Array]:
    amplitude = curves.fitted.amplitude
    look: dict[str, Any] = {"color": SKY, "alpha": 0.6, "linewidth": 0, "zorder": 1.5}
    axes.fill_betweenx(amplitude[1:], *band[:, 1:], label="95 % band", **look)
    low, high = curves.trusted or (0, curves.largest_amplitude)
    inside = band[:, (low <= amplitude) & (amplitude <= high)]
    return [inside.ravel() if curves.trusted else np.median(inside, axis=1)]


def _shade_untrusted(axes: Axes, curves: ModeCurves) -> None:
    bottom, top = axes.get_ylim()
    low, high = curves.trusted or (top, top)
    for ends in (bottom, low), (high, top):
        if ends[0] < ends[1]:
            axes.axhspan(*ends, color=GREY, alpha=0.14, linewidth=0, label="not trusted")


def _limits(needed: Array, wanted: Array, least_span: float) -> tuple[float, float]:
    """A range that no wild extrapolation flattens, and that magnifies no rounding error."""
    low, high = np.nanmin(needed), np.nanmax(needed)
    span = max(high - low, least_span * max(abs(low), abs(high))) or 1.0
    low = min(low, max(np.nanmin(wanted), low - span / 2))
    high = max(high, min(np.nanmax(wanted), high + span / 2))
    margin = max(span - (high - low), 0) / 2 + 0.06 * span
    return float(low - margin), float(high + margin)
