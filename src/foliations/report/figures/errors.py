"""Where a foliation's data lie, and its relative error against amplitude and against step."""

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.model.foliation import Comparison
from foliations.report.figures.canvas import (
    BLUE,
    GREEN,
    GREY,
    PALE,
    RED,
    Strip,
    logarithmic,
    scale_upright,
)
from foliations.report.subjects import Subject, lowest_amplitude
from foliations.results.result import Result
from foliations.support.arrays import Array

_BINS = 24
_ROLES = {"train": ("training", BLUE), "validation": ("validation", GREEN), "test": ("test", RED)}


def draw_errors(result: Result, subject: Subject, amplitude_label: str) -> Image:
    """The first three panels of the paper's figure. A joint fit has too few steps for the third."""
    errors, is_joint = _errors(result, subject), result.is_joint
    strip = Strip(subject.title, [1, 1] if is_joint else [1, 1, 1], 1.7 if is_joint else 2, gap=0.8)
    density, by_amplitude = strip.panel(0), strip.panel(1)
    largest = max(own[0].max() for own in errors.values()) or 1
    lowest = lowest_amplitude(result.model, subject.curves) if subject.curves else 0.0
    bottom = scale_upright(density, lowest, largest, largest)
    scale_upright(by_amplitude, lowest, largest, largest)
    bins = int(np.clip(np.count_nonzero(errors["train"][0] >= bottom) // 4, 2, _BINS))
    edges = (np.geomspace if bottom else np.linspace)(bottom, largest, bins + 1)
    middles = (edges[1:] + edges[:-1]) / 2
    counts, levels = [], []
    for role, (amplitude, relative) in errors.items():
        name, colour = _ROLES[role]
        count, mean, most = binned(
            amplitude[amplitude >= bottom], relative[amplitude >= bottom], edges
        )
        density.stairs(count, edges, orientation="horizontal", baseline=None, color=colour, lw=1.5)
        by_amplitude.plot(mean, middles, ".-", color=colour, markersize=3, label=name)
        by_amplitude.plot(most, middles, "--", color=colour, linewidth=0.9)
        counts.append(count)
        levels += [mean, most]
    logarithmic(density, "x", np.append(counts, 1.0))
    logarithmic(by_amplitude, "x", np.concatenate(levels))
    label = amplitude_label if subject.curves else "Latent amplitude"
    density.set(xlabel="Windows" if is_joint else "Samples", ylabel=label)
    density.set_xlim(left=0.8)
    by_amplitude.set(xlabel="Relative error")
    by_amplitude.plot([], [], color=GREY, label="mean")
    by_amplitude.plot([], [], "--", color=GREY, linewidth=0.9, label="largest")
    if result.is_joint:
        return strip.finish(by_amplitude)
    _draw_steps(by_step := strip.panel(2), result.trainings[subject.index].history)
    return strip.finish(by_step, by_amplitude)


def _errors(result: Result, subject: Subject) -> dict[str, tuple[Array, Array]]:
    """Amplitudes and the relative errors there, by role."""
    index = subject.index
    if result.is_joint:
        curves, peak = result.curves[index], result.joint.peaks[2 * index]
        roles = {"train": result.train_errors, "test": result.test_errors}
        return {
            role: (curves.amplitude_at(peak * own[index].amplitude), own[index].relative)
            for role, own in roles.items()
            if own
        }
    comparisons = {"train": result.errors[index].train, "test": result.errors[index].test}
    return {
        role: (sample_amplitudes(result, subject, own), own.relative_error(result.prepared.epsilon))
        for role, own in comparisons.items()
        if own
    }


def binned(amplitude: Array, error: Array, edges: Array) -> tuple[Array, Array, Array]:
    """The count, mean and maximum (bin,) of the errors. The last two are NaN in an empty bin."""
    size = len(edges) - 1
    bins = np.clip(np.searchsorted(edges, amplitude, side="right") - 1, 0, size - 1)
    count = np.bincount(bins, minlength=size).astype(float)
    largest = np.full(size, np.nan)
    np.fmax.at(largest, bins, error)
    return count, np.bincount(bins, error, size) / np.where(count, count, np.nan), largest


def sample_amplitudes(result: Result, subject: Subject, comparison: Comparison) -> Array:
    """Each sample's amplitude (sample,), on the backbone's scale if there is one."""
    norm = np.nan_to_num(np.linalg.norm(comparison.encoded, axis=1), posinf=0.0)
    if subject.curves is None or not subject.curves.largest_amplitude:
        return norm
    curve, reduced = subject.curves.fitted, result.reduced
    peak = reduced.peaks[reduced.foliations[subject.index].columns[0]]
    radius = (
        norm / peak * np.interp(subject.curves.largest_amplitude, curve.amplitude, curve.radius)
    )
    return subject.curves.amplitude_at(radius)


def _draw_steps(axes: Axes, history: list[dict[str, float]]) -> None:
    steps, levels = np.arange(1, len(history) + 1), [np.empty(0)]
    for role, (name, colour) in _ROLES.items():
        if history and f"{role}_error_mean" in history[0]:
            mean, largest = ([row[f"{role}_error_{k}"] for row in history] for k in ("mean", "max"))
            axes.plot(steps, mean, ".-", color=colour, markersize=4, label=name)
            axes.plot(steps, largest, ".--", color=colour, markersize=2, linewidth=0.9)
            levels.append(np.array(mean + largest))
    shorter = sum(row["segment_length"] < history[-1]["segment_length"] for row in history)
    if shorter:
        axes.axvspan(0.5, shorter + 0.5, color=PALE, alpha=0.3, linewidth=0)
    logarithmic(axes, "y", np.concatenate(levels))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5, integer=True, min_n_ticks=1))
    axes.set(xlabel="Solver step", ylabel="Relative error", xlim=(0.5, max(len(steps), 1) + 0.5))
