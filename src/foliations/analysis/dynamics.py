"""What is asked of each kind of model, where they differ."""

from collections.abc import Sequence
from functools import partial
from typing import TypeAlias

from foliations.analysis.backbones import readable
from foliations.analysis.backbones.mode_backbone import ModeCurves, mode_curves
from foliations.analysis.joint.joint_curves import joint_curves, joint_shape
from foliations.analysis.joint.joint_text import describe_joint
from foliations.analysis.manifolds import prediction
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.analysis.shaken.shaken_curves import describe_shaken, shaken_curves, shaken_shape
from foliations.model.joint import encoding
from foliations.model.joint.joint_model import JointModel
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.support.arrays import Array

Dynamics: TypeAlias = ReducedModel | JointModel | ShakenModel


def curves_of(
    model: Dynamics, index: int, channels: list[int], parameter: float | None
) -> ModeCurves:
    """The backbone of a foliation, or of a joint model's mode."""
    if isinstance(model, JointModel):
        unforced, channels = model.over_phases(channels)
        return joint_curves(unforced, index, channels, parameter)
    if isinstance(model, ShakenModel):
        return shaken_curves(model, index, channels)
    return mode_curves(model, index, channels, parameter)


def shape_of(
    model: Dynamics, curves: ModeCurves, amplitude: float, parameter: float | None
) -> Array:
    """Each channel's complex fundamental (channel,). The largest is 1."""
    if isinstance(model, JointModel):
        return joint_shape(model, curves, amplitude, parameter)
    if isinstance(model, ShakenModel):
        return shaken_shape(model, curves, amplitude)
    return readable.mode_shape(model, curves, amplitude, parameter)


def columns_of(model: Dynamics, index: int) -> list[int]:
    """Its latent coordinates."""
    if not isinstance(model, ReducedModel):
        return [2 * index, 2 * index + 1]
    return list(model.foliations[index].columns)


def encode(model: Dynamics, values: Array, alpha: Array) -> Array:
    """Latent coordinates (sample, latent)."""
    if isinstance(model, JointModel):
        encoded = partial(encoding.encode, model, parameter=model.parameter(alpha))
        return encoded(encoding.without_forcing(model, values, alpha, encoded))
    if isinstance(model, ShakenModel):
        return model.encode(values, alpha)
    return prediction.encode_record(model, values, alpha)


def initial_state(
    model: Dynamics, values: Array, alpha: Array, usable: Array | None = None
) -> Array:
    """The latent state at the first sample whose free run best matches `values`. As in its fit, a
    joint model takes only the `usable` ones."""
    if isinstance(model, JointModel):
        return encoding.best_start(model, values, alpha, usable)
    if isinstance(model, ShakenModel):
        return model.initial_state(values, alpha, usable)
    return prediction.fit_initial_state(model, values, alpha)[0]


def free_run(model: Dynamics, initial: Array, alpha: Array) -> Array:
    """Latent coordinates (sample, latent); not finite where the model overflows."""
    if not isinstance(model, ReducedModel):
        return model.free_run(initial, alpha)
    return prediction.free_run(model, initial[None], alpha)[0]


def describe(
    model: Dynamics,
    curves: Sequence[ModeCurves],
    channels: Sequence[str],
    amplitude_in: str,
    parameter: float | None,
    shapes: dict[int, Array] | None = None,
) -> dict[str, str]:
    """Each part in readable form, by its title. `shapes` spares finding the usual ones again."""
    if isinstance(model, JointModel):
        return describe_joint(model, curves, channels, amplitude_in, parameter)
    if isinstance(model, ShakenModel):
        return describe_shaken(model, curves, channels, amplitude_in)
    shapes = readable.usual_shapes(model, curves, parameter) if shapes is None else shapes
    return readable.describe(model, curves, shapes, channels, amplitude_in, parameter)
