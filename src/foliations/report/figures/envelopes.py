"""The modes' amplitudes in time: beside their band-pass estimates, and as they trade energy."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from PIL.Image import Image

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import BandPass
from foliations.report.figures.canvas import BLUE, GREEN, GREY, ORANGE, Strip, scale_upright
from foliations.report.figures.example import record_name
from foliations.report.subjects import Subject, lowest_amplitude, some_of
from foliations.results.result import FittedRecord, Result
from foliations.support.arrays import Array

_MOST_RECORDS, _STEPS = 12, 400


def draw_envelopes(
    result: Result, subject: Subject, filtered: list[FittedRecord], dots: BandPass, label: str
) -> Image:
    """One mode in the training records. `dots` are those of the `filtered` records."""
    curves = result.curves[subject.index]
    strip = Strip(f"{subject.title} in the training records", [1], 1.7)
    axes, top = strip.panel(0), 0.0
    for each in some_of(result.fitted, _MOST_RECORDS) if len(filtered) < 2 else filtered:
        amplitude = curves.amplitude_at(each.radii[:, subject.index])
        axes.plot(each.times, amplitude, color=BLUE, linewidth=1, label="model")
        top = max(top, amplitude.max())
    if len(dots.time):
        delays = result.model.dt * np.array([each.first for each in filtered])
        look: dict[str, Any] = {
            "color": GREY,
            "mew": 0,
            "ms": 4,
            "zorder": 1.8,
            "label": "band-pass",
        }
        axes.plot(dots.time + delays[dots.record.astype(int)], dots.amplitude, "o", **look)
    scale_upright(axes, lowest_amplitude(result.model, curves), curves.largest_amplitude, top)
    axes.set(xlabel="Time since the start of the part used (s)", ylabel=label)
    axes.margins(x=0)
    return strip.finish(axes)


def draw_exchange(result: Result, resonance: dict[str, Any], label: str) -> Image:
    """The modes of an internal resonance, in the two records where it changes them most."""
    modes: list[int] = [number - 1 for number in resonance["modes"]]
    runs = [
        (each, *_with_and_without(result, each, modes))
        for each in some_of(result.fitted, _MOST_RECORDS)
    ]
    runs.sort(key=lambda run: -np.abs(run[2] - run[3]).mean())
    numbers = ", ".join(map(str, resonance["modes"]))
    title = f"Modes {numbers} in {resonance['ratio']} resonance"
    strip = Strip(title, [1] * min(len(runs), 2), 2.2, gap=0.7, headroom=0.25)
    for column, (fitted, time, actual, alone) in enumerate(runs[:2]):
        axes, time = strip.panel(column), fitted.record.start + time
        for index, (mode, colour) in enumerate(zip(modes, (BLUE, ORANGE, GREEN), strict=False)):
            axes.plot(time, actual[index], color=colour, label=f"mode {mode + 1}")
            axes.plot(time, alone[index], color=colour, linewidth=0.9, dashes=(4, 3))
        axes.plot([], [], color=GREY, linewidth=0.9, dashes=(4, 3), label="by its backbone alone")
        axes.set(xlabel="Time (s)", ylabel="" if column else label, ylim=(0, None))
        axes.set_title(f"In {record_name(fitted.record)}", loc="left", size=9, pad=3)
        axes.margins(x=0)
    return strip.finish(axes)


def _with_and_without(
    result: Result, fitted: FittedRecord, modes: Sequence[int]
) -> tuple[Array, Array, Array]:
    """Times (step,), the modes' amplitudes (mode, step), and those that their backbones give."""
    time = np.linspace(fitted.times[0], fitted.times[-1], _STEPS)
    curves = [result.curves[mode] for mode in modes]
    actual = [
        own.amplitude_at(np.interp(time, fitted.times, fitted.radii[:, own.foliation]))
        for own in curves
    ]
    alone = [decay_along(own, each[0], time) for own, each in zip(curves, actual, strict=True)]
    return time, np.array(actual), np.array(alone)


def decay_along(curves: ModeCurves, first: float, time: Array) -> Array:
    """The amplitude at even times, from `first`, under dA/dt = -zeta omega A. By midpoint steps."""
    curve, step, amplitudes = curves.fitted, time[1] - time[0], [first]
    rate = curve.damping_ratio_secant * curve.frequency_rad_s
    for _ in time[1:]:
        last = amplitudes[-1]
        middle = last * np.exp(-step / 2 * np.interp(last, curve.amplitude, rate))
        amplitudes.append(last * np.exp(-step * np.interp(middle, curve.amplitude, rate)))
    return np.array(amplitudes)
