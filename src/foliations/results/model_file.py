"""model.pt: tensors and plain values only, so that opening one runs no code.

A dataclass is stored as its fields under a `type` tag. Renaming a stored class or field changes
the format, and needs a new version with a migration here. Version 2 added the joint model, and
version 3 its encoder and the model of a shaker test. Each also added fields whose defaults
serve for the earlier ones.
"""

import zipfile
from pathlib import Path
from typing import Any

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import Cycle, ModeCurves
from foliations.analysis.manifolds.readout import Readout
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.bases.forcing.factory import basis_from_state
from foliations.bases.splines import RadialSpline
from foliations.modal.coordinates import ModalCoordinates, Mode
from foliations.model.encoder import Encoder
from foliations.model.foliation import Foliation
from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow
from foliations.model.joint.joint_model import JointModel, Spread
from foliations.model.joint.window_encoder import Correction, WindowEncoder
from foliations.model.low_rank import LowRankTerms
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.shaken.driven_map import DrivenMap
from foliations.model.shaken.sampling import Sampling
from foliations.model.shaken.shaken_model import Scales, ShakenModel
from foliations.model.spline_map import SplineMap
from foliations.model.terms import DenseTerms
from foliations.support.files import atomic_write
from foliations.support.notes import FoliationsError
from foliations.support.packing import packed, unpacked

FORMAT, FORMAT_VERSION = "foliations model", 3

_TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        Backbone,
        Correction,
        Cycle,
        Decoder,
        DenseTerms,
        DrivenMap,
        Encoder,
        Flow,
        Foliation,
        JointModel,
        LowRankTerms,
        ModalCoordinates,
        Mode,
        ModeCurves,
        PolynomialMap,
        RadialSpline,
        Readout,
        ReducedModel,
        Sampling,
        Scales,
        ShakenModel,
        SplineMap,
        Spread,
        WindowEncoder,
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
    return packed(value, _TYPES)


def unpack(value: Any) -> Any:
    """The inverse of `pack`."""
    return unpacked(value, {**_TYPES, "basis": lambda **state: basis_from_state(state)})
