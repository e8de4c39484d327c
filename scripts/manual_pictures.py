"""Run the manual's examples, and put their pictures into docs/pictures/.

The examples' summaries are printed, for their pages.
"""

import shutil
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from foliations.cli.main import main

PICTURES = Path(__file__).resolve().parents[1] / "docs/pictures"
COMMANDS = [
    "example hammered",
    "data.path=hammered data.test=4 backbone.channel=x1 output_dir=hammer",
    "example shaken --shaker",
    "data.path=shaken data.force=force data.test=2 backbone.channel=x1 output_dir=shaker",
    "system=shaw_pierre encoder=reducible output_dir=paper",
    "-m system=shaw_pierre orders=linear,cubic output_dir=sweep",
]
COPIED = [
    "hammer/figures/spectrum.png",
    "hammer/figures/mode_1_result.png",
    "shaker/figures/frequency_response.png",
    "shaker/figures/mode_1_result.png",
    "paper/figures/mode_1_result.png",
    "sweep/backbones.png",
]


def concepts(hits: Path, run: Path) -> Figure:
    """The hammer example's first hit, and its first mode."""
    figure = Figure(figsize=(10, 3), dpi=110, layout="constrained")
    decay, frequency, damping = figure.subplots(1, 3)
    hit = pd.read_csv(hits / "hit_1.csv").query("time < 3")
    curve = pd.read_csv(run / "backbone.csv").query("mode == 1 and trusted == 1")
    recorded = pd.read_csv(run / "recorded.csv").query("mode == 1")
    first = recorded.query("record == 1 and time < 3")
    decay.plot(hit.time, hit.x1, color="0.6", lw=0.7)
    decay.plot(first.time, first.amplitude, label="Amplitude of mode 1")
    decay.set(xlabel="Time (s)", ylabel="x1")
    for axes, column, scale, label in (
        (frequency, "frequency_hz", 1, "Frequency (Hz)"),
        (damping, "damping_ratio_secant", 100, "Secant damping (%)"),
    ):
        for number, own in recorded.groupby("record"):
            name = "As recorded" if number == 1 else None
            axes.plot(scale * own[column], own.amplitude, color="C1", lw=0.7, label=name)
        low, high = scale * curve[f"{column}_low"], scale * curve[f"{column}_high"]
        axes.fill_betweenx(curve.amplitude, low, high, alpha=0.3, lw=0, label="Band")
        axes.plot(scale * curve[column], curve.amplitude, label="Backbone")
        axes.set(xlabel=label, ylabel="Amplitude")
    decay.legend(frameon=False)
    frequency.legend(frameon=False)
    return figure


def foliation() -> Figure:
    """The flow dz/dt = -z, dw/dt = -3 w, seen in the coordinates x = z + w^2 / 3 and y = w."""
    figure = Figure(figsize=(7, 3), dpi=110, layout="constrained")
    axes, w, steps = figure.subplots(), np.linspace(-1, 1), np.linspace(0, 1.5, 6)
    for z in np.exp(-steps):
        axes.plot(z + w**2 / 3, w, color="0.7", label="Leaves" if z == 1 else None)
    for start in 0.9, -0.6:
        other = start * np.exp(-3 * steps)
        label = "Two decays with the same z" if start > 0 else None
        axes.plot(np.exp(-steps) + other**2 / 3, other, "o-", color="C1", ms=4, label=label)
    axes.plot([0, 1.4], [0, 0], label="The mode's manifold")
    axes.set(xticks=[], yticks=[])
    figure.legend(frameon=False, loc="outside upper center", ncols=3)
    return figure


if __name__ == "__main__":
    PICTURES.mkdir(exist_ok=True)
    with TemporaryDirectory() as folder, chdir(folder):
        for command in COMMANDS:
            if main(command.split()):
                raise SystemExit(f"error: `{command}` failed")
        for path in map(Path, COPIED):
            shutil.copy(path, PICTURES / f"{path.parts[0]}_{path.name}")
        concepts(Path("hammered"), Path("hammer")).savefig(PICTURES / "concepts.png")
    foliation().savefig(PICTURES / "foliation.png")
