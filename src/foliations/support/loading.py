"""Loading the numerical libraries in a process that the command owns."""

import gc
import os
import sys
from importlib import import_module


def without_library_threads() -> None:
    """Call before NumPy loads. The run never uses them, and a process with threads cannot fork."""
    for library in "OMP", "OPENBLAS", "MKL", "NUMEXPR":
        os.environ[f"{library}_NUM_THREADS"] = "1"
    os.environ.setdefault("JE_ARROW_MALLOC_CONF", "background_thread:false")  # pandas loads Arrow


def load_for_good(*modules: str) -> None:
    """Import these and start Numba, and spare the garbage collector the objects that this makes.

    It would go through them again and again while they load, during the fit, and at exit.
    """
    if "torch" in sys.modules or not gc.isenabled():
        return
    gc.disable()
    try:
        for name in modules:
            import_module(name)
        # Numba would load this at the first call of a kernel, which may be when others wait.
        import_module("numba.core.registry").cpu_target.target_context.refresh()
    finally:
        gc.freeze()
        gc.enable()
