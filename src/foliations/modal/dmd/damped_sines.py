"""Least squares on a sum of damped sines, x(t) = c + Re sum_j r_j exp(lambda_j t).

All records and channels share the exponents, and each has its own residues r. These are eliminated
exactly (variable projection), and the Gram matrices of exponentials are geometric sums.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from foliations.support.arrays import Array

_RIDGE = 1e-10  # of a Gram matrix's diagonal, which keeps nearly equal poles apart
_MOST_GROWTH = 8.0  # of a log amplitude, over the longest record
_TRIALS = 3  # dampings for one step
_ENOUGH = 0.02  # the share of the residual that a step must gain for another to follow


@dataclass(frozen=True)
class DampedSines:
    """A fit of records (channel, sample)."""

    exponents: Array  # (pole,), per sample; the imaginary part is not negative
    residues: Array  # (pole, record, channel)
    alone: Array  # (pole, record): the sum of squares of a pole with a unit residue
    unique: Array  # (pole, record): the part of that which the other poles cannot make up for
    residuals: list[Array]

    @property
    def energies(self) -> Array:
        """Each pole's own sum of squares (pole,)."""
        return np.einsum("pr,prc->p", self.alone, np.abs(self.residues) ** 2)

    @property
    def loss(self) -> float:
        """The sum of squares of the residuals."""
        return float(sum(np.vdot(each, each) for each in self.residuals))


def inner_products(left: Array, right: Array, count: int, powers: int = 0) -> list[Array]:
    """The sums (left, right) of t^k exp((left + right) t) over so many samples, for k up to
    `powers`."""
    ratio = np.outer(np.exp(left), np.exp(right))
    last = np.outer(
        *(np.exp(np.maximum(count * e.real, -99) + 1j * count * e.imag) for e in (left, right))
    )
    is_small = np.abs(ratio - 1) * count < 1e-2  # there the closed form cancels
    inverse = 1 / np.where(is_small, 1.0, ratio - 1)
    sums = [(last - 1) * inverse]
    if powers:
        sums.append((count * last - ratio * sums[0]) * inverse)
        sums.append((count**2 * last - ratio * (2 * sums[1] + sums[0])) * inverse)
    rows, columns = np.nonzero(is_small)
    small = _wrapped(left[rows] + right[columns]) + 1e-200
    sums[0][is_small] = np.expm1(count * small) / np.expm1(small)
    for k, own in enumerate(sums[1:], start=1):
        own[is_small] = (count - 0.5) ** (k + 1) * (1 / (k + 1) + small * count / (k + 2))
    return sums


def synthesised(exponents: Array, residues: Array, count: int) -> Array:
    """Re sum_j residues[j] exp(exponents[j] t), as (channel, sample)."""
    return _Decays(exponents, count).sum(residues)


def fitted(records: Sequence[Array], exponents: Array) -> DampedSines:
    """The best residues for these exponents."""
    columns, lengths = np.append(exponents, 0), {values.shape[1] for values in records}
    inverses = {length: _inverse(_grams(columns, length, 0)[0]) for length in lengths}
    decays = {length: _Decays(columns, length) for length in lengths}
    residues, alone, unique, residuals = [], [], [], []
    for values in records:
        (inverse, sizes), own = inverses[values.shape[1]], decays[values.shape[1]]
        solution = (own.products(values).view(float) @ inverse).view(complex).T
        residuals.append(values - own.sum(solution))
        residues.append(solution[:-1])
        alone.append(sizes[:-1])
        unique.append(1 / np.diag(inverse).reshape(-1, 2).min(axis=1)[:-1])
    by_pole = np.stack(residues, 1), np.stack(alone, 1), np.stack(unique, 1)
    return DampedSines(exponents, *by_pole, residuals)


def refined(records: Sequence[Array], fit: DampedSines, steps: int) -> DampedSines:
    """After up to so many Levenberg-Marquardt steps in the exponents."""
    longest, damping = max(values.shape[1] for values in records), 1e-6
    for _ in range(steps if len(fit.exponents) else 0):
        curvature, scale, pull = _normal_equations(fit)
        before = fit.loss
        for _ in range(_TRIALS):
            step = np.linalg.solve(curvature + damping * np.diag(scale), pull).view(complex)
            # Beyond its own width, a pole's linearisation does not hold.
            width = np.abs(fit.exponents.real) + 2 / longest
            step *= np.minimum(width / (2 * np.abs(step) + 1e-300), 1)
            trial = fitted(records, bounded(fit.exponents + step, longest))
            if trial.loss < before:
                fit, damping = trial, max(damping / 30, 1e-10)
                break
            damping *= 100
        if fit.loss > (1 - _ENOUGH) * before:
            break
    return fit


def bounded(exponents: Array, count: int) -> Array:
    """With frequencies from 0 to pi, and rates that so many samples can show."""
    rates = exponents.real.clip(-1.0, _MOST_GROWTH / count)
    return rates + 1j * np.abs(_wrapped(exponents).imag)


def _normal_equations(fit: DampedSines) -> tuple[Array, Array, Array]:
    """Kaufman's curvature in the exponents' real and imaginary parts, its diagonal before the
    residues are eliminated, and the descent direction."""
    count, lengths = len(fit.exponents), np.array([each.shape[1] for each in fit.residuals])
    curvature, scale = np.zeros((2 * count, 2 * count)), np.full(2 * count, 1e-300)
    for length in np.unique(lengths).tolist():
        plain, first, second = _grams(np.append(fit.exponents, 0), length, 2)
        left = (second - first @ _inverse(plain)[0] @ first)[:-2, :-2]
        # A change of an exponent acts as t times the decay, times the residue and that change.
        (cc, cs), (sc, ss) = left.reshape(count, 2, count, 2).transpose(1, 3, 0, 2)
        own = fit.residues[:, lengths == length].reshape(count, -1)
        hermitian, symmetric = cc + ss + 1j * (sc - cs), cc - ss - 1j * (sc + cs)
        curvature += _real_form(hermitian * (own.conj() @ own.T), symmetric * (own @ own.T))
        scale += np.repeat(_pair_means(second)[:-1] * np.sum(np.abs(own) ** 2, axis=1), 2)
    pull = np.zeros(count, complex)
    decays = {length: _Decays(fit.exponents, length) for length in {*lengths.tolist()}}
    for record, residual in enumerate(fit.residuals):
        products = decays[residual.shape[1]].products(residual * np.arange(residual.shape[1]))
        pull += np.sum(fit.residues[:, record].conj() * products.T, axis=1)
    return curvature, scale, pull.view(float)


def _real_form(hermitian: Array, symmetric: Array) -> Array:
    """The matrix of Re(z* H z + z' S z) / 2, in the real and imaginary part of each z in turn."""
    result = np.empty((len(hermitian), 2, len(hermitian), 2))
    result[:, 0, :, 0], result[:, 1, :, 1] = (
        (hermitian + symmetric).real,
        (hermitian - symmetric).real,
    )
    result[:, 0, :, 1], result[:, 1, :, 0] = (
        -(hermitian + symmetric).imag,
        (hermitian - symmetric).imag,
    )
    return result.reshape(2 * len(hermitian), -1) / 2


def _grams(exponents: Array, count: int, powers: int) -> list[Array]:
    """Of the columns that the residues' parts multiply, under the weights 1, t and t^2."""
    hermitian = inner_products(exponents.conj(), exponents, count, powers)
    return list(map(_real_form, hermitian, inner_products(exponents, exponents, count, powers)))


def _pair_means(gram: Array) -> Array:
    return np.diag(gram).reshape(-1, 2).mean(axis=1)


def _inverse(gram: Array) -> tuple[Array, Array]:
    """With each pole's own sum of squares. The ridge also holds the sine of a real pole at 0."""
    sizes = _pair_means(gram)
    scale = np.repeat(sizes**-0.5, 2)
    scaled = gram * scale * scale[:, None] + _RIDGE * np.eye(len(gram))
    return linalg.inv(scaled, check_finite=False) * scale * scale[:, None], sizes


def _wrapped(exponents: Array) -> Array:
    return exponents - 1j * math.tau * np.round(exponents.imag / math.tau)


class _Decays:
    """exp(exponent t) over so many samples, as a product of two factors (time, pole): within blocks
    of samples, and between them. What has died is exactly 0, since denormal numbers are slow."""

    def __init__(self, exponents: Array, count: int) -> None:
        block, self._count = math.isqrt(count) + 1, count
        powers = (np.outer(t, exponents + 0j) for t in (range(block), range(0, count, block)))
        within, self._between = (
            np.exp(own, np.zeros_like(own), where=own.real > -60) for own in powers
        )
        self._conjugate = within.conj().view(float)

    def sum(self, residues: Array) -> Array:
        """The real part (channel, sample) of their sum with residues (pole, channel)."""
        starts = np.ascontiguousarray(residues.T[:, None] * self._between).view(float)
        values = np.concatenate(starts) @ self._conjugate.T
        return values.reshape(residues.shape[1], -1)[:, : self._count]

    def products(self, values: Array) -> Array:
        """Of a record with the conjugate of each decay (channel, pole)."""
        block, between = len(self._conjugate), self._between
        padded = np.zeros((len(values), block * len(between)))
        padded[:, : self._count] = values
        blocks = (padded.reshape(-1, block) @ self._conjugate).view(complex)
        return np.sum(blocks.reshape(len(values), *between.shape) * between.conj(), axis=1)
