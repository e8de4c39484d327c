"""What a run hands to the report."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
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
from foliations.results.fitted import backbone_curves, reduced_model
from foliations.results.forced import DrivenModel
from foliations.settings.schema import Settings
from foliations.support.arrays import Array
from foliations.support.notes import Notes


@dataclass(frozen=True)
class FittedRecord:
    """A training record beside the joint model, with its own shifts and trends."""

    record: Record
    first: int  # the record's sample at which `values` begin
    stride: int  # recorded samples between theirs
    state: Array  # (latent,) at that sample
    values: Array  # (sample, channel), filtered if the stride is above 1
    residual: Array  # (sample, channel); 0 at samples without weight
    times: Array  # (node,): seconds from the record's first sample
    radii: Array  # (node, mode): latent amplitudes, which a backbone's `radius` turns into its own
    frequencies_hz: Array  # (node, mode)
    rest: Array  # (channel,)
    forced: Array | float  # (sample, channel): what a forcing added, which `values` are without


@dataclass(frozen=True)
class Result:
    """Of either fit. What only the other fit has is left empty."""

    settings: Settings  # with the automatic choices filled in
    notes: Notes
    model: DrivenModel
    recordings: Recordings
    forecasts: tuple[Forecast, ...]  # of the test records
    backbone_channels: list[int]
    candidates: tuple[Candidate, ...]  # the lines of the spectrum, kept or left out
    noise_floor: Array  # (channel,)

    # Of the joint fit. The errors have one entry for each mode.
    find_stability: Callable[[], Stability] = Stability  # only a report needs it
    fitted: tuple[FittedRecord, ...] = ()
    train_errors: tuple[ModeErrors, ...] = ()
    test_errors: tuple[ModeErrors, ...] = ()
    history: list[dict[str, float]] = field(default_factory=list)  # one row a step

    # Of separate foliations: one entry for each, and `checks` for each mode.
    modal: Prepared | None = None
    trainings: tuple[Training, ...] = ()
    errors: tuple[LatentErrors, ...] = ()
    checks: tuple[BandPass, ...] = ()

    @cached_property
    def stability(self) -> Stability:
        """How the records' poles hold across ranks and records."""
        return self.find_stability()

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json."""
        return self.model.metrics

    @property
    def score(self) -> float:
        """The relative error on validation data, for ranking a sweep; infinite without any."""
        score = self.metrics["validation_score"]
        return float("inf") if score is None else float(score)

    @property
    def curves(self) -> tuple[ModeCurves, ...]:
        """One for each mode, by rising frequency."""
        return backbone_curves(self.model)

    @property
    def is_joint(self) -> bool:
        """Whether the joint fit ran, and not another."""
        return isinstance(reduced_model(self.model), JointModel)

    @property
    def is_separate(self) -> bool:
        """Whether separate foliations ran. The other fits have one model of all the modes."""
        return self.modal is not None

    @property
    def joint(self) -> JointModel:
        """What lies behind a joint fit's model."""
        joint = reduced_model(self.model)
        assert isinstance(joint, JointModel)
        return joint

    @property
    def reduced(self) -> ReducedModel:
        """What lies behind a model of separate foliations."""
        reduced = reduced_model(self.model)
        assert isinstance(reduced, ReducedModel)
        return reduced

    @property
    def prepared(self) -> Prepared:
        """The records as separate foliations took them."""
        assert self.modal is not None
        return self.modal
