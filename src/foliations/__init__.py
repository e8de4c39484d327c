"""Nonlinear modal models and backbone curves from hammer and shaker tests."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from foliations.support.notes import FoliationsError, FoliationsWarning

if TYPE_CHECKING:
    from foliations.api import fit
    from foliations.user_model import Model, load

__all__ = ["FoliationsError", "FoliationsWarning", "Model", "fit", "load"]

_HOMES = {"fit": "api", "Model": "user_model", "load": "user_model"}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `--help` does not wait for the numerical libraries."""
    if name not in _HOMES:
        raise AttributeError(f"module 'foliations' has no attribute {name!r}")
    return getattr(import_module(f"foliations.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
