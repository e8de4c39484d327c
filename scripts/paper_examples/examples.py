"""The examples with the paper's own settings, where the presets have quicker or better ones."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from comparison import draw_comparison

from foliations.pipeline import run
from foliations.report.outputs import write_outputs
from foliations.report.summary import summary
from foliations.results.folder import held, output_folder, prepared
from foliations.results.result import Result
from foliations.settings import from_keywords

_CARS = {"orders": {"map": 3, "encoder": 2}, "ridge": 1e-7}
PAPER: dict[str, dict[str, Any]] = {
    "shaw_pierre": {"orders": "cubic", "encoder": "reducible"},
    "shaw_pierre_forced": {"orders": "cubic", "encoder": "reducible", "nodes": 19},
    "shaw_pierre_parametric": {"orders": "cubic", "degree": 4},
    "car_following": _CARS,
    "car_following_forced": _CARS | {"nodes": 17},
}
# The paper lays each forced system over its autonomous one.
FIGURES = {
    "shaw_pierre": {"autonomous": "shaw_pierre", "forced": "shaw_pierre_forced"},
    "shaw_pierre_parametric": {"alpha = 0.48988": "shaw_pierre_parametric"},
    "car_following": {"autonomous": "car_following", "forced": "car_following_forced"},
}


def reproduce(systems: list[str], output: Path, threads: int | None) -> None:
    """Write a run for each system, and the figures that join them."""
    results = {name: _run(name, output / name, threads) for name in systems}
    for figure, members in FIGURES.items():
        if shown := {label: results[name] for label, name in members.items() if name in results}:
            draw_comparison(figure, shown, output / f"{figure}.png")
            print(f"Drew {output / figure}.png")
    print("Each run's figures/mode_1_prediction.png shows the data against the prediction.")


def _run(name: str, place: Path, threads: int | None) -> Result:
    settings = from_keywords(system=name, threads=threads, **PAPER[name])
    plain_weights = [replace(entry, focus=None) for entry in settings.foliations or []]
    folder = output_folder(str(place), name)
    with held(folder), prepared(folder, True):
        result = run(replace(settings, foliations=plain_weights), folder=folder, progress=True)
        write_outputs(result, folder)
    print(f"{name}\n{summary(result, folder)}\n", flush=True)
    return result
