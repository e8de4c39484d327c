"""`foliations predict`: apply a saved model to new recordings."""

import argparse
import glob
import os
import re
from typing import Any

import yaml

from foliations.cli.arguments import Parser
from foliations.cli.overrides import unquoted
from foliations.results.folder import output_folder, remove_if_unused
from foliations.support.files import expand_home
from foliations.support.notes import FoliationsError, Notes

_SETTING = re.compile(r"([A-Za-z_][\w.]*)=(.*)", re.DOTALL)
_DATA_KEYS = (
    "path variable channels time dt scale start stop force phase forcing_hz forcing_signals "
    "parameter"
)
_KEYS = ("output_dir", "overwrite", *(f"data.{name}" for name in _DATA_KEYS.split()))
_TEXT_KEYS = ("output_dir", "data.path", "data.variable")


def main(argv: list[str]) -> int:
    """The subcommand."""
    flags = _parser().parse_intermixed_args(argv)
    settings = _settings(flags.files)

    from foliations.report.replays import replay_summary, write_replays
    from foliations.results.replay import read_for, replay
    from foliations.settings import from_keywords
    from foliations.user_model import load

    checked = from_keywords(**settings)
    model, notes = load(expand_home(flags.model)), Notes()
    given = {key.removeprefix("data.") for key in settings if key.startswith("data.")}
    records = read_for(model, checked.data, given, notes)
    replays = [replay(model, each, flags.given, flags.steps, flags.mode, notes) for each in records]
    is_new = checked.output_dir is None or not os.path.lexists(expand_home(checked.output_dir))
    folder = output_folder(checked.output_dir, "predict")
    try:
        write_replays(model, replays, folder, checked.overwrite)
    except Exception:
        if is_new:
            remove_if_unused(folder)
        raise
    print(replay_summary(replays, model.dt, notes, folder))
    return 0


def _parser() -> Parser:
    parser = Parser(
        prog="foliations predict",
        description="Predict each record from its first samples. Writes a CSV file and a figure "
        "for each, and errors.csv.",
        epilog=f"Settings, as key=value: {', '.join(_KEYS)}. By default the files are read as "
        "those of the fit were.",
        allow_abbrev=False,
    )
    parser.add_argument("model", help="a run's folder, or its model.pt")
    parser.add_argument("files", nargs="+", help="files, folders or globs, and any settings")
    parser.add_argument(
        "--given", type=_count, metavar="N", help="samples that fix the initial state (default 64)"
    )
    parser.add_argument(
        "--steps", type=_count, metavar="N", help="samples to predict (default: the whole record)"
    )
    parser.add_argument(
        "--mode", type=_count, metavar="N", action="append", help="only this mode; may be repeated"
    )
    return parser


def _count(text: str) -> int:
    if not text.isdecimal() or int(text) < 1:
        raise argparse.ArgumentTypeError(f"give a whole number of at least 1, not {text!r}")
    return int(text)


def _settings(words: list[str]) -> dict[str, Any]:
    """The settings among the words. The other words become `data.path`."""
    settings: dict[str, Any] = {}
    paths = []
    for word in words:
        match = _SETTING.fullmatch(word)
        if match is None or (match[1] not in _KEYS and glob.glob(word)):
            paths.append(expand_home(word))
        elif match[1] == "data.path":
            paths.append(expand_home(unquoted(match[2])))
        elif match[1] in _KEYS:
            settings[match[1]] = _value(match[1], match[2])
        else:
            raise FoliationsError(
                f"{word} is neither a file nor a setting of predict, which takes {', '.join(_KEYS)}"
            )
    if not paths:
        raise FoliationsError("name the recordings to predict. See foliations predict --help")
    return settings | {"data.path": paths}


def _value(key: str, text: str) -> Any:
    try:
        return unquoted(text) if key in _TEXT_KEYS else yaml.safe_load(text)
    except yaml.YAMLError as error:
        raise FoliationsError(
            f"cannot read {key}={text}. Write a number with no unit, and a list as [1,2]"
        ) from error
