"""Seeded structures integrated from Newton's law, with backbones measured on one-mode decays."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.signal import lfilter

from foliations.support.arrays import Array
from studies.designs import Design, random_design
from studies.mechanics import COULOMB, IWAN
from studies.one_mode_decay import TrueBackbone, true_backbone
from studies.rigs import log_uniform
from studies.scoring import worst_errors

LONGEST = 20_000  # samples in a record
QUANTITIES = ("displacement", "velocity", "acceleration")


@dataclass(frozen=True)
class Structure:
    """Noisy records, and the truth behind them. Modes and channels are numbered from 0."""

    records: tuple[Array, ...]  # each (sample, channel)
    dt: float
    noise_floor: Array  # (channel,): standard deviation
    peak_db: float  # each channel's peak over its noise
    channel: int  # the one that sees its faintest mode best
    modes: tuple[TrueBackbone, ...]  # in that channel, by rising frequency
    recorded: Array  # (mode, 2): the smallest and the largest amplitude in the records
    damping_limit: float
    description: str

    def truth(self, mode: int, amplitudes: Array) -> tuple[Array, Array]:
        """The frequency in Hz and the secant damping ratio; NaN well outside the records."""
        return self.modes[mode].at(amplitudes)

    def amplitude_range(self, mode: int) -> tuple[float, float]:
        """From ten times the noise floor, or the records' end, to 90 % of the largest amplitude."""
        low, high = self.recorded[mode]
        return max(float(low), 10 * float(self.noise_floor[self.channel])), 0.9 * float(high)

    def worst_errors(self, tables: list[Any]) -> tuple[float, float]:
        """The worst relative errors in frequency and secant damping, of a table for each mode."""
        return worst_errors(self, tables)


def random_structure(seed: int, noise: str | None = None, planned: bool = False) -> Structure:
    """A chain or a beam of one to four modes, hammered or released.

    It has 2 to 8 records in 1 to 4 channels, whose peaks are 40 to 70 dB over the noise. `noise`
    is "white" or "red", or None to let the seed choose; it changes nothing else. If the test is
    `planned`, several modes get a record each, in which the others are at 5 to 25 % of their tops,
    and one mixed record.
    """
    if noise not in ("white", "red", None):
        raise ValueError(f"noise must be 'white', 'red' or None, not {noise!r}")
    rng = np.random.default_rng([seed, 1])
    count, derivative = int(rng.choice([1, 2, 3, 4], p=[0.4, 0.3, 0.2, 0.1])), int(rng.integers(3))
    design = random_design(rng, count, derivative)
    mechanics, omega = design.mechanics, design.mechanics.omega
    peak_db, hammered = rng.uniform(40, 70), bool(rng.random() < 0.6)
    snr, drawn = 10 ** (peak_db / 20), str(rng.choice(["white", "red"]))

    step = 2 * np.pi / design.highest / log_uniform(rng, 8, 40 if count == 1 else 16)
    records = int(rng.choice([2, 2, 2, 3, 4, 5, 6, 8]))
    mixes = rng.uniform(0.4, 1, (records, 1)) * rng.uniform(0.15, 1, (records, count))
    mixes /= mixes.max(axis=0)
    if planned and count > 1:
        alone = np.maximum(np.eye(count), rng.uniform(0.05, 0.25, (count, count)))
        mixes = np.vstack([alone, rng.uniform(0.4, 0.8, count)])
    motions = [_record(rng, design, mix, hammered, step, snr) for mix in mixes]

    sensors = _sensors(rng, design, derivative)
    clean = [motion[:, derivative] @ sensors.T for motion in motions]
    peak = np.max([np.abs(values).max(axis=0) for values in clean], axis=0)
    seen = np.abs(sensors) * design.top * omega**derivative / peak[:, None]
    channel = int(np.argmax(seen.min(axis=1)))
    rate = log_uniform(rng, 3, 3000)  # of the lowest mode, in rad/s

    modes, recorded = [], []
    for mode in range(count):
        cycle = int(2 * np.pi / omega[mode] / step)
        energy = [m[:, 0, mode] ** 2 + (m[:, 1, mode] / omega[mode]) ** 2 for m in motions]
        ends = np.sqrt([[e[-cycle:].mean(), e[:cycle].mean()] for e in energy])
        low, high = ends[:, 0].min(), ends[:, 1].max()
        # A band may be trusted down to the noise, and up to the very first sample.
        floor = min(max(low, design.top[mode] / seen[channel, mode] / snr), 0.1 * high)
        true = true_backbone(mechanics, mode, sensors[channel], derivative, high, floor / 2)
        recorded.append(np.interp([low, high], true.modal_amplitude, true.amplitude))
        columns = true.amplitude, rate * true.frequency_hz, true.damping_ratio_secant
        modes.append(TrueBackbone(*columns, true.modal_amplitude))

    offset, corner = peak * rng.uniform(-2, 2, len(peak)), step * log_uniform(rng, 0.3, 3)
    colour = noise or drawn
    noisy = tuple(
        values + offset + peak / snr * _noise(rng, values.shape, corner, colour) for values in clean
    )
    rubs = any(element.law in (COULOMB, IWAN) for element in mechanics.elements)
    # A mode is seen alone if it is loud in a record where the others together are a fifth of it.
    alone = ((mixes > 0.5) & (mixes.sum(axis=1, keepdims=True) < 1.2 * mixes)).any(axis=0)
    shifts = [
        np.interp(top, true.amplitude, true.frequency_hz) / true.frequency_hz[0] - 1
        for true, (_, top) in zip(modes, recorded, strict=True)
    ]
    shift = max(shifts, key=abs)
    description = (
        f"{design.name}, {'hammered' if hammered else 'released'}, {QUANTITIES[derivative]}, "
        f"shift {shift:+.1%}, damping {mechanics.zeta.mean():.1%}, {peak_db:.0f} dB {colour}"
    )
    return Structure(
        noisy,
        step / rate,
        peak / snr,
        peak_db,
        channel,
        tuple(modes),
        np.array(recorded),
        0.25 if rubs and not alone.all() else 0.1,
        description,
    )


def _record(
    rng: np.random.Generator, design: Design, mix: Array, hammered: bool, step: float, snr: float
) -> Array:
    """The motion after an impulse or a release, until about when it sinks into the noise."""
    mechanics, omega = design.mechanics, design.mechanics.omega
    q = design.top * mix * rng.choice([-1, 1], len(mix))
    state = mechanics.state(0 * q, omega * q) if hammered else mechanics.state(q, 0 * q)
    samples = min(int(1.3 * np.log(snr) / (mechanics.zeta * omega).min() / step), LONGEST)
    motion = mechanics.integrate(state, step, samples)[0]
    speed = np.abs(motion[:, 1] / (omega * design.top)).max(axis=1)
    lifetime = np.flatnonzero(speed > 1 / snr)[-1]
    return motion[: max(int(rng.uniform(0.8, 1.3) * lifetime), 300)]


def _sensors(rng: np.random.Generator, design: Design, derivative: int) -> Array:
    """(channel, mode), in random units. One is at the point that sees its faintest mode best."""
    seen = np.abs(design.shapes) * design.top * design.mechanics.omega**derivative
    best = int(np.argmax(seen.min(axis=1) / seen.sum(axis=1)))
    others = rng.permutation(np.delete(np.arange(len(seen)), best))
    points = rng.permutation([best, *others[: rng.choice([0, 0, 1, 2, 3])]])
    units = 10 ** (rng.uniform(-6, 6) + rng.uniform(-1, 1, (len(points), 1)))
    return units * design.shapes[points]


def _noise(rng: np.random.Generator, shape: tuple[int, ...], corner: float, colour: str) -> Array:
    """Unit variance. Nine tenths of red noise falls off above `corner`, in radians a sample."""
    white, source = rng.normal(size=(2, *shape))
    if colour == "white":
        return white
    pole = np.exp(-corner)
    source[0] /= np.sqrt(1 - pole**2)  # stationary from the first sample
    return np.sqrt(0.1) * white + lfilter(
        [np.sqrt(0.9 * (1 - pole**2))], [1, -pole], source, axis=0
    )
