"""Which of the two fits a run takes."""

from dataclasses import asdict
from pathlib import Path

from foliations.settings import Settings
from foliations.settings.checks import of_separate_foliations, prefers_joint_fit
from foliations.support.notes import FoliationsError
from foliations.training.checkpoints import has_earlier_foliations
from foliations.training.datamodule import DecayDataModule


def is_joint(data: DecayDataModule, folder: Path | None) -> bool:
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
