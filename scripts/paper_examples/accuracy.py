"""The presets' worst errors over several seeds, against the curves from their equations."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import mode_curves
from foliations.analysis.equations.exact_curves import equation_backbones
from foliations.pipeline import run
from foliations.results.result import Result
from foliations.settings import Settings, from_keywords
from foliations.support.notes import FoliationsError, Notes
from foliations.systems.equations import load_equations


@dataclass(frozen=True)
class Case:
    """Targets are for frequency (%), damping (%) and the mean test E_rel, by largest amplitude."""

    system: str
    seeds: int
    targets: dict[float, tuple[float, float, float | None]]
    options: dict[str, Any] = field(default_factory=dict)
    parameters: tuple[float | None, ...] = (None,)


CASES = [
    *(
        Case("shaw_pierre", 5, {0.6: targets}, {"encoder": encoder, "orders": orders})
        for orders, targets in [("cubic", (0.05, 2, 2e-3)), ("quintic", (0.005, 1, 4e-4))]
        for encoder in ("generic", "reducible")
    ),
    Case("shaw_pierre_forced", 3, {0: (0.02, 1, None), 0.4: (0.05, 3, 1e-3)}),
    Case("shaw_pierre_forced", 3, {0.4: (0.05, 3, 1e-3)}, {"encoder": "reducible"}),
    Case("shaw_pierre_parametric", 3, {0.6: (0.05, 3, None)}, {}, (0.41, 0.48988, 0.55, 0.59)),
    Case("car_following", 3, {0: (0.02, 1, 5e-4)}),
    Case("car_following_forced", 3, {0: (0.02, 1, 5e-4)}),
]
STEP_TARGET = 0.005  # % of the frequency, when the sampling step is halved


def print_table(systems: list[str], threads: int | None) -> bool:
    """Print a Markdown table. Returns whether every target is met."""
    print("| System | Seeds | Amplitudes | Frequency (%) | Damping (%) | Mean test E_rel |")
    print("|---|---|---|---|---|---|")
    met = True
    for case in (case for case in CASES if case.system in systems):
        label = " ".join([case.system, *(f"{key}={value}" for key, value in case.options.items())])
        worst = np.max([list(_errors(case, seed, threads)) for seed in range(case.seeds)], axis=0)
        for (top, targets), errors in zip(case.targets.items(), worst, strict=True):
            cells = [_cell(*pair) for pair in zip(errors, targets, strict=True)]
            met &= not any("missed" in cell for cell in cells)
            amplitudes = f"0 to {top}" if top else "0"
            print(f"| `{label}` | {case.seeds} | {amplitudes} | {' | '.join(cells)} |", flush=True)
    print("\nEach figure is the worst over the seeds, with its target in brackets.")
    if "shaw_pierre" in systems:
        cell = _cell(_step_dependence(threads), STEP_TARGET)
        met &= "missed" not in cell
        print(f"Halving the step of `shaw_pierre` moves its frequency, in %, by {cell}.")
    return met


def _cell(error: float, target: float | None) -> str:
    if target is None:
        return f"{error:.2g}"
    return f"{error:.2g} ({target:g}{'' if error <= target else ', missed'})"


def _settings(system: str, seed: int, threads: int | None, **options: Any) -> Settings:
    fit_only = {"equations": False}
    return from_keywords(system=system, seed=seed, threads=threads, backbone=fit_only, **options)


def _errors(case: Case, seed: int, threads: int | None) -> Iterator[tuple[float, float, float]]:
    """One seed's figures, for each of the case's amplitudes."""
    result = run(_settings(case.system, seed, threads, **case.options))
    pairs = [_fitted_and_exact(result, max(case.targets), value) for value in case.parameters]
    for top in case.targets:
        frequency, *dampings = np.max([_differences(*pair, top) for pair in pairs], axis=0)
        yield frequency, np.max(dampings), result.metrics["modes"][0]["test_error_mean"]


def _fitted_and_exact(
    result: Result, top: float, parameter: float | None
) -> tuple[Backbone, Backbone]:
    own, channels = result.curves[0], result.backbone_channels
    if parameter is not None:
        own = mode_curves(result.reduced, own.foliation, channels, parameter)
    exponent = own.fitted.frequency_rad_s[0] * (1j - own.fitted.damping_ratio[0])
    equations, notes = load_equations(result.settings.system), Notes()
    exact = equation_backbones(equations, exponent, channels, max(top, 0.1), parameter, notes)
    if not exact:
        raise FoliationsError(notes.remarks[0])
    return own.fitted, exact[0]


def _differences(curve: Backbone, other: Backbone, top: float) -> list[float]:
    """The largest, in %, in frequency and both damping ratios. NaN if a curve ends below `top`."""
    at = np.linspace(0, top, 61)
    differences = []
    for name in "frequency_rad_s", "damping_ratio", "damping_ratio_secant":
        own, theirs = (
            np.interp(at, each.amplitude, getattr(each, name), right=np.nan)
            for each in (curve, other)
        )
        differences.append(100 * float(np.abs(own / theirs - 1).max()))
    return differences


def _step_dependence(threads: int | None) -> float:
    """The same trajectories and segments, sampled twice as often."""
    coarse = _settings("shaw_pierre", 0, threads)
    system, training = coarse.system, coarse.training
    fine = replace(
        coarse,
        system=replace(system, dt=system.dt / 2, samples=2 * system.samples),
        training=replace(training, segments=2 * training.segments),
    )
    return _differences(run(fine).curves[0].fitted, run(coarse).curves[0].fitted, 0.6)[0]
