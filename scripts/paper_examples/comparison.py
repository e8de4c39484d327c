"""The paper's five-panel figure of the first mode, with several runs laid over each other."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import NullFormatter

from foliations.report.figures.canvas import BLUE, GREY, INK, RED, house_style, tick_text
from foliations.report.figures.errors import binned, sample_amplitudes
from foliations.report.subjects import subjects
from foliations.results.result import Result

_BINS = 24
_LABELS = (
    ("a) Samples", "Amplitude"),
    ("b) Relative error", ""),
    ("c) Solver step", "Mean relative error"),
    ("d) Frequency (rad/s)", "Amplitude"),
    ("e) Damping ratio", ""),
)
_KEY = {
    "training; fitted": {"color": GREY},
    "test": {"color": GREY, "linestyle": "--"},
    "largest error; extrapolated": {"color": GREY, "linestyle": ":"},
    "equations": {"color": GREY, "linewidth": 5, "alpha": 0.3},
    "their map": {"color": INK, "linewidth": 0.7},
}


def draw_comparison(title: str, results: dict[str, Result], path: Path) -> None:
    """Draw at most two labelled results."""
    with house_style():
        figure = Figure(figsize=(14, 4), layout="constrained")
        panels = figure.subplots(1, len(_LABELS))
        key = {}
        for (label, result), colour in zip(results.items(), (BLUE, RED), strict=False):
            _draw_errors(panels[:3], result, colour)
            _draw_backbones(panels[3:], result, colour)
            key[label] = {"color": colour}
        top = max(result.curves[0].fitted.amplitude[-1] for result in results.values())
        for index, (axes, (across, up)) in enumerate(zip(panels, _LABELS, strict=True)):
            axes.set(xlabel=across, ylabel=up)
            axes.set(**{"yscale": "log"} if index == 2 else {"ylim": (0, top)})
        for axes in panels[:2]:
            axes.set_xscale("log")
        for axis in panels[0].xaxis, panels[1].xaxis, panels[2].yaxis:
            axis.set_major_formatter(tick_text)
            axis.set_minor_formatter(NullFormatter())
        key |= _KEY
        handles = [Line2D([], [], label=label, **style) for label, style in key.items()]
        figure.legend(handles=handles, loc="outside lower center", ncols=len(key), frameon=False)
        figure.suptitle(title)
        figure.savefig(path, dpi=120)


def _draw_errors(panels: list[Axes], result: Result, colour: str) -> None:
    density, by_amplitude, by_step = panels
    subject = subjects(result)[0]
    errors, history = result.errors[subject.index], result.trainings[subject.index].history
    for role, comparison, line in ("train", errors.train, "-"), ("test", errors.test, "--"):
        amplitude = sample_amplitudes(result, subject, comparison)
        edges = np.linspace(0, amplitude.max(), _BINS + 1)
        relative = comparison.relative_error(result.prepared.epsilon)
        count, mean, largest = binned(amplitude, relative, edges)
        middles = (edges[1:] + edges[:-1]) / 2
        density.plot(np.where(count, count, np.nan), middles, line, color=colour)
        by_amplitude.plot(mean, middles, line, color=colour)
        by_amplitude.plot(largest, middles, ":", color=colour, alpha=1 if role == "train" else 0.5)
        means = [row[f"{role}_error_mean"] for row in history]
        by_step.plot(np.arange(1, len(means) + 1), means, line, color=colour)


def _draw_backbones(panels: list[Axes], result: Result, colour: str) -> None:
    curves = result.curves[0]
    amplitude = curves.fitted.amplitude
    inside = amplitude <= curves.largest_amplitude
    styles = {"ode": _KEY["equations"] | {"color": colour}, "map": _KEY["their map"]}
    for axes, quantity in zip(panels, ("frequency_rad_s", "damping_ratio"), strict=True):
        for exact in curves.from_equations:
            axes.plot(getattr(exact, quantity), exact.amplitude, **styles[exact.source])
        values = getattr(curves.fitted, quantity)
        axes.plot(values[inside], amplitude[inside], color=colour)
        # A wild extrapolation must not set the scale.
        axes.autoscale_view()
        axes.add_artist(Line2D(values[~inside], amplitude[~inside], linestyle=":", color=colour))
