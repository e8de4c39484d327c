"""Runs each foliation's fit under a quiet Lightning Trainer, from its checkpoint if it has one."""

import logging
import signal
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.loggers import TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException
from tqdm import tqdm

from foliations.data.datamodule import DecayDataModule
from foliations.notes import Interrupted, Notes
from foliations.settings.schema import Settings
from foliations.training.checkpoints import SafeCheckpoints, fingerprint, stored_identities
from foliations.training.fit import Training
from foliations.training.module import FoliationModule
from foliations.training.plan import Plan, requests
from foliations.training.selection import Selector


class _EachStep(Callback):
    """Saves the checkpoint and moves the progress bar."""

    def __init__(self, path: Path | None, bar: tqdm) -> None:
        self.path, self.bar = path, bar

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FoliationModule)
        if self.path is not None:
            trainer.save_checkpoint(self.path, weights_only=False)
        error = pl_module.history[-1]["train_error_mean"]
        self.bar.set_postfix_str(f"step {len(pl_module.history)}, error {error:.1e}")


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
    identity = fingerprint(prepared.recordings, settings) if folder else {}
    stored = stored_identities(folder / "checkpoints", identity) if folder else {}
    selectors = [Selector(request, prepared, settings) for request in requests(settings, prepared)]
    logger = None
    if folder is not None:
        logger = TensorBoardLogger(folder, "tensorboard", "", default_hp_metric=False)
    trainings, reasons = [], []
    layout = "{desc} |{bar:20}| {n}/{total} foliations{postfix}"
    shown = progress and sys.stderr.isatty()
    with tqdm(total=len(selectors), bar_format=layout, disable=not progress, leave=not shown,
              mininterval=0.1 if shown else 10) as bar:  # fmt: skip
        while selectors:
            selector = selectors.pop(0)  # its features are freed with it
            label = selector.simplest.label
            path = None if folder is None else folder / "checkpoints" / f"{label}.ckpt"
            bar.set_description_str(f"Fitting {label.replace('_', ' ')}", refresh=shown)
            own = stored[path] if path in stored else identity | _choose(selector, path is not None)
            fit = selector.final_fit(Plan(**own["plan"]))
            module = FoliationModule(fit, prepared, own)
            watcher = _EachStep(path, bar if shown else tqdm(disable=True))
            _run(module, data, [watcher, callback], logger, path if path in stored else None)
            score = fit.progress.best_score if len(prepared.validation) else own["score"]
            status, length = fit.progress.status, fit.segment_length
            trainings.append(Training(fit.plan, status, length, module.history, score))
            reasons.append(f"{label.replace('_', ' ')}: {fit.plan.describe()}{own['reason']}")
            bar.update()
    notes.choose("foliations", [t.plan.as_setting() for t in trainings], "; ".join(reasons))
    return trainings


def _choose(selector: Selector, scored: bool) -> dict[str, Any]:
    plan, reason = selector.choose()
    needs_own_fit = scored and not len(selector.prepared.validation)
    score = selector.score(plan) if needs_own_fit else None
    return {"plan": plan.as_setting(), "reason": reason and f" ({reason})", "score": score}


def _run(
    module: FoliationModule,
    data: DecayDataModule,
    callbacks: list[Callback],
    logger: TensorBoardLogger | None,
    checkpoint: Path | None,
) -> None:
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)}
    with _quiet():
        trainer = Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=-1,
            callbacks=callbacks,
            logger=logger or False,
            plugins=[LightningEnvironment(), SafeCheckpoints()],
            log_every_n_steps=1,
            enable_checkpointing=False,
            enable_progress_bar=False,
            enable_model_summary=False,
        )
        try:
            trainer.fit(module, datamodule=data, ckpt_path=checkpoint)
        except SIGTERMException:
            raise Interrupted(signal.SIGTERM) from None
        except SystemExit as stop:
            # Lightning answers Ctrl-C by ignoring any further one and exiting.
            cause = stop.__context__
            if not isinstance(cause, KeyboardInterrupt):
                raise
            signal.signal(signal.SIGINT, handlers[signal.SIGINT])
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
