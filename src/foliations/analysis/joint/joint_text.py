"""A joint model as text."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.backbones.readable import SHAPE_AT, mode_paragraphs, mode_title
from foliations.analysis.joint.interactions import FELT_AT, pulls, resonances
from foliations.analysis.joint.joint_curves import joint_shape
from foliations.model.joint.joint_model import JointModel
from foliations.support.arrays import Array
from foliations.support.wording import aligned

_MOST_CHANNELS = 32  # in a shape's table


def describe_joint(
    model: JointModel,
    curves: Sequence[ModeCurves],
    channels: Sequence[str],
    amplitude_in: str,
    parameter: float | None,
) -> dict[str, str]:
    """The text of each mode, by its title."""
    (frequency, decay), texts = pulls(model, parameter), {}
    exchanges = resonances(model)
    for mode, own in enumerate(curves):
        shape = joint_shape(model, own, SHAPE_AT * own.largest_amplitude, parameter)
        parts = _own_parts(own, shape, channels, amplitude_in) if own.largest_amplitude else []
        rows = [
            [
                str(other + 1),
                f"{100 * frequency[mode, other]:+.3g}",
                f"{100 * decay[mode, other]:+.3g}",
            ]
            for other in range(len(curves))
            if math.hypot(frequency[mode, other], decay[mode, other]) > 1e-6
        ]
        if rows:
            opening = (
                f"The equations hold while the other modes rest. At {FELT_AT:.0%} of this mode's "
                "largest amplitude, another at its own largest changes them by:"
            )
            table = aligned([["mode", "omega (%)", "decay (%)"], *rows])
            parts.append([*textwrap.wrap(opening, 90), *table])
        for each in exchanges:
            if mode + 1 in each["modes"]:
                parts.append(textwrap.wrap(resonance_sentence(each["modes"], each["ratio"]), 90))
        texts[mode_title(mode + 1, own)] = "\n\n".join("\n".join(part) for part in parts)
    return texts


def _own_parts(
    curves: ModeCurves, shape: Array, channels: Sequence[str], amplitude_in: str
) -> list[list[str]]:
    """A mode's equations, and its shape in the channels that it moves most."""
    shown = np.sort(np.argsort(-np.abs(shape))[:_MOST_CHANNELS])
    parts = mode_paragraphs(curves, shape[shown], [channels[c] for c in shown], amplitude_in)
    if len(shown) < len(channels):
        parts[-1].append(f"These are the largest of {len(channels)} channels. modes.csv has all.")
    return parts


def resonance_sentence(modes: list[int], ratio: str) -> str:
    """What an internal resonance means for the backbones."""
    listed = f"{', '.join(map(str, modes[:-1]))} and {modes[-1]}"
    return (
        f"Modes {listed} trade energy through a {ratio} internal resonance, which predictions "
        "include. Their backbones leave it out: they show each mode as it would be without that "
        "exchange, and no single record follows them."
    )
