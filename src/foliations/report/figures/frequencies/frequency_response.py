"""A shaker test's frequency responses, as measured and as modelled."""

from typing import Any

import numpy as np
from PIL.Image import Image

from foliations.model.shaken.shaken_model import ShakenModel
from foliations.records.recordings import Record
from foliations.report.figures.canvas import GREEN, GREY, RED, SKY, Strip, legible, logarithmic
from foliations.report.figures.traces import MOST_CHANNELS, Traces, draw_channels, slowest_period
from foliations.report.subjects import worst
from foliations.results.result import Result
from foliations.support.arrays import Array
from foliations.support.wording import channel_label

_CELLS_A_BANDWIDTH, _FEWEST_SEGMENTS = 4, 4


def _shown(result: Result, model: ShakenModel) -> tuple[str, Record, Array]:
    """The test record that is predicted worst, or else the loudest in training, with its run."""
    if (
        result.forecasts
        and (own := result.forecasts[worst(result.forecasts)]).predicted is not None
    ):
        return "test", own.record, own.predicted
    record = max(result.recordings.with_role("train"), key=lambda each: each.values.var(0).sum())
    return "training", record, model.run_from_start(record.values, record.forcing, record.usable)


def draw_shaken_run(result: Result, model: ShakenModel) -> Image:
    """Data, model and error against time."""
    role, record, predicted = _shown(result, model)
    time = record.start + model.dt * np.arange(len(predicted))
    traces = Traces(time, record.values, predicted, slowest_period(result.model, np.ptp(time)))
    title = f"Free run of {role} record {record.number}"
    return draw_channels(title, traces, result.model.channels, result.model.units)


def draw_frequency_responses(result: Result, model: ShakenModel) -> Image:
    """From the first force to each channel. The record and the model's run under the same force are
    estimated alike, so both show what the nonlinearity does at that level."""
    from scipy.signal import csd, welch

    role, record, predicted = _shown(result, model)
    narrowest = -model.map.exponents[: model.backbones].real.max() / np.pi / model.step * model.dt
    length = int(np.clip(_CELLS_A_BANDWIDTH / narrowest, 256, None))
    options = {
        "fs": 1 / model.dt,
        "nperseg": min(length, len(predicted) // _FEWEST_SEGMENTS),
        "axis": 0,
    }
    force, channels = (
        record.forcing[:, :1],
        np.sort(np.argsort(-record.values.std(0))[:MOST_CHANNELS]),
    )
    hertz, driving = welch(force, **options)
    inside = (model.band[0] <= hertz) & (hertz <= model.band[1])
    measured, modelled = (
        csd(force, y[:, channels], **options)[1] / driving for y in (record.values, predicted)
    )
    missed = np.sqrt(welch((record.values - predicted)[:, channels], **options)[1] / driving)
    fine = np.linspace(*model.band, 1500)
    at_rest = model.frequency_response(fine)[:, channels, 0]
    strip = Strip(
        f"Frequency response of {role} record {record.number}", [2, 1], 1.9, len(channels), 0.8
    )
    lines: tuple[tuple[Array, Array, dict[str, Any]], ...] = (
        (hertz[inside], measured[inside], {"color": SKY, "lw": 3.2, "label": "measured"}),
        (hertz[inside], modelled[inside], {"color": RED, "lw": 1.0, "label": "model"}),
        (fine, at_rest, {"color": GREY, "lw": 0.9, "ls": "--", "label": "model at rest"}),
    )
    for row, channel in enumerate(channels):
        size, phase = strip.panel(0, row), strip.panel(1, row)
        for frequencies, values, look in lines:
            size.plot(frequencies, np.abs(values[:, row]), **look)
            degrees = np.angle(values[:, row], deg=True)
            degrees[1:][np.abs(np.diff(degrees)) > 180] = np.nan  # no line across a wrap
            phase.plot(frequencies, degrees, **look)
        size.plot(hertz[inside], missed[inside, row], color=GREEN, lw=0.8, label="error")
        logarithmic(
            size, "y", np.append(np.abs(at_rest[:, row]) * 1.5, missed[inside, row]), decades=4
        )
        name = channel_label(result.model.channels[channel], result.model.units[channel])
        size.set_ylabel(legible(name, f"channel {channel + 1}", 18, 2) + "\nover the force")
        phase.set(ylabel="Phase (°)", ylim=(-190, 190), yticks=[-180, -90, 0, 90, 180])
        for axes in size, phase:
            is_last = row == len(channels) - 1
            axes.set(xlim=model.band, xlabel="Frequency (Hz)" * is_last)
            axes.tick_params(labelbottom=is_last)
    return strip.finish(size)
