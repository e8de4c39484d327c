"""Candidates for modes: the peaks of the residual's spectra."""

from dataclasses import dataclass

import numpy as np

from foliations.modal.dmd.spectra import Spectra, Spectrum
from foliations.support.arrays import Array

_FEWEST_CYCLES = 1.5  # under a taper; anything slower is drift
_PROMINENT = 20.0  # times the level around it
_HIGHEST = 3  # peaks under each taper, which are listed however broad they are
_VALLEY = 0.1  # of the lower peak, for two peaks to be two oscillations


@dataclass(frozen=True)
class Peak:
    """An oscillation that stays coherent for about `length` samples."""

    frequency: float  # radians a sample
    length: int
    energy: float  # that it explains in all the records, in the units of the loss
    level: float  # of the residual around it, or of the noise if it is too broad to be prominent
    is_prominent: bool
    gap: float  # to the nearest distinct peak of a like size

    @property
    def width(self) -> float:
        """Half the width of its taper's main lobe."""
        return 4 * np.pi / self.length

    def is_like(self, other: "Peak") -> bool:
        """Whether it is, in effect, the same peak again, and of about the same size."""
        is_near = abs(self.frequency - other.frequency) < max(self.width, other.width) / 2
        is_near &= 1 / 8 <= self.length / other.length <= 8
        return is_near and 1 / 4 < self.energy / other.energy < 4


def find_peaks(spectra: Spectra, precision: Array) -> list[Peak]:
    """The prominent peaks under every taper, and the highest in any case; strongest first."""
    peaks = [peak for each in spectra.each for peak in _peaks(each, spectra.records, precision)]
    return sorted(peaks, key=lambda peak: -peak.energy)


def _peaks(spectrum: Spectrum, records: int, precision: Array) -> list[Peak]:
    power, level = precision @ spectrum.power, precision @ spectrum.level
    bins = 1 + np.flatnonzero((power[1:-1] >= power[:-2]) & (power[1:-1] > power[2:]))
    bins = bins[bins * spectrum.length >= _FEWEST_CYCLES * spectrum.size]
    # The highest of n bins of noise is about log n times their level.
    by_chance = 1 + (np.log(len(power)) + 8) / np.sqrt(records)
    is_prominent = power[bins] > max(_PROMINENT, by_chance) * level[bins]
    is_highest = np.isin(bins, bins[np.argsort(-power[bins])[:_HIGHEST]])
    is_highest &= power[bins] > by_chance * np.median(level)
    prominent, peaks = bins[is_prominent], []
    for own in bins[is_prominent | is_highest]:
        gap = np.inf
        rivals = prominent[(power[prominent] > _VALLEY**2 * power[own]) & (prominent != own)]
        for other in sorted(rivals, key=lambda other: abs(other - own))[:4]:
            between = power[min(own, other) : max(own, other)]
            if between.min() < _VALLEY * min(power[own], power[other]):
                gap = abs(other - own)
                break
        left, middle, right = np.log(power[own - 1 : own + 2] + 1e-30)
        place = own + (right - left) / max(4 * middle - 2 * left - 2 * right, 1e-9)
        step = 2 * np.pi / spectrum.size
        around = (level[own] if own in prominent else np.median(level)) / len(precision)
        facts = 2 * records * power[own], around, own in prominent, step * gap
        peaks.append(Peak(step * place, spectrum.length, *facts))
    return peaks
