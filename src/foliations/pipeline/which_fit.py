"""Which fit a run takes."""

from dataclasses import asdict
from pathlib import Path

from foliations.bases.forcing.fourier import FourierBasis
from foliations.pipeline.method import Method
from foliations.pipeline.separate import Separately
from foliations.pipeline.shaken import Shaken
from foliations.pipeline.together import Together
from foliations.settings import Settings
from foliations.settings.checks import of_separate_foliations, prefers_joint_fit
from foliations.support.notes import FoliationsError
from foliations.training.checkpoints import has_earlier_foliations
from foliations.training.datamodule import DecayDataModule


def method_for(data: DecayDataModule, folder: Path | None) -> Method:
    """Prepare the records for the fit that suits them and the settings."""
    settings = data.settings
    if not data.recordings.is_shaken:
        data.joint = is_joint(data, folder)
        return Together(data) if data.joint else Separately(data)
    given = of_separate_foliations(settings) + ["training.joint"] * (
        settings.training.joint is False
    )
    if given := given + ["data.parameter"] * (settings.data.parameter is not None):
        raise FoliationsError(
            f"The fit of a shaker test has no {given[0]}. Leave that out, or give the force as "
            "data.forcing_signals with forcing=library."
        )
    return Shaken(data)


def is_joint(data: DecayDataModule, folder: Path | None) -> bool:
    """Recordings are fitted jointly, unless a setting or their forcing stands in the way."""
    asked = data.settings.training.joint
    if not prefers_joint_fit(data.settings):
        return False
    obstacle = _obstacle(data, folder if asked is None else None)
    if asked and obstacle:
        raise FoliationsError(f"training.joint is true, but {obstacle}. Leave one of them out")
    if asked is None:
        reason = obstacle or "no setting and no forcing asks for separate foliations"
        data.notes.choose("training.joint", obstacle is None, reason)
    return obstacle is None


def _obstacle(data: DecayDataModule, folder: Path | None) -> str | None:
    settings, variables = data.settings, {*data.recordings.variables}
    if given := of_separate_foliations(settings):
        return f"{given[0]} is set, which only separate foliations have"
    is_forced = settings.forcing.kind != "none" and bool(variables - {"parameter"})
    if (is_forced or _shapes_encoder(settings)) and folder and has_earlier_foliations(folder):
        return "an earlier release began this run with separate foliations"
    if not is_forced:
        return None
    if "parameter" in variables:
        return "the records are forced and have a parameter"
    if variables != {"phase"} or not isinstance(data.basis, FourierBasis):
        return "the records are forced irregularly"
    return data.unforced.obstacle if data.unforced else None


def _shapes_encoder(settings: Settings) -> bool:
    """Before format 3, such settings chose separate foliations."""
    given = *asdict(settings.encoder).values(), settings.orders.encoder, settings.data.delay
    return any(value is not None for value in given)
