"""What a run hands to the report."""

from dataclasses import dataclass
from typing import Any

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import BandPass
from foliations.analysis.checks.evaluation import Forecast, LatentErrors
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.coordinates import Candidate
from foliations.modal.dmd.stability import Stability
from foliations.modal.prepared import Prepared
from foliations.model.description import Training
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import ModeErrors
from foliations.records.recordings import Record, Recordings
from foliations.results.fitted import Model
from foliations.settings.schema import Settings
from foliations.support.arrays import Array
from foliations.support.notes import Notes


@dataclass(frozen=True)
class Outcome:
    """What every run has."""

    settings: Settings  # with the automatic choices filled in
    notes: Notes
    model: Model

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json."""
        return self.model.metrics

    @property
    def score(self) -> float:
        """The relative error on validation data, for ranking a sweep."""
        score = self.metrics["validation_score"]
        return float("inf") if score is None else float(score)


@dataclass(frozen=True)
class Result(Outcome):
    """Of separate foliations. `trainings` and `errors` have one entry for each."""

    prepared: Prepared
    trainings: tuple[Training, ...]
    errors: tuple[LatentErrors, ...]
    forecasts: tuple[Forecast, ...]  # of the test records
    reduced: ReducedModel
    curves: tuple[ModeCurves, ...]  # one for each mode, by rising frequency
    checks: tuple[BandPass, ...]  # likewise
    backbone_channels: list[int]

    @property
    def recordings(self) -> Recordings:
        """All the records, whatever their role."""
        return self.prepared.recordings

    @property
    def candidates(self) -> tuple[Candidate, ...]:
        """The lines of the spectrum, kept or left out."""
        return tuple(self.prepared.candidates)


@dataclass(frozen=True)
class FittedRecord:
    """A training record beside the joint model, with its own shifts and trends."""

    record: Record
    first: int  # the record's sample at which `values` begin
    stride: int  # recorded samples between theirs
    values: Array  # (sample, channel), filtered if the stride is above 1
    residual: Array  # (sample, channel); 0 at samples without weight
    times: Array  # (node,): seconds from the record's first sample
    radii: Array  # (node, mode): latent amplitudes, which a backbone's `radius` turns into its own
    frequencies_hz: Array  # (node, mode)


@dataclass(frozen=True)
class JointResult(Outcome):
    """Of the joint fit. Its tuples of modes go by rising frequency."""

    recordings: Recordings
    candidates: tuple[Candidate, ...]
    stability: Stability
    noise_floor: Array  # (channel,)
    joint: JointModel
    curves: tuple[ModeCurves, ...]
    fitted: tuple[FittedRecord, ...]
    train_errors: tuple[ModeErrors, ...]
    test_errors: tuple[ModeErrors, ...] | None
    history: list[dict[str, float]]  # one row a step
    forecasts: tuple[Forecast, ...]  # of the test records
    backbone_channels: list[int]
