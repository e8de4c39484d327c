"""A harmonic that is likelier to be a second mode, driven through an internal resonance."""

import numpy as np

from foliations.model.joint.joint_model import JointModel

_LOUD_HARMONIC = 1 / 3  # of the fundamental, as in a square wave


def fed_harmonic(model: JointModel, mode: int) -> str | None:
    """The doubt about a mode with a loud harmonic whose share rises as the amplitude falls. A
    force's own would fade."""
    decoder, radius = model.decoder.of_modes([mode]), model.peaks[2 * mode] * np.linspace(1, 0.3, 8)
    tones = decoder.tones(np.column_stack([np.log(radius), 0 * radius]), 0.0)
    weighted = decoder.coefficients / model.misfit
    sizes = {
        order: np.linalg.norm((tones * (decoder.orders[:, 0] == order)) @ weighted, axis=1)
        for order in (1, 2, 3)
    }
    for order in 2, 3:
        share = sizes[order] / sizes[1]
        if share.max() > max(_LOUD_HARMONIC, 2 * share[0]):
            return (
                f"its harmonic {order} grows as it decays, as a second mode's would under a "
                f"1:{order} internal resonance. Record several hits of different strength and "
                "place, from which the two modes can be told apart."
            )
    return None
