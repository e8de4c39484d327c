"""Checks that turn a missing library or an oversized file into a clear message."""

import importlib
from types import ModuleType

from foliations.support.memory import available_bytes
from foliations.support.notes import FoliationsError

_WORKING_COPIES = 6  # of the values, which cleaning holds at once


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
    available = available_bytes()
    if size * _WORKING_COPIES > available:
        raise FoliationsError(
            f"{name} declares {size / 1e9:.3g} GB of data, and reading takes {_WORKING_COPIES} "
            f"times that, but {available / 1e9:.3g} GB of memory is free. Save a shorter part or "
            "fewer channels, or name a smaller variable with data.variable."
        )
