"""Fit each seed's linear structure with the default settings, and count its modes."""

import warnings
from collections.abc import Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import astuple
from multiprocessing import get_context

import numpy as np

import foliations
from studies.linear import CLEAR_DB, Tally, judged, random_linear

LEAST_FOUND, MOST_FALSE, MOST_NONLINEAR = 0.98, 0.01, 0.02
HEADINGS = "Seed", "Clear", "Found", "Given", "False", "Nonlinear", "Case"


def fit_seed(seed: int) -> tuple[Tally, str, list[str]]:
    """The counts, the case in words, and its warnings. A refusal counts as one."""
    known = random_linear(seed)
    try:
        with warnings.catch_warnings(action="ignore", category=foliations.FoliationsWarning):
            metrics = foliations.fit(list(known.records), known.dt, threads=1).metrics
    except foliations.FoliationsError as error:
        metrics = {"modes": [], "warnings": [f"Refused: {error}"]}
    return judged(known, metrics["modes"]), known.description, metrics["warnings"]


def linear_study(seeds: Sequence[int], jobs: int, verbose: bool) -> int:
    """Print a Markdown table and the totals, and return the exit code."""
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|", flush=True)
    rows = []
    with ProcessPoolExecutor(jobs, get_context("spawn")) as pool:
        for seed, (tally, case, said) in zip(seeds, pool.map(fit_seed, seeds), strict=True):
            rows.append(astuple(tally))
            print("|", " | ".join(map(str, (seed, *rows[-1], case))), "|", flush=True)
            for text in said if verbose else ():
                print(f"    {text}", flush=True)
    total = Tally(*np.sum(rows, axis=0).tolist())
    found = total.found / max(total.clear, 1)
    false, nonlinear = (count / max(total.given, 1) for count in (total.false, total.nonlinear))
    print(
        f"\n- Found: {total.found} of the {total.clear} modes at {CLEAR_DB:g} dB ({found:.1%})",
        f"- False: {total.false} of the {total.given} given ({false:.1%})",
        f"- Called nonlinear: {total.nonlinear} ({nonlinear:.1%})",
        sep="\n",
    )
    return int(found < LEAST_FOUND or false > MOST_FALSE or nonlinear > MOST_NONLINEAR)
