"""Gains from measured forced motion: checking what the user gives, and judging the fit."""

from typing import Any

import numpy as np

from foliations.analysis.response.point_fit import gain_from_points
from foliations.analysis.response.stretch_fit import gains_from_stretch
from foliations.analysis.response.time_history import force_history
from foliations.results.driving import driven_modes as driven
from foliations.results.driving.gains import (
    Calibration,
    ModalGain,
    as_points,
)
from foliations.results.driving.response_table import warn_above
from foliations.results.fitted import FreeModel
from foliations.results.observation import as_record, as_samples
from foliations.settings.schema import Column
from foliations.support.notes import FoliationsError, Notes

# Sound calibrations on measured data leave a few per cent; a wrong unit or mode leaves most.
_POOR_POINTS, _POOR_STRETCH = 0.1, 0.25


def from_points(
    model: FreeModel,
    mode: int,
    points: Any,
    base: bool,
    channel: Column | None,
    orders: tuple[int, ...],
    notes: Notes,
) -> Calibration:
    """One mode's gain, from steady responses. `orders` are the channels' derivatives."""
    measured = as_points(points, notes)
    own = driven.driven_mode(model, mode, channel, orders).oscillator
    gain, distance = gain_from_points(own, measured, base)
    if distance > _POOR_POINTS:
        notes.warn(
            f"The points lie {distance:.0%} of the resonance's size from the closest curve of mode "
            f"{mode}. Check the mode, channel and units, and that the structure is unchanged."
        )
    largest = own.displacement(measured.amplitude, measured.frequency).max()
    warn_above(largest / own.recorded, f"At the points, mode {mode}", notes)
    return Calibration({mode: ModalGain(gain, channel)})


def from_stretch(
    model: FreeModel,
    force: Any,
    record: Any,
    base: bool,
    channel: Column | None,
    orders: tuple[int, ...],
    notes: Notes,
) -> Calibration:
    """The gains of all the modes that `force` drives in `record`."""
    u, values = as_samples("force", force, 1)[:, 0], as_record(record, model.channels)
    if len(u) != len(values):
        raise FoliationsError(
            f"force has {len(u)} samples and record has {len(values)}. Give them at the same times."
        )
    numbers = [entry["mode"] for entry in model.metrics["modes"]]
    least = int(np.ceil(3 / model.metrics["modes"][0]["frequency_hz"] / model.dt))
    if len(u) < least or not np.ptp(u) or not np.ptp(values, axis=0).any():
        raise FoliationsError(
            f"force and record must both vary, over at least three periods ({least} samples)."
        )
    channels = {n: channel or driven.reference_channel(model, n, orders) for n in numbers}
    structure = driven.driven_structure(model, channels, orders)
    history = force_history(u, model.dt, structure.modes, base)
    fit = gains_from_stretch(structure, history, values, model.dt)
    if fit.misfit > _POOR_STRETCH:
        notes.warn(
            f"With the best gain, the model misses {fit.misfit:.0%} of the forced record. Check "
            "its units, channel order and sampling step, and that the structure is unchanged."
        )
    gains = {
        number: ModalGain(complex(gain), own)
        for (number, own), gain in zip(channels.items(), fit.gains, strict=True)
        if np.isfinite(gain)
    }
    return Calibration(gains, direct=tuple(fit.direct.tolist()))
