"""The one pool of threads that a run uses.

BLAS is held to one thread and the work is split into chunks instead. Nothing is oversubscribed,
and sums are taken in a fixed order, so the result does not depend on the number of threads.
"""

import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from itertools import combinations_with_replacement
from typing import TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  Its BLAS must be loaded before it can be limited.
from threadpoolctl import threadpool_limits

from foliations.support.arrays import Array
from foliations.support.forks import available_cores

Item = TypeVar("Item")
Value = TypeVar("Value")

_TILE = 512
# On items of fewer seconds, threads lose more to the interpreter lock than they gain.
_BRIEF = 0.002
_seconds: dict[object, float] = {}  # that each function's last item took

_pool: ContextVar[tuple[ThreadPoolExecutor, int] | None] = ContextVar("pool", default=None)


@contextmanager
def using_threads(count: int | None) -> Iterator[None]:
    """Let `in_parallel` use this many threads; by default, one for each available core."""
    count = count or available_cores()
    with threadpool_limits(1), ThreadPoolExecutor(count) as executor:
        token = _pool.set((executor, count) if count > 1 else None)
        try:
            yield
        finally:
            _pool.reset(token)


def in_parallel(function: Callable[[Item], Value], items: Iterable[Item]) -> Iterator[Value]:
    """Map in order, with few results held at once. A nested call runs in its own thread.

    Overflow is silent here: callers test their results for it.
    """

    def quietly(item: Item) -> Value:
        with np.errstate(over="ignore", invalid="ignore"):
            return function(item)

    pool, items = _pool.get(), list(items)
    if pool is None or len(items) < 2:
        yield from map(quietly, items)
        return
    task = getattr(function, "__code__", type(function))

    def timed(item: Item) -> Value:
        started = time.thread_time()
        value = quietly(item)
        _seconds[task] = time.thread_time() - started
        return value

    while items and _seconds.get(task, 0.0) < _BRIEF:
        yield timed(items.pop(0))
    executor, count = pool
    pending: deque[Future[Value]] = deque()
    for item in items:
        pending.append(executor.submit(timed, item))
        if len(pending) > count + 1:
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()


def row_blocks(count: int, rows: int) -> list[slice]:
    """Slices of at most `rows` that cover `count` rows, one at a time if `rows` is less."""
    rows = max(rows, 1)
    return [slice(first, min(first + rows, count)) for first in range(0, count, rows)]


def gram(part: Callable[[slice], Array], blocks: list[slice], width: int) -> Array:
    """A^T A, for the matrix A (row, width) that `part` gives a block of rows at a time."""
    total = np.zeros((width, width))
    if width <= 2 * _TILE:

        def square(block: slice) -> Array:
            rows = part(block)
            return rows.T @ rows

        for own in in_parallel(square, blocks):
            total += own
        return total

    # The threads share out a wide result, so that none holds a copy of it.
    def add(rows: Array, tile: tuple[slice, slice]) -> None:
        total[tile] += rows[:, tile[0]].T @ rows[:, tile[1]]

    tiles = list(combinations_with_replacement(row_blocks(width, _TILE), 2))
    for block in blocks:
        list(in_parallel(partial(add, part(block)), tiles))
    for first, second in tiles:
        total[second, first] = total[first, second].T
    return total
