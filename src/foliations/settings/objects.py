"""Objects from settings in Hydra's `_target_` form."""

from collections.abc import Sequence
from typing import Any, TypeVar

from foliations.support.notes import FoliationsError

Kind = TypeVar("Kind")


def build_objects(key: str, entries: Sequence[dict[str, Any]], kind: type[Kind]) -> list[Kind]:
    """A new object for each entry of the list setting `key`."""
    return [_build(f"{key}.{index}", entry, kind) for index, entry in enumerate(entries)]


def _build(key: str, entry: dict[str, Any], kind: type[Kind]) -> Kind:
    from hydra.errors import HydraException
    from hydra.utils import instantiate
    from omegaconf.errors import OmegaConfBaseException

    try:
        built = instantiate(entry, _convert_="all")
    except (HydraException, OmegaConfBaseException) as error:
        cause = str(error.__cause__ or error).partition("\n")[0].rstrip(".:")
        raise FoliationsError(
            f"{key} cannot make {entry['_target_']}: {cause}. Check its name and its arguments"
        ) from error
    if not isinstance(built, kind):
        raise FoliationsError(
            f"{key} must be a Lightning {kind.__name__}, and {entry['_target_']} is not one"
        )
    return built
