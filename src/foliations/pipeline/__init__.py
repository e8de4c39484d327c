"""The whole job: records, a fit, backbones and errors."""

from dataclasses import asdict
from pathlib import Path

import torch

from foliations.pipeline.separate import fit_separately
from foliations.pipeline.together import fit_together
from foliations.records.recordings import Recordings
from foliations.results.result import JointResult, Result
from foliations.settings import Settings
from foliations.support.notes import FoliationsError, Notes
from foliations.support.workers import using_threads
from foliations.training.datamodule import DecayDataModule, JointDataModule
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
            data = JointDataModule(settings, recordings, notes)
            with ProgressBar(1, progress) as bar:
                bar.preparing("Preparing the records")
                is_joint, recordings = _is_joint(data), data.recordings
            if is_joint:
                return fit_together(data, runner, progress)
            separate = DecayDataModule(settings, recordings, data.notes)
            return fit_separately(separate, runner, progress)
    finally:
        torch.set_num_threads(torch_threads)


def _is_joint(data: JointDataModule) -> bool:
    """Unforced recordings are fitted jointly, unless a setting asks for separate foliations."""
    settings, asked = data.settings, data.settings.training.joint
    if asked is False or (asked is None and settings.system.equations is not None):
        return False
    obstacle = None
    if given := _of_separate_foliations(settings):
        obstacle = f"{given[0]} is set, which only separate foliations have"
    elif settings.forcing.kind != "none" and {"phase", "signal"} & {*data.recordings.variables}:
        obstacle = "the records are forced"
    if asked and obstacle:
        raise FoliationsError(f"training.joint is true, but {obstacle}. Leave one of them out")
    if asked is None:
        reason = obstacle or "the records are unforced, and no map is fixed"
        data.notes.choose("training.joint", obstacle is None, reason)
    return obstacle is None


def _of_separate_foliations(settings: Settings) -> list[str]:
    """The keys that are set, among those of encoders, maps and the delay embedding."""
    values = {
        f"{section}.{name}": value
        for section in ("conjugate_map", "orders", "encoder")
        for name, value in asdict(getattr(settings, section)).items()
    }
    values |= {
        f"data.{name}": getattr(settings.data, name) for name in ("delay", "components", "epsilon")
    }
    values |= {"foliations": settings.foliations, "training.segments": settings.training.segments}
    return [key for key, value in values.items() if value is not None]
