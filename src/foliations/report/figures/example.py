"""The example record against the model, in each latent space and in the channels."""

import re
from dataclasses import replace

import numpy as np
from PIL.Image import Image

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES
from foliations.analysis.manifolds.prediction import fit_initial_state, free_run
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.records.recordings import Record
from foliations.report.figures.canvas import legible
from foliations.report.figures.traces import (
    Traces,
    close_up,
    draw_channels,
    draw_traces,
    slowest_period,
)
from foliations.report.subjects import Example, Subject
from foliations.results.result import Result

_MOST_DECODED = 20_000


def draw_latent(result: Result, subject: Subject, example: Example) -> Image:
    """The first latent coordinate, with each segment followed from its own initial state."""
    errors, reduced, record = result.errors[subject.index], result.reduced, example.record
    comparison = errors.test if errors.test and record.role == "test" else errors.train
    encoded, predicted = comparison.encoded[example.rows], comparison.predicted[example.rows]
    samples = np.arange(len(record.values))[reduced.coordinates.starts(len(record.values))]
    time = record.start + reduced.dt * samples
    own = reduced.foliations[subject.index].columns
    exponents = [mode.exponent for mode in reduced.coordinates.modes if mode.columns[0] in own]
    traces = Traces(time, encoded, predicted, slowest_period(exponents, np.ptp(time)))
    return draw_traces(f"{subject.title} in {_name(record)}", traces, {0: "Latent z1"})


def draw_free_run(result: Result, example: Example) -> Image:
    """The channels, predicted from the record's first samples."""
    reduced, record = result.reduced, example.record
    time = record.start + reduced.dt * np.arange(len(record.values))
    period = slowest_period([mode.exponent for mode in reduced.coordinates.modes], np.ptp(time))
    traces = Traces(time, record.values, np.full_like(record.values, np.nan), period)
    if example.forecast is None:
        traces = _predicted(reduced, record, traces)
    elif example.forecast.predicted is not None:
        traces = replace(traces, predicted=example.forecast.predicted)
    verb = "Free run" if np.isfinite(traces.predicted).all() else "Overflowing free run"
    first = result.backbone_channels if len(result.backbone_channels) == 1 else []
    model = result.model
    return draw_channels(f"{verb} of {_name(record)}", traces, model.channels, model.units, first)


def _predicted(reduced: ReducedModel, record: Record, traces: Traces) -> Traces:
    """Decoding is the costly part, and the figure needs only the close-up and an envelope."""
    alpha, given = reduced.basis.evaluate(record.forcing), slice(GIVEN_SAMPLES)
    initial = fit_initial_state(reduced, record.values[given], alpha[given])[0]
    z = free_run(reduced, initial[None], alpha)[0]
    if not np.isfinite(z).all():
        return traces
    wanted = np.random.default_rng(0).random(len(z)) * len(z) < _MOST_DECODED
    wanted[close_up(traces)] = True
    predicted = reduced.decode(z[wanted], alpha[wanted])[0]
    close = traces.time[close_up(traces)][0]
    return Traces(traces.time[wanted], record.values[wanted], predicted, traces.period, close)


def _name(record: Record) -> str:
    """Files have a name of their own. Arrays and simulations are only numbered."""
    role = "test" if record.role == "test" else "training"
    if numbered := re.fullmatch(r"(?:record|train|test) (\d+)", record.name):
        return f"{role} record {numbered[1]}"
    return f"{role} record {record.number}, {legible(record.name, '', 30)}".rstrip(", ")
