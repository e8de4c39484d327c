"""The files and the summary of `foliations response`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from foliations.report.figures.canvas import as_png, house_style, stacked, write_png
from foliations.report.figures.response_curves import draw_response
from foliations.report.tables import write_csv
from foliations.results.fitted import FreeModel
from foliations.settings.schema import Column
from foliations.support.notes import FoliationsError
from foliations.support.wording import aligned

if TYPE_CHECKING:
    import pandas as pd

TABLE, FIGURE = "response.csv", "response.png"
Curves: TypeAlias = Mapping[int, Mapping[float, "pd.DataFrame"]]  # by mode, then by level


def write_responses(
    model: FreeModel,
    curves: Curves,
    points: "pd.DataFrame | None",
    channel: Column | None,
    level_unit: str,
    folder: Path,
    overwrite: bool,
) -> None:
    """One table of all the curves, and one figure with a row for each mode."""
    if not overwrite and (found := [name for name in (TABLE, FIGURE) if (folder / name).exists()]):
        raise FoliationsError(
            f"{folder} already holds {found[0]}. "
            "Choose another output_dir, or add overwrite=true to replace it"
        )
    with house_style():
        strips = [draw_response(model, *own, points, channel, level_unit) for own in curves.items()]
    write_png(folder / FIGURE, as_png(stacked(strips)))
    rows = []
    for mode, own in curves.items():
        for level, table in own.items():
            cells = table.astype({"stable": int, "extrapolated": int}).astype(object).fillna("")
            rows += [(mode, level, *row) for row in cells.itertuples(index=False)]
    write_csv(folder / TABLE, ["mode", "level", *table.columns], rows)


def response_summary(curves: Curves) -> list[str]:
    """Each curve's peak, and the frequencies at which a stepped sine jumps."""
    rows = [["Mode", "Level", "Peak", "at (Hz)", "Jumps at (Hz)", "Isolated branches"]]
    for mode, own in curves.items():
        for level, table in own.items():
            main = table[table["branch"] == 1]
            peak = main.loc[main["amplitude"].idxmax()]
            folds = main["frequency_hz"].to_numpy()[np.flatnonzero(np.diff(main["stable"]))]
            rows.append(
                [
                    *(str(mode), f"{level:.4g}"),
                    f"{peak['amplitude']:.4g}" + "*" * bool(peak["extrapolated"]),
                    f"{peak['frequency_hz']:.5g}",
                    ", ".join(f"{hertz:.5g}" for hertz in np.sort(folds)) or "-",
                    str(table["branch"].max() - 1),
                ]
            )
    above = any(row[2].endswith("*") for row in rows)
    return aligned(rows, indent="") + ["* above the recorded amplitudes"] * above
