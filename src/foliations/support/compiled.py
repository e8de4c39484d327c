"""The one way that kernels are compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

from numba import njit

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(*fastmath: str) -> Callable[[Kernel], Kernel]:
    """Compile on first use, with these LLVM fast-math flags, and release the GIL in each call.

    Numba caches the result beside the source, or else in the user's cache folder. Where it can
    write to neither, as in a read-only container, every process compiles for itself.
    """

    def decorate(kernel: Kernel) -> Kernel:
        options: dict[str, Any] = {"nogil": True, "fastmath": set(fastmath)}
        try:
            return cast(Kernel, njit(cache=True, **options)(kernel))
        except RuntimeError:
            return cast(Kernel, njit(**options)(kernel))

    return decorate
