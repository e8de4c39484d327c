"""A stand-in for the fit, so that the command line is tested without its seconds of imports.

`seed` picks what it does: see the constants.
"""

import json
import os
import signal
import time

from foliations.cli.compose import as_yaml
from foliations.support.notes import FoliationsError

MISTAKE, CRASH, NO_MEMORY, WAIT_ONCE, KILLED, ALONE = range(101, 107)


def fit(settings, folder, progress):
    checkpoint = folder / "checkpoints" / "mode_1.ckpt"
    if settings.seed == MISTAKE:
        raise FoliationsError("=the data are wrong")
    if settings.seed == CRASH:
        raise ZeroDivisionError("a bug")
    if settings.seed == NO_MEMORY:
        raise MemoryError
    if settings.seed == KILLED:
        os.kill(os.getpid(), signal.SIGKILL)
    if settings.seed == ALONE:
        os.mkdir("busy")  # fails while another job is here
        time.sleep(3)
        os.rmdir("busy")
    resumed = checkpoint.exists()
    checkpoint.parent.mkdir(exist_ok=True)
    checkpoint.write_text(str(os.getpid()))
    if settings.seed == WAIT_ONCE and not resumed:
        time.sleep(60)
    score = 1 / (settings.orders.map or 1)
    rows = [f"1,data,{step},{7 - score * step**2},0.01,{int(step > 2)}" for step in range(4)]
    header = "mode,source,amplitude,frequency_hz,damping_ratio,extrapolated"
    (folder / "backbone.csv").write_text("\n".join([header, *rows]))
    (folder / "config.yaml").write_text(as_yaml(settings), encoding="utf-8")
    modes = [{"mode": 1, "frequency_hz": 7.0, "damping_ratio": 0.01}]
    metrics = {"modes": modes, "validation_score": score, "resumed": resumed, "warnings": []}
    (folder / "metrics.json").write_text(json.dumps(metrics))
    return score, f"Results are in {folder}"
