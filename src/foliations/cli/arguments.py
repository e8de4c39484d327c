"""The flags of the command line."""

import argparse
from dataclasses import dataclass
from pathlib import Path
from typing import NoReturn

from foliations.cli.overrides import hydra_overrides, split_words
from foliations.support.files import expand_home
from foliations.support.notes import FoliationsError


@dataclass(frozen=True)
class Command:
    """What the user asked for."""

    overrides: tuple[str, ...]  # in Hydra's grammar
    multirun: bool = False
    config: Path | None = None  # a file of settings to start from
    config_dirs: tuple[Path, ...] = ()
    show: str | None = None  # the part of the config to print instead of running


class Parser(argparse.ArgumentParser):
    """Reports a wrong argument like any other mistake."""

    def error(self, message: str) -> NoReturn:
        raise FoliationsError(f"{message}. See {self.prog} --help")


def parse_command(words: list[str]) -> Command:
    """Read the flags, and check the name of every setting and option."""
    parser = Parser(prog="foliations", add_help=False, allow_abbrev=False)
    parser.add_argument("settings", nargs="*")
    parser.add_argument("--multirun", "-m", action="store_true")
    parser.add_argument("--config")
    parser.add_argument("--config-path", "-cp")
    parser.add_argument("--config-name", "-cn")
    parser.add_argument("--config-dir", "-cd", action="append", default=[])
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--run", "-r", action="store_true")  # Hydra's flag for the default
    parser.add_argument("--resolve", action="store_true")  # Hydra's flag; --cfg job always does
    flags = parser.parse_intermixed_args(words)

    folders = tuple(Path(expand_home(folder)).absolute() for folder in flags.config_dir)
    for folder in folders:
        if not folder.is_dir():
            raise FoliationsError(f"--config-dir {folder} is not a folder. Check the path")
    multirun = flags.multirun or "hydra.mode=MULTIRUN" in flags.settings
    return Command(
        overrides=tuple(hydra_overrides(split_words(flags.settings), multirun, folders)),
        multirun=multirun,
        config=_config_file(flags),
        config_dirs=folders,
        show=flags.cfg,
    )


def _config_file(flags: argparse.Namespace) -> Path | None:
    if flags.config is not None:
        path = Path(expand_home(flags.config))
        return (path / "config.yaml" if path.is_dir() else path).absolute()
    if flags.config_path is None and flags.config_name in (None, "train", "train.yaml"):
        return None
    name = flags.config_name or "config"
    folder = flags.config_path or next(iter(flags.config_dir), ".")
    return Path(expand_home(folder), name.removesuffix(".yaml") + ".yaml").absolute()
