"""The LightningModule that both kinds of fit build on."""

from abc import ABC, abstractmethod
from typing import Any, Protocol

import torch
from lightning import LightningModule
from lightning.pytorch.core.optimizer import LightningOptimizer
from torch.optim import Optimizer

from foliations.records.recordings import Role
from foliations.solver.damping import Damped


class Stepping(Protocol):
    """A fit that drives a solver, and has its own stopping rules."""

    @property
    def solver(self) -> Damped:
        """What takes the steps. In a module it is also an `Optimizer`."""

    @property
    def finished(self) -> bool:
        """Whether no step is left to take."""

    def stop(self) -> None:
        """Finish at the present step, because a callback has asked for it."""


class SolverModule(LightningModule, ABC):
    """One epoch is one step of `fit`.

    A subclass steps `self.optimizer` in `training_step` and then calls `end_step`. `label` names it
    in logs and checkpoints. `identity` holds plain values that say what a checkpoint belongs to.
    """

    fit: Stepping

    def __init__(self, label: str, identity: dict[str, Any]) -> None:
        super().__init__()
        self.automatic_optimization = False
        self.label, self.identity = label, identity
        self.history: list[dict[str, float]] = []  # one row a step
        self.is_watched = True  # by a logger or a callback, for which errors are worth computing

    @abstractmethod
    def log_held_out(self, role: Role, batch: Any) -> None:
        """Log the errors on records that the fit has not seen."""

    def validation_step(self, batch: Any, batch_index: int) -> None:
        self.log_held_out("validation", batch)

    def test_step(self, batch: Any, batch_index: int) -> None:
        self.log_held_out("test", batch)

    def configure_optimizers(self) -> Optimizer:
        assert isinstance(self.fit.solver, Optimizer)
        return self.fit.solver

    @property
    def optimizer(self) -> LightningOptimizer:
        """Steps taken through this wrapper count towards `trainer.global_step`."""
        optimizer = self.optimizers()
        assert isinstance(optimizer, LightningOptimizer)
        return optimizer

    def end_step(self, row: dict[str, float]) -> None:
        """Keep and log a training step's figures, and end the training if the solver is done."""
        self.history.append({})
        self.log_row(row)
        self.trainer.should_stop |= self.fit.finished

    def log_row(self, row: dict[str, float]) -> None:
        """Log more figures of the latest step, as from `validation_step`.

        Loggers get `label/name`. Callbacks also get `name`, which is the same in every fit, except
        for figures of the test records: those are to influence nothing.
        """
        if self.history and self.trainer.state.fn == "fit":
            self.history[-1].update(row)
        values = {name: torch.tensor(value, dtype=torch.float64) for name, value in row.items()}
        tagged = {f"{self.label}/{name}": value for name, value in values.items()}
        step = torch.tensor(float(len(self.history)))  # Lightning's own count starts at 0
        self.log_dict(tagged | {"step": step}, batch_size=1)
        monitored = {name: value for name, value in values.items() if not name.startswith("test_")}
        self.log_dict(monitored, logger=False, batch_size=1)

    def log_many(self, row: dict[str, float]) -> None:
        """Hand figures straight to loggers and callbacks. `log` takes milliseconds for each."""
        for logger in self.loggers:
            logger.log_metrics(row, len(self.history))
        self.trainer.callback_metrics.update(zip(row, torch.tensor([*row.values()]), strict=True))

    def on_train_start(self) -> None:
        self.trainer.should_stop |= self.fit.finished  # as after the checkpoint of a finished fit

    def on_train_batch_start(self, batch: Any, batch_idx: int) -> int | None:
        return -1 if self.fit.finished else None

    def on_train_end(self) -> None:
        self.stop_if_asked()

    def stop_if_asked(self) -> None:
        """Finish now if a callback such as EarlyStopping has told the Trainer to stop."""
        if self.trainer.should_stop and not self.fit.finished:
            self.fit.stop()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint.update(identity=self.identity, history=self.history)

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]
