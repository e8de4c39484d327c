"""What the report is about: each mode or foliation by name, and the records that it shows."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.backbones.readable import SHAPE_AT, foliation_titles, mode_title
from foliations.analysis.checks import bandpass
from foliations.analysis.checks.evaluation import Forecast
from foliations.analysis.dynamics import shape_of
from foliations.modal.trajectories import usable
from foliations.model.joint.joint_model import JointModel
from foliations.records.recordings import Record
from foliations.results.fitted import FreeModel, reduced_model
from foliations.results.result import FittedRecord, Result
from foliations.support.arrays import Array

Item = TypeVar("Item")

FEW_MODES = 6  # up to so many, each gets all its figures, whether it is linear or not
_MOST_FILTERED = 12  # records; more would only crowd the dots
_MOST_CHANNELS = 32  # that are filtered one by one


@dataclass(frozen=True)
class Subject:
    """A joint fit's mode, or a foliation. One with a backbone has its number and curves."""

    index: int  # in the model
    title: str
    number: int | None
    curves: ModeCurves | None

    @property
    def stem(self) -> str:
        """The start of its figures' file names."""
        return f"mode_{self.number}" if self.number else f"foliation_{self.index + 1}"


def subjects(result: Result) -> list[Subject]:
    """The modes by rising frequency, then the foliations without a backbone."""
    numbers = {own.foliation: number for number, own in enumerate(result.curves, start=1)}
    curves = {own.foliation: own for own in result.curves}
    if not result.is_separate:
        titles = {index: mode_title(numbers[index], own) for index, own in curves.items()}
    else:
        titles = foliation_titles(result.reduced, result.curves)
    return [
        Subject(index, title, numbers.get(index), curves.get(index))
        for index, title in titles.items()
    ]


def with_figures(result: Result) -> list[Subject]:
    """The modes whose backbones are drawn. Among many, a linear one needs only its table row."""
    modes = zip(subjects(result), result.curves, strict=True)
    return [each for each, own in modes if len(result.curves) <= FEW_MODES or not own.is_linear]


def in_detail(result: Result) -> list[Subject]:
    """Those that get the other figures too: all of a few, or the three loudest of many."""
    drawn = with_figures(result)
    if len(drawn) <= FEW_MODES:
        return drawn
    drawn.sort(key=lambda each: -result.curves[each.index].largest_amplitude)
    return sorted(drawn[:3], key=lambda each: each.index)


def mode_shapes(result: Result) -> dict[int, Array]:
    """The shapes (channel,) at `SHAPE_AT`, by foliation, of the modes that leave rest."""
    model, parameter = reduced_model(result.model), result.settings.backbone.parameter
    return {
        own.foliation: shape_of(model, own, SHAPE_AT * own.largest_amplitude, parameter)
        for own in result.curves
        if own.largest_amplitude > 0
    }


def some_of(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly spread from the first to the last."""
    places = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[place] for place in places]


def lowest_amplitude(model: FreeModel, curves: ModeCurves) -> float:
    """The least that the records show of a joint fit's mode; 0 for a separate foliation."""
    joint = reduced_model(model)
    if not isinstance(joint, JointModel):
        return 0.0
    return float(curves.amplitude_at(np.array(joint.spreads[curves.foliation].lowest)))


def band_pass_dots(result: Result) -> tuple[list[FittedRecord], tuple[bandpass.BandPass, ...]]:
    """The records that were filtered, and the dots of each mode `with_figures`."""
    if not (drawn := [result.curves[each.index] for each in with_figures(result)]):
        return [], ()
    joint, channels = result.joint, result.backbone_channels
    parameter = result.settings.backbone.parameter
    fitted = [each for each in result.fitted if bandpass.is_at(each.record, joint.basis, parameter)]
    fitted = some_of(fitted, _MOST_FILTERED)
    motions = ((each.values - each.rest)[:, channels] for each in fitted)
    noise = float(np.linalg.norm(result.noise_floor[channels])) / joint.stride**0.5
    if len(channels) > _MOST_CHANNELS:  # the modes' shapes span all that the filters keep
        shapes = np.array([shape[channels] for shape in mode_shapes(result).values()])
        span = np.linalg.qr(np.vstack([shapes.real, shapes.imag]).T)[0]
        motions = (each @ span for each in motions)
        noise *= (span.shape[1] / len(channels)) ** 0.5
    others = [c.frequency_hz for c in result.candidates if not c.kept]
    # A left-out line inside a mode's band is a part of it, or too weak to matter.
    others = [
        hertz
        for hertz in others
        if not any(0.9 * own.band[0] < hertz < 1.1 * own.band[1] for own in result.curves)
    ]
    places = {own.foliation for own in drawn}
    others += [own.band[0] for own in result.curves if own.foliation not in places]
    quietest = [lowest_amplitude(result.model, own) for own in drawn]
    return fitted, bandpass.filtered(drawn, motions, joint.step, others, noise, quietest)


def rest_of(result: Result, record: Record, rows: slice) -> Array:
    """The steady state in a record's `rows`, as (sample, channel), or as (channel,) if unforced."""
    if result.is_joint:
        joint, alpha = result.joint, result.joint.basis.evaluate(record.forcing[rows])
        return joint.offset(alpha) + joint.forced_part(
            np.zeros((len(alpha), len(joint.peaks))), alpha
        )
    if not result.is_separate:
        return reduced_model(result.model).offset(record.forcing)
    prepared = result.prepared
    return prepared.basis.evaluate(record.forcing[rows]) @ prepared.coordinates.rest


def loudest(result: Result) -> FittedRecord:
    """The training record in which the modes start from the largest shares of their amplitudes."""
    peaks = result.joint.peaks[::2]
    return max(result.fitted, key=lambda each: float(np.sum(each.radii.max(axis=0) / peaks)))


def worst(forecasts: Sequence[Forecast]) -> int:
    """The place of the forecast with the largest error."""
    return int(np.argmax([np.inf if each.nmte is None else each.nmte for each in forecasts]))


@dataclass(frozen=True)
class Example:
    """The record whose prediction is drawn."""

    record: Record
    rows: slice  # in the trajectories of its role
    forecast: Forecast | None  # None for a training record


def example(result: Result) -> Example:
    """The test record that is predicted worst, or else the training record of most energy."""
    prepared = result.prepared
    if len(prepared.test):
        records = usable(prepared.recordings.with_role("test"), prepared.coordinates)
        forecasts = [next(f for f in result.forecasts if f.record is each) for each in records]
        place = worst(forecasts)
        return Example(records[place], prepared.test.spans[place], forecasts[place])
    records = usable(prepared.recordings.with_role("train"), prepared.coordinates)
    spans = prepared.train.spans
    place = int(np.argmax([np.linalg.norm(prepared.train.x[span]) for span in spans]))
    return Example(records[place], spans[place], None)
