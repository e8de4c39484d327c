"""The ways a command ends: a mistake of the user's, a signal, or without Python's teardown."""

import atexit
import os
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import NoReturn

from foliations.support.notes import FoliationsError

MISTAKE = 2
# Set after a run that has closed all its files, and ran no code of the user's that may hold some.
NOTHING_IS_OPEN = threading.Event()


def describe_mistake(error: BaseException) -> str | None:
    """The message for an error that the user can correct; None for a fault of the program."""
    if isinstance(error, FoliationsError):
        return str(error)
    if isinstance(error, MemoryError) or "can't allocate memory" in str(error):
        return (
            "out of memory. Lower orders.encoder, data.modes or data.delay, "
            "or use fewer samples with data.stop or data.decimate"
        )
    if isinstance(error, RuntimeError) and "no locator available" in str(error):
        return (
            "Numba cannot keep its compiled code, since neither the installation nor the home "
            "folder can be written. Set NUMBA_CACHE_DIR to a folder that can"
        )
    if isinstance(error, OSError) and error.errno is not None:
        place = error.filename2 or error.filename or "a file"
        return (
            f"cannot use {place}: {error.strerror}. "
            "Check the path, its permissions and the free space, or choose another output_dir"
        )
    return None


def run_and_exit(command: Callable[[], int]) -> NoReturn:
    """Exit with a command's code. Taking PyTorch's modules apart would cost another half second."""
    code = None

    def skip_teardown() -> None:
        if code == 0 and NOTHING_IS_OPEN.is_set():
            with suppress(OSError, ValueError):
                sys.stdout.flush()
                sys.stderr.flush()
            os._exit(0)

    atexit.register(skip_teardown)  # before the libraries' handlers, so that it runs after them
    code = command()
    sys.exit(code)


def exit_interrupted(number: int, advice: str | None = "") -> NoReturn:
    """End the process at once, with the shell's code for the signal; in silence if advice is None.

    Files are written atomically, so there is nothing to unwind. An exception would be lost
    inside an import or a finaliser, and a launcher would record it as the job's final result.
    """
    with suppress(OSError, RuntimeError):
        sys.stdout.flush()
    if advice is not None:
        text = f"\nInterrupted by {signal.Signals(number).name}. {advice}".rstrip()
        with suppress(OSError):
            os.write(2, os.fsencode(text + "\n"))
    os._exit(128 + number)


@contextmanager
def on_signals(action: Callable[[int], None]) -> Iterator[None]:
    """Call `action` with the signal's number on Ctrl-C or SIGTERM."""
    in_main_thread = threading.current_thread() is threading.main_thread()
    numbers = (signal.SIGINT, signal.SIGTERM) if in_main_thread else ()
    before = {number: signal.signal(number, lambda got, _: action(got)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


@contextmanager
def exit_on_signals(advice: str | None = "") -> Iterator[None]:
    """Make Ctrl-C and SIGTERM end the process with a line of advice and no traceback."""
    with on_signals(lambda number: exit_interrupted(number, advice)):
        yield
