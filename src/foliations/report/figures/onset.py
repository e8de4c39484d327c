"""A mode against the parameter: damping at rest with the onset, frequency and cycles."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.report.figures.canvas import BLUE, GREY, INK, RED, SKY, Strip


def draw_onset(title: str, mode: dict[str, Any], recorded: list[float], label: str) -> Image:
    """From a mode's entry in metrics.json. `recorded` are the training records' parameters."""
    rows, onset = mode["against_parameter"], mode["onset"]
    cycles = [(row["parameter"], cycle) for row in rows for cycle in row["cycles"]]
    strip = Strip(title, [1.3, 1, 1] if cycles else [1.3, 1], 2.3)
    panels = [strip.panel(column) for column in range(2 + bool(cycles))]
    keys = "parameter", "frequency_hz", "damping_ratio", "damping_ratio_low", "damping_ratio_high"
    values, hertz, *ratios = (np.array([row[key] for row in rows]) for key in keys)
    ratio, low, high = 100 * np.array(ratios)
    damping, frequency = panels[:2]
    damping.fill_between(values, low, high, color=SKY, alpha=0.6, linewidth=0, label="95 % band")
    for axes, own in (damping, ratio), (frequency, hertz):
        axes.plot(values, own, color=BLUE)
        at = np.interp(recorded, values, own)
        axes.plot(recorded, at, "|", color=INK, markersize=9, label="recorded values")
    damping.set_ylabel("Damping ratio at rest (%)")
    frequency.set_ylabel("Frequency at rest (Hz)")
    least = max(1e-3 * hertz.mean() - np.ptp(hertz), 0) / 2  # so as to magnify no rounding error
    frequency.set_ylim(np.add(frequency.get_ylim(), [-least, least]).tolist())
    if onset:
        _mark_onset(damping, onset, values, ratio)
    for is_stable, name, face in (True, "stable cycle", RED), (False, "unstable cycle", "white"):
        if points := [(at, c["amplitude"]) for at, c in cycles if c["stable"] == is_stable]:
            panels[2].plot(*np.transpose(points), "o", color=RED, mfc=face, ms=4.5, label=name)
            panels[2].set(ylabel=label, xlim=frequency.get_xlim())
    if cycles:
        panels[2].set_ylim(0, 1.08 * max(cycle["amplitude"] for _, cycle in cycles))
    for axes in panels:
        axes.set_xlabel("Parameter")
    return strip.finish(*panels)


def _mark_onset(axes: Axes, onset: dict[str, Any], values: Any, ratio: Any) -> None:
    at = onset["parameter"]
    axes.axhline(0, color=GREY, linewidth=0.8)
    axes.plot([at], [0], "D", color=RED, markersize=5, zorder=4, label="onset")
    if onset["extrapolated"]:
        end = -1 if at > values[-1] else 0
        axes.plot([values[end], at], [ratio[end], 0], ":", color=BLUE, label="extrapolated")
    ends = [end for end in (onset["low"], onset["high"]) if end is not None]
    left, right = min(values[0], at, *ends), max(values[-1], at, *ends)
    left, right = left - 0.08 * (right - left), right + 0.08 * (right - left)
    band = (
        left if onset["low"] is None else onset["low"],
        right if onset["high"] is None else onset["high"],
    )
    axes.axvspan(*band, color=RED, alpha=0.15, linewidth=0, label="its band")
    axes.set_xlim(left, right)
