"""The files of a run."""

import csv
import json
from pathlib import Path

import yaml

from foliations.analysis.mode_backbone import backbone_columns
from foliations.files import atomic_write
from foliations.result import Result

BACKBONE_COLUMNS = (
    "mode",
    "source",
    "amplitude",
    "frequency_hz",
    "frequency_rad_s",
    "damping_ratio",
    "damping_ratio_secant",
    "extrapolated",
)


def write_outputs(result: Result, folder: Path) -> None:
    """Write every result. metrics.json comes last, since it marks a finished run."""
    _write_backbones(result, folder / "backbone.csv")
    result.model.save(folder / "model.pt")
    # With its output_dir, a repeat would be refused for landing on this run.
    settings = result.model.settings | {"output_dir": None, "overwrite": False}
    write_text(
        folder / "config.yaml", yaml.safe_dump(settings, sort_keys=False, allow_unicode=True)
    )
    write_text(folder / "metrics.json", json.dumps(result.metrics, indent=2) + "\n")


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, whatever the locale."""
    with atomic_write(path) as temporary:
        temporary.write_text(text, encoding="utf-8", errors="backslashreplace")


def _write_backbones(result: Result, path: Path) -> None:
    with atomic_write(path) as temporary, temporary.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(BACKBONE_COLUMNS)
        for number, own in enumerate(result.curves, start=1):
            for curve in own.fitted, *own.from_equations:
                columns = backbone_columns(number, curve, own.largest_amplitude)
                writer.writerows(zip(*(columns[n].tolist() for n in BACKBONE_COLUMNS), strict=True))
