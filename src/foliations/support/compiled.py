"""The one way that kernels are compiled."""

import hashlib
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import CodeType, ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numba import njit
from numba.core.caching import FunctionCache
from numba.extending import is_jitted

Kernel = TypeVar("Kernel", bound=Callable[..., Any])


def compiled(*fastmath: str) -> Callable[[Kernel], Kernel]:
    """Compile on first use, with these LLVM fast-math flags, and release the GIL in each call.

    Numba caches the result beside the source, or else in the user's cache folder. Where it can
    write to neither, as in a read-only container, every process compiles for itself.
    """

    def decorate(kernel: Kernel) -> Kernel:
        dispatcher: Any = njit(nogil=True, fastmath=set(fastmath))(kernel)
        if is_jitted(dispatcher):  # it is not under NUMBA_DISABLE_JIT
            with suppress(RuntimeError):
                dispatcher._cache = _Cache(dispatcher)  # type: ignore[attr-defined]
        return cast(Kernel, dispatcher)

    return decorate


class _Cache(FunctionCache):
    """Also goes stale when a kernel or a constant that this kernel uses has changed.

    Numba compiles both into the caller, but watches only the caller's own file. It has no public
    way to extend the key, so a test pins this one.
    """

    def __init__(self, kernel: Any) -> None:
        super().__init__(kernel.py_func)
        self._kernel = kernel

    def _index_key(self, sig: Any, codegen: Any) -> tuple[Any, ...]:
        digest = hashlib.sha256("\n".join(_contents(self._kernel, set())).encode())
        return *super()._index_key(sig, codegen), digest.hexdigest()


def _contents(value: Any, seen: set[Any]) -> Iterator[str]:
    """All that Numba freezes of a value, in words that are the same in every process."""
    if is_jitted(value) and value not in seen:
        seen.add(value)
        function = value.py_func
        cells = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = value.targetoptions, function.__code__, function.__defaults__, cells
        yield from _contents([*parts, _globals_of(function)], seen)
    elif isinstance(value, CodeType):
        yield from _contents([value.co_code, value.co_names, value.co_consts], seen)
    elif isinstance(value, dict):
        yield from _contents(sorted(value.items()), seen)
    elif isinstance(value, set | frozenset):
        yield repr(sorted(map(repr, value)))
    elif isinstance(value, tuple | list):
        yield str(len(value))
        for item in value:
            yield from _contents(item, seen)
    elif isinstance(value, np.ndarray):
        yield repr((value.dtype, value.shape, value.tobytes()))
    elif value is None or np.isscalar(value):
        yield repr(value)
    else:  # a library's function, a type or a named tuple
        yield repr((getattr(value, "__name__", None), getattr(value, "_fields", None)))


def _globals_of(function: Any) -> list[Any]:
    """What its names can stand for, in its own module or as `module.name` in its package."""
    package, names = function.__module__.partition(".")[0], sorted(_names(function.__code__))
    scopes, values = [function.__globals__], []
    for scope in scopes:
        for value in (scope[name] for name in names if name in scope):
            values.append(value)
            is_own = isinstance(value, ModuleType) and value.__name__.partition(".")[0] == package
            if is_own and not any(vars(value) is other for other in scopes):
                scopes.append(vars(value))
    return values


def _names(code: CodeType) -> set[str]:
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return set(code.co_names).union(*inner)
