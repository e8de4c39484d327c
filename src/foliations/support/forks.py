"""Work in forked processes. Threads would wait while Matplotlib draws or PyTorch loads."""

import gc
import os
import pickle
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from itertools import chain
from typing import Any, BinaryIO, TypeVar

Value = TypeVar("Value")

_JOBS_EACH = 4  # a fork costs about as much as one job
_MOST_JOBS = 2048  # their numbers must fit into the smallest pipe, which holds 4096 bytes
_WATCH = 0.05  # seconds between a child's looks for its parent


def available_cores() -> int:
    """The cores this process may run on."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def in_processes(jobs: Sequence[Callable[[], Value]], processes: int) -> list[Value]:
    """The jobs' values in order, from up to so many processes, this one included.

    A job that fails in another process is repeated here, so its error is raised as usual.
    """
    helpers = min(processes, len(jobs) // _JOBS_EACH) - 1
    with _old_objects_frozen():
        can_fork = helpers > 0 and len(jobs) <= _MOST_JOBS and _is_alone()
        done = _shared(jobs, helpers) if can_fork else {}
        return [done[index] if index in done else job() for index, job in enumerate(jobs)]


@contextmanager
def running_ahead(work: Callable[[], Iterable[Value]]) -> Iterator[Iterator[Value]]:
    """The values of `work`, from a process that starts now and does not wait for them to be taken.

    They end early if it fails, and there are none if it cannot be started.
    """
    with _children(work, int(_is_alone())) as answers:
        yield (value for answer in answers for value in _received(answer))


def _is_alone() -> bool:
    """A fork is safe only in a process of one thread, and only Linux lets us count them."""
    with suppress(OSError):
        return sys.platform == "linux" and len(os.listdir("/proc/self/task")) == 1
    return False


@contextmanager
def _old_objects_frozen() -> Iterator[None]:
    """Collecting garbage among PyTorch's objects would take a fifth of the time."""
    is_ours = not gc.get_freeze_count()
    if is_ours:
        gc.freeze()
    try:
        yield
    finally:
        if is_ours:
            gc.unfreeze()


def _shared(jobs: Sequence[Callable[[], Value]], helpers: int) -> dict[int, Value]:
    queue, filling = os.pipe()
    os.write(filling, b"".join(index.to_bytes(2) for index in range(len(jobs))))
    os.close(filling)

    def work() -> Iterator[tuple[int, Value]]:
        for index in map(int.from_bytes, iter(lambda: os.read(queue, 2), b"")):
            yield index, jobs[index]()

    try:
        with _children(work, helpers) as answers:
            return dict(chain(work(), *map(_received, answers)))
    finally:
        os.close(queue)


def _received(answer: BinaryIO) -> Iterator[Any]:
    with suppress(EOFError, pickle.UnpicklingError):
        while True:
            yield pickle.load(answer)


@contextmanager
def _children(work: Callable[[], Iterable[object]], count: int) -> Iterator[list[BinaryIO]]:
    """The pipes on which so many processes send the values of `work`. None outlives the block."""
    children: dict[int, BinaryIO] = {}
    try:
        with suppress(OSError):  # no memory or no processes to spare
            for _ in range(count):
                children |= _forked(work)
        yield list(children.values())
    finally:
        for pid, answer in children.items():
            answer.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _forked(work: Callable[[], Iterable[object]]) -> dict[int, BinaryIO]:
    """A child's id, and the pipe on which it answers."""
    parent, (reading, writing) = os.getpid(), os.pipe()
    with open(writing, "wb") as reply:
        answer = open(reading, "rb")  # noqa: SIM115  The caller closes it.
        if pid := os.fork():
            return {pid: answer}
        try:
            answer.close()
            for number in signal.valid_signals():  # the parent alone tells of an interruption
                if callable(signal.getsignal(number)):
                    signal.signal(number, signal.SIG_DFL)
            threading.Thread(target=_end_with, args=[parent], daemon=True).start()
            with ThreadPoolExecutor(1) as sender:  # a full pipe must not hold up the work
                for value in work():
                    sender.submit(reply.write, pickle.dumps(value, pickle.HIGHEST_PROTOCOL))
                    sender.submit(reply.flush)
        finally:
            os._exit(0)


def _end_with(parent: int) -> None:
    """An orphan must stop, as it holds the lock on the run's folder."""
    while os.getppid() == parent:
        time.sleep(_WATCH)
    os._exit(0)
