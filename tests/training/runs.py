"""What the tests of both LightningModules share."""

import shutil

import closed_form as exact
import pytest
from lightning import Trainer

from foliations.pipeline import run
from foliations.records.entry import recordings_from_arrays
from foliations.settings import from_keywords
from foliations.support.notes import Notes
from foliations.training.checkpoints import SafeCheckpoints

STOPPING = {"_target_": "lightning.pytorch.callbacks.EarlyStopping", "monitor": "validation_loss"}
STOPPING |= {"min_delta": 1e9, "patience": 2}  # no step improves by that much
ERRORS = [
    f"{role}_{name}"
    for role in ("train", "validation", "test")
    for name in ("loss", "error_mean", "error_max")
]


def job(records=None, phase=None, **keywords):
    """The arguments of `run`, by default for the decays with a closed form."""
    settings = from_keywords(**{"dt": exact.DT, "threads": 1} | keywords)
    records = exact.records() if records is None else records
    recordings = recordings_from_arrays(records, settings.data, Notes(), phase=phase)
    return {"settings": settings, "recordings": recordings}


def own_trainer(**keywords):
    quiet = {"enable_progress_bar": False, "enable_model_summary": False}
    return Trainer(accelerator="cpu", logger=False, enable_checkpointing=False, **quiet, **keywords)


def after_each_save(patch, action):
    save = SafeCheckpoints.save_checkpoint

    def saving(*arguments, **keywords):
        save(*arguments, **keywords)
        action()

    patch.setattr(SafeCheckpoints, "save_checkpoint", saving)


def run_and_copy(settings, place, recordings=None):
    """A whole run, and its folder as a kill after each step would have left it."""
    copies = []
    with pytest.MonkeyPatch.context() as patch:
        after_each_save(
            patch, lambda: copies.append(shutil.copytree(place / "whole", place / str(len(copies))))
        )
        return run(settings, folder=place / "whole", recordings=recordings), copies
