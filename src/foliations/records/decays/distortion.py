"""Mark and report the samples that are not the structure's: spikes and clipping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foliations.records.columns import Source
from foliations.records.decays.clipping import at_the_rails, flat_tops
from foliations.records.decays.spikes import WIDEST, has_motion_beneath, without_spikes
from foliations.records.faults import FORCE, channel_faults
from foliations.records.fields import likeliest_distorted, some_of
from foliations.support.arrays import Array, Indices
from foliations.support.notes import Notes


@dataclass(frozen=True)
class Screened:
    """A source with its spikes interpolated, and what was found. Masks are (sample, channel)."""

    source: Source
    sound: Array  # (channel,): true if it measures the vibration
    examined: Indices  # the channels that were searched for spikes and clipping
    spiked: Array
    clipped: Array
    limited: Array  # (channel,): true if a limiter distorts all that `clipped` marks

    def unusable(self, rows: slice, names: Sequence[str], name: str, notes: Notes) -> Array:
        """Which of the `rows` are clipped or spiked in the named channels of the record `name`."""
        time, wanted = self.source.time[rows], set(names)
        is_clipped = np.zeros(len(time), bool)
        columns = [c for c in self.examined if self.source.headings[c].name in wanted]
        clipping = []
        for column in columns:
            values, clipped = self.source.values[rows, column], self.clipped[rows, column].copy()
            known = np.isfinite(values)
            clipped[known] |= at_the_rails(values[known])
            clipping += [column] * bool(clipped.any())
            is_clipped |= clipped
        if clipping:
            notes.warn(
                f"{name}: {self._subject(clipping)} is clipped at {is_clipped.sum()} samples, "
                "which distorts the largest amplitudes; the joint fit gives them no weight. "
                f"Set data.start after {time[is_clipped][-1]:.6g} s, or leave the channel out "
                "with data.channels."
            )
        is_spiked = self.spiked[rows, columns].any(axis=1)
        if spiking := [column for column in columns if self.spiked[rows, column].any()]:
            spikes = time[is_spiked]
            notes.remark(
                f"{name}: {self._subject(spiking)} has spikes at {len(spikes)} "
                f"sample(s), the first at {spikes[0]:.6g} s. They were interpolated."
            )
        return is_clipped | is_spiked

    def _subject(self, columns: list[int]) -> str:
        names = some_of([self.source.headings[column].name for column in columns])
        return f"channel {names}" if len(columns) == 1 else f"one or another of {names}"


def screen(source: Source) -> Screened:
    """Look for spikes and flat tops in each channel that measures the vibration."""
    from scipy.ndimage import binary_dilation

    values, faults = source.values, channel_faults(source.values)
    spiked, clipped = np.zeros((2, *values.shape), bool)
    sound, limited = np.array([fault is None for fault in faults]), np.zeros(len(faults), bool)
    is_force = np.array([fault == FORCE for fault in faults])
    examined = np.union1d(likeliest_distorted(values, ~is_force), np.flatnonzero(is_force))
    for column in examined:
        if (fault := faults[column]) not in (None, FORCE):
            continue
        known = np.isfinite(values[:, column])
        recorded = values[known, column]
        mended = without_spikes(recorded, np.diff(source.time[known]) / source.step)
        if fault and not has_motion_beneath(recorded, mended):
            continue
        sound[column] = True
        tops, limited[column] = flat_tops(mended)
        clipped[known, column] = tops
        if mended is not recorded:
            corners = binary_dilation(tops, iterations=WIDEST)  # those of a flat top are no spikes
            values = values.copy() if values is source.values else values
            values[known, column] = np.where(corners, recorded, mended)
            spiked[known, column] = (mended != recorded) & ~corners
    return Screened(replace(source, values=values), sound, examined, spiked, clipped, limited)
