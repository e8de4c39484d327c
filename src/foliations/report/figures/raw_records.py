"""Each record as it was read: the part that was cut, the part used, the model and the residual."""

import math

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.analysis.checks.evaluation import Forecast
from foliations.records.recordings import Record
from foliations.report.figures.canvas import GREEN, GREY, RED, SKY, Strip, legible
from foliations.report.figures.example import fitted_traces, forecast_traces, record_name
from foliations.report.figures.traces import Traces, draw_trace, level_label, resting_level
from foliations.report.subjects import some_of
from foliations.results.result import JointResult, Result
from foliations.support.wording import channel_label, percent

_MOST_RECORDS = 12  # each takes as long to draw as a third of a mode's backbones


def draw_records(result: Result | JointResult) -> Image:
    """One channel of some records. Separate foliations predict only test records."""
    records = result.recordings.records
    shown, channel = some_of(records, _MOST_RECORDS), _liveliest(result)
    name = channel_label(result.model.channels[channel], result.model.units[channel])
    title = f"Records, {legible(name, f'channel {channel + 1}', 36)}"
    if len(shown) < len(records):
        title += f", {len(shown)} of {len(records)}"
    columns = min(len(shown), 2)
    rows = math.ceil(len(shown) / columns)
    strip = Strip(title, [1] * columns, 1.25, rows, gap=0.85, row_gap=0.6, headroom=0.25)
    for place, record in enumerate(shown):
        axes = strip.panel(place % columns, place // columns)
        _draw_record(axes, record, _traces(result, record), channel)
        if place >= len(shown) - columns:
            axes.set_xlabel("Time (s)")
    for label, colour, width in (
        ("cut", GREY, 5),
        ("used", SKY, 5),
        ("model", RED, 1),
        ("residual", GREEN, 1.5),
    ):
        if label != "cut" or any(record.cut for record in shown):
            axes.plot([], [], color=colour, linewidth=width, label=label)
    return strip.finish(axes)


def _liveliest(result: Result | JointResult) -> int:
    """Among the backbones' channels."""
    channels = result.backbone_channels
    values = result.recordings.with_role("train")[0].values
    return channels[int(np.ptp(values[:, channels], axis=0).argmax())]


def _traces(result: Result | JointResult, record: Record) -> Traces:
    for each in result.fitted if isinstance(result, JointResult) else ():
        if each.record is record:
            return fitted_traces(result.model, each)
    own = (each for each in result.forecasts if each.record is record)
    return forecast_traces(result.model, next(own, Forecast(record, None, None)))


def _draw_record(axes: Axes, record: Record, traces: Traces, channel: int) -> None:
    level = resting_level(traces.measured[:, channel])
    measured, predicted = (each[:, channel] - level for each in (traces.measured, traces.predicted))
    draw_trace(axes, traces.time, measured, predicted, traces.period, labelled=False)
    (bottom, top), ends = axes.get_ylim(), [*axes.get_xlim()]
    reach = 3 * max(-bottom, top)  # an impact must not flatten the decay
    for each in record.cut:
        low, high = each.low[:, channel] - level, each.high[:, channel] - level
        axes.fill_between(each.time, low, high, color=GREY, linewidth=0.8)
        ends += [each.time[0], each.time[-1]]
        bottom, top = np.nanmin([bottom, *low]), np.nanmax([top, *high])
    axes.set(xlim=(min(ends), max(ends)), ylim=(max(bottom, -reach), min(top, reach)))
    axes.set_ylabel(level_label(level).strip())
    name = record_name(record)
    if (known := np.isfinite(predicted)).any():
        share = np.std((predicted - measured)[known]) / max(np.std(measured), 1e-300)
        name += f": residual {percent(float(share))}"
    axes.set_title(name[0].upper() + name[1:], loc="left", size=9, pad=3)
