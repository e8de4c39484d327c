"""Checks that turn a missing library, or an oversized or damaged file, into a clear message."""

import importlib
import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

from foliations.support.memory import available_bytes
from foliations.support.notes import FoliationsError, Notes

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
            "fewer channels. In an HDF5 or TDMS file, data.variable can name a smaller part."
        )


def require_room_for(name: str, count: float) -> None:
    """Refuse the file `name` if `count` numbers cannot be worked on in double precision."""
    require_memory(name, 8.0 * count)


def last_bytes(path: Path) -> bytes:
    """The end of a file: more than one line of a universal file."""
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 256))
        return file.read()


@contextmanager
def logged_as_warnings(handlers: list[logging.Handler], name: str, notes: Notes) -> Iterator[None]:
    """Pass the doubts that a library would print to the notes instead."""

    def divert(record: logging.LogRecord) -> bool:
        notes.warn(f"{name}: {record.getMessage()}")
        return False

    for handler in handlers:
        handler.addFilter(divert)
    try:
        yield
    finally:
        for handler in handlers:
            handler.removeFilter(divert)
