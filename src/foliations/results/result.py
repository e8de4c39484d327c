"""What a run hands to the report."""

from dataclasses import dataclass
from typing import Any

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import BandPass
from foliations.analysis.checks.evaluation import Forecast, LatentErrors
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.prepared import Prepared
from foliations.model.description import Training
from foliations.results.fitted import Model
from foliations.settings.schema import Settings
from foliations.support.notes import Notes


@dataclass(frozen=True)
class Result:
    """`trainings` and `errors` have one entry for each of the model's foliations."""

    settings: Settings  # with the automatic choices filled in
    notes: Notes
    model: Model
    prepared: Prepared
    trainings: tuple[Training, ...]
    errors: tuple[LatentErrors, ...]
    forecasts: tuple[Forecast, ...]  # of the test records
    reduced: ReducedModel
    curves: tuple[ModeCurves, ...]  # one for each mode, by rising frequency
    checks: tuple[BandPass, ...]  # likewise
    backbone_channels: list[int]

    @property
    def metrics(self) -> dict[str, Any]:
        """The contents of metrics.json."""
        return self.model.metrics

    @property
    def score(self) -> float:
        """The relative error on validation data, for ranking a sweep."""
        score = self.metrics["validation_score"]
        return float("inf") if score is None else float(score)
