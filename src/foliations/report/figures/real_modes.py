"""What tells a real mode from a spurious one: a pole that stays put, and a shape of its own."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.report.figures.canvas import BLUE, GREY, INK, ORANGE, Strip, legible
from foliations.report.figures.frequencies.spectrum import (
    PlottedSpectrum,
    frequency_axis,
    mark_modes,
)
from foliations.results.result import Result
from foliations.support.arrays import Array

_MOST_NUMBERS = 10  # rows or columns of a matrix that have room for their values
# A pole holds within so many half-bandwidths. Records differ more than ranks: in their noise too.
_BY_RANK, _BY_RECORD = 0.25, 1.0


def holds(poles: Array, reach: float, least_decay: float) -> Array:
    """A mask of the rows of a `Stability` table whose pole recurs in most of the other sets.

    It recurs within `reach` times its decay rate, or times `least_decay` if that is larger.
    """
    exponents, sets = poles[:, 0] + 1j * poles[:, 1], np.unique(poles[:, 2])
    radius = reach * np.maximum(np.abs(exponents.real), least_decay)
    found = sum(
        np.abs(exponents[:, None] - exponents[poles[:, 2] == each]).min(axis=1) <= radius
        for each in sets
    )
    return np.asarray(found) - 1 >= (len(sets) - 1) / 2


def draw_stability(result: Result, spectrum: PlottedSpectrum) -> Image:
    """The poles over the spectrum: at several ranks, and in each record by itself."""
    tables = [
        (poles, reach, name)
        for poles, reach, name in (
            (result.stability.by_rank, _BY_RANK, "Rank, above the chosen"),
            (result.stability.by_record, _BY_RECORD, "Record, taken alone"),
        )
        if len(np.unique(poles[:, 2])) > 1
    ]
    if not tables:
        return Strip("DMD finds no steady poles to compare", [1], 0).finish()
    duration = result.model.dt * max(len(each.record.values) for each in result.fitted)
    level = np.log(spectrum.density + 1e-7 * spectrum.density.max())
    level = 0.88 * (level - level.min()) / (np.ptp(level) or 1)
    strip = Strip("Stabilisation diagram", [1], 1.9, rows=len(tables))
    for row, (poles, reach, name) in enumerate(tables):
        axes, is_held = strip.panel(0, row), holds(poles, reach, 1 / duration)
        upright = axes.get_xaxis_transform()
        axes.plot(spectrum.hertz, level, color=GREY, lw=0.7, transform=upright, label="spectrum")
        hertz, sets = poles[:, 1] / math.tau, np.unique(poles[:, 2])
        place = np.searchsorted(sets, poles[:, 2])
        axes.plot(hertz[~is_held], place[~is_held], "x", color=ORANGE, ms=4, label="wanders")
        axes.plot(hertz[is_held], place[is_held], "o", color=BLUE, ms=4, mew=0, label="holds")
        frequency_axis(axes, spectrum)
        mark_modes(axes, spectrum, is_labelled=not row)
        ticks = np.arange(0, len(sets), math.ceil(len(sets) / 8))
        axes.yaxis.set_major_locator(ticker.FixedLocator(ticks.tolist()))
        axes.yaxis.set_major_formatter(ticker.FixedFormatter([f"{n:.0f}" for n in sets[ticks]]))
        axes.set(ylim=(-0.5, 1.14 * len(sets) - 0.5), ylabel=name)
        if row < len(tables) - 1:
            axes.set_xlabel("")
            axes.tick_params(labelbottom=False)
    return strip.finish(axes)


def assurance(shapes: Array) -> Array:
    """The modal assurance criterion (mode, mode) of shapes (mode, channel)."""
    unit = shapes / np.linalg.norm(shapes, axis=1, keepdims=True)
    return np.abs(unit.conj() @ unit.T) ** 2


def draw_shapes(result: Result, shapes: dict[int, Array]) -> Image:
    """All the shapes, given by foliation, beside their MAC matrix.

    Channels in different units are each scaled by their own motion, or one unit would decide.
    """
    numbers = [n for n, own in enumerate(result.curves, start=1) if own.foliation in shapes]
    table = np.array([shapes[result.curves[number - 1].foliation] for number in numbers])
    names, title = result.model.channels, "Mode shapes"
    if len(set(result.model.units)) > 1:
        motion = np.mean(
            [each.values.std(axis=0) for each in result.recordings.with_role("train")], 0
        )
        table = table / np.where(motion > 0, motion, 1)
        table /= np.take_along_axis(table, np.abs(table).argmax(axis=1)[:, None], axis=1)
        title += ", with each channel scaled by its standard deviation"
    height = float(np.clip(0.4 * len(numbers), 1.6, 3.6))
    strip = Strip(title, [1.25, 1], height, gap=1.3, headroom=0.25)
    left, right, modes = strip.panel(0), strip.panel(1), list(map(str, numbers))
    room = 48 // len(names) - 1
    is_named = room >= 9 or max(map(len, names)) <= room
    columns = [
        legible(name, str(n), room) if is_named else str(n) for n, name in enumerate(names, 1)
    ]
    _draw_matrix(left, table.real, modes, columns, "RdBu_r", -1)
    left.set(xlabel="Channel" if is_named else "Channel, by its place in the model", ylabel="Mode")
    left.set_title("In phase with the largest channel: red 1, white 0, blue -1", loc="left", size=9)
    _draw_matrix(right, assurance(table), modes, modes, "Blues", 0)
    right.set(xlabel="Mode", ylabel="Mode")
    right.set_title("MAC: dark 1, white 0", loc="left", size=9)
    return strip.finish()


def _draw_matrix(
    axes: Axes, values: Array, rows: Sequence[str], columns: Sequence[str], shades: str, least: int
) -> None:
    look: dict[str, Any] = {"cmap": shades, "vmin": least, "vmax": 1, "interpolation": "nearest"}
    axes.imshow(values, aspect="auto", **look)
    axes.grid(False)
    for axis, labels in (axes.xaxis, columns), (axes.yaxis, rows):
        places = np.arange(len(labels))
        if len(labels) > _MOST_NUMBERS:
            round_ones = ticker.MaxNLocator(_MOST_NUMBERS, steps=[1, 2, 5, 10], integer=True)
            places = places[np.isin(places + 1, [1, *round_ones.tick_values(1, len(labels))])]
        axis.set_major_locator(ticker.FixedLocator(places.tolist()))
        axis.set_major_formatter(ticker.FixedFormatter([labels[n] for n in places.tolist()]))
    if max(values.shape) <= _MOST_NUMBERS:
        for (row, column), value in np.ndenumerate(values):
            colour = "white" if abs(value) > 0.6 else INK
            text = f"{round(value, 2) + 0.0:.2f}"
            axes.text(column, row, text, color=colour, size=8, ha="center", va="center")
