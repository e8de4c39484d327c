"""Runs a module under a quiet Lightning Trainer, from its checkpoint if it has one."""

import logging
import signal
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from lightning import Callback, LightningDataModule, LightningModule, Trainer
from lightning.pytorch import callbacks as built_in
from lightning.pytorch.loggers import Logger, TensorBoardLogger
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.utilities.exceptions import SIGTERMException

from foliations.settings.objects import build_objects
from foliations.settings.schema import TrainerSettings
from foliations.support.notes import FoliationsError, Interrupted
from foliations.training.checkpoints import SafeCheckpoints
from foliations.training.progress_bar import ProgressBar
from foliations.training.solver_module import SolverModule


class Runner:
    """The Trainers of one run. With a folder, they log to TensorBoard and keep checkpoints there.

    The user's loggers serve the whole run. Callbacks hold the state of one fit, so each Trainer
    gets new ones.
    """

    def __init__(self, settings: TrainerSettings, folder: Path | None) -> None:
        self.folder = folder.absolute() if folder else None
        self._settings = settings
        self._callbacks()  # a mistake in them is reported before any work is done
        self._loggers = build_objects("trainer.loggers", settings.loggers, Logger)  # type: ignore[type-abstract]

    def fit(
        self,
        module: SolverModule,
        data: LightningDataModule,
        bar: ProgressBar,
        callbacks: Sequence[Callback] = (),
    ) -> None:
        """Train to the end, going on from `checkpoints/<module.label>.ckpt` if it exists.

        The caller checks beforehand, with `stored_identities`, that it belongs to this run.
        """
        path = self.folder / "checkpoints" / f"{module.label}.ckpt" if self.folder else None
        with _quiet():
            trainer = self._trainer(module, [_EachStep(bar), _Saving(path), *callbacks])
            _fit(trainer, module, data, path if path and path.exists() else None)

    def _callbacks(self) -> list[Callback]:
        return build_objects("trainer.callbacks", self._settings.callbacks, Callback)

    def _trainer(self, module: SolverModule, own: list[Callback]) -> Trainer:
        added = self._callbacks()
        loggers = [_Curves(self.folder), *self._loggers] if self.folder else self._loggers
        module.is_watched = bool(loggers or added)
        return Trainer(
            accelerator="cpu",
            devices=1,
            max_epochs=-1,
            callbacks=[*added, *own],
            logger=loggers or False,
            # Under Slurm, Lightning would resume from any hpc_ckpt file in the working folder.
            default_root_dir=self.folder,
            plugins=[LightningEnvironment(), SafeCheckpoints()],
            log_every_n_steps=1,
            num_sanity_val_steps=0,
            limit_val_batches=None if module.is_watched else 0,
            enable_progress_bar=any(isinstance(each, built_in.ProgressBar) for each in added),
            enable_model_summary=False,
        )


class _Curves(TensorBoardLogger):
    """Event files in the folder `tensorboard`, and nothing else."""

    def __init__(self, folder: Path) -> None:
        super().__init__(".", name="", version="", default_hp_metric=False)
        self._folder = folder

    @property
    def save_dir(self) -> str:
        """Where a user's ModelCheckpoint makes its folder `checkpoints`."""
        return str(self._folder)

    @property
    def root_dir(self) -> str:
        return str(self._folder / "tensorboard")

    @property
    def log_dir(self) -> str:
        """Taken literally, where Lightning would expand a `$NAME` in it."""
        return self.root_dir

    def save(self) -> None:
        """Keep the curves whole if the run is killed. config.yaml stands in for hparams.yaml."""
        self.experiment.flush()


class _EachStep(Callback):
    """Moves the progress bar. It runs before the callbacks that monitor a figure."""

    def __init__(self, bar: ProgressBar) -> None:
        self._bar = bar

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, SolverModule)
        self._bar.stepped(len(pl_module.history), pl_module.history[-1].get("train_error_mean"))
        _require_monitored(trainer)


class _Saving(built_in.Checkpoint):
    """Saves what a killed run needs to go on. As a Checkpoint, it runs after EarlyStopping."""

    def __init__(self, path: Path | None) -> None:
        self._path = path

    def on_train_epoch_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, SolverModule)
        pl_module.stop_if_asked()
        if self._path is not None:
            trainer.save_checkpoint(self._path, weights_only=False)  # with the solver's state


def _require_monitored(trainer: Trainer) -> None:
    """Lightning's own complaint, which would come next, is a traceback."""
    logged = trainer.callback_metrics
    for callback in [*trainer.early_stopping_callbacks, *trainer.checkpoint_callbacks]:
        name = getattr(callback, "monitor", None)
        if name and name not in (*logged, "epoch") and getattr(callback, "strict", True):
            names = ", ".join(key for key in logged if "/" not in key and key != "step")
            raise FoliationsError(
                f"trainer.callbacks: {type(callback).__name__} monitors '{name}', which this fit "
                f"does not log. Choose among {names}. Validation figures need validation records"
            )


def _fit(
    trainer: Trainer, module: SolverModule, data: LightningDataModule, checkpoint: Path | None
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
