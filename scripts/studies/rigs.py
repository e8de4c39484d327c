"""Seeded simulated test rigs whose backbones are known exactly.

Each mode obeys a' = -zeta(a) omega(a) a and phi' = omega(a), and the sensors see its waveform,
harmonics included. The harmonics keep their phases, so omega is the frequency that the phase
condition defines.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from foliations.records.recordings import Record, Recordings
from foliations.support.arrays import Array
from studies.scoring import errors, worst_errors

LONGEST = 200_000  # samples in a record
MOST_SAMPLES = 600_000  # in a rig


@dataclass(frozen=True)
class RigMode:
    """One mode. Its own amplitude a is 1 at the hardest hit."""

    omega: float  # at rest, in rad/s
    hardening: float  # the relative change of frequency, times a^2; negative softens
    slip: float  # the share of the frequency that slipping joints take away
    viscous: float  # damping ratio
    quadratic: float  # added damping ratio, times a
    friction: float  # added damping ratio, over a
    knee: float  # the amplitude below which the joints stick
    shape: Array  # (channel,), in the rig's units
    harmonics: Array  # (2, channel), complex: the second and third, times a^2 and a^3
    cubic: float = 0.0  # added damping ratio, times a^2

    def angular_frequency(self, a: Array) -> Array:
        """omega(a) in rad/s."""
        return self.omega * (1 + self.hardening * a**2 - self.slip * a / (a + 3 * self.knee))

    def damping(self, a: Array) -> Array:
        """zeta(a), for the mode's own amplitude."""
        smooth = self.viscous + self.quadratic * a + self.cubic * a**2
        return smooth + self.friction / np.hypot(a, self.knee)

    def amplitude(self, a: Array, channel: int) -> Array:
        """sqrt(2 mean x^2) over a cycle of the channel."""
        second, third = np.abs(self.harmonics[:, channel])
        return a * np.sqrt(self.shape[channel] ** 2 + (second * a) ** 2 + (third * a**2) ** 2)

    def backbone(self, amplitudes: Array, channel: int) -> tuple[Array, Array]:
        """The frequency in Hz and the secant damping ratio at amplitudes of a channel."""
        grid = np.linspace(-16, 1, 20_001)
        seen = np.log(self.amplitude(np.exp(grid), channel))
        a = np.exp(np.interp(np.log(amplitudes), seen, grid))
        slope = np.interp(np.log(a), grid, np.gradient(seen, grid))
        return self.angular_frequency(a) / (2 * np.pi), self.damping(a) * slope

    def decay(self, start: float, times: Array) -> tuple[Array, Array]:
        """The amplitude and the phase gained at `times`, by quadrature in log a."""
        from scipy.interpolate import CubicSpline

        fall = np.linspace(0, 30, 3001)
        a = start * np.exp(-fall)
        rates = np.column_stack([1 / self.angular_frequency(a), np.ones(len(a))])
        time, phase = CubicSpline(fall, rates / self.damping(a)[:, None]).antiderivative()(fall).T
        fallen, turned = CubicSpline(time, np.column_stack([fall, phase]))(
            np.minimum(times, time[-1])
        ).T
        return start * np.exp(-fallen), turned


@dataclass(frozen=True)
class Rig:
    """Noisy records, and the truth behind them."""

    records: tuple[Array, ...]  # each (sample, channel)
    dt: float
    noise_floor: Array  # (channel,): standard deviation
    modes: tuple[RigMode, ...]  # by rising frequency
    channel: int  # the one that sees its faintest mode best
    motion: tuple[Array, ...]  # each (sample, mode): a exp(i phi), without noise
    peak_db: float  # each channel's peak over its noise
    damping_limit: float = 0.1

    def recordings(self) -> Recordings:
        """The records, all for training, with channels named x1, x2 and so on."""
        names = tuple(f"x{index + 1}" for index in range(len(self.noise_floor)))
        records = tuple(
            Record(number, f"hit {number}", values, np.zeros((len(values), 0)))
            for number, values in enumerate(self.records, 1)
        )
        return Recordings(records, self.dt, names, ("",) * len(names))

    @property
    def faintest_db(self) -> float:
        """The weakest mode's largest amplitude over the noise, in `channel`."""
        weakest = min(abs(mode.shape[self.channel]) for mode in self.modes)
        return float(20 * np.log10(weakest / self.noise_floor[self.channel]))

    @property
    def description(self) -> str:
        """The case in a few words."""
        return f"faintest mode at {self.faintest_db:.0f} dB"

    def truth(self, mode: int, amplitudes: Array) -> tuple[Array, Array]:
        """The frequency in Hz and the secant damping ratio at amplitudes of `channel`."""
        return self.modes[mode].backbone(amplitudes, self.channel)

    def amplitude_range(self, mode: int, channel: int | None = None) -> tuple[float, float]:
        """From ten times the noise floor, or the records' end, to 90 % of the largest amplitude."""
        channel = self.channel if channel is None else channel
        ends = np.abs([motion[[0, -1], mode] for motion in self.motion])
        low, high = self.modes[mode].amplitude(np.array([ends.min(), ends.max()]), channel)
        return max(float(low), 10 * float(self.noise_floor[channel])), 0.9 * float(high)

    def errors(self, mode: int, table: Any) -> tuple[float, float]:
        """The worst relative errors in frequency and secant damping of a backbone's table."""
        return errors(self, mode, table)

    def worst_errors(self, tables: list[Any]) -> tuple[float, float]:
        """The same for all modes together; infinite unless there is one table for each."""
        return worst_errors(self, tables)


def random_rig(seed: int) -> Rig:
    """A rig drawn from the ranges of laboratory practice.

    One to five modes, some close; hardening up to 20 %, softening, friction and quadratic damping;
    damping ratios from 0.02 % to 5 %; 5 to 200 samples a period; one to twelve records; one to ten
    channels; peaks 30 to 80 dB over the noise; units from 1e-6 to 1e6.
    """
    rng = np.random.default_rng(seed)
    channels = int(rng.choice([1, 1, 1, 2, 2, 3, 3, 4, 5, 6, 8, 10]))
    gains = 10 ** (rng.uniform(-6, 6) + rng.uniform(-1, 1, channels))
    modes = _random_modes(rng, gains)
    ratio = modes[-1].angular_frequency(np.array([0.0, 1.0])).max() / modes[0].omega
    dt = 2 * np.pi / modes[0].omega / log_uniform(rng, min(5 * ratio, 200), 200)
    snr = 10 ** (rng.uniform(30, 80) / 20)

    # Recording goes on until about when the last mode sinks into the noise.
    a = np.geomspace(1 / snr, 1, 200)
    lifetime = max(
        np.log(snr) * np.mean(1 / (mode.damping(a) * mode.angular_frequency(a))) for mode in modes
    )
    samples = int(np.clip(rng.uniform(0.7, 1.6) * lifetime / dt, 400, LONGEST))
    count = min(int(rng.integers(1, 13)), MOST_SAMPLES // samples)
    hits = rng.uniform(0.35, 1, (count, 1)) * rng.uniform(0.6, 1, (count, len(modes)))
    lengths = (samples * rng.uniform(0.85, 1, count)).astype(int)
    return simulate_rig(modes, hits / hits.max(axis=0), lengths, dt, snr, rng)


def simulate_rig(
    modes: tuple[RigMode, ...],
    hits: Array,
    lengths: Array,
    dt: float,
    snr: float,
    rng: np.random.Generator,
) -> Rig:
    """Record decays from amplitudes `hits` (record, mode); `snr` is a channel's peak over noise."""
    motions, clean = [], []
    for starts, length in zip(hits, lengths, strict=True):
        motion = np.empty((length, len(modes)), dtype=complex)
        values = np.zeros((length, len(modes[0].shape)))
        for index, (mode, start) in enumerate(zip(modes, starts, strict=True)):
            a, phase = mode.decay(start, dt * np.arange(length))
            z = motion[:, index] = a * np.exp(1j * (phase + rng.uniform(0, 2 * np.pi)))
            values += (np.column_stack([z, z**2, z**3]) @ [mode.shape, *mode.harmonics]).real
        motions.append(motion)
        clean.append(values)
    peak = np.max([np.abs(values).max(axis=0) for values in clean], axis=0)
    noise, offset = peak / snr, peak * rng.uniform(-2, 2, len(peak))
    records = tuple(values + offset + noise * rng.normal(size=values.shape) for values in clean)
    channel = int(np.argmax(np.min([np.abs(mode.shape) for mode in modes], axis=0) / noise))
    return Rig(records, dt, noise, modes, channel, tuple(motions), 20 * np.log10(snr))


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    """A number whose logarithm is uniform."""
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def _random_modes(rng: np.random.Generator, gains: Array) -> tuple[RigMode, ...]:
    """Modes whose frequency bands do not overlap."""
    count = int(rng.integers(1, 6))
    typical = log_uniform(rng, 2e-4, 0.05)
    edge = log_uniform(rng, 3, 3000)
    close = int(rng.integers(1, count)) if count > 1 and rng.random() < 0.25 else None
    modes = []
    for index in range(count):
        damping = float(np.clip(typical * log_uniform(rng, 0.5, 2), 2e-4, 0.05))
        # Close modes stay apart only if neither sweeps far.
        reach = 0.15 if close in (index, index + 1) else 1.0
        hardening = reach * rng.choice([0.2, 0.2, 0.05, -0.1, -0.03]) * rng.uniform(0.05, 1)
        rubs = rng.random() < 0.4
        slip = rubs * reach * rng.uniform(0, 0.03)
        knee = log_uniform(rng, 0.01, 0.1)
        gap = rng.uniform(0.05, 0.1) + 2 * typical if index == close else rng.uniform(0.3, 1.4)
        omega = edge * (1 + gap) / (1 + min(hardening, 0) - slip)
        edge = omega * (1 + max(hardening, 0))
        signs = rng.choice([-1, 1], len(gains))
        shape = gains * signs * rng.uniform(0.25, 1, len(gains)) * log_uniform(rng, 0.25, 1)
        sizes = rng.uniform(0, [[0.05], [0.01 + 0.25 * abs(hardening)]], (2, len(gains)))
        modes.append(
            RigMode(
                omega,
                hardening,
                slip,
                viscous=damping,
                quadratic=(rng.random() < 0.5) * rng.uniform(0, min(2 * damping, 0.05 - damping)),
                friction=rubs * knee * rng.uniform(0, min(3 * damping, 0.05 - damping)),
                knee=knee,
                shape=shape,
                harmonics=shape * sizes * np.exp(2j * np.pi * rng.random((2, 1))),
            )
        )
    return tuple(modes)
