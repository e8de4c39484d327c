"""Every measurement has a process of its own, so that its time and memory are its alone.

The parent imports nothing large: a child's peak memory starts from its parent's.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

HERE = Path(__file__).resolve().parent
TRAIN = str(HERE.parents[1] / "train.py")


class Failure(Exception):
    """A process ended with the wrong exit code."""


@dataclass(frozen=True)
class Usage:
    """What a whole process took and printed."""

    seconds: float
    peak_gb: float
    output: str
    metrics: dict[str, Any]  # of the run that it wrote, if any


def python(*arguments: str, code: int = 0) -> Usage:
    """Run Python in an empty folder."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, stderr=errors
        )
        assert child.stdout is not None
        output = child.stdout.read().decode()
        _, status, usage = os.wait4(child.pid, 0)
        seconds = time.perf_counter() - started
        child.returncode = os.waitstatus_to_exitcode(status)
        if child.returncode != code:
            errors.seek(0)
            raise Failure(f"{' '.join(arguments)} exited {child.returncode}:\n{errors.read()}")
        written = next(Path(folder).rglob("metrics.json"), None)
        metrics = json.loads(written.read_text()) if written else {}
    unit = 1 if sys.platform == "darwin" else 1024
    return Usage(seconds, usage.ru_maxrss * unit / 1e9, output, metrics)


def measure(module: str, *arguments: str) -> tuple[dict[str, Any], Usage]:
    """The figures that a module of this folder prints as JSON."""
    usage = python(str(HERE / f"{module}.py"), *arguments)
    return json.loads(usage.output.splitlines()[-1]), usage


def least_seconds(work: Callable[[], object], repeats: int) -> float:
    """The time of the quickest call. The first one warms the caches."""
    times = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        times.append(time.perf_counter() - started)
    return min(times)
