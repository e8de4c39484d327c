"""The linear answer: every pole that the records support, with its residues."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse.csgraph import connected_components

from foliations.modal.dmd.bands import WIDER, Embedding, head_lengths, narrow_bands
from foliations.modal.dmd.criterion import criterion_for
from foliations.modal.dmd.damped_sines import DampedSines, bounded, fitted, inner_products, refined
from foliations.modal.dmd.spectra import Spectra
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

MOST_POLES = 200
_MOST_PROPOSED = 2 * MOST_POLES  # the loudest, which are compared in pairs
SPAN = 1e-3  # of a nonlinear motion's energy; fainter lines may be its harmonics, and wait for them
_ALWAYS, _OF_A_SWEEP = 48, 6  # the loudest so many poles do not wait, or so many for each loud line
_MOST_WAITING = 0.02  # of the records' energy
_LOUD = 0.1  # of the loudest pole's energy
CLEANEST = 1e-5  # noise over peak: below this, what is left is rounding and no motion
HEAVIEST = 0.6  # secant damping, beyond which a swing's successor is under 2 % of it
OVERLAPPING = 0.1  # the squared correlation of two decays that are three bandwidths apart
_SHARP = 1e4  # over the noise's level: two rungs of a ladder above the criterion
_CLEAN = 10.0  # times the level of the whole spectrum
_UNCOVERED = 100.0  # the fall of the floor, after which a band is looked at again
_BRIEF = 16.0  # the fall of a log amplitude over a head, from which a shorter head suits it better
_STEPS, _ELIMINATIONS = 5, 4
_UNREFINED = 4.0  # times its gain: what a pole may yet win by being refined


@dataclass(frozen=True)
class Poles:
    """Of records (channel, sample) in which the noise is about alike in every channel.

    A linear mode is one pole. A nonlinear mode is a cluster, and its harmonics are poles too.
    """

    fit: DampedSines
    levels: Array  # (pole, channel): the variance of the residual around each pole
    is_clean: Array  # (pole,): whether only noise is left around it

    def __len__(self) -> int:
        return len(self.fit.exponents)

    @property
    def exponents(self) -> Array:
        """Per sample (pole,)."""
        return self.fit.exponents

    @cached_property
    def energies(self) -> Array:
        """Each pole's own sum of squares (pole,)."""
        return self.fit.energies

    @cached_property
    def lengths(self) -> list[int]:
        """Of the records."""
        return [each.shape[1] for each in self.fit.residuals]

    @cached_property
    def overlaps(self) -> Array:
        """The squared correlations (pole, pole) of their decays. Poles of one frequency count as
        overlapping whatever their rates, as those of a motion that settles on a cycle do."""
        samples, gaps = max(self.lengths), self.exponents.imag - self.exponents.imag[:, None]
        is_level = np.abs(gaps) < math.tau / samples
        return np.maximum(_overlaps(self.exponents, samples), 2 * OVERLAPPING * is_level)

    def energy_of(self, poles: Indices) -> float:
        """The sum of squares of these poles together. It is less than theirs if they cancel."""
        if len(poles) < 2:
            return float(self.energies[poles].sum())
        exponents, total = self.exponents[poles], 0.0
        for record, length in enumerate(self.lengths):
            residues = self.fit.residues[poles, record]
            gram = inner_products(exponents.conj(), exponents, length)[0]
            total += np.vdot(residues, gram @ residues).real / 2
        return max(total, 0.0)

    @cached_property
    def uniques(self) -> Array:
        """The part of each one's sum of squares (pole,) that the others cannot make up for."""
        return np.einsum("pr,prc->p", self.fit.unique, np.abs(self.fit.residues) ** 2)

    @property
    def is_sharp(self) -> Array:
        """A mask of the poles that stand far above the noise, and leave nothing else. Those of a
        sweep come in a ladder, whose rungs lead down to the residual."""
        return self.is_clean & (self.uniques > _SHARP * self.levels.sum(axis=1) * len(self.lengths))

    def clusters(self) -> list[Indices]:
        """The groups of poles whose resonances overlap, loudest first."""
        if not len(self):
            return []
        count, labels = connected_components(self.overlaps > OVERLAPPING, directed=False)
        groups = [np.flatnonzero(labels == label) for label in range(count)]
        return sorted(groups, key=lambda poles: -self.energy_of(poles))


def least_noise(records: Sequence[Array]) -> float:
    """The variance below which no noise is believed."""
    return (CLEANEST * max(float(np.ptp(values, axis=1).max()) for values in records)) ** 2


def is_oscillation(exponents: Array, samples: int) -> Array:
    """Whether each turns through a cycle within so many samples, and before it has died. Half the
    sampling rate mirrors a frequency as 0 does."""
    mirrored = (math.pi - exponents.imag) * samples > math.tau
    mirrored &= math.pi - exponents.imag > -exponents.real
    turns = (exponents.imag * samples > math.tau) & (-exponents.real < HEAVIEST * exponents.imag)
    return turns & mirrored


def suited_heads(exponents: Array, lengths: list[int]) -> Indices:
    """For each exponent, the first of these head lengths that it does not die early in."""
    is_brief = np.outer(-exponents.real, lengths[:-1]) > _BRIEF
    return is_brief.sum(axis=1)


def find_poles(records: Sequence[Array]) -> Poles:
    """The poles of recorded motion. Few may wait, since many sweeps need many poles."""
    return _poles(records, least_noise(records), 0.0, _MOST_WAITING)


def poles_of_residual(residuals: Sequence[Array], least: float, faintest: float = 0.0) -> Poles:
    """The poles of what a fit leaves, which has no end of them. `least` is the `least_noise` of its
    records. Poles with a sum of squares below `faintest` are not sought."""
    return _poles(residuals, least, faintest, 1.0)


def _poles(records: Sequence[Array], least: float, faintest: float, waiting: float) -> Poles:
    """Each width of band proposes poles for what those so far leave. All are then refined together,
    and kept if they pass the criterion."""
    least += 1e-200
    lengths, fit = head_lengths(records), fitted(records, np.zeros(0, complex))
    spectra, widest, floors = Spectra(fit.residuals), len(lengths) - 1, []
    # Crowded brief modes hide each other, so the widest band gets a second look. Their skirts hide
    # lasting modes, so the narrow ones get one too if the floor has fallen since their first.
    for turn, head in enumerate([*range(widest + 1), widest, *range(widest)]):
        length, is_repeat = lengths[head], turn > widest + 1
        floors.append(spectra.floor(np.ones(len(records[0]))))
        if is_repeat and floors[head + 1] < _UNCOVERED * floors[-1]:
            continue
        shortest = length // WIDER**2 if length > lengths[-1] else 0
        lines = spectra.lines(length, shortest, faintest)
        if turn == widest and not (len(fit.exponents) or faintest):
            lines = np.append(lines, 1.0)  # a crowd of brief modes may look like coloured noise
        bands = narrow_bands(fit.residuals, length, lines)
        found = list(in_parallel(lambda band: Embedding(band, least).poles(), bands))
        exponents = _with_proposals(fit, found, head, lengths, faintest, waiting)
        if not np.isin(exponents, fit.exponents).all():
            fit = fitted(records, exponents)
            fit = _supported(records, fit, Spectra(fit.residuals), least, _UNREFINED)
            fit = refined(records, fit, _STEPS)
            spectra = Spectra(fit.residuals)
            fit = _supported(records, fit, spectra, least, 1.0)
    fit = refined(records, fit, _STEPS)
    mean = np.full(len(records[0]), 1 / len(records[0]))
    left = np.array([spectra.highest(*motion, mean) for motion in _motions(fit)])
    is_clean = left < _CLEAN * max(spectra.floor(np.ones(len(mean))), least)
    return Poles(fit, _levels(fit, spectra, least), is_clean)


def _with_proposals(
    fit: DampedSines,
    found: list[tuple[Array, Array]],
    head: int,
    lengths: list[int],
    faintest: float,
    waiting: float,
) -> Array:
    """The exponents so far, and those that the bands of a head have found with their energies.
    Those that wait hold at most the share `waiting` of the energy."""
    exponents, energies = map(
        np.concatenate, zip((fit.exponents, fit.energies), *found, strict=True)
    )
    exponents = bounded(exponents, lengths[0])
    # Neighbouring widths see a pole too, and it may be lost in its own.
    is_kept = np.abs(suited_heads(exponents, lengths) - head) <= 1
    is_kept &= energies > faintest / 100  # satellites are kept, as they tell what a line is
    is_kept[: len(fit.exponents)] = True
    kept = np.flatnonzero(is_kept)
    kept = np.sort(kept[np.argsort(-energies[kept])[:_MOST_PROPOSED]])
    overlaps = _overlaps(exponents[kept], lengths[0])
    order = np.flatnonzero(~np.triu(overlaps > 0.999, 1).any(axis=0))
    order = order[np.argsort(-energies[kept[order]])]
    exponents, energies = exponents[kept[order]], energies[kept[order]]
    # A real structure's nonlinearity has no end of harmonics, and of satellites: poles under the
    # resonance of a louder one.
    above = np.tril(overlaps[np.ix_(order, order)] ** 2, -1) * energies
    is_host = above.max(axis=1, initial=0) < energies
    is_kept = is_host & (energies > SPAN * energies[~is_host].max(initial=0))
    loud = np.count_nonzero(is_host & (energies > _LOUD * energies.max(initial=0)))
    is_kept[: max(_ALWAYS, _OF_A_SWEEP * loud)] = True
    if energies[~is_kept].sum() > waiting * energies.sum():
        is_kept |= np.cumsum(energies[::-1])[::-1] > SPAN * energies.sum()
    return exponents[is_kept][:MOST_POLES]


def _overlaps(exponents: Array, samples: int) -> Array:
    gram = np.abs(inner_products(exponents.conj(), exponents, samples)[0])
    return gram**2 / np.outer(np.diag(gram), np.diag(gram))


def _supported(
    records: Sequence[Array], fit: DampedSines, spectra: Spectra, least: float, benefit: float
) -> DampedSines:
    """Without the poles that fail the criterion when the others may make up for them."""
    criterion, longest = criterion_for(records), max(values.shape[1] for values in records)
    for _ in range(_ELIMINATIONS):
        if not len(fit.exponents):
            break
        levels = _levels(fit, spectra, least)
        scaled = fit.residues * np.sqrt(fit.unique[:, :, None] / levels[:, None])
        gains = np.linalg.norm(scaled, 2, axis=(1, 2)) ** 2  # with one shape in all records
        fails = ~criterion.is_mode(benefit * gains, 1.0)
        # Two poles for one line each make the other look needless, so only the weaker goes now.
        is_rival = _overlaps(fit.exponents, longest) > 1 / 2
        leaving = np.zeros(len(gains), bool)
        for pole in filter(fails.__getitem__, np.argsort(gains)):
            leaving[pole] = not (is_rival[pole] & leaving).any()
        if not leaving.any():
            break
        fit = fitted(records, fit.exponents[~leaving])
    return fit


def _motions(fit: DampedSines) -> list[tuple[float, float]]:
    """Each pole's frequency, and the mean time of its energy."""
    return [(own.imag, 0.5 / max(-own.real, 1e-12)) for own in fit.exponents.tolist()]


def _levels(fit: DampedSines, spectra: Spectra, least: float) -> Array:
    levels = [spectra.level(*motion) for motion in _motions(fit)]
    return np.maximum(np.reshape(levels, (-1, fit.residues.shape[2])), least)
