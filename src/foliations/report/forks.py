"""Share out drawing between forked processes. Threads cannot: Matplotlib holds the interpreter."""

import gc
import os
import pickle
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import BinaryIO, TypeVar

Value = TypeVar("Value")

_JOBS_EACH = 4  # a fork costs about as much as one job
_MOST_JOBS = 2048  # their numbers must fit into the smallest pipe, which holds 4096 bytes


def in_processes(jobs: Sequence[Callable[[], Value]], processes: int) -> list[Value]:
    """The jobs' values in order, from up to so many processes, this one included.

    A job that fails in another process is repeated here, so its error is raised as usual.
    """
    helpers = min(processes, len(jobs) // _JOBS_EACH) - 1
    with _old_objects_frozen():
        can_fork = helpers > 0 and len(jobs) <= _MOST_JOBS and _is_alone()
        done = _shared(jobs, helpers) if can_fork else {}
        return [done[index] if index in done else job() for index, job in enumerate(jobs)]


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

    parent = os.getpid()

    def work() -> dict[int, Value]:
        numbers = map(int.from_bytes, iter(lambda: os.read(queue, 2), b""))
        # An orphan must stop, as it holds the lock on the run's folder.
        return {index: jobs[index]() for index in numbers if parent in (os.getpid(), os.getppid())}

    children: dict[int, BinaryIO] = {}
    try:
        with suppress(OSError):  # no memory or no processes to spare
            for _ in range(helpers):
                children |= _forked(work)
        done = work()
        for answer in children.values():
            with suppress(EOFError, pickle.UnpicklingError):
                done |= pickle.load(answer)
        return done
    finally:
        os.close(queue)
        for pid, answer in children.items():
            answer.close()
            with suppress(ProcessLookupError, ChildProcessError):
                os.kill(pid, signal.SIGKILL)
                os.waitpid(pid, 0)


def _forked(work: Callable[[], object]) -> dict[int, BinaryIO]:
    """A child's id, and the pipe on which it answers."""
    reading, writing = os.pipe()
    with open(writing, "wb") as reply:
        answer = open(reading, "rb")  # noqa: SIM115  The caller closes it.
        if pid := os.fork():
            return {pid: answer}
        try:
            answer.close()
            for number in signal.valid_signals():  # the parent alone tells of an interruption
                if callable(signal.getsignal(number)):
                    signal.signal(number, signal.SIG_DFL)
            pickle.dump(work(), reply)
            reply.flush()
        finally:
            os._exit(0)
