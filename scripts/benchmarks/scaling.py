"""How the time of separate foliations grows, on three modes with cubic encoders and maps.

`samples` times whole runs, from arrays to backbones and errors. `segments` times the solver's
steps on very short segments, where eliminating their initial states costs most.
"""

import json
import sys
import time
from typing import Any

import numpy as np
from processes import least_seconds

from foliations.pipeline import run
from foliations.records.entry import recordings_from_arrays
from foliations.records.recordings import Recordings
from foliations.settings import Settings, from_keywords
from foliations.solver.plan import requests
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.support.workers import using_threads
from foliations.training.datamodule import DecayDataModule
from foliations.training.model_choice import Selector

LENGTH, DELAY, SHORT = 2000, 8, 10
EXPONENTS = np.array([-0.0015 + 0.4j, -0.002 + 0.93j, -0.0025 + 1.47j])
SHAPES = np.array([[0.4, 0.7, 0.6], [0.7, 0.3, -0.6], [0.6, -0.7, 0.3]])


def decay(rng: np.random.Generator) -> Array:
    """Three hardening modes in closed form, seen by slightly nonlinear sensors with noise."""
    steps = np.arange(LENGTH + DELAY - 1)[:, None]
    start = rng.uniform(0.5, 1, 3)
    amplitude = start * np.exp(EXPONENTS.real * steps)
    lead = 0.005 * (amplitude**2 - start**2) / (2 * EXPONENTS.real)
    values = amplitude * np.cos(EXPONENTS.imag * steps + lead + 7 * rng.random(3)) @ SHAPES
    return values + 0.01 * values**3 + 1e-4 * rng.standard_normal(values.shape)


def problem(samples: int, **more: Any) -> tuple[Settings, Recordings]:
    given = {"delay": DELAY, "decimate": 1, "modes": 3, "orders": "cubic", "ridge": 1e-6}
    settings = from_keywords(dt=0.01, start=0, joint=False, **given, **more)
    rng = np.random.default_rng(0)
    records = [decay(rng) for _ in range(samples // LENGTH)]
    return settings, recordings_from_arrays(records, settings.data, Notes())


def whole_run(samples: int) -> tuple[int, float]:
    settings, recordings = problem(samples)
    started = time.perf_counter()
    train = run(settings, recordings=recordings).prepared.train
    if train.x.shape != (samples, 6):
        sys.exit(f"the run had {train.x.shape} samples and coordinates")
    return samples, time.perf_counter() - started


def steps(segments: int) -> tuple[int, float]:
    settings, recordings = problem(segments * SHORT, segments=[SHORT])
    with using_threads(None):
        prepared = DecayDataModule(settings, recordings).prepared
        selector = Selector(requests(settings, prepared)[0], prepared, settings)

        def three_steps() -> None:
            solver = selector.final_fit(selector.simplest).solver
            for _ in range(3):
                solver.step()

        return len(prepared.train.segmented(SHORT).spans), least_seconds(three_steps, 3)


def main(what: str) -> dict[str, Any]:
    if what == "samples":
        whole_run(10 * LENGTH)  # warms the caches
        sizes = whole_run(200_000), whole_run(2_000_000)
    else:
        sizes = steps(4000), steps(40_000)
    counts, seconds = zip(*sizes, strict=True)
    return {"counts": counts, "seconds": seconds}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1])))
