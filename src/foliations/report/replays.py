"""The files and the summary of `foliations predict`."""

import math
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from foliations.report.figures.canvas import as_png, house_style, legible, write_png
from foliations.report.figures.traces import Traces, draw_channels, slowest_period
from foliations.report.tables import inert, write_csv
from foliations.results.fitted import FreeModel
from foliations.results.replay import Replay
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes
from foliations.support.wording import aligned, percent, printable, with_unit

ERRORS = "errors.csv"


def write_replays(
    model: FreeModel, replays: Sequence[Replay], folder: Path, overwrite: bool
) -> None:
    """A table and a figure for each record, and last a table of their errors."""
    stems = [_stem(number, each) for number, each in enumerate(replays, start=1)]
    names = [ERRORS, *(stem + suffix for stem in stems for suffix in (".csv", ".png"))]
    if not overwrite and (found := [name for name in names if (folder / name).exists()]):
        raise FoliationsError(
            f"{folder} already holds {found[0]}. "
            "Choose another output_dir, or add overwrite=true to replace it"
        )
    for stem, each in zip(stems, replays, strict=True):
        _write_one(model, each, folder, stem)
    rows = [
        (each.record.number, inert(each.record.name), each.given, each.nmte, f"{stem}.csv")
        for stem, each in zip(stems, replays, strict=True)
    ]
    write_csv(folder / ERRORS, ("record", "name", "given", "nmte", "file"), rows)


def _stem(number: int, replay: Replay) -> str:
    name = re.sub(r"\.[A-Za-z]\w{0,4}\b", "", replay.record.name)
    return f"prediction_{number}_" + re.sub(r"[\W_]+", "_", name)[-40:].strip("_")


def _write_one(model: FreeModel, replay: Replay, folder: Path, stem: str) -> None:
    predicted, known = replay.predicted, replay.record.values[: len(replay.predicted)]
    time = _times(replay, model.dt)
    measured = np.full_like(predicted, np.nan)
    measured[: len(known)] = known
    header = [
        with_unit(name + suffix, unit)
        for suffix in ("", " measured", " error")
        for name, unit in zip(model.channels, model.units, strict=True)
    ]
    table = np.column_stack([time, predicted, measured, predicted - measured])
    write_csv(folder / f"{stem}.csv", ["time (s)", *header], map(_cells, table))

    traces = Traces(time, measured, predicted, slowest_period(model, len(time) * model.dt))
    with house_style():
        name = legible(replay.record.name, f"Record {replay.record.number}", 40)
        title = f"{name}, NMTE {percent(replay.nmte)}"
        image = draw_channels(title, traces, model.channels, model.units)
    write_png(folder / f"{stem}.png", as_png(image))


def _times(replay: Replay, dt: float) -> Array:
    """The start comes from a fit to the time stamps, and has more digits than they had."""
    times = replay.record.start + dt * np.arange(len(replay.predicted))
    return times.round(4 - math.floor(math.log10(dt))) + 0.0


def _cells(row: Array) -> list[float | str]:
    return ["" if math.isnan(value) else value for value in row.tolist()]


def replay_summary(replays: Sequence[Replay], dt: float, notes: Notes, folder: Path) -> str:
    """Each record's error, the warnings, and where the files are."""
    rows = [
        [each.record.name, f"{_times(each, dt)[0]:.6g}", str(each.given), percent(each.nmte)]
        for each in replays
    ]
    if len(replays) > 1:
        rows.append(["mean", "", "", percent(float(np.mean([each.nmte for each in replays])))])
    lines = [*notes.remarks, *aligned([["Record", "From (s)", "Given", "NMTE"], *rows], indent="")]
    if notes.warnings:
        lines += ["", "Warnings", *(f"  {text}" for text in notes.warnings)]
    return printable("\n".join([*lines, "", f"Results are in {folder}"]))
