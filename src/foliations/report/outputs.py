"""The files of a run."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import yaml

from foliations.analysis.backbones import readable
from foliations.analysis.backbones.mode_backbone import BAND_COLUMNS, backbone_columns
from foliations.report.tables import write_csv, write_text
from foliations.results.fitted import model_texts
from foliations.results.result import Result
from foliations.support.workers import using_threads

BACKBONE_COLUMNS = (
    "mode",
    "source",
    "amplitude",
    "frequency_hz",
    "frequency_rad_s",
    "damping_ratio",
    "damping_ratio_secant",
    "extrapolated",
    *BAND_COLUMNS,
    "trusted",
)


def write_outputs(result: Result, folder: Path) -> None:
    """Write every result. metrics.json comes last, since it marks a finished run."""
    write_csv(folder / "backbone.csv", BACKBONE_COLUMNS, _backbone_rows(result))
    result.model.save(folder / "model.pt")
    config = yaml.safe_dump(result.model.settings, sort_keys=False, allow_unicode=True)
    write_text(folder / "config.yaml", config)
    try:
        with using_threads(1), np.errstate(all="ignore"):  # the figures share out their own work
            _write_report(result, folder)
    except OSError:
        raise
    except Exception as error:  # a fit is worth keeping without its pictures
        result.notes.warn(
            f"The report could not be finished, through a fault of this program: {error!r}. "
            "backbone.csv, metrics.json and model.pt are complete."
        )
    write_text(folder / "metrics.json", json.dumps(result.metrics, indent=2) + "\n")


def _backbone_rows(result: Result) -> Iterator[tuple[object, ...]]:
    for number, own in enumerate(result.curves, start=1):
        for curve in own.fitted, *own.from_equations:
            columns = backbone_columns(number, curve, own)
            for row in zip(*(columns[name].tolist() for name in BACKBONE_COLUMNS), strict=True):
                yield tuple(None if cell != cell else cell for cell in row)  # NaN is an empty cell


def _write_report(result: Result, folder: Path) -> None:
    from foliations.report.board import write_board
    from foliations.report.figures.canvas import write_png
    from foliations.report.figures.gallery import draw_figures
    from foliations.report.mode_files import write_modes, write_recorded
    from foliations.report.page import render_page
    from foliations.report.subjects import mode_shapes

    shapes = mode_shapes(result)
    write_modes(result.model, shapes, folder)
    if result.is_joint:
        write_recorded(result, folder / "recorded.csv")
    texts = model_texts(result.model, shapes)
    write_text(folder / "model.txt", readable.as_document(texts) + "\n")
    figures = draw_figures(result, shapes)
    for name, picture in figures.files.items():
        write_png(folder / "figures" / f"{name}.png", picture.png)
    write_text(folder / "report.html", render_page(result, figures, texts))
    write_board(folder, result.model.settings, result.metrics, figures.files)
