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
SPAN = 1e-3  # of a nonlinear motion's energy; fainter lines may be its harmonics, and wait for them
_ALWAYS = 48  # the loudest so many poles do not wait
CLEANEST = 1e-5  # noise over peak: below this, what is left is rounding and no motion
HEAVIEST = 0.6  # secant damping, beyond which a swing's successor is under 2 % of it
OVERLAPPING = 0.1  # the squared correlation of two decays that are three bandwidths apart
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
        """The squared correlations (pole, pole) of their decays."""
        return _overlaps(self.exponents, max(self.lengths))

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
    def hosts(self) -> Indices:
        """For each pole, the loudest one of its line: itself, unless it is a satellite."""
        return _hosts(self.overlaps, self.energies)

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
    """Whether each turns through a cycle within so many samples, and before it has died."""
    return (exponents.imag * samples > math.tau) & (-exponents.real < HEAVIEST * exponents.imag)


def suited_heads(exponents: Array, lengths: list[int]) -> Indices:
    """For each exponent, the first of these head lengths that it does not die early in."""
    is_brief = np.outer(-exponents.real, lengths[:-1]) > _BRIEF
    return is_brief.sum(axis=1)


def find_poles(records: Sequence[Array], least: float | None = None) -> Poles:
    """Each width of band proposes poles for what those so far leave. All are then refined together,
    and kept if they pass the criterion. `least` replaces the records' own `least_noise`."""
    least = (least_noise(records) if least is None else least) + 1e-200
    lengths, fit = head_lengths(records), fitted(records, np.zeros(0, complex))
    spectra = Spectra(fit.residuals)
    for head, length in enumerate(lengths):
        shortest = length // WIDER**2 if length > lengths[-1] else 0
        bands = narrow_bands(fit.residuals, length, spectra.lines(length, shortest))
        found = list(in_parallel(lambda band: Embedding(band, least).poles(), bands))
        exponents = _with_proposals(fit, found, head, lengths)
        if not np.isin(exponents, fit.exponents).all():
            fit = fitted(records, exponents)
            fit = _supported(records, fit, Spectra(fit.residuals), least, _UNREFINED)
            fit = refined(records, fit, _STEPS)
            spectra = Spectra(fit.residuals)
            fit = _supported(records, fit, spectra, least, 1.0)
    fit = refined(records, fit, _STEPS)
    return Poles(fit, _levels(fit, spectra, least))


def _with_proposals(
    fit: DampedSines, found: list[tuple[Array, Array]], head: int, lengths: list[int]
) -> Array:
    """The exponents so far, and those that the bands of a head have found with their energies."""
    exponents, energies = map(
        np.concatenate, zip((fit.exponents, fit.energies), *found, strict=True)
    )
    exponents = bounded(exponents, lengths[0])
    # Neighbouring widths see a pole too, and it may be lost in its own.
    is_kept = np.abs(suited_heads(exponents, lengths) - head) <= 1
    is_kept[: len(fit.exponents)] = True
    is_kept &= ~np.triu((_overlaps(exponents, lengths[0]) > 0.999) & is_kept[:, None], 1).any(
        axis=0
    )
    order = np.flatnonzero(is_kept)[np.argsort(-energies[is_kept])]
    exponents, energies = exponents[order], energies[order]
    # A real structure's nonlinearity has no end of satellites and harmonics.
    is_host = _hosts(_overlaps(exponents, lengths[0]), energies) == np.arange(len(order))
    is_kept = is_host & (energies > SPAN * energies[~is_host].max(initial=0))
    is_kept[:_ALWAYS] = True
    return exponents[is_kept][:MOST_POLES]


def _hosts(overlaps: Array, energies: Array) -> Indices:
    """A satellite lies under the resonance of a louder pole. A nonlinear mode spreads smoothly,
    so what it gives off falls faster than the overlap."""
    hosts = np.argmax(overlaps**2 * energies, axis=1) if len(energies) else np.zeros(0, int)
    for pole in np.argsort(-energies):
        hosts[pole] = hosts[hosts[pole]]
    return hosts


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


def _levels(fit: DampedSines, spectra: Spectra, least: float) -> Array:
    durations = 0.5 / np.maximum(-fit.exponents.real, 1e-12)
    levels = [spectra.level(*pair) for pair in zip(fit.exponents.imag, durations, strict=True)]
    return np.maximum(np.reshape(levels, (-1, fit.residues.shape[2])), least)
