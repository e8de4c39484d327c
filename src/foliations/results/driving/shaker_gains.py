"""The gains of a model that was fitted under the force itself."""

import math

import numpy as np

from foliations.analysis.response.quantities import derivative_by_unit
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.results.driving.driven_modes import channel_indices, reference_channel
from foliations.results.driving.gains import Calibration, ModalGain
from foliations.results.fitted import FreeModel
from foliations.support.arrays import Array

_FREQUENCIES = 400


def _gains(shaken: ShakenModel, derivative: int) -> Array:
    """Of the first force (mode, channel), if the channels are that derivative of a displacement."""
    driven, rates = shaken.map, shaken.map.exponents / shaken.step
    drives = driven.drives[:, 0] / np.exp(driven.exponents) / (shaken.step * shaken.scales.size[0])
    return (
        (1j * rates.imag * drives / rates**derivative)[:, None]
        * driven.shapes
        @ shaken.scales.shapes
    )


def measured_derivatives(model: FreeModel, shaken: ShakenModel) -> tuple[int, ...]:
    """What each channel measures: as its unit says, or else the derivative of a displacement for
    which modes with real gains give its frequency response best."""
    hertz, rates = np.linspace(*shaken.band, _FREQUENCIES), shaken.map.exponents / shaken.step
    turning, wanted = math.tau * 1j * hertz[:, None], shaken.frequency_response(hertz)[:, :, 0]
    receptances = 1 / ((turning - rates) * (turning - rates.conj()))
    misses = [
        np.abs(turning**order * receptances @ _gains(shaken, order).real - wanted).sum(axis=0)
        for order in range(3)
    ]
    stated = map(derivative_by_unit, model.units)
    found = np.argmin(misses, axis=0).tolist()
    return tuple(own if order is None else order for own, order in zip(found, stated, strict=True))


def shaker_calibration(
    model: FreeModel, shaken: ShakenModel, derivatives: tuple[int, ...]
) -> Calibration:
    """For channels that measure these derivatives."""
    found = {}
    for entry in model.metrics["modes"]:
        if entry["largest_amplitude"]:
            channel = reference_channel(model, entry["mode"], derivatives)
            shown = channel_indices(model, channel)
            gains = _gains(shaken, derivatives[shown[0]])[entry["mode"] - 1, shown]
            sign = np.sign(max(gains, key=abs).real) or 1
            found[entry["mode"]] = ModalGain(float(sign * np.linalg.norm(gains)), channel)
    return Calibration(found, "force", derivatives)
