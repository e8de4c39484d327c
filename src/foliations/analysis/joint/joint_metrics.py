"""A joint fit's figures, under the keys that a separate foliation has."""

import math
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import ModeErrors

Errors: TypeAlias = Sequence[ModeErrors] | None


def joint_foliation_metrics(
    model: JointModel,
    curves: Sequence[ModeCurves],
    errors: tuple[Errors, Errors, Errors],
    status: str,
    steps: int,
) -> list[dict[str, Any]]:
    """One entry for each mode. `errors` are those of training, validation and test."""
    train, validation, test = errors
    rad_s = np.array([own.fitted.frequency_rad_s[0] for own in curves])
    growth = -rad_s * [own.fitted.damping_ratio[0] for own in curves]
    entries = []
    for mode in range(len(curves)):
        gain = math.exp(growth[mode] * model.step)
        entry: dict[str, Any] = {
            "name": f"mode_{mode + 1}",
            "model": "joint map and decoder",
            "exponents": [[float(growth[mode]), float(rad_s[mode])]],
            "spectral_intervals": [[gain, gain]],
            "spectral_quotient": float(growth[mode] / growth.max()) if growth.max() < 0 else None,
            "status": status,
            "steps": steps,
        }
        for name, own in ("train", train), ("test", test):
            entry[f"{name}_error_mean"] = float(own[mode].relative.mean()) if own else None
            entry[f"{name}_error_max"] = float(own[mode].relative.max()) if own else None
            entry[f"{name}_nrmse"] = own[mode].nrmse if own else None
        entry["latent_kept"] = 1.0  # the gauge leaves the latent signal nothing to shrink by
        entry["validation_error"] = validation[mode].nrmse if validation else None
        entries.append(entry)
    return entries


def joint_score(errors: Sequence[ModeErrors]) -> float:
    """The relative error of all the latent signals together."""
    squares = np.sum([[own.error @ own.error, own.amplitude @ own.amplitude] for own in errors], 0)
    return math.sqrt(squares[0] / max(squares[1], 1e-300))
