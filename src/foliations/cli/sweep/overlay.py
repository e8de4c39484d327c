"""The backbones of a sweep's jobs, laid over each other."""

import csv
import textwrap
import warnings
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from foliations.cli.sweep.ranking import Entry
from foliations.support.arrays import Array
from foliations.support.files import atomic_write
from foliations.support.notes import FoliationsError

_COLUMNS = ("amplitude", "frequency_hz", "damping_ratio")
_COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#7b3294", "#8c510a")
# Jobs often agree, so each is thinner than the one it covers, and dashed differently.
_DASHES = ((1, 0), (5, 3), (1, 2), (8, 3, 1, 3), (3, 5), (1, 5), (10, 6), (3, 2, 1, 6))
_STYLES: list[dict[str, Any]] = [
    {"color": colour, "dashes": dashes, "linewidth": 2.8 * 0.87**index, "zorder": 3 + index}
    for index, (colour, dashes) in enumerate(zip(_COLOURS, _DASHES, strict=True))
]
_OTHERS: dict[str, Any] = {"color": "#c8c8c8", "linewidth": 0.8}
_SAME_MODE = 0.03  # relative distance in frequency


def draw_overlay(entries: list[Entry], path: Path) -> bool:
    """Draw frequency and damping of each mode, the best job boldest. False if there is no curve."""
    rows = _by_mode([_read_curves(entry.folder / "backbone.csv") for entry in entries])
    if not rows:
        return False
    styles = _STYLES + [_OTHERS] * len(entries)
    named = entries[: len(_COLOURS)]
    figure = Figure(figsize=(10, 3.2 * len(rows) + 0.25 * len(named) + 0.4), layout="constrained")
    for (left, right), row in zip(figure.subplots(len(rows), 2, squeeze=False), rows, strict=True):
        for index, curve in row.items():
            left.plot(curve[:, 1], curve[:, 0], **styles[index])
            right.plot(100 * curve[:, 2], curve[:, 0], **styles[index])
        left.set_title(f"Mode near {row[min(row)][0, 1]:.4g} Hz", loc="left")
        left.set(xlabel="Frequency (Hz)", ylabel="Amplitude")
        right.set(xlabel="Damping ratio (%)")
        right.sharey(left)
        for axes in (left, right):
            # A linear mode's curve is constant, and would otherwise show its rounding errors.
            low, high = axes.get_xlim()
            margin = max(1e-3 * abs(high) - (high - low), 0) / 2
            axes.set_xlim(low - margin, high + margin)
            axes.set_ylim(bottom=0)
            axes.ticklabel_format(useOffset=False)
            axes.locator_params(axis="x", nbins=5)
            axes.grid(alpha=0.3)
    labels = [
        textwrap.fill(
            f"{entry.rank}.  " * bool(entry.rank) + f"job {entry.folder.name}   {entry.label}", 110
        )
        for entry in named
    ]
    if len(entries) > len(named):
        labels.append(f"{len(entries) - len(named)} more")
    handles = [Line2D([], [], **style) for style in styles[: len(labels)]]
    legend = figure.legend(handles, labels, loc="outside lower left", frameon=False, handlelength=5)
    for text in legend.get_texts():
        text.set_parse_math(False)
    with atomic_write(path) as temporary, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(temporary, dpi=130)
    return True


def _read_curves(path: Path) -> list[Array]:
    """Each mode's fitted curve within its data, as (point, column)."""
    points: dict[str, list[list[float]]] = {}
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            for row in csv.DictReader(file):
                if row["source"] == "data" and not float(row["extrapolated"]):
                    points.setdefault(row["mode"], []).append([float(row[c]) for c in _COLUMNS])
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise FoliationsError(
            f"cannot read {path}. Run that job again with overwrite=true, or move its folder away"
        ) from error
    return [np.array(curve) for curve in points.values()]


def _by_mode(curves_of_jobs: list[list[Array]]) -> list[dict[int, Array]]:
    """Group by frequency, since jobs that keep different modes number them differently."""
    rows: list[dict[int, Array]] = []

    def at_rest(row: dict[int, Array]) -> float:
        return float(row[min(row)][0, 1])

    for index, curves in enumerate(curves_of_jobs):
        for curve in curves:
            distances = {
                place: abs(at_rest(row) - curve[0, 1])
                for place, row in enumerate(rows)
                if index not in row and _overlap(row[min(row)][:, 1], curve[:, 1])
            }
            if distances:
                rows[min(distances, key=distances.__getitem__)][index] = curve
            else:
                rows.append({index: curve})
    return sorted(rows, key=at_rest)


def _overlap(one: Array, other: Array) -> bool:
    """Whether two curves' frequencies nearly meet. A linear fit may be far from that at rest."""
    return bool(max(one.min(), other.min()) <= (1 + _SAME_MODE) * min(one.max(), other.max()))
