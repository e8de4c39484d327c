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
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import psutil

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


def python(*arguments: str, code: int = 0, together: bool = False) -> Usage:
    """Run Python in an empty folder.

    The peak memory is that of its largest process. With `together` it is that of all at once, which
    is slower to measure.
    """
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        started = time.perf_counter()
        child = subprocess.Popen(
            [sys.executable, *arguments], cwd=folder, stdout=subprocess.PIPE, stderr=errors
        )
        assert child.stdout is not None
        with ThreadPoolExecutor(1) as watcher:
            peak = watcher.submit(_peak_together if together else lambda _: 0, child.pid)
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
    return Usage(seconds, max(usage.ru_maxrss * unit, peak.result()) / 1e9, output, metrics)


def _peak_together(pid: int) -> int:
    """The most bytes that a process and its children held, with shared pages counted once. Only
    Linux tells, and only there does a run fork."""
    process, peak = psutil.Process(pid), 0
    while sys.platform == "linux" and process.status() != psutil.STATUS_ZOMBIE:
        total = 0
        for each in process, *process.children():
            with suppress(psutil.NoSuchProcess):
                total += each.memory_full_info().pss
        peak = max(peak, total)
        time.sleep(0.05)
    return peak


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
