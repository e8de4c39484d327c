"""A mode's forced response at several levels, with its backbone and any measured points."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from PIL.Image import Image
from scipy.ndimage import binary_dilation

from foliations.report.figures.canvas import BLUE, GREEN, GREY, INK, ORANGE, RED, Strip, legible
from foliations.results.driving.driven_modes import channel_indices, quietly
from foliations.results.fitted import FreeModel
from foliations.settings.schema import Column
from foliations.support.wording import amplitude_label

if TYPE_CHECKING:
    import pandas as pd

_COLOURS = (BLUE, ORANGE, GREEN, RED)
_SHOWN_ABOVE = 0.12  # of its peak: where a curve is lower, it does not widen the frequency axis
_MOST_LABELS = 5
_LARGEST_TURN = 0.3  # radians between rows; along a curve the phase moves by hundredths


def draw_response(
    model: FreeModel,
    mode: int,
    curves: Mapping[float, "pd.DataFrame"],
    points: "pd.DataFrame | None" = None,
    channel: Column | None = None,
    level_unit: str = "",
) -> Image:
    """Amplitude and phase against frequency, for tables of `Model.response` by their level."""
    strip = Strip(f"Mode {mode}", [3, 2], 3.4)
    size, phase = strip.panel(0), strip.panel(1)
    levels = sorted({*curves, *([] if points is None else points["level"])})
    shades = colormaps["viridis"](np.linspace(0, 0.9, len(levels)))
    colours = dict(zip(levels, _COLOURS if len(levels) <= len(_COLOURS) else shades, strict=False))
    named = sorted(curves)[:: -(-len(curves) // _MOST_LABELS)]
    for level, table in sorted(curves.items()):
        label = f"{level:.4g} {legible(level_unit, '', 8)}".strip() if level in named else None
        size.plot([], [], color=colours[level], label=label)
        for _, branch in table.groupby("branch"):
            _draw_branch(size, phase, branch, colours[level])

    shown = [t[t["amplitude"] > _SHOWN_ABOVE * t["amplitude"].max()] for t in curves.values()]
    if points is not None:
        shown.append(points)
        size.plot([], [], "o", color=INK, fillstyle="none", ms=4.5, label="measured")
        for level, own in points.groupby("level"):
            for axes, column in (size, "amplitude"), (phase, "phase_rad"):
                look: dict[str, Any] = {"color": colours[level], "fillstyle": "none", "ms": 4.5}
                axes.plot(own["frequency_hz"], _values(own, column), "o", **look)
    if not all(table["stable"].all() for table in curves.values()):
        size.plot([], [], color=INK, dashes=(4, 2), linewidth=1, label="unstable")

    with quietly():
        backbone = model.backbone(mode, channel=channel).query("extrapolated == 0")
    size.plot(backbone["frequency_hz"], backbone["amplitude"], color=INK, lw=0.8, label="backbone")
    top, recorded = 1.08 * max(t["amplitude"].max() for t in shown), backbone["amplitude"].max()
    if any(table["extrapolated"].any() for table in curves.values()):
        size.axhspan(
            recorded, max(top, recorded), color=GREY, alpha=0.15, lw=0, label="extrapolated"
        )
    hertz = np.concatenate([table["frequency_hz"] for table in shown])
    span = hertz.min() - 0.04 * np.ptp(hertz), hertz.max() + 0.04 * np.ptp(hertz)
    name = amplitude_label(model.channels, model.units, channel_indices(model, channel))
    size.set(xlim=span, ylim=(0, top), xlabel="Frequency (Hz)")
    size.set_ylabel(legible(name, "Amplitude", 40, 2))
    phase.set(xlim=span, xlabel="Frequency (Hz)", ylabel="Phase of the displacement (degrees)")
    phase.set_yticks(np.arange(-180, 181, 45))
    leads = any((table["phase_rad"] > 0).any() for table in curves.values())
    phase.set_ylim(-185, 185 if leads else 5)
    return strip.finish(size)


def _values(table: "pd.DataFrame", column: str) -> Any:
    return np.degrees(table[column]) if column == "phase_rad" else table[column]


def _draw_branch(size: Axes, phase: Axes, branch: "pd.DataFrame", colour: Any) -> None:
    # The line breaks where the phase wraps round, and across the top of a branch that was cut off.
    breaks = np.flatnonzero(np.abs(np.diff(branch["phase_rad"])) > _LARGEST_TURN) + 1
    for rows in np.split(np.arange(len(branch)), breaks):
        part = branch.iloc[rows]
        hertz, stable = part["frequency_hz"].to_numpy(), part["stable"].to_numpy()
        unstable = binary_dilation(~stable)  # with the rows that it joins
        for axes, column in (size, "amplitude"), (phase, "phase_rad"):
            values = _values(part, column)
            axes.plot(hertz, np.where(stable, values, np.nan), color=colour)
            axes.plot(hertz, np.where(unstable, values, np.nan), color=colour, dashes=(4, 2), lw=1)
    peak = branch.loc[branch["amplitude"].idxmax()]
    if np.isfinite(peak["frequency_hz_low"]):
        low, high = branch["frequency_hz_low"], branch["frequency_hz_high"]
        size.fill_betweenx(branch["amplitude"], low, high, color=colour, alpha=0.25, linewidth=0)
        ends = [peak["amplitude_low"], min(peak["amplitude_high"], 10 * peak["amplitude"])]
        size.plot([peak["frequency_hz"]] * 2, ends, color=colour, alpha=0.35, linewidth=4)
