"""The harmonics of a mode's motion in each channel, against its amplitude."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.interpolate import PchipInterpolator

from foliations.support.arrays import Array

HARMONICS = 6  # the mean, and the first five
# Latent states over the largest in training (radius, angle). Further down, noise bends the shapes.
RINGS = np.linspace(0.15, 1, 12)[:, None] * np.exp(2j * np.pi * np.arange(32) / 32)


@dataclass(frozen=True)
class Waveforms:
    """The channels are Re sum_h c_h exp(i h phi), where phi is the phase of a reference."""

    seen: Array  # (radius,): the reference channels' amplitude, sqrt(2 mean square)
    shares: Array  # (radius, harmonic, channel): c_h over that amplitude

    def at(self, seen: Array) -> Array:
        """The shares (amplitude, harmonic, channel). They stay constant above the last radius."""
        return np.ascontiguousarray(self._parts(np.clip(seen, 0, self.seen[-1]))).view(complex)

    @cached_property
    def _parts(self) -> PchipInterpolator:
        return PchipInterpolator(self.seen, np.ascontiguousarray(self.shares).view(float))

    def modal_share(self, channels: list[int], seen: Array) -> Array:
        """The mode's own amplitude over the reference's, which is 1 at rest.

        It is that of the first harmonic, on which alone a sine does work, in all `channels`
        together. Where the shape changes, they follow the kinetic energy better than one does.
        """
        sizes = np.linalg.norm(self.at(np.r_[0, seen])[:, 1, channels], axis=1)
        return sizes[1:] / sizes[0]

    def kinetic_share(self, channels: list[int], derivative: int, seen: Array) -> Array:
        """The kinetic energy of all the harmonics, over that of the first."""
        squares = (np.abs(self.at(seen)[:, 1:, channels]) ** 2).sum(axis=2)
        return squares @ np.arange(1.0, HARMONICS) ** (2 - 2 * derivative) / squares[:, 0]


def waveforms_of(orbits: Array, reference: list[int]) -> Waveforms:
    """From the channels about rest (radius, angle, channel) on `RINGS`.

    The phase is that of the first harmonic in the reference channel that moves most.
    """
    seen = np.sqrt(2 * (orbits[..., reference] ** 2).sum(axis=2).mean(axis=1))
    rising = seen > np.maximum.accumulate(np.r_[0, seen[:-1]])
    seen, spectrum = seen[rising], np.fft.rfft(orbits[rising], axis=1, norm="forward")
    shares = 2 * spectrum[:, :HARMONICS] / seen[:, None, None]
    shares[:, 0] /= 2
    leading = reference[int(np.abs(shares[:, 1, reference]).sum(axis=0).argmax())]
    shares *= np.exp(-1j * np.angle(shares[:, 1, leading, None]) * np.arange(HARMONICS))[..., None]
    # At rest there is only the first harmonic.
    linear = np.zeros_like(shares[:1])
    linear[0, 1] = shares[0, 1] / np.linalg.norm(shares[0, 1, reference])
    return Waveforms(np.r_[0, seen], np.concatenate([linear, shares]))


def amplitude_of(harmonics: Array) -> Array:
    """sqrt(2 mean square) of all the channels together, from (..., harmonic, channel)."""
    squares = (np.abs(harmonics) ** 2).sum(axis=-1)
    return np.sqrt(squares.sum(axis=-1) + squares[..., 0])
