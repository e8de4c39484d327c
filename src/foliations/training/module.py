"""One foliation as a LightningModule. One epoch is one full-batch step of the solver."""

from dataclasses import replace
from typing import Any, Self

import numpy as np

from foliations.modal.trajectories import Trajectories, weight_function
from foliations.model.description import Plan
from foliations.model.foliation import Comparison, Foliation
from foliations.records.recordings import Role
from foliations.solver.fit import Fit
from foliations.solver.plan import requests
from foliations.support.notes import FoliationsError
from foliations.training.datamodule import DecayDataModule
from foliations.training.model_choice import Selector
from foliations.training.solver_module import SolverModule


class FoliationModule(SolverModule):
    """Fits one foliation, and logs its loss and its relative errors E_rel."""

    fit: Fit

    def __init__(self, selector: Selector, plan: Plan, identity: dict[str, Any]) -> None:
        super().__init__(plan.label, identity)
        self.fit, self.prepared = selector.final_fit(plan), selector.prepared
        self.fitted = self.fit.parameters
        self._selector, self._batch = selector, self.prepared.train

    @classmethod
    def for_mode(cls, data: DecayDataModule, mode: int = 1) -> Self:
        """The foliation that holds a mode, ready for a Trainer of your own.

        Parameters
        ----------
        data : DecayDataModule
            Its settings give the encoder, the map and the orders. What they leave open is chosen
            here, by trial fits.
        mode : int
            The linear mode's number, from 1 by rising frequency.
        """
        for request in requests(data.settings, data.prepared):
            if isinstance(request.modes, list) and mode in request.modes:
                selector = Selector(request, data.prepared, data.settings)
                plan, _ = selector.choose()
                if warning := selector.memory_warning:
                    data.notes.warn(warning)
                return cls(selector, plan, {})
        count = len(data.prepared.coordinates.modes)
        raise FoliationsError(f"there is no mode {mode!r}: the data have {count}, numbered from 1.")

    @property
    def foliation(self) -> Foliation:
        """A copy of the present encoder and conjugate map."""
        return self.fitted.foliation()

    def training_step(self, batch: Trajectories, batch_index: int) -> None:
        fit = self.fit
        if batch is not self._batch:  # a batch's features and initial states last between steps
            fit.use_data(self._selector.features_of(fit.plan, batch))
            self._batch = batch
        fit.advance(self.optimizer.step)
        # The solver may add weights of its own, and E_rel is defined by the paper's.
        distance = np.linalg.norm(fit.objective.data.x, axis=1)
        weight = weight_function(distance, self.prepared.epsilon)
        row = {
            "solver_damping": float(fit.solver.group["damping"]),
            "segment_length": float(fit.plan.segments[fit.progress.stage]),
        }
        row |= self._errors("train", replace(fit.solver.comparison(), weight=weight))
        if len(self.prepared.test) and self.loggers:  # a curve to look at, and nothing more
            row |= self._held_out("test", self.prepared.test)
        self.end_step(row)

    def log_held_out(self, role: Role, batch: Trajectories) -> None:
        self.log_row(self._held_out(role, batch))

    def _held_out(self, role: str, data: Trajectories) -> dict[str, float]:
        return self._errors(role, self.foliation.compare(data.segmented(self.fit.segment_length)))

    def _errors(self, role: str, comparison: Comparison) -> dict[str, float]:
        errors = comparison.relative_error(self.prepared.epsilon)
        return {
            f"{role}_loss": comparison.loss,
            f"{role}_error_mean": float(errors.mean()),
            f"{role}_error_max": float(errors.max()),
        }

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_save_checkpoint(checkpoint)
        checkpoint["progress"] = self.fit.state()

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        super().on_load_checkpoint(checkpoint)
        self.fit.restore(checkpoint["progress"])
