"""A mode's frequency and damping against amplitude."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import BandPass
from foliations.report.figures.canvas import BLUE, GREY, INK, ORANGE, Strip
from foliations.support.arrays import Array

_MOST_DOTS = 1500
_SOURCES: dict[str, dict[str, Any]] = {
    "ode": {"color": ORANGE, "linewidth": 4.5, "alpha": 0.55, "label": "from the equations"},
    "map": {"color": INK, "linewidth": 1, "dashes": (5, 4), "zorder": 4, "label": "from their map"},
}


def draw_backbones(title: str, curves: ModeCurves, dots: BandPass, amplitude_label: str) -> Image:
    """The fitted curves, over the band-pass estimate and any curves from equations."""
    strip = Strip(title, [1, 1, 1], 2.7, gap=0.45)
    frequency, secant, tangent = panels = [strip.panel(column) for column in range(3)]
    _draw(frequency, curves, lambda c: c.frequency_rad_s / math.tau, 1e-3, dots, dots.frequency_hz)
    estimate = 100 * dots.damping_ratio_secant
    _draw(secant, curves, lambda c: 100 * c.damping_ratio_secant, 0.05, dots, estimate)
    _draw(tangent, curves, lambda c: 100 * c.damping_ratio, 0.05, dots, None)
    frequency.set(xlabel="Frequency (Hz)", ylabel=amplitude_label)
    secant.set_xlabel("Secant damping ratio (%)")
    tangent.set_xlabel("Damping ratio by the derivative (%)")
    for axes in panels:
        axes.set_ylim(0, 1.03 * curves.fitted.amplitude[-1] or 1)
        axes.tick_params(labelleft=axes is frequency)
    return strip.finish(frequency)


def _draw(
    axes: Axes,
    curves: ModeCurves,
    quantity: Callable[[Backbone], Array],
    least_span: float,
    dots: BandPass,
    estimate: Array | None,
) -> None:
    amplitude, values = curves.fitted.amplitude, quantity(curves.fitted)
    inside = max(int(np.sum(amplitude <= curves.largest_amplitude)), 1)
    style: dict[str, Any] = {"color": BLUE, "linewidth": 1.9, "zorder": 3}
    marker = "o" if inside == 1 else ""
    axes.plot(values[:inside], amplitude[:inside], marker=marker, label="fitted", **style)
    if inside < len(values):
        beyond = slice(inside - 1, None)
        axes.plot(values[beyond], amplitude[beyond], ":", label="extrapolated", **style)
    shown = [values[:inside]]
    for curve in curves.from_equations:
        axes.plot(quantity(curve), curve.amplitude, **_SOURCES[curve.source])
        shown.append(quantity(curve)[curve.amplitude <= curves.largest_amplitude])
    if estimate is not None and len(estimate):
        some = slice(None, None, math.ceil(len(estimate) / _MOST_DOTS))
        look: dict[str, Any] = {"color": GREY, "alpha": 0.6, "markeredgewidth": 0, "zorder": 2}
        axes.plot(estimate[some], dots.amplitude[some], "o", ms=3.5, label="band-pass", **look)
        shown.append(np.quantile(estimate, [0.03, 0.97]))
    axes.set_xlim(*_limits(np.concatenate(shown), values, least_span))


def _limits(needed: Array, wanted: Array, least_span: float) -> tuple[float, float]:
    """A range that no wild extrapolation flattens, and that magnifies no rounding error."""
    low, high = np.nanmin(needed), np.nanmax(needed)
    span = max(high - low, least_span * max(abs(low), abs(high))) or 1.0
    low = min(low, max(np.nanmin(wanted), low - span))
    high = max(high, min(np.nanmax(wanted), high + span))
    margin = max(span - (high - low), 0) / 2 + 0.06 * span
    return float(low - margin), float(high + margin)
