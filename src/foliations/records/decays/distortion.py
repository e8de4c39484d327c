"""Mark and report the samples that are not the structure's: spikes and clipping."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foliations.records.columns import Source
from foliations.records.decays.clipping import at_the_rails, flat_tops
from foliations.records.decays.spikes import WIDEST, without_spikes
from foliations.records.faults import FORCE, channel_faults
from foliations.support.arrays import Array
from foliations.support.notes import Notes


@dataclass(frozen=True)
class Screened:
    """A source with its spikes interpolated, and what was found. Masks are (sample, channel)."""

    source: Source
    sound: Array  # (channel,): true if it measures the vibration
    spiked: Array
    clipped: Array
    limited: Array  # (channel,): true if a limiter distorts all that `clipped` marks

    def unusable(self, rows: slice, names: Sequence[str], name: str, notes: Notes) -> Array:
        """Which of the `rows` are clipped or spiked in the named channels of the record `name`."""
        time, marked = self.source.time[rows], np.zeros(rows.stop - rows.start, bool)
        for column, heading in enumerate(self.source.headings):
            if heading.name not in names:
                continue
            values, clipped = self.source.values[rows, column], self.clipped[rows, column].copy()
            known = np.isfinite(values)
            clipped[known] |= at_the_rails(values[known])
            if clipped.any():
                notes.warn(
                    f"{name}: channel {heading.name!r} is clipped at {clipped.sum()} samples, "
                    "which distorts the largest amplitudes; the joint fit gives them no weight. "
                    f"Set data.start after {time[clipped][-1]:.6g} s, or leave the channel out "
                    "with data.channels."
                )
            if len(spikes := self.source.time[self.spiked[:, column]]):
                notes.remark(
                    f"{self.source.name}: channel {heading.name!r} has spikes at {len(spikes)} "
                    f"sample(s), the first at {spikes[0]:.6g} s. They were interpolated."
                )
            marked |= clipped | self.spiked[rows, column]
        return marked


def screen(source: Source) -> Screened:
    """Look for spikes and flat tops in each channel that measures the vibration."""
    from scipy.ndimage import binary_dilation

    values, faults = source.values, channel_faults(source.values)
    spiked, clipped = np.zeros((2, *values.shape), bool)
    sound, limited = np.zeros((2, len(faults)), bool)
    for column, fault in enumerate(faults):
        if fault not in (None, FORCE):
            continue
        known = np.isfinite(values[:, column])
        recorded = values[known, column]
        mended = without_spikes(recorded)
        # A large spike looks like a hammer's pulse, but has smooth motion beneath it.
        if fault and (mended is recorded or mended.std() < np.diff(mended, 4).std()):
            continue
        sound[column] = True
        tops, limited[column] = flat_tops(mended)
        clipped[known, column] = tops
        if mended is not recorded:
            corners = binary_dilation(tops, iterations=WIDEST)  # those of a flat top are no spikes
            values = values.copy()
            values[known, column] = np.where(corners, recorded, mended)
            spiked[known, column] = (mended != recorded) & ~corners
    return Screened(replace(source, values=values), sound, spiked, clipped, limited)
