"""model.pt: tensors and plain values only, so that opening one runs no code.

A dataclass is stored as its fields under a `type` tag. Renaming a stored class or field changes
the format, and needs a new version with a migration here.
"""

import dataclasses
import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.manifolds.readout import Readout
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.bases.forcing.factory import basis_from_state
from foliations.bases.splines import RadialSpline
from foliations.modal.coordinates import ModalCoordinates, Mode
from foliations.model.encoder import Encoder
from foliations.model.foliation import Foliation
from foliations.model.low_rank import LowRankTerms
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.spline_map import SplineMap
from foliations.model.terms import DenseTerms
from foliations.support.files import atomic_write
from foliations.support.notes import FoliationsError

FORMAT, FORMAT_VERSION = "foliations model", 1

_TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Backbone,
        DenseTerms,
        Encoder,
        Foliation,
        LowRankTerms,
        ModalCoordinates,
        Mode,
        ModeCurves,
        PolynomialMap,
        RadialSpline,
        Readout,
        ReducedModel,
        SplineMap,
    )
}


def write(path: Path, contents: dict[str, Any]) -> None:
    """Store a model's fields."""
    import torch

    stored = {"format": FORMAT, "format_version": FORMAT_VERSION, "model": pack(contents)}
    with atomic_write(path) as temporary:
        torch.save(stored, temporary)


def read(path: Path, names: list[str]) -> list[Any]:
    """The named fields of those that `write` stored."""
    import torch

    if not path.is_file():
        raise FoliationsError(f"there is no model at {path}. Give a run's folder or its model.pt.")
    try:
        # torch does not check the archive's checksums, and would load altered numbers.
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                raise zipfile.BadZipFile("a checksum fails")
        stored = torch.load(path, map_location="cpu", weights_only=True)
        if stored["format"] != FORMAT:
            raise KeyError("format")
        if stored["format_version"] <= FORMAT_VERSION:
            return [unpack(stored["model"][name]) for name in names]
    except Exception as error:  # torch raises many kinds for a damaged file
        raise FoliationsError(
            f"{path} is damaged, or is not a model saved by foliations. Copy it again, or refit."
        ) from error
    raise FoliationsError(
        f"{path} has format version {stored['format_version']}, and this release reads up to "
        f"{FORMAT_VERSION}. Upgrade foliations."
    )


def pack(value: Any) -> Any:
    """Turn arrays into tensors, and known classes into tagged dictionaries."""
    import torch

    if isinstance(value, np.ndarray):
        return torch.from_numpy(value.copy())
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, complex):
        return {"type": "complex", "fields": {"real": value.real, "imag": value.imag}}
    if type(value) in _TYPES.values():
        fields = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
        return {"type": type(value).__name__, "fields": pack(fields)}
    if hasattr(value, "state"):
        return {"type": "basis", "fields": pack(value.state())}
    if isinstance(value, dict):
        return {key: pack(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(pack, value))
    return value


def unpack(value: Any) -> Any:
    """The inverse of `pack`."""
    if hasattr(value, "numpy"):
        return value.numpy().copy()
    if isinstance(value, list | tuple):
        return type(value)(map(unpack, value))
    if not isinstance(value, dict):
        return value
    if value.keys() != {"type", "fields"}:
        return {key: unpack(item) for key, item in value.items()}
    kind, fields = value["type"], unpack(value["fields"])
    if kind == "basis":
        return basis_from_state(fields)
    return complex(**fields) if kind == "complex" else _TYPES[kind](**fields)
