"""Fit each seed's records with the default settings, and print how the results compare."""

import time
import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context

import numpy as np

import foliations
from studies.newtonian import random_structure
from studies.rigs import random_rig
from studies.scoring import FREQUENCY_LIMIT, BandScore, band_scores

WIDEST = 0.00081, 0.039  # median half-widths, so that no band holds by being wide
HEADINGS = (
    *("Seed", "Modes", "Records", "Channels", "Frequency", "Damping", "Warnings", "Cycles"),
    *("Resonances", "In band", "Half-widths off", "s", "Result", "Case"),
)


@dataclass(frozen=True)
class Outcome:
    """One seed's fit."""

    seed: int
    description: str
    modes: int
    found: int
    records: int
    channels: int
    peak_db: float
    errors: tuple[float, float]
    passes: bool
    warnings: list[str]  # a refusal counts as one
    cycles: int  # all false, as are the resonances: neither study has any
    resonances: int
    bands: list[BandScore]
    seconds: float

    @property
    def misfit(self) -> float:
        """The largest error at a trusted amplitude, in half-widths of the band."""
        return max((float(score.misfit.max(initial=0)) for score in self.bands), default=0.0)


def fit_seed(kind: str, noise: str | None, planned: bool, seed: int) -> Outcome:
    """Fit one rig or structure on one thread."""
    known = random_rig(seed) if kind == "rigs" else random_structure(seed, noise, planned)
    started = time.perf_counter()
    try:
        with warnings.catch_warnings(action="ignore", category=foliations.FoliationsWarning):
            model = foliations.fit(
                list(known.records), known.dt, channel=known.channel + 1, threads=1
            )
        metrics = model.metrics
        tables = [model.backbone(mode["mode"]) for mode in metrics["modes"]]
    except foliations.FoliationsError as error:
        tables, metrics = [], {"modes": [], "warnings": [f"Refused: {error}"]}
    frequency, damping = known.worst_errors(tables)
    return Outcome(
        seed,
        known.description,
        len(known.modes),
        len(tables),
        len(known.records),
        len(known.noise_floor),
        known.peak_db,
        (frequency, damping),
        frequency <= FREQUENCY_LIMIT and damping <= known.damping_limit,
        metrics["warnings"],
        sum(len(mode.get("cycles") or ()) for mode in metrics["modes"]),
        len(metrics.get("resonances") or ()),
        band_scores(known, tables),
        time.perf_counter() - started,
    )


def study(
    kind: str, seeds: Sequence[int], noise: str | None, planned: bool, jobs: int, verbose: bool
) -> int:
    """Print a Markdown table and the totals, and return the exit code."""
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|", flush=True)
    outcomes = []
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        for outcome in pool.map(partial(fit_seed, kind, noise, planned), seeds):
            outcomes.append(outcome)
            print(_row(outcome), flush=True)
            for text in outcome.warnings if verbose else ():
                print(f"    {text}", flush=True)
    print("", *totals(outcomes), sep="\n")
    met = targets(kind, planned, outcomes)
    print("", *(f"- {'Met' if ok else 'MISSED'}: {text}" for text, ok in met.items()), sep="\n")
    return int(not all(met.values()))


def targets(kind: str, planned: bool, outcomes: list[Outcome]) -> dict[str, bool]:
    """What the study's exit code stands for, and whether each line holds."""

    def passes(share: float, group: list[Outcome]) -> bool:
        return sum(o.passes for o in group) >= share * len(group)

    if kind == "rigs":
        return {"92 % pass": passes(0.92, outcomes)}
    if planned:
        worst = max(o.errors[0] for o in outcomes)
        return {"80 % pass": passes(0.8, outcomes), "none is 2 % off in frequency": worst < 0.02}
    silent = sum(o.misfit > 3 and not o.warnings for o in outcomes)
    met = {
        "90 % of those with one mode pass": passes(0.9, [o for o in outcomes if o.modes == 1]),
        "at most 2 % are three half-widths off unwarned": silent <= 0.02 * len(outcomes),
    }
    if scores := [score for o in outcomes if o.modes > 1 for score in o.bands]:
        holds = np.hstack([score.holds for score in scores]).mean(axis=1)
        half = np.median(np.hstack([score.half_width for score in scores]), axis=1)
        met["the bands of several modes hold 93 to 99 %"] = (abs(holds - 0.96) <= 0.03).all()
        met[f"their median half-widths are at most {WIDEST[0]:.3%} and {WIDEST[1]:.1%}"] = (
            half <= WIDEST
        ).all()
    return met


def totals(outcomes: list[Outcome]) -> list[str]:
    """The study's figures, a line each."""

    def seeds(label: str, chosen: list[Outcome]) -> str:
        listed = f" (seeds {', '.join(str(o.seed) for o in chosen)})" if chosen else ""
        return f"- {label}: {len(chosen)}{listed}"

    passed = sum(o.passes for o in outcomes)
    lines = [
        f"- Pass: {passed} of {len(outcomes)} ({passed / len(outcomes):.0%})",
        seeds("Passes with a warning", [o for o in outcomes if o.passes and o.warnings]),
        seeds("Misses", [o for o in outcomes if not o.passes]),
        seeds("Misses without a warning", [o for o in outcomes if not (o.passes or o.warnings)]),
        seeds("With a false cycle", [o for o in outcomes if o.cycles]),
        seeds("With a false resonance", [o for o in outcomes if o.resonances]),
    ]
    if not any(o.bands for o in outcomes):
        return lines
    single, several = [o for o in outcomes if o.modes == 1], [o for o in outcomes if o.modes > 1]
    modest = [o for o in single if o.records == 2 and 40 <= o.peak_db <= 60]
    silent = [o for o in outcomes if o.misfit > 3 and not o.warnings]
    lines += [
        seeds("Over three half-widths wrong without a warning", silent),
        "",
        "| Bands at trusted amplitudes | Backbones | Hold the frequency | Hold the damping "
        "| The same in the top fifth | Median half-widths |",
        "|---" * 6 + "|",
    ]
    groups = {
        "All": outcomes,
        "One mode": single,
        "Several modes": several,
        "One mode, two records, 40 to 60 dB": modest,
    }
    for label, group in groups.items():
        if scores := [score for outcome in group for score in outcome.bands]:
            holds = np.hstack([score.holds for score in scores]).mean(axis=1)
            top = np.hstack([score.holds_at_top for score in scores]).mean(axis=1)
            half = np.median(np.hstack([score.half_width for score in scores]), axis=1)
            lines.append(
                f"| {label} | {len(scores)} | {holds[0]:.1%} | {holds[1]:.1%} "
                f"| {top[0]:.1%}, {top[1]:.1%} | {half[0]:.4%}, {half[1]:.2%} |"
            )
    return lines


def _row(o: Outcome) -> str:
    bands = ["", ""]
    if o.bands:
        holds = np.hstack([score.holds for score in o.bands]).mean(axis=1)
        bands = [f"{holds[0]:.0%}, {holds[1]:.0%}", f"{o.misfit:.1f}"]
    cells = [o.seed, f"{o.found} of {o.modes}", o.records, o.channels]
    cells += [f"{o.errors[0]:.3%}", f"{o.errors[1]:.1%}", len(o.warnings), o.cycles, o.resonances]
    cells += [*bands, f"{o.seconds:.0f}", "pass" if o.passes else "MISS", o.description]
    return f"| {' | '.join(map(str, cells))} |"
