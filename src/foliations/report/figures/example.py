"""The example record against the model, in each latent space and in the channels."""

import re

import numpy as np
from PIL.Image import Image

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES, Forecast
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
from foliations.report.subjects import Example, Subject, loudest, worst
from foliations.results.fitted import FreeModel
from foliations.results.result import FittedRecord, Result

_MOST_DECODED = 20_000


def draw_latent(result: Result, subject: Subject, example: Example) -> Image:
    """The first latent coordinate, with each segment followed from its own initial state."""
    errors, reduced, record = result.errors[subject.index], result.reduced, example.record
    comparison = errors.test if errors.test and record.role == "test" else errors.train
    encoded, predicted = comparison.encoded[example.rows], comparison.predicted[example.rows]
    samples = np.arange(len(record.values))[reduced.coordinates.starts(len(record.values))]
    time = record.start + reduced.dt * samples
    traces = Traces(
        time, encoded, predicted, slowest_period(result.model, np.ptp(time), subject.index)
    )
    return draw_traces(f"{subject.title} in {record_name(record)}", traces, {0: "Latent z1"})


def draw_free_run(result: Result, example: Example) -> Image:
    """The channels, predicted from the record's first samples."""
    reduced, record = result.reduced, example.record
    traces = forecast_traces(result.model, example.forecast or Forecast(record, None, None))
    if example.forecast is None:
        traces = _predicted(reduced, record, traces)
    return _draw_run(result, "Free run", record, traces)


def draw_joint_run(result: Result) -> Image:
    """The test record that is predicted worst, or else the fit of the loudest training record."""
    if result.forecasts:
        shown = result.forecasts[worst(result.forecasts)]
        return _draw_run(result, "Free run", shown.record, forecast_traces(result.model, shown))
    fitted = loudest(result)
    return _draw_run(result, "Fit", fitted.record, fitted_traces(result.model, fitted))


def forecast_traces(model: FreeModel, forecast: Forecast) -> Traces:
    """A record beside its free run, which is NaN if there is none."""
    record, predicted = forecast.record, forecast.predicted
    time = record.start + model.dt * np.arange(len(record.values))
    predicted = np.full_like(record.values, np.nan) if predicted is None else predicted
    return Traces(time, record.values, predicted, slowest_period(model, np.ptp(time)))


def fitted_traces(model: FreeModel, fitted: FittedRecord) -> Traces:
    """A training record beside the joint fit, which is NaN at samples that it did not use."""
    samples = fitted.first + fitted.stride * np.arange(len(fitted.values))
    time = fitted.record.start + model.dt * samples
    values = fitted.values + fitted.forced
    predicted = np.where(fitted.residual != 0, values - fitted.residual, np.nan)
    return Traces(time, values, predicted, slowest_period(model, np.ptp(time)))


def _draw_run(result: Result, verb: str, record: Record, traces: Traces) -> Image:
    verb = verb if np.isfinite(traces.predicted).any() else "Overflowing free run"
    first = result.backbone_channels if len(result.backbone_channels) == 1 else []
    model = result.model
    return draw_channels(
        f"{verb} of {record_name(record)}", traces, model.channels, model.units, first
    )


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


def record_name(record: Record) -> str:
    """Files have a name of their own. Arrays and simulations are only numbered."""
    role = "training" if record.role == "train" else record.role
    if numbered := re.fullmatch(r"(?:record|train|test) (\d+)", record.name):
        return f"{role} record {numbered[1]}"
    return f"{role} record {record.number}, {legible(record.name, '', 30)}".rstrip(", ")
