"""The combinations of settings that a sweep runs."""

import itertools

from hydra.core.global_hydra import GlobalHydra
from hydra.core.override_parser.overrides_parser import OverridesParser

from foliations.support.notes import FoliationsError


def jobs_of(overrides: list[str]) -> list[list[str]]:
    """The overrides of each job, in the order in which Hydra's sweeper numbers them."""
    axes = []
    parser = OverridesParser.create(config_loader=GlobalHydra.instance().config_loader())
    for text, override in zip(overrides, parser.parse_overrides(overrides), strict=True):
        if text.startswith("hydra.sweep.subdir"):
            raise FoliationsError("jobs' folders are numbered. Leave out hydra.sweep.subdir")
        if not override.is_sweep_override():
            axes.append([text])
        elif override.is_discrete_sweep() and not override.is_hydra_override():
            key = override.get_key_element()
            axes.append([f"{key}={value}" for value in override.sweep_string_iterator()])
        else:
            raise FoliationsError(
                f"cannot sweep over {text.lstrip('+')}. Give a setting's values, as in seed=1,2,3"
            )
        if not axes[-1]:
            raise FoliationsError(f"{text.lstrip('+')} has no values. Give at least one")
    return [list(job) for job in itertools.product(*axes)]
