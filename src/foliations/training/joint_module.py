"""The joint fit as a LightningModule. One epoch is one full-batch step of the solver."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
from torch.optim import Optimizer

from foliations.modal.coordinates import Candidate
from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import ModeErrors, held_out_departures, mode_errors
from foliations.records.recordings import Record, Role
from foliations.solver.joint.estimate import Estimate, Noise
from foliations.solver.joint.joint_fit import JointFit, Progress, find_modes
from foliations.solver.joint.signals import Signals
from foliations.support.notes import Choice, Notes
from foliations.support.packing import packed, unpacked
from foliations.training.checkpoints import fingerprint, stored_checkpoint, stored_identities
from foliations.training.datamodule import JointDataModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.solver_module import SolverModule

LABEL = "joint"
_STORED = {
    kind.__name__: kind
    for kind in (Candidate, Choice, Decoder, Estimate, Flow, Noise, Notes, Progress)
}


class JointModule(SolverModule):
    """Fits all the modes to the recorded channels. It logs the errors of each mode as
    `mode_N/...`, and their mean as `joint/...`."""

    def __init__(
        self, data: JointDataModule, progress: Progress, identity: dict[str, Any] | None = None
    ) -> None:
        super().__init__(LABEL, identity or {})
        self.fit = JointFit(data.signals, progress, data.settings)
        self.shared = self.fit.solver.shared
        self.errors: dict[Role, list[ModeErrors]] = {}  # at the latest step that measured them
        self._test = data.recordings.with_role("test")

    @classmethod
    def searched(
        cls, data: JointDataModule, folder: Path | None, bar: ProgressBar
    ) -> "JointModule":
        """With the modes of the checkpoint in a run's folder, or else of a new search."""
        identity = fingerprint(data.recordings, data.settings) if folder else {}
        stored = stored_identities(folder / "checkpoints", identity, data.notes) if folder else {}
        if folder and LABEL in stored:
            identity = stored[LABEL]
            progress = unpacked(
                stored_checkpoint(folder / "checkpoints", LABEL)["progress"], _STORED
            )
        else:
            notes = Notes()
            progress = find_modes(data.signals, data.settings, notes, bar.searching)
            identity["notes"] = packed(notes, _STORED)
        data.notes.extend(unpacked(identity["notes"], _STORED))
        bar.fitting("all modes together", LABEL in stored)
        return cls(data, progress, identity)

    @property
    def finished(self) -> bool:
        return self.fit.finished

    def stop(self) -> None:
        self.fit.stop()

    def configure_optimizers(self) -> Optimizer:
        return self.fit.solver

    def training_step(self, batch: Signals, batch_index: int) -> None:
        if batch is not self.fit.signals:
            raise ValueError("a JointModule holds the state of the signals that it was made for")
        self.fit.advance(self.optimizer.step)
        solver, model = self.fit.solver, self.fit.model()
        self.errors = {"train": self.fit.errors(model)}
        common = {
            "solver_damping": float(solver.group["damping"]),
            "segment_length": float(max(map(len, batch.each))),
        }
        self.end_step(common | _mean(self.errors["train"], "train"))
        self._log_modes("train", common)
        if self.finished and self._test and self.loggers:  # to look at, and nothing more
            self._log_held_out("test", self._test)

    def validation_step(self, batch: list[Record], batch_index: int) -> None:
        self._log_held_out("validation", batch)

    def test_step(self, batch: list[Record], batch_index: int) -> None:
        self._log_held_out("test", batch)

    def errors_on(
        self, role: Role, records: list[Record], model: JointModel
    ) -> list[ModeErrors] | None:
        """Each mode's errors on held-out records; None without any, or if a free run overflows."""
        with suppress(FloatingPointError), np.errstate(over="ignore", invalid="ignore"):
            if records and role not in self.errors:
                parameters = [model.parameter(model.basis.evaluate(r.forcing)) for r in records]
                departures = map(
                    held_out_departures,
                    [model] * len(records),
                    [r.values for r in records],
                    parameters,
                )
                self.errors[role] = mode_errors(model, list(departures), self.fit.signals.epsilon)
        return self.errors.get(role)

    def _log_held_out(self, role: Role, records: list[Record]) -> None:
        if errors := self.errors_on(role, records, self.fit.model()):
            self.log_row(_mean(errors, role))
            self._log_modes(role, {})

    def _log_modes(self, role: Role, common: dict[str, float]) -> None:
        rows = {
            f"mode_{number}/{name}": value
            for number, own in enumerate(self.errors[role], start=1)
            for name, value in (common | _mean([own], role)).items()
        }
        self.log_dict(rows | {"step": float(len(self.history))}, batch_size=1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["progress"] = packed(self.fit.progress, _STORED)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.fit.restore(unpacked(checkpoint["progress"], _STORED))


def _mean(errors: list[ModeErrors], role: str) -> dict[str, float]:
    return {
        f"{role}_loss": float(np.mean([own.loss for own in errors])),
        f"{role}_error_mean": float(np.mean([own.relative.mean() for own in errors])),
        f"{role}_error_max": float(max(own.relative.max() for own in errors)),
    }
