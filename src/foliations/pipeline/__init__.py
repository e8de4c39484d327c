"""The whole job: records, a fit, backbones and errors."""

from dataclasses import asdict
from pathlib import Path

import torch

from foliations.pipeline.separate import fit_separately
from foliations.pipeline.together import fit_together
from foliations.records.recordings import Recordings
from foliations.results.result import JointResult, Result
from foliations.settings import Settings
from foliations.settings.checks import of_separate_foliations, prefers_joint_fit
from foliations.support.notes import FoliationsError, Notes
from foliations.support.workers import using_threads
from foliations.training.checkpoints import has_earlier_foliations
from foliations.training.datamodule import DecayDataModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner


def run(
    settings: Settings,
    *,
    folder: Path | None = None,
    recordings: Recordings | None = None,
    notes: Notes | None = None,
    progress: bool = False,
) -> Result | JointResult:
    """With a folder, log to TensorBoard and keep checkpoints there, and resume from them."""
    torch_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        with using_threads(settings.training.threads):
            runner = Runner(settings.trainer, folder)
            data = DecayDataModule(settings, recordings, notes)
            with ProgressBar(1, progress) as bar:
                bar.preparing("Preparing the records")
                data.joint = _is_joint(data, runner.folder)
            return (fit_together if data.joint else fit_separately)(data, runner, progress)
    finally:
        torch.set_num_threads(torch_threads)


def _is_joint(data: DecayDataModule, folder: Path | None) -> bool:
    """Unforced recordings are fitted jointly, unless a setting asks for separate foliations."""
    settings, asked = data.settings, data.settings.training.joint
    variables = {*data.recordings.variables}
    if not prefers_joint_fit(settings):
        return False
    obstacle = None
    if given := of_separate_foliations(settings):
        obstacle = f"{given[0]} is set, which only separate foliations have"
    elif settings.forcing.kind != "none" and {"phase", "signal"} & variables:
        obstacle = "the records are forced"
    elif asked is None and _shapes_encoder(settings) and folder and has_earlier_foliations(folder):
        obstacle = "an earlier release began this run with separate foliations"
    if asked and obstacle:
        raise FoliationsError(f"training.joint is true, but {obstacle}. Leave one of them out")
    if asked is None:
        reason = obstacle or "the records are unforced, and no map is fixed"
        data.notes.choose("training.joint", obstacle is None, reason)
    return obstacle is None


def _shapes_encoder(settings: Settings) -> bool:
    """Before format 3, such settings chose separate foliations."""
    given = *asdict(settings.encoder).values(), settings.orders.encoder, settings.data.delay
    return any(value is not None for value in given)
