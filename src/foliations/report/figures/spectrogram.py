"""One record's spectrogram, under the frequencies that the joint model gives its modes there."""

import numpy as np
from PIL.Image import Image
from scipy import fft

from foliations.report.figures.canvas import RED, Strip
from foliations.report.figures.example import fitted_traces, record_name
from foliations.report.figures.spectrum import spread
from foliations.report.subjects import loudest, rest_of
from foliations.results.result import JointResult
from foliations.support.arrays import Array

_FRAMES, _ROWS = 120, 330  # the rows are about the panel's pixels
_MOST_VALUES = 2**22  # that are transformed
_BEATS = 6  # of the closest pair, in a window: a Hann window's peak is 4 bins wide
_DEPTH_DB = 70


def draw_spectrogram(result: JointResult) -> Image:
    """Of the loudest training record, with the channels' powers added in units of their noise."""
    fitted, joint = loudest(result), result.joint
    time = fitted_traces(result.model, fitted).time
    hertz = np.sort(np.abs(fitted.frequencies_hz), axis=1)
    gap = max(float(np.median(np.diff(hertz, prepend=0).min(axis=1))), 1e-300)
    length = int(np.clip(_BEATS / (gap * joint.step), 8, max(len(time) // 5, 8)))
    top = min(1.3 * max(own.band[1] for own in result.curves), 0.5 / joint.step)
    top = min(max(top, 3.3 * result.curves[0].band[0]), 0.5 / joint.step)  # a third harmonic
    motion = (fitted.values - rest_of(result, fitted.record)) / joint.misfit
    power = short_time_power(motion, length, top * joint.step)
    decibels = 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-30))
    depth = min(-np.median(decibels) + 3, _DEPTH_DB)  # the noise stays faint

    strip = Strip(f"Spectrogram of {record_name(fitted.record)}", [1], 2.7)
    axes = strip.panel(0)
    span = time[(length - 1) // 2], time[-1 - length // 2]
    look = {"cmap": "Blues", "vmin": -depth, "vmax": 0.15 * depth, "interpolation": "nearest"}
    axes.imshow(decibels.T, extent=(*span, 0, top), origin="lower", aspect="auto", **look)
    for mode, spread_of in enumerate(joint.spreads):
        is_seen = fitted.radii[:, mode] > spread_of.lowest
        track = np.where(is_seen, fitted.frequencies_hz[:, mode], np.nan)
        axes.plot(fitted.record.start + fitted.times, track, color=RED, lw=1.1, label="fitted")
    places = np.array([own.band[0] for own in result.curves]) / top
    for number, place in zip(np.argsort(places) + 1, spread(np.sort(places), 0.05), strict=True):
        axes.text(1.005, place, str(number), color=RED, va="center", transform=axes.transAxes)
    axes.set(xlim=(time[0], time[-1]), ylim=(0, top), xlabel="Time (s)", ylabel="Frequency (Hz)")
    axes.grid(False)
    return strip.finish(axes)


def short_time_power(values: Array, length: int, top: float) -> Array:
    """The power (frame, row) of all channels in Hann windows of `length` samples.

    The frames run evenly from the first window to the last, and the rows from 0 to `top` cycles a
    sample. A row that spans several bins has the largest of them.
    """
    size = fft.next_fast_len(max(length, min(4 * length, int(_ROWS / top))), real=True)
    frames = int(np.clip(_MOST_VALUES // (size * values.shape[1]), 12, _FRAMES))
    starts = np.linspace(0, len(values) - length, frames).round().astype(int)
    bins = np.minimum((np.linspace(0, top, _ROWS + 1) * size + 0.5).astype(int), size // 2)
    window, rows = np.hanning(length + 2)[1:-1, None], []
    for start in starts:
        part = values[start : start + length]
        spectrum = fft.rfft(window * (part - part.mean(axis=0)), size, axis=0)[: bins[-1] + 1]
        rows.append(np.maximum.reduceat((np.abs(spectrum) ** 2).sum(axis=1), bins[:-1]))
    return np.array(rows)
