"""What the report is about: each foliation under its name, and the record that it shows."""

from dataclasses import dataclass

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.backbones.readable import foliation_titles, mode_title
from foliations.analysis.checks.evaluation import Forecast
from foliations.modal.trajectories import usable
from foliations.records.recordings import Record
from foliations.results.result import JointResult, Result
from foliations.support.wording import amplitude_label


@dataclass(frozen=True)
class Subject:
    """A foliation. One with a backbone has that backbone's number and curves."""

    index: int  # in the reduced model
    title: str
    number: int | None
    curves: ModeCurves | None

    @property
    def stem(self) -> str:
        """The start of its figures' file names."""
        return f"mode_{self.number}" if self.number else f"foliation_{self.index + 1}"


def subjects(result: Result) -> list[Subject]:
    """The modes by rising frequency, then the foliations without a backbone."""
    if isinstance(result, JointResult):
        return [
            Subject(index, mode_title(index + 1, own), index + 1, own)
            for index, own in enumerate(result.curves)
        ]
    numbers = {own.foliation: number for number, own in enumerate(result.curves, start=1)}
    curves = {own.foliation: own for own in result.curves}
    return [
        Subject(index, title, numbers.get(index), curves.get(index))
        for index, title in foliation_titles(result.reduced, result.curves).items()
    ]


def amplitude_in(result: Result) -> str:
    """The backbones' channel and unit."""
    return amplitude_label(result.model.channels, result.model.units, result.backbone_channels)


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
        worst = int(np.argmax([np.inf if f.nmte is None else f.nmte for f in forecasts]))
        return Example(records[worst], prepared.test.spans[worst], forecasts[worst])
    records = usable(prepared.recordings.with_role("train"), prepared.coordinates)
    spans = prepared.train.spans
    loudest = int(np.argmax([np.linalg.norm(prepared.train.x[span]) for span in spans]))
    return Example(records[loudest], spans[loudest], None)
