"""One record's spectrogram, under the frequencies that the joint model gives its modes there."""

from typing import Any

import numpy as np
from matplotlib.colors import LinearSegmentedColormap
from PIL.Image import Image
from scipy import fft

from foliations.report.figures.canvas import BLUE, PALE, RED, SKY, Strip
from foliations.report.figures.example import fitted_traces, record_name
from foliations.report.figures.frequencies.spectrum import label_places
from foliations.report.subjects import FEW_MODES, loudest
from foliations.results.result import FittedRecord, Result
from foliations.support.arrays import Array

_FRAMES, _ROWS = 240, 330  # the rows are about the panel's pixels
_MOST_VALUES = 2**22  # that are transformed
_MOST_CHANNELS = 24
_BEATS = 14  # of the closest pair, in a window: a Blackman window's peak is 6 bins wide
_SHADES = LinearSegmentedColormap.from_list("power", ["white", PALE, SKY, BLUE])
_DEPTH_DB = 60  # down to that window's side lobes


def draw_spectrogram(result: Result) -> Image:
    """Of the loudest training record, with the channels' powers added in units of their noise."""
    fitted, joint = loudest(result), result.joint
    time = fitted_traces(result.model, fitted).time
    length = max(int(_window_seconds(fitted) / joint.step), 8)
    lines = [own.band[1] for own in result.curves] + [c.frequency_hz for c in result.candidates]
    top = min(1.25 * max(*lines, 3 * lines[0]), 0.5 / joint.step)  # with a third harmonic
    motion = (fitted.values - fitted.rest) / joint.misfit
    if motion.shape[1] > _MOST_CHANNELS:  # random mixtures keep each line's power, on average
        motion = motion @ np.random.default_rng(0).standard_normal(
            (motion.shape[1], _MOST_CHANNELS)
        )
    power = short_time_power(motion, length, top * joint.step)
    decibels = 10 * np.log10(np.maximum(power / max(power.max(), 1e-300), 1e-30))
    depth = min(-np.median(decibels) + 3, _DEPTH_DB)  # the noise stays faint

    strip = Strip(f"Spectrogram of {record_name(fitted.record)}", [1], 2.7)
    axes = strip.panel(0)
    look: dict[str, Any] = {
        "cmap": _SHADES,
        "vmin": -depth,
        "vmax": 0.15 * depth,
        "interpolation": "nearest",
    }
    axes.imshow(
        decibels.T, extent=(time[0], time[-1], 0, top), origin="lower", aspect="auto", **look
    )
    is_seen = fitted.radii > [each.lowest for each in joint.spreads]
    tracks = np.where(is_seen, fitted.frequencies_hz, np.nan)
    times = np.tile(np.append(fitted.record.start + fitted.times, np.nan), tracks.shape[1])
    joined = np.pad(tracks, ((0, 1), (0, 0)), constant_values=np.nan).T.ravel()
    width = 1.1 if len(joint.spreads) <= FEW_MODES else 0.6
    axes.plot(times, joined, color=RED, lw=width, dashes=(5, 3), label="fitted")
    places = np.array([own.band[0] for own in result.curves]) / top
    named, shifted = label_places(np.sort(places), 0.05)
    for number, place in zip(np.argsort(places)[named] + 1, shifted, strict=True):
        axes.text(1.005, place, str(number), color=RED, va="center", transform=axes.transAxes)
    axes.set(xlim=(time[0], time[-1]), ylim=(0, top), xlabel="Time (s)", ylabel="Frequency (Hz)")
    axes.grid(False)
    return strip.finish(axes)


def _window_seconds(fitted: FittedRecord) -> float:
    """Long enough to part the closest modes, unless the typical mode would be over by then."""
    hertz, duration = np.sort(np.abs(fitted.frequencies_hz), axis=1), np.ptp(fitted.times)
    beat = 1 / max(float(np.median(np.diff(hertz, prepend=0).min(axis=1))), 1 / duration)
    is_alive = fitted.radii > fitted.radii.max(axis=0) / 10
    life = np.median(np.diff(fitted.times) @ is_alive[1:])
    return float(min(_BEATS * beat, max(life / 2, _BEATS / 4 * beat), duration / 5))


def short_time_power(values: Array, length: int, top: float) -> Array:
    """The power (frame, row) of all channels in Blackman windows of `length` samples.

    The frames' middles run evenly from the first sample to the last, and the rows from 0 to `top`
    cycles a sample. A row that spans several bins has the largest of them.
    """
    size = fft.next_fast_len(max(length, min(4 * length, int(_ROWS / top))), real=True)
    frames = int(np.clip(_MOST_VALUES // (size * values.shape[1]), 12, _FRAMES))
    bins = np.minimum((np.linspace(0, top, _ROWS + 1) * size + 0.5).astype(int), size // 2)
    rows = []
    for middle in np.linspace(0, len(values) - 1, frames).round().astype(int):
        # Windows shrink at the ends, where a cut one would smear the start over all frequencies.
        half = min(length // 2, max(min(middle, len(values) - middle), length // 4))
        first = min(max(middle - half, 0), len(values) - 2 * half)
        part, window = values[first : first + 2 * half], np.blackman(2 * half + 2)[1:-1, None]
        window /= window.sum()
        spectrum = fft.rfft(window * (part - window.T @ part), size, axis=0)[: bins[-1] + 1]
        rows.append(np.maximum.reduceat((np.abs(spectrum) ** 2).sum(axis=1), bins[:-1]))
    return np.array(rows)
