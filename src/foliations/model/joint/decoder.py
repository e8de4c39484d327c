"""The joint decoder: the channels as a sum of tones, linear in their coefficients.

A tone is a carrier times a slow profile. The carrier is exp(i k . phi) times the amplitude of each
mode whose order k is not 0. The profile is a product of one function of each mode's amplitude.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled
from foliations.support.workers import row_blocks

# Profiles 0 to 4 are powers. The next two fall as 1 / a above a knee, so that a tone levels off
# as the harmonics of dry friction do. The rest are smooth steps, a^8 / (a^8 + edge^8), from which
# a shift of the mean can take any form, such as that of a stop which is reached on one side.
POWERS, KNEES = 5, (0.2, 0.03)
PROFILES = POWERS + len(KNEES)  # those of oscillating tones
EDGES = (0.1, 0.14, 0.2, 0.27, 0.36, 0.47, 0.6, 0.75)
_NOTABLE = 0.003  # of a fundamental: beside a lesser harmonic, no shift of the mean matters
CEILING = 1.5  # profiles stay constant above this amplitude, where a power would run away


def profile_values(amplitudes: Array) -> tuple[Array, Array]:
    """Every profile (..., profile) at amplitudes (...), and its logarithmic slope."""
    both = _profiles(np.ravel(amplitudes).astype(float))
    values, slopes = both.reshape(2, *amplitudes.shape, both.shape[2])
    return values, slopes


@compiled("arcp")
def _profiles(amplitudes: Array) -> Array:
    result = np.empty((2, len(amplitudes), PROFILES + len(EDGES)))
    for point, amplitude in enumerate(amplitudes):
        a, is_below = min(amplitude, CEILING), amplitude < CEILING
        for power in range(POWERS):
            result[0, point, power], result[1, point, power] = a**power, power * is_below
        for index, knee in enumerate(KNEES):
            result[0, point, POWERS + index] = knee / (a + knee)
            result[1, point, POWERS + index] = -a / (a + knee) * is_below
        for index, edge in enumerate(EDGES):
            rise = (a / edge) ** 8
            result[0, point, PROFILES + index] = rise / (1 + rise)
            result[1, point, PROFILES + index] = 8 / (1 + rise) * is_below
    return result


@dataclass(frozen=True)
class Decoder:
    """The tones on a mode's own carrier are held fixed in its reference channel, which at first has
    only the plain fundamental. This sets the scale of a and the origin of phi."""

    orders: Indices  # (tone, mode)
    profiles: Indices  # (tone, mode)
    powers: Indices  # (tone,): of the scaled parameter
    coefficients: Array  # (tone, channel), complex; exactly 0 where a channel lacks the tone
    references: Indices  # (mode,)

    @classmethod
    def constant(cls, offsets: Array) -> "Decoder":
        """A decoder of no modes. Tone 0 is always the channels' level at rest."""
        none = np.zeros((1, 0), np.int64)
        return cls(none, none, np.zeros(1, np.int64), offsets[None] + 0j, none[0])

    @cached_property
    def carriers(self) -> tuple[Indices, Indices]:
        """The distinct orders (carrier, mode), the constant first, and each tone's carrier."""
        places: dict[tuple[int, ...], int] = {}
        index = [places.setdefault(tuple(row), len(places)) for row in self.orders.tolist()]
        return np.array(list(places), np.int64).reshape(len(places), -1), np.array(index)

    @cached_property
    def fundamentals(self) -> Indices:
        """Each mode's plain fundamental, as a tone."""
        plain = ~self.profiles.any(axis=1) & (self.powers == 0)
        plain &= np.abs(self.orders).sum(axis=1) == 1
        return np.argmax(plain[:, None] & (self.orders == 1), axis=0)

    @property
    def shapes(self) -> Array:
        """The plain fundamentals (mode, channel)."""
        return self.coefficients[self.fundamentals]

    @property
    def is_uneven(self) -> Array:
        """A mask (mode, channel) of a notable second harmonic, as an uneven force gives."""
        is_second = (self.orders == 2) & (np.abs(self.orders).sum(axis=1, keepdims=True) == 2)
        return np.abs(is_second.T @ self.coefficients) > _NOTABLE * np.abs(self.shapes)

    @cached_property
    def required(self) -> Array:
        """A mask (tone,) of those that every channel has."""
        return np.isin(np.arange(len(self.orders)), [0, *self.fundamentals])

    @cached_property
    def gauge(self) -> Array:
        """A mask (tone, channel) of the coefficients that are never fitted."""
        carrier, mask = self.carriers[1], np.zeros(self.coefficients.shape, bool)
        for tone, channel in zip(self.fundamentals, self.references, strict=True):
            mask[carrier == carrier[tone], channel] = True
        return mask

    @cached_property
    def free(self) -> tuple[Indices, Indices, Indices]:
        """The tone, channel and part (0 real, 1 imaginary) of each real unknown."""
        present = ((self.coefficients != 0) | self.required[:, None]) & ~self.gauge
        mask = np.stack([present, present & np.any(self.orders, axis=1, keepdims=True)], axis=-1)
        tone, channel, part = np.nonzero(mask)
        return tone, channel, part

    @property
    def values(self) -> Array:
        """The real unknowns."""
        tone, channel, part = self.free
        own = self.coefficients[tone, channel]
        return np.where(part, own.imag, own.real)

    def moved(self, change: Array) -> "Decoder":
        """With `change` added to the real unknowns."""
        tone, channel, part = self.free
        coefficients = self.coefficients.copy()
        np.add.at(coefficients, (tone, channel), change * np.where(part, 1j, 1))
        result = replace(self, coefficients=coefficients)
        shared = "carriers", "fundamentals", "required", "gauge", "free"
        result.__dict__.update({name: getattr(self, name) for name in shared})
        return result

    def with_tones(self, orders: Indices, profiles: Indices, powers: Indices) -> "Decoder":
        """With further tones, at 0."""
        return replace(
            self,
            orders=np.vstack([self.orders, orders]),
            profiles=np.vstack([self.profiles, profiles]),
            powers=np.append(self.powers, powers),
            coefficients=np.pad(self.coefficients, ((0, len(orders)), (0, 0))),
        )

    def with_mode(self, shape: Array, reference: int) -> "Decoder":
        """With one more mode, whose fundamental is `shape` (channel,)."""
        orders, profiles = (np.pad(each, (0, 1)) for each in (self.orders, self.profiles))
        orders[-1, -1] = 1
        coefficients = np.vstack([self.coefficients, shape])
        powers, references = np.append(self.powers, 0), np.append(self.references, reference)
        return Decoder(orders, profiles, powers, coefficients, references)

    def only(self, kept: Array) -> "Decoder":
        """With the tones of a mask."""
        orders, profiles, powers = self.orders[kept], self.profiles[kept], self.powers[kept]
        return Decoder(orders, profiles, powers, self.coefficients[kept], self.references)

    def among(self, modes: list[int]) -> Array:
        """A mask of the tones that sound when all other modes are at rest."""
        involved = (self.orders != 0) | (self.profiles != 0)
        return ~np.delete(involved, modes, axis=1).any(axis=1)

    def of_modes(self, modes: list[int]) -> "Decoder":
        """The decoder of these modes, in this order."""
        kept = self.only(self.among(modes))
        orders, profiles = (each.take(modes, axis=1) for each in (kept.orders, kept.profiles))
        return replace(kept, orders=orders, profiles=profiles, references=self.references[modes])

    def slow(self, amplitudes: Array, parameter: float) -> Array:
        """The tones' profiles (point, tone) at amplitudes (point, mode)."""
        result = np.tile(float(parameter) ** self.powers, (len(amplitudes), 1))
        for mode in np.flatnonzero(self.profiles.any(axis=0)):
            result *= profile_values(amplitudes[:, mode])[0].take(self.profiles[:, mode], axis=1)
        return result

    def tones(self, states: Array, parameter: float) -> Array:
        """The complex tones (point, tone) at states (point, state)."""
        orders, carrier = self.carriers
        exponents = states[:, ::2] @ (orders != 0).T + 1j * (states[:, 1::2] @ orders.T)
        return np.exp(exponents)[:, carrier] * self.slow(np.exp(states[:, ::2]), parameter)

    def __call__(self, states: Array, parameter: float) -> Array:
        """The channels (point, channel) at states (point, state)."""
        blocks = row_blocks(len(states), 2**18 // len(self.orders))
        parts = [(self.tones(states[rows], parameter) @ self.coefficients).real for rows in blocks]
        return np.concatenate(parts)
