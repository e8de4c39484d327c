"""The building's nonlinear modes against three linear ones by PyDMD's BOPDMD.

All start from the training records in memory. The joint fit is given nothing else; separate
foliations and BOPDMD are given three modes and 32 delays. Our time is a run's `fit_seconds`: the
modes, the fit and the backbones. BOPDMD takes one time series, so it fits each record in turn,
without bagging.
"""

import json
import sys
import warnings
from typing import Any

import numpy as np
from processes import least_seconds
from pydmd import BOPDMD

from foliations.pipeline import run
from foliations.records.entry import read_recordings
from foliations.settings import from_keywords
from foliations.support.notes import Notes

DELAY, MODES = 32, 3
SEPARATE = {"joint": False, "delay": DELAY, "modes": MODES}
MODELS: dict[str, dict[str, Any]] = {
    "the joint fit": {},
    "separate spline maps": SEPARATE | {"conjugate_map": "spline", "orders": {"encoder": 1}},
    "separate, `orders=cubic`": SEPARATE | {"orders": "cubic"},
}


def main(folder: str) -> dict[str, Any]:
    given = {"path": folder, "test": [3, 5, 7]}
    recordings = read_recordings(from_keywords(**given).data, Notes())
    windows = [
        np.lib.stride_tricks.sliding_window_view(values - values.mean(axis=0), DELAY, axis=0)
        for values in (record.values for record in recordings.with_role("train"))
    ]
    snapshots = [each.reshape(len(each), -1).T for each in windows]

    def linear() -> None:
        with warnings.catch_warnings(action="ignore"):  # it cannot reach its default tolerance
            for each in snapshots:
                BOPDMD(svd_rank=2 * MODES).fit(each, recordings.dt * np.arange(each.shape[1]))

    def nonlinear(model: dict[str, Any]) -> float:
        result = run(from_keywords(**given, **model), recordings=recordings)
        if len(result.curves) < MODES:
            sys.exit(f"{model} gave {len(result.curves)} backbones")
        return float(result.model.metrics["fit_seconds"])

    seconds = {name: min(nonlinear(model) for _ in range(2)) for name, model in MODELS.items()}
    return {"seconds": seconds, "baseline_seconds": least_seconds(linear, 2)}


if __name__ == "__main__":
    print(json.dumps(main(sys.argv[1])))
