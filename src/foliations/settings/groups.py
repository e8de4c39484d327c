"""The config groups: named options that each stand for a few settings."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from foliations.settings.keys import nearest
from foliations.support.notes import FoliationsError

# In the order of configs/train.yaml, where a later group wins.
GROUPS = ("system", "encoder", "orders", "conjugate_map", "forcing")

_PACKAGE = Path(__file__).resolve().parents[1]
# The wheel carries the configs inside the package; a checkout keeps them at its top.
CONFIGS = (
    _PACKAGE / "configs" if (_PACKAGE / "configs").is_dir() else _PACKAGE.parents[1] / "configs"
)


def options_of(group: str, folders: Sequence[Path] = ()) -> list[str]:
    """The names of a group's options, with those in the user's own config folders."""
    files = [file for folder in (CONFIGS, *folders) for file in (folder / group).glob("*.yaml")]
    return sorted({file.stem for file in files})


def check_option(group: str, option: str, options: Sequence[str]) -> None:
    """Refuse a name that is not among a group's options."""
    if option not in options:
        raise FoliationsError(
            f"{group} has no option '{option}'. Did you mean '{nearest(option, options)}'? "
            f"The options are {', '.join(options)}"
        )


def option_layers(group: str, option: str) -> list[dict[str, Any]]:
    """The plain settings of a built-in option, after those of the options it builds on."""
    check_option(group, option, options_of(group))
    plain = read_yaml(CONFIGS / group / f"{option}.yaml")
    bases = [name for name in plain.pop("defaults", []) if name != "_self_"]
    layers = [layer for base in bases for layer in option_layers(group, base)]
    return [*layers, plain if group == "system" else {group: plain}]


def tuning_layers(options: Mapping[str, str]) -> list[dict[str, Any]]:
    """A preset's own values for this combination of options, found as configs/train.yaml does."""
    name = "-".join(str(options.get(group)) for group in GROUPS if group != "forcing")
    path = CONFIGS / "tuning" / f"{name}.yaml"
    return [read_yaml(path)] if path.is_file() else []


def read_yaml(path: Path) -> dict[str, Any]:
    """The keys and values of a YAML file, with all text taken literally."""
    import yaml

    try:
        plain = yaml.safe_load(path.read_bytes())
    except OSError as error:
        raise FoliationsError(f"cannot read {path}: {error.strerror}. Check the path") from error
    except yaml.YAMLError as error:
        mark = getattr(error, "problem_mark", None)
        place = f"{path}, line {mark.line + 1}" if mark else path
        problem = getattr(error, "problem", None) or "it is not text"
        raise FoliationsError(f"{place} is not valid YAML: {problem}") from error
    if not isinstance(plain, dict):
        raise FoliationsError(f"{path} holds no settings. Give a file like a run's config.yaml")
    return plain
