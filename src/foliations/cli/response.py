"""`foliations response`: the curves that stepped sines would give, from a saved model."""

import argparse
import math
import warnings
from typing import TYPE_CHECKING, Any

import yaml

from foliations.cli.arguments import Parser
from foliations.results.folder import output_folder
from foliations.support.files import expand_home
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes
from foliations.support.wording import printable

if TYPE_CHECKING:
    import pandas as pd

    from foliations.user_model import Model


def main(argv: list[str]) -> int:
    """The subcommand."""
    settings = [word for word in argv if word.startswith(("output_dir=", "overwrite="))]
    flags = _parser().parse_args([word for word in argv if word not in settings])

    from foliations.report.responses import response_summary, write_responses
    from foliations.results.forced import usual_levels
    from foliations.settings import from_keywords
    from foliations.user_model import load

    given: dict[str, Any] = dict(word.split("=", 1) for word in settings)
    if given.get("overwrite", "").isalpha():
        given["overwrite"] = yaml.safe_load(given["overwrite"])
    checked, notes = from_keywords(**given), Notes()
    model = load(expand_home(flags.model))
    points = None if flags.points is None else _read_points(expand_home(flags.points), notes)
    named = (
        flags.channel is None or flags.channel in model.channels or not flags.channel.isdecimal()
    )
    options = {
        "channel": flags.channel if named else int(flags.channel),
        "quantity": flags.quantity,
        "excitation": flags.excitation,
    }
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FoliationsWarning)
        gain, modes, source = _gain(model, flags, points, options)
        curves = {}
        for mode in modes:
            levels = flags.level or (
                usual_levels(model, mode, gain, **options) if points is None else points["level"]
            )
            curves[mode] = {
                level: model.response(level, gain=gain, mode=mode, **options)
                for level in sorted(set(levels))
            }
    for warning in caught:
        notes.warn(str(warning.message))

    unit = model.metrics.get("hammer", {}).get("unit", "") if gain is None else ""
    folder = output_folder(checked.output_dir, "response")
    write_responses(model, curves, points, options["channel"], unit, folder, checked.overwrite)
    taken = next(iter(curves[modes[0]].values())).attrs
    lines = [f"{taken['excitation'].capitalize()} excitation; amplitudes of {taken['quantity']}."]
    lines += [source, "", *response_summary(curves)]
    if notes.warnings:
        lines += ["", "Warnings", *(f"  {text}" for text in notes.warnings)]
    print(printable("\n".join([*lines, "", f"Results are in {folder}"])))
    return 0


def _parser() -> Parser:
    parser = Parser(
        prog="foliations response",
        description="Predict the steady response to a sine. Writes response.csv and response.png. "
        "The gain comes from --gain, else from the fit's data.force, else from --points.",
        epilog="Settings, as key=value: output_dir, overwrite.",
        allow_abbrev=False,
    )
    parser.add_argument("model", help="a run's folder, or its model.pt")
    parser.add_argument(
        "--level",
        type=float,
        nargs="+",
        action="extend",
        help="amplitudes of the force or of the base (default: those of the points, or three "
        "whose peaks span the recorded amplitudes)",
    )
    parser.add_argument("--mode", type=int, help="default: all that the force reached, or else 1")
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--gain", type=float, help="y'' + ... = gain level cos(Omega t)")
    parser.add_argument(
        "--points",
        metavar="FILE",
        help="measured responses to draw: a CSV file with the columns level, frequency_hz, "
        "amplitude and, if known, phase_rad",
    )
    source.add_argument(
        "--calibrate-on",
        type=float,
        nargs="+",
        metavar="LEVEL",
        help="take the gain from the points at these levels alone",
    )
    parser.add_argument("--excitation", choices=["force", "base"], default="force")
    parser.add_argument("--channel", help="its name or number (default: as in the fit)")
    parser.add_argument(
        "--quantity",
        choices=["displacement", "velocity", "acceleration"],
        help="what the channels measure (default: as their units tell)",
    )
    return parser


def _read_points(path: str, notes: Notes) -> "pd.DataFrame":
    import pandas as pd

    from foliations.readers.table import parse_heading
    from foliations.results.driving.gains import as_points

    with open(path, encoding="utf-8-sig", errors="replace") as file:
        try:
            header = file.readline()
            file.seek(0)
            table = pd.read_csv(file, sep=max(",;\t", key=header.count), dtype=str)
            table = table.rename(columns=lambda label: parse_heading(label).name.casefold())
            checked = as_points(table.replace(",", ".", regex=True), notes)
        except ValueError as error:  # pandas' own, and ours
            raise FoliationsError(f"{path}: {' '.join(str(error).split())}") from error
    columns = {"level": checked.level, "frequency_hz": checked.frequency / math.tau}
    return pd.DataFrame(columns | {"amplitude": checked.amplitude, "phase_rad": checked.phase})


def _gain(
    model: "Model",
    flags: argparse.Namespace,
    points: "pd.DataFrame | None",
    options: dict[str, Any],
) -> tuple[float | None, list[int], str]:
    """The gain (None for the hammer's), the modes to draw, and where the gain came from."""
    mode = 1 if flags.mode is None else flags.mode
    if points is not None and flags.mode is None:
        hertz = points["frequency_hz"][points["amplitude"].idxmax()]
        mode = min(model.metrics["modes"], key=lambda m: abs(m["frequency_hz"] - hertz))["mode"]
    if flags.gain is not None:
        return flags.gain, [mode], f"Gain {flags.gain:.5g}, as given."
    if flags.calibrate_on and points is None:
        raise FoliationsError("--calibrate-on chooses among measured points. Give --points too")
    is_shaken = "shaker" in model.metrics
    hammered = (is_shaken or "hammer" in model.metrics) and flags.excitation == "force"
    if points is not None and (flags.calibrate_on or not hammered):
        levels = sorted(set(points["level"]))
        if unknown := [level for level in flags.calibrate_on or () if level not in levels]:
            raise FoliationsError(
                f"{flags.points} has no points at level {unknown[0]:g}. Its levels are "
                + ", ".join(map(str, levels))
            )
        chosen = points[points["level"].isin(flags.calibrate_on or levels)]
        gain = model.calibrate(chosen, mode=mode, **options)
        return gain, [mode], f"Gain {gain:.5g}, from {len(chosen)} of the {len(points)} points."
    driven = [m["mode"] for m in model.metrics["modes"] if is_shaken or m.get("gain") is not None]
    modes = driven if driven and flags.mode is None and points is None else [mode]
    return None, modes, f"Gains from the {'shaker' if is_shaken else 'hammer'}'s force."
