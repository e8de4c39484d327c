"""The joint fit as a LightningModule. One epoch is one full-batch step of the solver."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from foliations.model.joint.departure import departures
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import ModeErrors, held_out_departures, mode_errors
from foliations.model.parameters import OrthogonalPart
from foliations.records.recordings import Record, Role
from foliations.solver.embedded import TrainingWindows
from foliations.solver.encoder_fit import EncoderFit, FittedEncoder
from foliations.solver.forced_part import forced_decoder
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate, Run, ScaledSignal
from foliations.solver.joint.joint_fit import STORED, JointFit, Progress, find_modes
from foliations.solver.joint.signals import Signals
from foliations.solver.levenberg_marquardt import DampedOptimizer
from foliations.support.packing import packed, unpacked
from foliations.support.workers import in_parallel
from foliations.training.checkpoints import fingerprint, stored_checkpoint, stored_identities
from foliations.training.datamodule import DecayDataModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.resources import require_room_for_joint_fit
from foliations.training.solver_module import SolverModule
from foliations.training.unforcing import followed_by

LABEL = "joint"
_LOGGED_WINDOWS = 32  # of each record, for the errors of a step that is not the last
_STORED = {kind.__name__: kind for kind in STORED}


class JointOptimizer(JointSolver, DampedOptimizer):  # type: ignore[misc]
    """The solver as Lightning takes it. The unknowns come and go with the evidence, so the torch
    parameter `shared` is a copy of those that the records share."""

    def __init__(self, signals: list[ScaledSignal], estimate: Estimate) -> None:
        self.shared = torch.nn.Parameter(torch.zeros(0, dtype=torch.float64), requires_grad=False)
        DampedOptimizer.__init__(self, [self.shared])
        JointSolver.__init__(self, signals, estimate)

    def _hold(self, estimate: Estimate, runs: list[Run]) -> None:
        super()._hold(estimate, runs)
        self.shared.data = torch.from_numpy(estimate.shared)


class JointModule(SolverModule):
    """Fits all the modes to the recorded channels, and then their encoder to the fitted motion.

    It logs the errors of each mode as `mode_N/...`, and their mean as `joint/...`. `orthogonal`
    holds the encoder's linear part under geotorch. That is the identity until the last step, since
    its size follows from the modes.
    """

    fit: JointFit

    def __init__(
        self, data: DecayDataModule, progress: Progress, identity: dict[str, Any] | None = None
    ) -> None:
        super().__init__(LABEL, identity or {})
        rounds = data.head_start.rounds
        self.fit = JointFit(data.signals, progress, data.settings, JointOptimizer, rounds)
        self._data = data
        assert isinstance(self.fit.solver, JointOptimizer)
        self.shared = self.fit.solver.shared
        self.orthogonal = OrthogonalPart(np.eye(2)[:, None], "pointwise", autonomous=True)
        self.encoder: FittedEncoder | None = None
        self._errors: dict[tuple[Role, int | None], tuple[ModeErrors, ...]] = {}

    @classmethod
    def searched(
        cls, data: DecayDataModule, folder: Path | None, bar: ProgressBar
    ) -> "JointModule":
        """With the modes of the checkpoint in a run's folder, or else the first of a new search."""
        identity = fingerprint(data.recordings, data.settings) if folder else {}
        stored = stored_identities(folder / "checkpoints", identity, data.notes) if folder else {}
        if folder and LABEL in stored:
            identity = stored[LABEL]
            progress = unpacked(
                stored_checkpoint(folder / "checkpoints", LABEL)["progress"], _STORED
            )
        else:
            bar.preparing("Finding the modes")
            progress = next(data.head_start.rounds, None) or find_modes(data.signals, data.settings)
        if "notes" in identity:  # format 2 has them here, and not in its progress
            progress = replace(progress, notes=unpacked(identity["notes"], _STORED))
        data.notes.extend(progress.notes)
        bar.fitting("all modes together", LABEL in stored)
        return cls(data, progress, identity)

    def model(self) -> JointModel:
        """The present model, with its error bars and its encoder."""
        return replace(
            self._with_forcing(self.fit.model(True)), encoder=self.trained_encoder().encoder
        )

    def _with_forcing(self, model: JointModel) -> JointModel:
        """What was taken out of forced records is fitted again, to the present trajectories."""
        if (unforced := self._data.unforced) is None:
            return model
        basis = unforced.basis
        forced = forced_decoder(model.decoder, followed_by(self.fit, self._data.recordings, basis))
        return replace(model, basis=basis, nodes=np.zeros(basis.size), forced=forced)

    def trained_encoder(self) -> FittedEncoder:
        """The encoder of the present trajectories."""
        if self.encoder is None:
            fit, data = self.fit, self._data
            data.notes.extend(fit.progress.notes)  # a stopped search has ended outside any step
            embedding = TrainingWindows(
                fit.model(), fit.signals.records, fit.signals.firsts, fit.paths()
            )
            self.encoder = EncoderFit(embedding, data.settings).run(data.notes)
            self.orthogonal = self.encoder.orthogonal
        return self.encoder

    def training_step(self, batch: Signals, batch_index: int) -> None:
        if batch is not self.fit.signals:
            raise ValueError("a JointModule holds the state of the signals that it was made for")
        require_room_for_joint_fit(
            batch.each, self.fit.solver, self._data.settings.training.memory_gb
        )
        self.fit.advance(self.optimizer.step)
        self._data.notes.extend(self.fit.progress.notes)
        self.encoder, self._errors = None, {}
        common = {
            "solver_damping": float(self.fit.solver.group["damping"]),
            "segment_length": float(max(map(len, batch.each))),
        }
        self.end_step(common)
        if self.is_watched:
            self._log_errors("train", common)
        if self.fit.finished:
            self.trained_encoder()
            if self.loggers:  # to look at, and nothing more
                self._log_errors("test", {})

    def on_train_end(self) -> None:
        if self.fit.progress.is_searching:  # as at the user's max_epochs
            self.fit.stop()
        super().on_train_end()
        self.trained_encoder()  # as after a callback has stopped the fit

    def log_held_out(self, role: Role, batch: list[Record]) -> None:
        self._log_errors(role, {})

    def errors(self, role: Role, most: int | None = None) -> tuple[ModeErrors, ...]:
        """Each mode's errors on a role's records, in at most so many windows of each. There are
        none without records, or if a free run overflows."""
        records = self._data.batch(role)
        if len(records) and (role, most) not in self._errors:
            fit, model, self._errors[role, most] = self.fit, self.fit.model(), ()
            with suppress(FloatingPointError):
                if role == "train":
                    pairs = zip(fit.paths(), fit.residuals(), strict=True)
                    found = in_parallel(lambda pair: departures(model, *pair, 1.0, most), pairs)
                else:
                    model = self._with_forcing(model)
                    found = in_parallel(lambda own: held_out_departures(model, own, most), records)
                self._errors[role, most] = tuple(mode_errors(model, [*found], fit.signals.epsilon))
        return self._errors.get((role, most), ())

    def _log_errors(self, role: Role, common: dict[str, float]) -> None:
        if errors := self.errors(role, None if self.fit.finished else _LOGGED_WINDOWS):
            self.log_row(_mean(errors, role))
            rows = {
                f"mode_{number}/{name}": value
                for number, own in enumerate(errors, start=1)
                for name, value in (common | _mean([own], role)).items()
            }
            if role == "train":
                self.log_many(rows)
            else:  # the Trainer's `validate` and `test` return only what `log` was given
                self.log_dict(rows | {"step": float(len(self.history))}, batch_size=1)

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["progress"] = packed(self.fit.progress, _STORED)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.fit.restore(unpacked(checkpoint["progress"], _STORED))
        # The tensors follow from the progress, and their sizes change with it.
        self.encoder, self._errors, checkpoint["state_dict"] = None, {}, self.state_dict()


def _mean(errors: Sequence[ModeErrors], role: str) -> dict[str, float]:
    return {
        f"{role}_loss": float(np.mean([own.loss for own in errors])),
        f"{role}_error_mean": float(np.mean([own.relative.mean() for own in errors])),
        f"{role}_error_max": float(max(own.relative.max() for own in errors)),
    }
