"""Hydra's composition of the configs, and its result as checked `Settings`."""

import glob
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import astuple, replace
from pathlib import Path
from typing import Any

import hydra
import yaml
from hydra.core.config_store import ConfigStore
from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.errors import HydraException
from omegaconf import DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from foliations.cli.arguments import Command
from foliations.cli.overrides import literal, quoted
from foliations.results.folder import is_finished
from foliations.settings import Settings, from_plain, to_plain
from foliations.settings.groups import CONFIGS, check_option, read_yaml
from foliations.support.files import expand_home
from foliations.support.notes import FoliationsError, Notes
from foliations.support.shell import for_shell

CONFIG_NAME = "train"
_SAVED = "_saved"  # the file of --config stands in for a system preset under this name
_LAUNCHERS = ["basic", "joblib", "slurm", "submitit_local", "submitit_slurm"]


@contextmanager
def hydra_session(command: Command) -> Iterator[list[str]]:
    """Start Hydra on the package's configs and the user's. Yields the command's overrides."""
    overrides = list(command.overrides)
    with hydra.initialize_config_dir(str(CONFIGS), job_name="foliations", version_base="1.3"):
        for override in overrides:
            _check_grammar(override)
        if command.config_dirs:
            folders = ",".join(quoted(f"file://{folder}") for folder in command.config_dirs)
            overrides.append(f"hydra.searchpath=[{folders}]")
        if command.config:
            if any(override.startswith("system=") for override in overrides):
                raise FoliationsError("--config already holds a system. Leave out system=...")
            saved = read_yaml(command.config)
            if is_finished(command.config.parent):  # a repeat must not replace its original
                saved.update(output_dir=None, overwrite=False)
            if "defaults" in saved:
                raise FoliationsError(
                    f"{command.config} has a defaults list, which only a preset may have. Save it "
                    "as DIR/system/NAME.yaml, and run with --config-dir DIR system=NAME"
                )
            _check_not_shadowed(saved, overrides, command.config)
            ConfigStore.instance().store(_SAVED, literal(saved), "system", package="_global_")
            overrides.insert(0, f"system={_SAVED}")
        yield overrides


def compose(overrides: Sequence[str]) -> DictConfig:
    """The config of one run, with Hydra's own part."""
    try:
        return hydra.compose(CONFIG_NAME, list(overrides), return_hydra_config=True)
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, ValueError, OSError) as error:
        for key, _, option in (override.partition("=") for override in overrides):
            if key == "hydra/launcher" and f"hydra/launcher/{option}" in str(error):
                check_option(key, option, _LAUNCHERS)
            if key == "hydra/launcher" and "Could not" in str(error) and "launcher/" in str(error):
                raise FoliationsError(
                    f"{key}={option} is not installed. In the project's folder, "
                    f"run: pip install {for_shell('.[sweep]')}"
                ) from error
        raise config_error(error) from error


def config_error(error: BaseException) -> FoliationsError:
    """One line from an error of Hydra, OmegaConf or YAML, without their lists of internals."""
    lines: list[str] = []
    cause: BaseException | None = error
    while cause is not None and len(lines) < 4:
        text = str(cause).partition("\n\n")[0].partition("reference_type")[0]
        lines += [line.strip() for line in text.partition("object_type")[0].splitlines()]
        cause = cause.__cause__
    useful = [line.rstrip(".") for line in lines if line and "To append" not in line]
    return FoliationsError("cannot put the settings together: " + "; ".join(useful))


def settings_of(config: DictConfig, command: Command) -> Settings:
    """Check a composed config. Paths become absolute, so config.yaml works from any folder."""
    own = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
    try:
        plain: Any = OmegaConf.to_container(own, resolve=True, throw_on_missing=True)
    except OmegaConfBaseException as error:
        raise config_error(error) from error
    if isinstance(plain.get("system"), dict) and {"system", "data"} & set(plain["system"]):
        raise FoliationsError("a system's YAML file must start with the line '# @package _global_'")
    settings = from_plain(plain)
    data, system = settings.data, settings.system
    if isinstance(data.path, list):
        data = replace(data, path=[_absolute(path) for path in data.path])
    elif data.path is not None:
        data = replace(data, path=_absolute(data.path))
    if system.equations is not None:
        system = replace(system, equations=_locate(system.equations, command))
    return replace(settings, data=data, system=system)


def source_files(settings: Settings) -> list[Path]:
    """The files that a run reads. Refuses one with neither recordings nor equations."""
    if settings.system.equations is not None:
        source = settings.system.equations.rpartition(":")[0]
        return [Path(source)] if source.endswith(".py") else []
    if settings.data.path is None:
        raise FoliationsError(
            f"system={settings.system.name} needs recordings. Set data.path to a file, a folder "
            "or a pattern such as 'hits/*.csv'; or try the simulated system=shaw_pierre"
        )
    from foliations.readers.discovery import find_files

    return list(find_files(settings.data.path, Notes()).values())


def as_yaml(settings: Settings) -> str:
    """The settings in the form that --config reads."""
    return yaml.safe_dump(to_plain(settings), sort_keys=False, allow_unicode=True)


def _check_grammar(override: str) -> None:
    try:
        OverridesParser.create().parse_overrides([override])
    except HydraException as error:
        raise FoliationsError(
            f"cannot read {override.removeprefix('++')}. Write a number with no unit, a list as "
            "[1,2] and a dictionary as {key:value}; put quotes around it all if it holds spaces"
        ) from error


def _check_not_shadowed(saved: dict[str, Any], overrides: list[str], path: Path) -> None:
    """A run's config spells out each foliation, which would make the groups do nothing."""
    entries = from_plain(saved).foliations
    keys = [override.lstrip("+~").partition("=")[0] for override in overrides]
    if not entries or "foliations" in keys or any(None in astuple(entry) for entry in entries):
        return
    for key in keys:
        if key.startswith(("encoder", "orders", "conjugate_map", "training.segments")):
            raise FoliationsError(
                f"{key} would have no effect, since the foliations list in {path} fixes it. "
                "Add foliations=auto, or change one entry, as in foliations.0.map_order=5"
            )


def _absolute(path: str) -> str:
    path, here = expand_home(path), os.getcwd()
    # A pattern stays relative if the working folder's own name would be read as part of it.
    return str(Path(here, path)) if os.path.lexists(path) or glob.escape(here) == here else path


def _locate(equations: str, command: Command) -> str:
    """Find a relative `file.py:function` beside its YAML, or else in the working folder."""
    file, _, function = equations.rpartition(":")
    if not file.endswith(".py"):
        return equations
    folders = [place for folder in command.config_dirs for place in (folder / "system", folder)]
    folders += [command.config.parent, Path.cwd()] if command.config else [Path.cwd()]
    for folder in folders:
        if (path := folder / expand_home(file)).is_file():
            return f"{path}:{function}"
    raise FoliationsError(
        f"system.equations names {file}, which is not in {' or '.join(map(str, folders))}. "
        "Check the path"
    )
