"""The spectrum of the training records, with the modes that were kept and left out."""

import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from PIL.Image import Image
from scipy import fft

from foliations.analysis.backbones.readable import SHAPE_AT
from foliations.report.figures.canvas import BLUE, INK, RED, Strip, legible, logarithmic, tick_text
from foliations.report.figures.traces import slowest_period
from foliations.report.subjects import rest_of
from foliations.results.result import Result
from foliations.support.arrays import Array, Indices
from foliations.support.wording import shared_unit

_POINTS, _LONGEST, _MOST_VALUES = 1200, 2**19, 2**23
_WIDE_RATIO = 40  # of the highest line to the lowest, above which the axis may be logarithmic
_LABEL_GAP = 0.022  # as a share of the axis
_FULLEST = 0.7  # the share of an axis that labels may fill, if they are to stay near their lines


@dataclass(frozen=True)
class SpectralLine:
    """A line of the spectrum. A mode with a backbone is labelled by its number."""

    label: str
    frequency_hz: float
    damping_ratio: float
    kept: bool
    reason: str


@dataclass(frozen=True)
class PlottedSpectrum:
    """The density of all channels together, thinned to the points of an axis."""

    hertz: Array
    density: Array
    unit: str
    edges: Array  # the frequencies at even steps along the axis
    is_logarithmic: bool
    lines: list[SpectralLine]


def spectral_lines(result: Result) -> list[SpectralLine]:
    """The kept modes and the other candidates, by rising frequency."""
    candidates = result.candidates
    lines = [
        SpectralLine("", c.frequency_hz, c.damping_ratio, False, c.reason)
        for c in candidates
        if not c.kept
    ]
    for label, hertz, damping in _kept(result):
        near = sorted((abs(c.frequency_hz - hertz), c.reason) for c in candidates if c.kept)
        reason = near[0][1] if near else "a mode of the linear model"
        lines.append(SpectralLine(label, hertz, damping, True, reason))
    lines.sort(key=lambda line: line.frequency_hz)
    letters = (chr(ord("a") + n % 26) * (1 + n // 26) for n in range(len(lines)))
    return [replace(line, label=line.label or next(letters)) for line in lines]


def _kept(result: Result) -> list[tuple[str, float, float]]:
    """Each mode's number if it has a backbone, its frequency in Hz and its damping ratio."""
    if not result.is_separate:
        # At rest, friction would put a mode far from its peak in the spectrum.
        return [
            (str(number), at(curve.frequency_rad_s) / math.tau, at(curve.damping_ratio_secant))
            for number, own in enumerate(result.curves, start=1)
            for curve in [own.fitted]
            for at in [partial(np.interp, SHAPE_AT * own.largest_amplitude, curve.amplitude)]
        ]
    foliations = result.reduced.foliations
    numbers = {foliations[own.foliation].columns: n for n, own in enumerate(result.curves, start=1)}
    return [
        (str(numbers.get(mode.columns, "")), rate.imag / math.tau, -rate.real / rate.imag)
        for mode in result.reduced.coordinates.modes
        if len(mode.columns) == 2
        for rate in [mode.exponent]
    ]


def power_spectrum(result: Result) -> tuple[Array, Array]:
    """Frequencies (bin,) and each channel's one-sided power density (bin, channel) about rest."""
    records, dt = result.recordings.with_role("train"), result.recordings.dt
    length = min(max(len(record.values) for record in records), _LONGEST)
    size = fft.next_fast_len(max(length, 4096), real=True)
    rise = 2 * slowest_period(result.model, length * dt) / dt
    power, weight = np.zeros((size // 2 + 1, records[0].values.shape[1])), 0.0
    for record in records[:: math.ceil(len(records) * power.size / _MOST_VALUES)]:
        motion = record.values[:length] - rest_of(result, record, slice(length))
        # A short rise keeps the loud start, and stops its step from burying the weaker modes.
        place = (np.arange(len(motion)) + 0.5) / len(motion)
        taper = (
            np.sin(np.pi / 2 * np.interp(place, [0, min(rise / len(motion), 0.02), 1], [0, 1, 0]))
            ** 2
        )
        power += np.abs(fft.rfft(motion * taper[:, None], size, 0)) ** 2
        weight += taper @ taper
    return fft.rfftfreq(size, dt), 2 * dt * power / weight


def spectrum_of(result: Result) -> PlottedSpectrum:
    """Channels in different units are each scaled to a power of 1."""
    (hertz, power), lines = power_spectrum(result), spectral_lines(result)
    unit = shared_unit(result.model.units)
    if len(set(result.model.units)) > 1:
        power, unit = power / np.maximum(power.sum(axis=0) * hertz[1], 1e-300), "scaled"
    marked = [line.frequency_hz for line in lines if line.frequency_hz > 0] or [hertz[-1]]
    high = max(min(1.6 * max(marked), hertz[-1]), 1.02 * max(marked))
    even, wide = np.linspace(0, high, _POINTS), np.geomspace(min(marked) / 2, high, _POINTS)
    is_wide = max(marked) > _WIDE_RATIO * min(marked)
    is_wide = is_wide and _crowding(marked, wide) <= _crowding(marked, even)
    edges = wide if is_wide else even
    bins = np.unique(np.minimum(np.searchsorted(hertz, edges), len(hertz) - 1))
    density = np.sqrt(np.maximum.reduceat(power.sum(axis=1)[: bins[-1] + 1], bins))
    return PlottedSpectrum(hertz[bins], density, unit, edges, is_wide, lines)


def draw_spectrum(spectrum: PlottedSpectrum) -> Image:
    """With a line for each mode, and a dashed one for each that was left out."""
    strip, density, unit = (
        Strip("Spectrum of the training records", [1], 2.7),
        spectrum.density,
        spectrum.unit,
    )
    axes = strip.panel(0)
    axes.plot(spectrum.hertz, density, color=INK, linewidth=0.9)
    logarithmic(axes, "y", np.append(density, [density.min() / 3, 4 * density.max()]), decades=7)
    per_root = legible(f"{unit}/√Hz", "per √Hz", 20) if unit else "per √Hz"
    axes.set_ylabel(f"Spectral density ({per_root})")
    frequency_axis(axes, spectrum)
    kept, others = ([line for line in spectrum.lines if line.kept == k] for k in (True, False))
    _mark(axes, kept, spectrum.edges, (0, 0.89, 0.935), color=BLUE, label="kept")
    _mark(axes, others, spectrum.edges, (0.89, 0.11, 0.065), color=RED, ls="--", label="left out")
    return strip.finish(axes)


def frequency_axis(axes: Axes, spectrum: PlottedSpectrum) -> None:
    """The level axis of any panel that lines up with the spectrum."""
    if spectrum.is_logarithmic:
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5), numticks=20))
        axes.xaxis.set_major_formatter(tick_text)
        axes.xaxis.set_minor_locator(ticker.NullLocator())
    axes.set(xlim=spectrum.edges[[0, -1]], xlabel="Frequency (Hz)")
    axes.grid(False, axis="x")


def mark_modes(axes: Axes, spectrum: PlottedSpectrum, is_labelled: bool) -> None:
    """A faint line for each mode, in a panel with a `frequency_axis`."""
    kept = [line for line in spectrum.lines if line.kept]
    heights = (0, 0.86, 0.91) if is_labelled else (0, 1)
    _mark(axes, kept, spectrum.edges, heights, color=BLUE, alpha=0.3, label="kept")


def _places(hertz: list[float], edges: Array) -> Array:
    """Where frequencies lie along the axis, from 0 to 1."""
    return np.interp(hertz, edges, np.linspace(0, 1, len(edges)))


def _crowding(hertz: list[float], edges: Array) -> float:
    places = _places(hertz, edges)
    return float(np.abs(spread(places, _LABEL_GAP) - places).sum())


def _mark(
    axes: Axes, lines: list[SpectralLine], edges: Array, heights: tuple[float, ...], **look: Any
) -> None:
    """Each line runs between the first two heights, and bends to its label at any third."""
    if not lines:
        return
    places = _places([line.frequency_hz for line in lines], edges)
    ends = np.full(len(lines), np.nan)
    if len(heights) > 2:
        named, shifted = label_places(places, _LABEL_GAP)
        ends[named] = shifted
        height = heights[2] + math.copysign(0.033, heights[2] - heights[1])
        style = {"color": look["color"], "ha": "center", "va": "center_baseline"}
        for index, place in zip(named, shifted, strict=True):
            axes.text(place, height, lines[index].label, transform=axes.transAxes, **style)
    across = np.column_stack([places, places, ends, np.full(len(lines), np.nan)]).ravel()
    upright = np.tile([*heights[:2], heights[-1], np.nan], len(lines))
    axes.plot(across, upright, lw=0.9, zorder=1, transform=axes.transAxes, **look)


def label_places(places: Array, gap: float) -> tuple[Indices, Array]:
    """Which of the rising places get a label, and where. Of too many, those that have room."""
    if gap * len(places) <= _FULLEST:
        return np.arange(len(places)), spread(places, gap)
    named = [0]
    for index, place in enumerate(places):
        if place - places[named[-1]] >= 1.2 * gap:
            named.append(index)
    return np.array(named), places[named]


def spread(places: Array, gap: float) -> Array:
    """Move rising places between 0 and 1 apart, so that their labels do not touch."""
    steps = min(gap, 1 / max(len(places), 1)) * np.arange(len(places))
    packed = places - steps
    level = (np.maximum.accumulate(packed) + np.minimum.accumulate(packed[::-1])[::-1]) / 2
    return np.clip(level, 0.005, 0.995 - steps.max(initial=0)) + steps
