"""The modes that the search hands to separate foliations, and the sidebands among them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import product
from typing import TypeAlias

import numpy as np

from foliations.modal.coordinates import Candidate
from foliations.modal.embedding.delays import pick_starts
from foliations.records.recordings import Recordings
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import Notes

_LOCKED = 0.9  # the correlation with a product from which a line is taken for that product
_MOST_ORDER, _MOST_SHIFT = 3, 4  # of the mode, and of the forcing
_INSTANTS = 400  # of each record


@dataclass(frozen=True)
class FoundModes:
    """By rising frequency, in the units of the records that were searched."""

    motions: list[Array]  # of each record (sample, mode), complex; NaN where it was not followed
    noise: list[Array]  # of each record (sample, channel): what no mode and no other line explains
    modes: tuple[Candidate, ...]
    left_out: tuple[Candidate, ...]

    @property
    def energies(self) -> Array:
        """The sums of squares (mode,)."""
        return np.sum([np.nansum(np.abs(each) ** 2, axis=0) for each in self.motions], axis=0) / 2

    def without(self, reasons: dict[int, str]) -> "FoundModes":
        """With some modes left out, each for its reason."""
        kept = [mode for mode in range(len(self.modes)) if mode not in reasons]
        dropped = (replace(self.modes[m], kept=False, reason=text) for m, text in reasons.items())
        motions, modes = [each[:, kept] for each in self.motions], [self.modes[m] for m in kept]
        return FoundModes(motions, self.noise, tuple(modes), (*self.left_out, *dropped))


ModeFinder: TypeAlias = Callable[[Recordings, DataSettings, Notes], FoundModes]


def unforced_modes(
    find: ModeFinder, recordings: Recordings, phases: list[Array], data: DataSettings, notes: Notes
) -> FoundModes:
    """Search records from which the steady response to the `phases` (sample, phase) was taken.

    The search knows nothing of the forcing, so it takes sidebands for modes. They do not count
    towards a number in `data.modes`.
    """
    found, spare = find(recordings, data, notes), 0
    if isinstance(data.modes, list) or not phases[0].size:
        return found
    while len(reasons := sidebands(found, phases)) > spare and data.modes:
        spare = len(reasons)
        found = find(recordings, replace(data, modes=data.modes + spare), Notes())
    return found.without(reasons)


def sidebands(found: FoundModes, phases: list[Array]) -> dict[int, str]:
    """The reason against each line that is c z^n exp(i k . phases), for a stronger mode z and with
    one c in all the records. A mode starts at a phase of its own, and decays at its own rate."""
    picks = [pick_starts(len(each), _INSTANTS) for each in phases]
    z, theta = (
        np.vstack([each[rows] for each, rows in zip(series, picks, strict=True)])
        for series in (found.motions, phases)
    )
    every = product(range(-_MOST_SHIFT, _MOST_SHIFT + 1), repeat=theta.shape[1])
    shifts = np.array([k for k in every if 0 < np.abs(k).sum() <= _MOST_SHIFT])
    z, turns = np.nan_to_num(z), np.exp(-1j * shifts @ theta.T)
    reasons: dict[int, str] = {}
    ranked = np.argsort(-found.energies).tolist()
    for place, parent in enumerate(ranked):
        if parent in reasons:
            continue
        powers = z[:, parent, None] ** np.arange(1, _MOST_ORDER + 1)
        powers = np.hstack([powers, powers.conj()]) / np.tile(np.linalg.norm(powers, axis=0), 2)
        for mode in ranked[place + 1 :]:
            if np.abs(turns * z[:, mode] @ powers).max() > _LOCKED * np.linalg.norm(z[:, mode]):
                hertz = found.modes[parent].frequency_hz
                reasons.setdefault(mode, f"a forcing sideband of the mode at {hertz:.4g} Hz")
    return reasons
