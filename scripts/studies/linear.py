"""Seeded linear structures, and how many of their modes a fit has found."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.signal import freqz, lfilter

from foliations.support.arrays import Array
from studies.rigs import log_uniform

CLEAR_DB = 20.0  # a mode's peak in the spectrum over the noise there, from which it must be found
MOST_VALUES = 400_000  # in all the records and channels


@dataclass(frozen=True)
class LinearStructure:
    """Noisy records of damped sines. The other arrays are (mode,)."""

    records: tuple[Array, ...]  # each (sample, channel)
    dt: float
    exponents: Array  # per second
    peaks_db: Array  # in the record and channel that show the mode best
    description: str


@dataclass(frozen=True)
class Tally:
    """Counts of modes."""

    clear: int  # that are there, and stand `CLEAR_DB` above the noise
    found: int  # of those
    given: int  # by the fit
    false: int  # of those
    nonlinear: int  # likewise


def random_linear(seed: int) -> LinearStructure:
    """One to forty modes over 30 dB, in one to eight channels and records.

    A fifth of the modes have a neighbour one to four bandwidths away, and a fifth lie on the
    sum of two others or on a multiple of one. Peaks are 30 to 80 dB over white or red noise.
    """
    rng = np.random.default_rng([seed, 2])
    count = min(int(log_uniform(rng, 1, 45)), 40)
    channels, records = (int(log_uniform(rng, 1, 9)) for _ in range(2))
    # More modes need lighter damping to be told apart, as real parts have it.
    typical = log_uniform(rng, 5e-4, 0.05 / count**0.7)
    exponents = _exponents(rng, count, typical)
    lifetime = rng.uniform(2, 7) / np.median(-exponents.real)
    samples = int(np.clip(lifetime, 500, min(MOST_VALUES / (channels * records), 40_000)))
    shapes = rng.normal(size=(count, channels)) * 10 ** rng.uniform(-1.5, 0, (count, 1))
    # Hits at one point differ only in strength.
    is_roving = bool(rng.random() < 0.5)
    hits = rng.normal(size=(records if is_roving else 1, count)) * rng.uniform(0.4, 1, (records, 1))
    hits += 0.2 * np.sign(hits) * np.abs(hits).mean()
    decays = np.exp(np.outer(np.arange(samples), exponents))
    clean = [(decays * hit).imag @ shapes for hit in hits]
    peak_db, pole = rng.uniform(30, 80), rng.choice([0, np.exp(-log_uniform(rng, 0.02, 0.5))])
    noise = np.abs(clean).max(axis=(0, 1)) * 10 ** (-peak_db / 20)
    # Nine tenths of red noise fall off above a corner.
    gain, white = np.sqrt(0.9 * (1 - pole**2)), np.sqrt(0.1)
    units = 10 ** (rng.uniform(-6, 6) + rng.uniform(-1, 1, channels))
    offsets, noisy = rng.normal(size=channels) * np.abs(clean).max(), []
    for values in clean:
        first, second = rng.normal(size=(2, samples + 500, channels))
        coloured = (white * first + lfilter([gain], [1, -pole], second, axis=0))[500:]
        noisy.append(units * (values + offsets + noise * coloured))
    density = white**2 + np.abs(freqz([gain], [1, -pole], exponents.imag)[1]) ** 2
    sizes = np.abs(hits).max(axis=0) * np.abs(shapes / noise).max(axis=1)
    peaks = (sizes * np.abs(decays).sum(axis=0) / 2) ** 2 / (samples * density)
    dt = 1 / log_uniform(rng, 10, 50_000)
    description = (
        f"{count} modes, damping {typical:.2%}, {records} x {samples} x {channels}, "
        f"{'roving' if is_roving else 'one point'}, {peak_db:.0f} dB {'red' if pole else 'white'}"
    )
    return LinearStructure(tuple(noisy), dt, exponents / dt, 10 * np.log10(peaks), description)


def _exponents(rng: np.random.Generator, count: int, typical: float) -> Array:
    """Per sample. No two are closer than one bandwidth."""
    highest, found = rng.uniform(0.5, 2.5), np.zeros(0, complex)
    while len(found) < count:
        kind, others = rng.random() if len(found) else 1, rng.permutation(found)
        frequency, damping = highest * rng.uniform(0.04, 1), typical * log_uniform(rng, 0.5, 2)
        if kind < 0.2:
            bandwidth = damping * others[0].imag - others[0].real
            frequency = others[0].imag + bandwidth * rng.uniform(1, 4)
        elif kind < 0.3:
            frequency = others[0].imag * rng.integers(2, 6)
        elif kind < 0.4:
            frequency = others[0].imag + others[-1].imag
        exponent = frequency * (1j - damping)
        is_apart = np.abs(found.imag - frequency) >= -(found.real + exponent.real)
        if frequency < 2.8 and is_apart.all():
            found = np.append(found, exponent)
    return found[np.argsort(found.imag)]


def judged(known: LinearStructure, modes: Sequence[dict[str, Any]]) -> Tally:
    """A given mode is a true one if it lies within that one's half-bandwidth, and has its damping
    within a factor of two. Each true mode is matched once."""
    rad_s = 2 * np.pi * np.array([mode["frequency_hz"] for mode in modes])
    ratios = np.array([mode["damping_ratio"] for mode in modes])
    true = known.exponents[:, None]
    factors = np.maximum(ratios * rad_s / -true.real, 1e-9)
    distances = np.maximum(np.abs(rad_s - true.imag) / -true.real, np.abs(np.log2(factors)))
    rows, columns = linear_sum_assignment(np.minimum(distances, 2))
    matched = rows[distances[rows, columns] <= 1]
    is_clear = known.peaks_db >= CLEAR_DB
    nonlinear = sum(not mode["is_linear"] for mode in modes)
    found = int(is_clear[matched].sum())
    return Tally(int(is_clear.sum()), found, len(modes), len(modes) - len(matched), nonlinear)
