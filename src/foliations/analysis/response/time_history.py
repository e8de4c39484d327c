"""The response in time of several modes to one force, by the law of `oscillator.py`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import make_interp_spline

from foliations.analysis.response.oscillator import Oscillator
from foliations.support.arrays import Array
from foliations.support.compiled import compiled

# Radians of the fastest mode in a step. Only the response far from resonance depends on it: the
# static deflection errs by STEP^2 / 12.
STEP = 0.12


@dataclass(frozen=True)
class DrivenMode:
    """An oscillator, and how the channels see it."""

    oscillator: Oscillator
    harmonics: Array  # (row, harmonic, channel): the channels are |z| Re sum_h c_h exp(i h arg z)
    feedthrough: Array  # (channel,), complex: an accelerometer also shows Re(feedthrough gain) u

    def shape_at(self, amplitude: Array, harmonic: int = 1) -> Array:
        """c_h (sample, channel)."""
        rows = np.arange(len(self.harmonics), dtype=float)
        place = self.oscillator.lookup(rows, np.nan_to_num(amplitude))
        row = np.minimum(place.astype(int), len(rows) - 2)
        share, own = (place - row)[:, None], self.harmonics[:, harmonic]
        return (1 - share) * own[row] + share * own[row + 1]


@dataclass(frozen=True)
class Structure:
    """Modes, and the terms by which the amplitude of one changes the rates of another.

    A row of `cross` or `mixing` is (rate, source, power, value, width). Rate 2 j is mode j's growth
    and 2 j + 1 its frequency. With b = |z_source|, the term value b^power adds to the squared
    amplitude at which the rate is read; or, times b / hypot(b, width |z_j|), to the rate itself.
    """

    modes: Sequence[DrivenMode]
    cross: Array
    mixing: Array


@dataclass(frozen=True)
class ForceHistory:
    """A force at the steps of the integration, of which each sample has `substeps`."""

    values: Array
    step: float
    substeps: int

    @property
    def sampled(self) -> Array:
        """At the samples."""
        return self.values[:: self.substeps]


def force_history(u: Array, dt: float, modes: Sequence[DrivenMode], base: bool) -> ForceHistory:
    """Interpolate samples by a quintic spline. The displacement u of a base acts as -u''."""
    fastest = max(float(m.oscillator.at([0, m.oscillator.recorded])[0].max()) for m in modes)
    substeps = max(int(np.ceil(fastest * dt / STEP)), 2)
    # A sudden start would make the ends of the spline swing, were they not held level.
    padded = np.pad(u, 6, "reflect", reflect_type="odd") if base else np.pad(u, 6, "edge")
    spline = make_interp_spline(dt * np.arange(-6, len(u) + 6), padded, 5)
    times = dt / substeps * np.arange((len(u) - 1) * substeps + 1)
    return ForceHistory(-spline(times, 2) if base else spline(times), dt / substeps, substeps)


def modal_states(
    structure: Structure,
    force: ForceHistory,
    gains: Array,
    initial: Array,
    envelopes: Array | None = None,
) -> Array:
    """z (sample, mode), for complex `gains` and `initial` states (mode,).

    Given `envelopes` (sample, mode), they stand for |z| in the law, which is then linear.
    """
    own = [mode.oscillator for mode in structure.modes]
    rows = max(len(o.amplitude) for o in own)

    def stacked(values: list[Array]) -> Array:
        return np.array([np.pad(v, (0, rows - len(v)), "edge") for v in values])

    return _advance(
        force.values,
        force.step,
        force.substeps,
        np.log([o.amplitude[0] for o in own]),
        np.log(own[0].amplitude[1] / own[0].amplitude[0]),
        stacked([o.exponent for o in own]),
        stacked([-1j * g / (o.k * o.frequency) for o, g in zip(own, gains, strict=True)]),
        structure.cross,
        structure.mixing,
        np.array([o.recorded for o in own]),
        initial.astype(complex),
        np.zeros((0, len(own))) if envelopes is None else np.ascontiguousarray(envelopes),
    )


def channels_of(modes: Sequence[DrivenMode], z: Array, force: ForceHistory, gains: Array) -> Array:
    """The channels (sample, channel) about their resting level."""
    values = np.zeros((len(z), len(modes[0].feedthrough)))
    for mode, own, gain in zip(modes, z.T, gains, strict=True):
        size, turn = np.abs(own), np.exp(1j * np.angle(own))
        for harmonic in range(mode.harmonics.shape[1]):
            values += (mode.shape_at(size, harmonic) * (size * turn**harmonic)[:, None]).real
        values += np.outer(force.sampled, (mode.feedthrough * gain).real)
    return values


@compiled("contract")
def _lookup(values: Array, amplitude: float, lowest: float, spacing: float) -> complex:
    place = (np.log(amplitude + 1e-300) - lowest) / spacing
    if not place < len(values) - 1:  # also after an overflow
        return values[-1]
    row = int(max(place, 0.0))
    return values[row] + max(place - row, 0.0) * (values[row + 1] - values[row])


@compiled("contract")
def _advance(
    u: Array,
    h: float,
    substeps: int,
    lowest: Array,
    spacing: float,
    exponents: Array,
    kicks: Array,
    cross: Array,
    mixing: Array,
    recorded: Array,
    initial: Array,
    envelopes: Array,
) -> Array:
    """Strang splitting: half a step's impulse, a step of free motion, and half an impulse."""
    z, given = initial.copy(), len(envelopes) > 0
    states = np.empty(((len(u) - 1) // substeps + 1, len(z)), dtype=np.complex128)
    states[0] = z
    kick, size = np.empty_like(z), np.empty(len(z))
    added, mixed = np.empty(2 * len(z)), np.empty(2 * len(z))
    for step in range(len(u) - 1):
        for j in range(len(z)):
            size[j] = envelopes[step // substeps, j] if given else abs(z[j])
            kick[j] = h / 2 * _lookup(kicks[j], size[j], lowest[j], spacing)
            z[j] += kick[j] * u[step]
            if not given:
                size[j] = abs(z[j])
                size[j] *= 1 + h / 2 * _lookup(exponents[j], size[j], lowest[j], spacing).real
        added[:], mixed[:] = 0, 0
        for row in range(len(cross)):
            rate, source = int(cross[row, 0]), int(cross[row, 1])
            # Extrapolated, a term in the damping could make a mode run away.
            felt = size[source] if rate % 2 else min(size[source], recorded[source])
            weakened = felt / (np.hypot(felt, cross[row, 4] * size[rate // 2]) + 1e-300)
            added[rate] += cross[row, 3] * felt ** cross[row, 2] * weakened
        for row in range(len(mixing)):
            mixed[int(mixing[row, 0])] += mixing[row, 3] * size[int(mixing[row, 1])] ** 2
        for j in range(len(z)):
            exponent = complex(added[2 * j], added[2 * j + 1])
            radius = np.sqrt(size[j] ** 2 + mixed[2 * j])
            exponent += _lookup(exponents[j], radius, lowest[j], spacing).real
            radius = np.sqrt(size[j] ** 2 + mixed[2 * j + 1])
            exponent += 1j * _lookup(exponents[j], radius, lowest[j], spacing).imag
            z[j] = z[j] * np.exp(h * exponent) + kick[j] * u[step + 1]
        if (step + 1) % substeps == 0:
            states[(step + 1) // substeps] = z
    return states
