"""Draw docs/sloshing.png, the README's picture: python scripts/readme_figure.py FOLDER

FOLDER holds sloshing.mat and sloshing_response.csv; docs/accuracy.md says where they come from.
"""

import sys
from pathlib import Path

import pandas as pd
from matplotlib.figure import Figure

from foliations.pipeline import run
from foliations.settings import from_keywords

CALIBRATED = 0.17
AMPLITUDE = "Amplitude (% of the tank's width)"


def draw(folder: Path) -> Figure:
    model = run(from_keywords(path=str(folder / "sloshing.mat"))).model
    points = pd.read_csv(folder / "sloshing_response.csv")
    figure = Figure(figsize=(10, 3.6), dpi=120, layout="constrained")
    frequency, damping, response = figure.subplots(1, 3, sharey=True, width_ratios=[1, 1, 1.8])

    curve = model.backbone().query("trusted == 1")
    for axes, column, scale, label in (
        (frequency, "frequency_hz", 1, "Frequency (Hz)"),
        (damping, "damping_ratio_secant", 100, "Damping ratio (%)"),
    ):
        low, high = scale * curve[f"{column}_low"], scale * curve[f"{column}_high"]
        axes.fill_betweenx(curve.amplitude, low, high, alpha=0.3, lw=0, label="95 % band")
        axes.plot(scale * curve[column], curve.amplitude, lw=1, label="Backbone")
        axes.set(xlabel=label, title="From three decays")
    frequency.set(ylabel=AMPLITUDE, ylim=(0, 1.1 * points.amplitude.max()))
    frequency.legend(frameon=False)

    known = points[points.level == CALIBRATED]
    gain = model.calibrate(known, excitation="base", quantity="displacement")
    for number, (level, own) in enumerate(points.groupby("level"), start=1):
        colour, table = f"C{number}", model.response(level, gain=gain)
        stable = table.amplitude.where(table.stable == 1)
        response.plot(table.frequency_hz, table.amplitude, ":", color=colour, lw=1)
        response.plot(table.frequency_hz, stable, color=colour, lw=1)
        label = f"Shaken by {level:g} %" + " (sets the gain)" * (level == CALIBRATED)
        response.plot(own.frequency_hz, own.amplitude, "o", color=colour, ms=2.5, label=label)
    response.set(
        xlabel="Forcing frequency (Hz)",
        xlim=(points.frequency_hz.min(), points.frequency_hz.max()),
        title="Predicted response, and measured points",
    )
    response.legend(frameon=False, fontsize="small", loc="upper right")
    return figure


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    draw(Path(sys.argv[1])).savefig(Path(__file__).resolve().parents[1] / "docs" / "sloshing.png")
