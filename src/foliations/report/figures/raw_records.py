"""Each record as it was read: the part that was cut, the part used, the model and the residual."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from PIL.Image import Image

from foliations.analysis.checks.evaluation import Forecast
from foliations.records.recordings import Outline, Record
from foliations.report.figures.canvas import GREEN, GREY, RED, SKY, Strip, legible
from foliations.report.figures.example import fitted_traces, forecast_traces, record_name
from foliations.report.figures.traces import Traces, draw_trace, level_label, resting_level
from foliations.report.subjects import some_of
from foliations.results.result import Result
from foliations.support.arrays import Array
from foliations.support.wording import channel_label, percent

_MOST_PANELS = 12  # each takes as long to draw as a third of a mode's backbones
_HARD_TO_SEE = 0.05  # of a record's duration


def draw_records(result: Result) -> Image:
    """One channel of some records, with a close-up of their starts if little was cut there.

    Separate foliations predict only the test records.
    """
    records, channel, dt = result.recordings.records, _liveliest(result), result.model.dt
    is_close = any(0 < _lead(each) < _HARD_TO_SEE * dt * len(each.values) for each in records)
    shown = some_of(records, _MOST_PANELS // (1 + is_close))
    name = channel_label(result.model.channels[channel], result.model.units[channel])
    title = f"Records, {legible(name, f'channel {channel + 1}', 36)}"
    if len(shown) < len(records):
        title += f", {len(shown)} of {len(records)}"
    columns = 1 if is_close else min(len(shown), 2)
    widths, rows = [2, 1] if is_close else [1] * columns, math.ceil(len(shown) / columns)
    strip = Strip(title, widths, 1.25, rows, gap=0.85, row_gap=0.6, headroom=0.25)
    for place, record in enumerate(shown):
        traces, row = _traces(result, record), place // columns
        level = resting_level(traces.measured[:, channel])
        signals = traces.measured[:, channel] - level, traces.predicted[:, channel] - level
        panels = [axes := strip.panel(place % columns, row)]
        draw_trace(axes, traces.time, *signals, traces.period, labelled=False)
        _draw_cuts(axes, record.cut, channel, level)
        axes.set_ylabel(level_label(level).strip())
        axes.set_title(_title(record, *signals), loc="left", size=9, pad=3)
        if is_close:
            panels.append(close := strip.panel(1, row))
            lead = _lead(record) or traces.period
            first = slice(max(int(np.searchsorted(traces.time, record.start + lead)), 20))
            early = signals[0][first], signals[1][first]
            draw_trace(close, traces.time[first], *early, traces.period, labelled=False)
            _draw_cuts(close, record.cut[: bool(_lead(record))], channel, level)
            close.set_title("Its start", loc="left", size=9, pad=3)
        for each in panels if place >= len(shown) - columns else ():
            each.set_xlabel("Time (s)")
    for label, colour, width in (
        ("cut", GREY, 5),
        ("used", SKY, 5),
        ("model", RED, 1),
        ("residual", GREEN, 1.5),
    ):
        if label != "cut" or any(record.cut for record in shown):
            axes.plot([], [], color=colour, linewidth=width, label=label)
    return strip.finish(axes)


def _liveliest(result: Result) -> int:
    """Among the backbones' channels."""
    channels = result.backbone_channels
    values = result.recordings.with_role("train")[0].values
    return channels[int(np.ptp(values[:, channels], axis=0).argmax())]


def _traces(result: Result, record: Record) -> Traces:
    for each in result.fitted:
        if each.record is record:
            return fitted_traces(result.model, each)
    own = (each for each in result.forecasts if each.record is record)
    return forecast_traces(result.model, next(own, Forecast(record, None, None)))


def _lead(record: Record) -> float:
    """The seconds that were cut from its start."""
    return max(record.start - float(record.cut[0].time[0]), 0.0) if record.cut else 0.0


def _draw_cuts(axes: Axes, cuts: Sequence[Outline], channel: int, level: float) -> None:
    (bottom, top), ends = axes.get_ylim(), [*axes.get_xlim()]
    reach = 3 * max(-bottom, top)  # an impact must not flatten the decay
    for each in cuts:
        low, high = each.low[:, channel] - level, each.high[:, channel] - level
        axes.fill_between(each.time, low, high, color=GREY, linewidth=1)
        axes.axvspan(*each.time[[0, -1]], color=GREY, alpha=0.14, linewidth=0)
        ends += [each.time[0], each.time[-1]]
        bottom, top = np.nanmin([bottom, *low]), np.nanmax([top, *high])
    axes.set(xlim=(min(ends), max(ends)), ylim=(max(bottom, -reach), min(top, reach)))


def _title(record: Record, measured: Array, predicted: Array) -> str:
    name = record_name(record)
    if (known := np.isfinite(predicted)).any():
        share = np.std((predicted - measured)[known]) / max(np.std(measured), 1e-300)
        name += f": residual {percent(float(share))}"
    return name[0].upper() + name[1:]
