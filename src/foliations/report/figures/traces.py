"""Data against prediction in time: the whole record, and a few cycles from close by."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.report.figures.canvas import GREEN, GREY, PALE, RED, SKY, Strip, legible
from foliations.results.fitted import FreeModel
from foliations.support.arrays import Array
from foliations.support.wording import channel_label

MOST_CHANNELS = 4
_CLOSE_CYCLES, _MOST_CYCLES, _BINS = 5, 60, 400


@dataclass(frozen=True)
class Traces:
    """Signals (sample, signal) at rising times. NaN marks what is not known."""

    time: Array
    measured: Array
    predicted: Array
    period: float  # of the slowest oscillation, in seconds
    close_from: float | None = None  # the time at which the close-up starts, if it is fixed


def draw_channels(
    title: str,
    traces: Traces,
    names: Sequence[str],
    units: Sequence[str],
    first: Sequence[int] = (),
) -> Image:
    """The `first` channels, and then those that move most, up to `MOST_CHANNELS`."""
    by_size = np.argsort(-np.nanstd(traces.measured, axis=0)).tolist()
    shown = sorted(list(dict.fromkeys([*first, *by_size]))[:MOST_CHANNELS])
    if len(shown) < len(names):
        title += f", {len(shown)} of {len(names)} channels"
    labels = {
        c: legible(channel_label(names[c], units[c]), f"channel {c + 1}", 15, 2) for c in shown
    }
    return draw_traces(title, traces, labels)


def draw_traces(title: str, traces: Traces, labels: dict[int, str]) -> Image:
    """One row for each labelled signal."""
    strip = Strip(title, [3, 1.15], 1.25, rows=len(labels), gap=0.75)
    close, panels = close_up(traces), []
    for row, (column, label) in enumerate(labels.items()):
        whole, detail = strip.panel(0, row), strip.panel(1, row)
        offset = resting_level(traces.measured[:, column])
        measured = traces.measured[:, column] - offset
        predicted = traces.predicted[:, column] - offset
        draw_trace(whole, traces.time, measured, predicted, traces.period)
        draw_trace(detail, traces.time[close], measured[close], predicted[close], traces.period)
        whole.axvspan(*traces.time[close][[0, -1]], color=GREY, alpha=0.18, linewidth=0.8)
        whole.set_ylabel(label + level_label(offset))
        detail.locator_params(axis="x", nbins=3)
        for axes, text in (whole, "Time (s)"), (detail, "Time (s), shaded part"):
            axes.tick_params(labelbottom=row == len(labels) - 1)
            axes.set_xlabel(text if row == len(labels) - 1 else "")
        panels.append(detail)
    return strip.finish(panels[0])


def close_up(traces: Traces) -> slice:
    """A few cycles from where most of the motion is over, so that a drift in phase would show."""
    time, length, start = traces.time, _CLOSE_CYCLES * traces.period, traces.close_from
    if start is None:
        known = np.isfinite(traces.measured).all(axis=1)
        motion = traces.measured[known] - traces.measured[known].mean(axis=0)
        energy = np.cumsum((motion**2).sum(axis=1))
        start = min(time[known][np.searchsorted(energy, 0.8 * energy[-1])], time[-1] - length)
    first, last = np.searchsorted(time, [start, start + length])
    return slice(min(first, max(len(time) - 2, 0)), max(last, first + 2))


def resting_level(values: Array) -> float:
    """A round number near the resting level, where that would part the signal from its error."""
    level = float(np.nanmedian(values))
    swing = np.nanmax(np.abs(values - level))
    if not 0 < 0.1 * swing < abs(level):
        return 0.0
    return round(level, 1 - math.floor(math.log10(swing)))


def level_label(level: float) -> str:
    """A further line for the label of an axis from which a level was taken."""
    return f"\n{'minus' if level > 0 else 'plus'} {abs(level):.10g}" if level else ""


def draw_trace(
    axes: Axes, time: Array, measured: Array, predicted: Array, period: float, labelled: bool = True
) -> None:
    """Data, model and error of one signal, as envelopes where the cycles would merge."""
    error, cycles = predicted - measured, (time[-1] - time[0]) / period
    if cycles > _MOST_CYCLES:
        bins = min(_BINS, int(cycles / 1.5))
        axes.fill_between(*envelope(time, measured, bins), color=PALE, edgecolor=SKY, linewidth=2.6)
        middle, low, high = envelope(time, predicted, bins)
        axes.plot(middle, low, middle, high, color=RED, linewidth=0.9)
        axes.fill_between(*envelope(time, error, bins), color=GREEN, linewidth=0.8, alpha=0.7)
    else:
        lines = ("data", SKY, 2.8), ("model", RED, 1.0), ("error", GREEN, 0.9)
        for values, (name, colour, width) in zip((measured, predicted, error), lines, strict=True):
            axes.plot(*_thinned(time, values), color=colour, lw=width, label=name * labelled)
    if time[-1] > time[0]:
        axes.set_xlim(time[0], time[-1])
    if reach := 3 * np.nanmax(np.abs(measured), initial=0.0):
        bottom, top = axes.get_ylim()  # a run that escapes must not flatten the data
        axes.set_ylim(max(bottom, -reach), min(top, reach))


def envelope(time: Array, values: Array, bins: int) -> tuple[Array, Array, Array]:
    """The time, least and greatest value (bin,) of equal stretches of time."""
    starts = np.unique(np.searchsorted(time, np.linspace(time[0], time[-1], bins + 1)[:-1]))
    middle = (time[starts] + np.append(time[starts[1:]], time[-1])) / 2
    middle[[0, -1]] = time[[0, -1]]
    return middle, np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)


def _thinned(time: Array, values: Array) -> tuple[Array, Array]:
    if len(time) <= 10 * _BINS:
        return time, values
    middle, low, high = envelope(time, values, 4 * _BINS)
    return np.repeat(middle, 2), np.column_stack([low, high]).ravel()


def slowest_period(model: FreeModel, duration: float, foliation: int | None = None) -> float:
    """In seconds. Without an oscillation, that which puts a fifth of the record in the close-up."""
    entries = model.metrics["foliations"]
    entries = entries if foliation is None else [entries[foliation]]
    rates = [rad_s for entry in entries for _, rad_s in entry["exponents"] if rad_s > 0]
    return math.tau / min(rates) if rates else duration / (5 * _CLOSE_CYCLES)
