"""What a run asks of each kind of fit."""

from dataclasses import dataclass, field
from typing import Any, Protocol

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks.evaluation import Assessment
from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.coordinates import Candidate
from foliations.support.arrays import Array
from foliations.training.runner import Runner


@dataclass(frozen=True)
class Findings:
    """What a fit knows of its model."""

    curves: tuple[ModeCurves, ...]
    fits: list[Assessment]  # by a curve's `foliation`
    candidates: tuple[Candidate, ...]
    noise_floor: Array
    details: dict[str, Any]  # its own fields of the `Result`
    of_run: dict[str, Any] = field(default_factory=dict)  # further entries of metrics.json
    of_modes: list[dict[str, Any]] = field(default_factory=list)


class Method(Protocol):
    """One kind of fit. Making one prepares the records for it."""

    basis: ForcingBasis

    def train(self, runner: Runner, callback: BackboneCallback, progress: bool) -> None:
        """Run its Trainers, each with the callback."""

    def examine(
        self,
        model: Any,
        curves: tuple[ModeCurves, ...],
        channels: list[int],
        parameter: float | None,
    ) -> Findings:
        """Measure the errors of the model that it has trained, and give its own warnings."""
