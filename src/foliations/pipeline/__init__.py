"""The one run, from records to a `Result`."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from foliations.pipeline.whole_run import run

__all__ = ["run"]


def __getattr__(name: str) -> Any:
    """Import on first use, so that `head_start` does not wait for PyTorch."""
    if name != "run":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module(f"{__name__}.whole_run").run
