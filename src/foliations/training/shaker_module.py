"""The fit of a shaker test as a LightningModule. One epoch is one move of its search."""

from typing import Any

import numpy as np

from foliations.model.parameters import OrthogonalPart
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.records.recordings import Record, Role
from foliations.solver.shaken.finished_model import bare_model, finished_model
from foliations.solver.shaken.shaker_fit import STORED, ShakerFit
from foliations.solver.shaken.shaker_test import ShakerTest
from foliations.support.packing import packed, unpacked
from foliations.training.datamodule import DecayDataModule
from foliations.training.solver_module import SolverModule

LABEL = "shaker"
_STORED = {kind.__name__: kind for kind in STORED}


class ShakerModule(SolverModule):
    """Fits one map of all the driven modes to the recorded channels, and then their encoder.

    `orthogonal` holds the encoder's linear part under geotorch. That is the identity until the fit
    has ended, since its size follows from the modes.
    """

    fit: ShakerFit

    def __init__(self, data: DecayDataModule, identity: dict[str, Any] | None = None) -> None:
        super().__init__(LABEL, identity or {})
        self.fit, self._data = ShakerFit(data.shaker_test, data.settings.training.max_steps), data
        self.shared = self.fit.solver.shared
        self.orthogonal = OrthogonalPart(np.eye(2)[:, None], "pointwise", autonomous=True)
        self._model: ShakenModel | None = None

    def model(self) -> ShakenModel:
        """The final model, with its error bars and its encoder."""
        if self._model is None:
            data = self._data
            self._model, self.orthogonal = finished_model(
                self.fit, data.recordings.with_role("train"), data.settings.data
            )
        return self._model

    def training_step(self, batch: ShakerTest, batch_index: int) -> None:
        self.optimizer.step(self.fit.advance)
        progress = self.fit.progress
        self.end_step(
            {
                "train_loss": progress.error / 2,
                "train_error_mean": progress.error**0.5,
                "modes": float(len(progress.estimate.map.exponents)),
                "nonlinear_parts": float(len(progress.estimate.map.laws)),
            }
        )

    def on_train_end(self) -> None:
        if not self.fit.finished:  # as at the user's max_epochs
            self.fit.stop()
        self.model()

    def log_held_out(self, role: Role, batch: list[Record]) -> None:
        if self.fit.progress.estimate.map.size:
            model = bare_model(self.fit.test, self.fit.progress.estimate.map)
            values = np.vstack([record.values for record in batch])
            runs = np.vstack([model.run_from_start(each.values, each.forcing) for each in batch])
            error = float(np.linalg.norm(runs - values) / np.linalg.norm(values - values.mean(0)))
            self.log_row({f"{role}_loss": error**2 / 2, f"{role}_error_mean": error})

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["progress"] = packed(self.fit.progress, _STORED)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.fit.progress = unpacked(checkpoint["progress"], _STORED)
        checkpoint["state_dict"] = self.state_dict()  # the tensors follow from the progress
