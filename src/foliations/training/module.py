"""One foliation as a LightningModule. One epoch is one full-batch step of the solver."""

from dataclasses import replace
from typing import Any

import numpy as np
from lightning import LightningModule
from torch.optim import Optimizer

from foliations.modal.prepared import Prepared
from foliations.modal.trajectories import Trajectories, weight_function
from foliations.solver.fit import Fit


class FoliationModule(LightningModule):
    """Logs the loss and the relative errors. Test trajectories are logged and nothing more.

    `identity` holds plain values that a checkpoint carries, to say what it belongs to.
    """

    def __init__(self, fit: Fit, prepared: Prepared, identity: dict[str, Any]) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.fitted = fit.parameters
        self.fit, self.prepared, self.identity = fit, prepared, identity
        self.history: list[dict[str, float]] = []

    def configure_optimizers(self) -> Optimizer:
        return self.fit.solver

    def training_step(self, batch: Trajectories, batch_index: int) -> None:
        optimizer = self.optimizers()
        assert not isinstance(optimizer, list)
        self.fit.advance(optimizer.step)
        self.history.append(self._measure())
        for logger in self.loggers:
            label = self.fit.plan.label
            scalars = {f"{label}/{name}": value for name, value in self.history[-1].items()}
            logger.log_metrics(scalars, self.fit.progress.steps)
        self.trainer.should_stop = self.fit.finished

    def on_train_start(self) -> None:
        # A checkpoint of a finished fit leaves nothing to do.
        self.trainer.should_stop = self.fit.finished

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> int | None:
        return -1 if self.fit.finished else None

    def _measure(self) -> dict[str, float]:
        fit, foliation = self.fit, self.fitted.foliation()
        own = fit.solver.comparison()
        # The solver may add weights of its own, and E_rel is defined by the paper's.
        distance = np.linalg.norm(fit.objective.data.x, axis=1)
        comparisons = {
            "train": replace(own, weight=weight_function(distance, self.prepared.epsilon))
        }
        for name, data in ("validation", self.prepared.validation), ("test", self.prepared.test):
            if len(data) and self.loggers:  # nothing else reads them
                comparisons[name] = foliation.compare(data.segmented(fit.segment_length))
        row = {
            "solver_damping": float(fit.solver.group["damping"]),
            "segment_length": float(fit.plan.segments[fit.progress.stage]),
        }
        for name, comparison in comparisons.items():
            errors = comparison.relative_error(self.prepared.epsilon)
            row[f"{name}_loss"] = comparison.loss
            row[f"{name}_error_mean"] = float(errors.mean())
            row[f"{name}_error_max"] = float(errors.max())
        return row

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(identity=self.identity, progress=self.fit.state(), history=self.history)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.fit.restore(checkpoint["progress"])
        self.history = checkpoint["history"]
