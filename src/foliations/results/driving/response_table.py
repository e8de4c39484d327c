"""A mode's response curve as its user gets it: in a channel's own amplitude, with its doubts."""

from typing import TYPE_CHECKING

import numpy as np

from foliations.analysis.response.quantities import QUANTITIES
from foliations.analysis.response.stepped_sine import Branch, Drive
from foliations.analysis.response.waveforms import amplitude_of
from foliations.results.driving.driven_modes import (
    channel_indices,
    derivative_in,
    driven_mode,
)
from foliations.results.driving.gains import ModalGain
from foliations.results.fitted import FreeModel
from foliations.settings.schema import Column
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

if TYPE_CHECKING:
    import pandas as pd


EXTRAPOLATION = 1.25  # a response this far above the recorded amplitudes gets a warning


def response_table(
    model: FreeModel,
    mode: int,
    level: float,
    gain: ModalGain,
    base: bool,
    channel: Column | None,
    derivatives: tuple[int, ...],
    notes: Notes,
) -> "pd.DataFrame":
    """The curve is found for the gain's own channel, and carried to `channel` by the mode shape."""
    import pandas as pd

    shown, order = channel_indices(model, channel), derivative_in(model, channel, derivatives)
    driven = driven_mode(model, mode, gain.channel, derivatives)
    own = driven.oscillator
    share = amplitude_of(driven.harmonics[..., shown]) / np.abs(own.exponent) ** order
    if shown == channel_indices(model, gain.channel):
        share = 1 / own.share  # exactly the backbone's amplitude, with every harmonic
    drive = Drive(own, abs(gain.value) * level, base)

    def columns(number: int, branch: Branch) -> dict[str, Array]:
        factor, bounds = branch.frequency**order, drive.amplitude_band(branch)
        hertz = [branch.frequency + own.lookup(end, branch.amplitude) for end in own.frequency_band]
        return {
            "branch": np.full(len(factor), number),
            "frequency_hz": branch.frequency / (2 * np.pi),
            "amplitude": factor * own.lookup(share, branch.amplitude) * branch.amplitude,
            "phase_rad": branch.phase,
            "stable": branch.stable,
            "extrapolated": branch.amplitude > own.recorded,
            "frequency_hz_low": hertz[0] / (2 * np.pi),
            "frequency_hz_high": hertz[1] / (2 * np.pi),
            "amplitude_low": factor * own.lookup(share, bounds[0]) * bounds[0],
            "amplitude_high": factor * own.lookup(share, bounds[1]) * bounds[1],
        }

    branches = drive.branches() if 1e-100 < drive.force < 1e100 else []
    if not branches or not len(branches[0].amplitude):
        raise FoliationsError(
            f"level {level:g} with the gain {abs(gain.value):g} is far outside the range of mode "
            f"{mode}. Check their units."
        )
    if not all(branch.closes for branch in branches):
        notes.warn(
            f"At level {level:g}, the damping of mode {mode} does not limit its response within "
            "reach of the records, so the curve is cut off before its peak."
        )
    else:
        peak = max(branch.amplitude.max(initial=0) for branch in branches) / own.recorded
        warn_above(peak, f"At level {level:g}, mode {mode}", notes)
    table = pd.concat([pd.DataFrame(columns(*pair)) for pair in enumerate(branches, 1)])
    table = table.reset_index(drop=True)
    table.attrs = {"quantity": QUANTITIES[order], "excitation": "base" if base else "force"}
    return table


def warn_above(ratio: float, subject: str, notes: Notes) -> None:
    """Warn of a response whose amplitude is `ratio` times the recorded one."""
    if ratio > EXTRAPOLATION:
        notes.warn(
            f"{subject} reaches {ratio:.3g} times its largest training amplitude, so the result is "
            "an extrapolation."
        )
