"""Runs each foliation's fit under a quiet Lightning Trainer, from its checkpoint if it has one."""

import logging
import signal
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException

from foliations.settings.schema import Settings
from foliations.solver.fit import Training
from foliations.solver.plan import Plan, requests
from foliations.support.notes import Interrupted, Notes
from foliations.training.checkpoints import SafeCheckpoints, fingerprint, stored_identities
from foliations.training.datamodule import DecayDataModule
from foliations.training.model_choice import Selector
from foliations.training.module import FoliationModule
from foliations.training.progress_bar import ProgressBar


class _Curves(TensorBoardLogger):
    """Event files in the folder `tensorboard`, and nothing else."""

    def __init__(self, folder: Path) -> None:
        super().__init__(".", version="", default_hp_metric=False)
        self._folder = folder.absolute() / "tensorboard"

    @property
    def root_dir(self) -> str:
        return str(self._folder)

    @property
    def log_dir(self) -> str:
        """Taken literally, where Lightning would expand a `$NAME` in it."""
        return str(self._folder)

    def save(self) -> None:
        """Skip hparams.yaml: config.yaml has the settings."""


class _EachStep(Callback):
    """Moves the progress bar, and saves what a killed run needs to go on."""

    def __init__(self, checkpoint: Path | None, bar: ProgressBar) -> None:
        self._checkpoint, self._bar = checkpoint, bar

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FoliationModule)
        self._bar.stepped(len(pl_module.history), pl_module.history[-1]["train_error_mean"])
        if isinstance(trainer.logger, _Curves):
            trainer.logger.experiment.flush()
        if self._checkpoint is not None:
            trainer.save_checkpoint(self._checkpoint, weights_only=False)  # with the solver's state


def train_foliations(
    data: DecayDataModule,
    settings: Settings,
    callback: Callback,
    folder: Path | None,
    notes: Notes,
    progress: bool,
) -> list[Training]:
    """Choose and fit every foliation. With a folder, each also gets a validation score."""
    prepared = data.prepared
    origin = fingerprint(prepared, settings) if folder else {}
    stored = stored_identities(folder / "checkpoints", origin) if folder else {}
    selectors = [Selector(request, prepared, settings) for request in requests(settings, prepared)]
    trainings, reasons = [], []
    with ProgressBar(len(selectors), progress) as bar:
        while selectors:
            selector = selectors.pop(0)  # its features are freed with it
            label = selector.simplest.label
            name, resumed = label.replace("_", " "), label in stored
            if resumed:
                identity = stored[label]
            else:
                bar.choosing(name)
                identity = origin | _choose(selector, scored=folder is not None)
            bar.fitting(name, resumed)
            fit = selector.final_fit(Plan(**identity["plan"]))
            module = FoliationModule(fit, prepared, identity)
            checkpoint = folder.absolute() / "checkpoints" / f"{label}.ckpt" if folder else None
            callbacks = [_EachStep(checkpoint, bar), callback]
            with _quiet():
                _run(_trainer(folder, callbacks), module, data, checkpoint if resumed else None)
            score = fit.progress.best_score if len(prepared.validation) else identity["score"]
            status, length = fit.progress.status, fit.segment_length
            trainings.append(Training(fit.plan, status, length, module.history, score))
            reasons.append(f"{name}: {fit.plan.describe()}{identity['reason']}")
            bar.finished()
    notes.choose("foliations", [t.plan.as_setting() for t in trainings], "; ".join(reasons))
    return trainings


def _choose(selector: Selector, scored: bool) -> dict[str, Any]:
    """The automatic choices, in the plain form in which a checkpoint keeps them."""
    plan, reason = selector.choose()
    needs_own_fit = scored and not len(selector.prepared.validation)
    score = float(selector.score(plan)) if needs_own_fit else None
    return {"plan": plan.as_setting(), "reason": reason and f" ({reason})", "score": score}


def _trainer(folder: Path | None, callbacks: list[Callback]) -> Trainer:
    return Trainer(
        accelerator="cpu",
        devices=1,
        max_epochs=-1,
        callbacks=callbacks,
        logger=_Curves(folder) if folder else False,
        # Under Slurm, Lightning would resume from any hpc_ckpt file in the working folder.
        default_root_dir=folder.absolute() if folder else None,
        plugins=[LightningEnvironment(), SafeCheckpoints()],
        log_every_n_steps=1,
        enable_checkpointing=False,
        enable_progress_bar=False,
        enable_model_summary=False,
    )


def _run(
    trainer: Trainer, module: FoliationModule, data: DecayDataModule, checkpoint: Path | None
) -> None:
    """Fit. Lightning answers a signal by exiting, with code 0 for SIGTERM; this raises instead."""
    on_ctrl_c = signal.getsignal(signal.SIGINT)
    try:
        trainer.fit(module, datamodule=data, ckpt_path=checkpoint)
    except SIGTERMException:
        raise Interrupted(signal.SIGTERM) from None
    except SystemExit as stop:
        cause = stop.__context__
        if not isinstance(cause, KeyboardInterrupt):
            raise
        signal.signal(signal.SIGINT, on_ctrl_c)  # Lightning ignores it from then on
        raise Interrupted(getattr(cause, "signal", signal.SIGINT)) from None
    if trainer.received_sigterm:
        raise Interrupted(signal.SIGTERM)


@contextmanager
def _quiet() -> Iterator[None]:
    """Lightning's device lines, adverts and advice on data loaders do not apply here."""
    names = "lightning", "lightning.pytorch", "lightning.fabric"
    levels = {name: logging.getLogger(name).level for name in names}
    for name in names:
        logging.getLogger(name).setLevel(logging.ERROR)
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="lightning")
            warnings.filterwarnings("ignore", message=".*LeafSpec.*")
            yield
    finally:
        for name, level in levels.items():
            logging.getLogger(name).setLevel(level)
