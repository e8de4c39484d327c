"""Where to look for the next oscillation: the best-matched tone at the start of a record."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from foliations.support.arrays import Array

SHORTEST = 16  # samples
FEWEST_CYCLES = 2


@dataclass(frozen=True)
class Seed:
    """A tone that stays coherent for about `length` samples."""

    frequency: float  # radians a sample
    length: int
    shape: Array  # (channel,), complex, of norm 1
    energy: float  # that it explains, in variances of the noise

    def is_near(self, frequency: Array, length: int) -> Array:
        """Which of the tones (tone,) of this length are, in effect, this one again."""
        similar = 0.4 < length / self.length < 2.5
        return similar & (np.abs(frequency - self.frequency) < 3 * np.pi / min(length, self.length))


def strongest_seed(signal: Array, faintest: float, tried: list[Seed]) -> Seed | None:
    """Search a signal (sample, channel) with unit noise, under tapers of every length.

    A long taper suits a lasting mode, and a short one a mode that dies or sweeps quickly.
    Tones that stay below the amplitude `faintest`, or within the noise, are passed over.
    """
    channels = np.ascontiguousarray(signal.T, dtype=np.float32)
    best, least = None, 2 * len(channels) + 12 * len(channels) ** 0.5 + 40
    length = len(signal)
    while length >= SHORTEST:
        taper = np.cos(np.linspace(0, np.pi / 2, length, dtype=np.float32)) ** 2
        size = fft.next_fast_len(length * (2 if length < 4096 else 1), real=True)
        spectrum = fft.rfft(channels[:, :length] * taper, size)
        energy = (spectrum.real**2 + spectrum.imag**2).sum(axis=0) * 2 / (taper @ taper)
        inner, needed = energy[1:-1], max(least, faintest**2 * (taper @ taper) / 2)
        peaks = 1 + np.flatnonzero((inner > needed) & (inner >= energy[:-2]) & (inner > energy[2:]))
        peaks = peaks[peaks * length >= FEWEST_CYCLES * size]
        for seed in tried:
            peaks = peaks[~seed.is_near(2 * np.pi * peaks / size, length)]
        if len(peaks):
            peak = peaks[np.argmax(energy[peaks])]
            shape, least = spectrum[:, peak].astype(complex), float(energy[peak])
            best = Seed(2 * np.pi * peak / size, length, shape / np.linalg.norm(shape), least)
        length //= 2
    return best
