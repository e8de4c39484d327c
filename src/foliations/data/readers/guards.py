"""Checks that turn a missing library or an oversized file into a clear message."""

import importlib
import os
import sys
from contextlib import suppress
from pathlib import Path
from types import ModuleType

from foliations.notes import FoliationsError

# Cleaning holds a few copies of the values at once.
_WORKING_COPIES = 4


def import_reader(module: str, package: str, name: str) -> ModuleType:
    """Import the library that the file `name` needs, or say how to install it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise FoliationsError(
            f"{name}: reading this format needs {package}. Install it with "
            f'`pip install {package}`, or every reader with `pip install ".[formats]"`.'
        ) from error


def require_memory(name: str, size: float) -> None:
    """Refuse the file `name` if `size` bytes of its data cannot be worked on."""
    limit = _memory_limit()
    if size * _WORKING_COPIES > limit:
        raise FoliationsError(
            f"{name} declares {size / 1e9:.3g} GB of data, and reading takes {_WORKING_COPIES} "
            f"times that, but memory holds {limit / 1e9:.3g} GB. Save a shorter part or fewer "
            "channels, or name a smaller variable with data.variable."
        )


def _memory_limit() -> float:
    """The least of the machine's memory, its container's and this process's, in bytes."""
    limits = [float("inf")]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
        limits += [
            resource.getrlimit(kind)[0] for kind in (resource.RLIMIT_AS, resource.RLIMIT_DATA)
        ]
        for file in ("memory.max", "memory/memory.limit_in_bytes"):
            with suppress(OSError, ValueError):
                limits.append(int(Path("/sys/fs/cgroup", file).read_text()))
    return min(limit for limit in limits if limit > 0)
