"""Spectra of a weighted residual, and their local level."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.ndimage import minimum_filter1d
from scipy.special import gammainccinv

from foliations.support.arrays import Array

SHORTEST = 16  # samples
MATCHED_DECAY = 2.7  # a decay rate times the length of the taper that suits it best
_NEIGHBOURS = 48  # bins, of which about half are independent


def taper(length: int) -> Array:
    """A window that falls from the first sample, as a decay does."""
    return np.cos(np.linspace(0, np.pi / 2, length, endpoint=False, dtype=np.float32)) ** 2


def block_levels(power: Array, averaged: int) -> tuple[Array, Array]:
    """The middle bins (block,) of a periodogram's blocks, and the logarithm (..., block) of the
    mean level under its peaks there, from their medians.

    Blocks are an octave wide at first, to follow red noise. `averaged` counts the records.
    """
    bins = power.shape[-1]
    narrow = [edge for edge in (0, 4, 8, 16, 32) if edge + 2 < bins] or [0]
    blocks = max(bins - 64, 0) // _NEIGHBOURS
    wide = 64 + _NEIGHBOURS * np.arange(blocks + 1) if blocks else [bins]
    edges = np.array([*narrow, *wide])
    medians = [np.median(part, axis=-1) for part in np.split(power, edges[1:], -1)[: len(narrow)]]
    rest = power[..., 64 : 64 + blocks * _NEIGHBOURS].reshape(
        *power.shape[:-1], blocks, _NEIGHBOURS
    )
    middle = np.partition(rest, _NEIGHBOURS // 2)[..., _NEIGHBOURS // 2]
    levels = np.log(np.concatenate([np.stack(medians, -1), middle], -1) + 1e-30)
    # A fit takes up the noise of the few bins in a narrow block, so none lies below the next.
    downwards = levels[..., len(narrow) - 1 :: -1]
    downwards[:] = np.maximum.accumulate(downwards, axis=-1)
    # The median of a chi-squared variable, by Wilson and Hilferty's formula.
    return (edges[1:] + edges[:-1] - 1) / 2, levels - 3 * math.log(1 - 1 / (9 * averaged))


def by_chance(averaged: int, bins: int) -> float:
    """The most by which noise exceeds its level, in a mean of so many periodograms. The level is
    itself an estimate, which may be a third too low."""
    return 1.5 * float(gammainccinv(averaged, 0.01 / bins)) / averaged


@dataclass(frozen=True)
class Spectrum:
    """The records' mean periodogram under one taper. White noise has its variance as its level."""

    length: int
    size: int  # of the transform
    power: Array  # (channel, bin)
    blocks: tuple[Array, Array]  # of `block_levels`

    @cached_property
    def level(self) -> Array:
        """(channel, bin)."""
        return self.level_in(np.arange(self.power.shape[1]))

    def level_in(self, bins: Array) -> Array:
        """The level (channel, bin) in some bins."""
        middles, logarithms = self.blocks
        return np.exp([np.interp(bins, middles, own).astype(np.float32) for own in logarithms])

    def bin(self, frequency: float) -> int:
        """Where a frequency in radians a sample appears, after any aliasing."""
        folded = abs((frequency / math.tau + 0.5) % 1 - 0.5)
        return min(round(folded * self.size), self.size // 2)


class Spectra:
    """Spectra under tapers of every length: a long one suits a lasting mode, and a short one a
    mode that dies or sweeps quickly."""

    def __init__(self, residuals: Sequence[Array], roots: Sequence[Array] | None = None) -> None:
        """Of each record's residual (channel, sample), under the roots (sample,) of its weights."""
        self.records = len(residuals)
        self._roots = roots = roots or [np.ones(values.shape[1]) for values in residuals]
        pairs = zip(residuals, roots, strict=True)
        self._weighted = [(values * own).astype(np.float32) for values, own in pairs]
        self._lengths = [max(map(len, roots))]
        while self._lengths[-1] >= 2 * SHORTEST:
            self._lengths.append(self._lengths[-1] // 2)
        self._found: dict[int, Spectrum] = {}

    @property
    def each(self) -> list[Spectrum]:
        """The longest taper first."""
        return list(map(self._under, self._lengths))

    def _under(self, length: int) -> Spectrum:
        if length not in self._found:
            size = fft.next_fast_len(3 * length // 2, real=True)
            power, gain = np.zeros((len(self._weighted[0]), size // 2 + 1), np.float32), 1e-30
            for values, own in zip(self._weighted, self._roots, strict=True):
                window = taper(min(length, values.shape[1]))
                spectrum = fft.rfft(values[:, : len(window)] * window, size)
                power += spectrum.real**2 + spectrum.imag**2
                gain += float(window**2 @ (own[: len(window)] > 0))
            power /= gain
            self._found[length] = Spectrum(length, size, power, block_levels(power, self.records))
        return self._found[length]

    def level(self, frequency: float, duration: float) -> Array:
        """The level (channel,) that a motion meets which lasts `duration` samples at `frequency`
        radians a sample."""
        own = self.suited_to(duration)
        return own.level_in(np.array([own.bin(frequency)]))[:, 0].astype(float)

    def highest(self, frequency: float, duration: float, weights: Array) -> float:
        """The level of the noise that would give the highest peak within six bandwidths of such
        a motion. Misfit comes in lobes, which a median overlooks. `weights` (channel,) multiply
        the power."""
        own = self.suited_to(duration)
        middle, reach = own.bin(frequency), 6 * own.size // own.length
        near = own.power[:, max(middle - reach, middle // 2) : middle + reach + 1]
        return float((weights @ near).max() * self.records / gammainccinv(self.records, 0.05))

    @cached_property
    def _untapered(self) -> Array:
        size = fft.next_fast_len(self._lengths[0], real=True)
        return np.sum([np.abs(fft.rfft(values, size)) ** 2 for values in self._weighted], axis=0)

    def dominance(self, frequency: float) -> Array:
        """Each channel's power (channel,) within a fifth of a frequency, times its share of all."""
        power = self._untapered
        low, high = (round(frequency * side * (power.shape[1] - 1) / np.pi) for side in (0.8, 1.2))
        return power[:, low : high + 1].sum(axis=1).astype(float) ** 2 / (power.sum(axis=1) + 1e-30)

    def share_near(self, frequencies: Array, weights: Array) -> float:
        """The share of the power that lies within a fifth of any of these frequencies. `weights`
        (channel,) multiply the power."""
        power = weights @ self._untapered
        ratios = np.linspace(0, np.pi, len(power))[:, None] / frequencies
        return float(power[(np.abs(ratios - 1) < 0.2).any(axis=1)].sum() / (power.sum() + 1e-300))

    def lines(self, longest: int, shortest: int, faintest: float) -> Array:
        """The frequencies at which the power is more than chance would make of the lowest level
        nearby, under tapers of these lengths. Crowded modes raise the level next to them. A line
        must have about the sum of squares `faintest`."""
        found: list[Array] = [np.zeros(0)]
        for own in (self._under(each) for each in self._lengths if shortest <= each <= longest):
            ratio = own.power / (minimum_filter1d(own.level, 8 * _NEIGHBOURS) + 1e-30)
            is_line = ratio.max(axis=0) > by_chance(self.records, ratio.size)
            is_line |= ratio.mean(axis=0) > by_chance(self.records * len(ratio), ratio.shape[1])
            is_line &= own.power.sum(axis=0) * 2 * self.records > faintest / 4
            found.append(math.tau / own.size * np.flatnonzero(is_line))
        return np.concatenate(found)

    def floor(self, precision: Array) -> float:
        """The median level over all frequencies, in the mean weighted channel."""
        longest = self._under(self._lengths[0])
        levels = longest.level_in(np.arange(0, longest.power.shape[1], 8))
        return float(np.median(levels, axis=1) @ precision) / len(precision)

    def suited_to(self, duration: float) -> Spectrum:
        """The spectrum whose taper matches a decay with this mean time of its energy."""
        halvings = round(math.log2(self._lengths[0] / (2 * MATCHED_DECAY * duration + 1)))
        return self._under(self._lengths[min(max(halvings, 0), len(self._lengths) - 1)])
