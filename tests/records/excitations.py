"""Linear structures under known forces, simulated exactly, so the first free sample is known."""

from dataclasses import dataclass

import numpy as np
from scipy.signal import lfilter

from foliations.records.entry import recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import Notes


@dataclass(frozen=True)
class Structure:
    periods: np.ndarray  # (mode,), in samples; the first is the longest
    damping: np.ndarray  # (mode,)
    shapes: np.ndarray  # (mode, channel)
    snr: float
    accelerometers: bool

    @property
    def exponents(self):
        return 2 * np.pi / self.periods * (1j - self.damping)

    @property
    def life(self):
        """The samples in which the slowest mode falls by a factor e."""
        return 1 / np.abs(self.exponents.real).min()

    def respond(self, force, rng):
        modal = np.column_stack([lfilter([1], [1, -np.exp(s)], force) for s in self.exponents])
        if self.accelerometers:
            modal = (modal * self.exponents**2).imag / self.exponents.imag**2
            modal += force[:, None] / self.exponents.imag
        else:
            modal = modal.imag
        clean = modal @ self.shapes
        peak = np.abs(clean).max(axis=0)
        noise = rng.normal(size=clean.shape) / self.snr
        return clean + peak * (noise + rng.uniform(-2, 2, len(peak)))


def random_structure(rng):
    modes, channels = rng.integers(1, 4), rng.integers(1, 4)
    periods = 10 ** rng.uniform(0.8, 1.6) * np.cumprod([1, *rng.uniform(1.3, 2.2, modes - 1)])[::-1]
    shapes = rng.uniform(0.3, 1, (modes, channels)) * rng.choice([-1, 1], (modes, channels))
    return Structure(
        periods,
        10 ** rng.uniform(-2.6, -1.6) * rng.uniform(0.7, 1.4, modes),
        shapes * 10 ** rng.uniform(-6, 6, channels),
        10 ** rng.uniform(1.5, 4),
        rng.random() < 0.5,
    )


def pulse(structure, rng):
    width = max(round(structure.periods[-1] * rng.uniform(0.1, 0.6)), 1)
    return np.sin(np.pi * (np.arange(width) + 0.5) / width)


def quiet(structure, rng):
    return np.zeros(int(structure.periods[0] * 10 ** rng.uniform(0, 2)))


def sine(structure, rng, detuning=0.0):
    samples = np.arange(int(structure.life * rng.uniform(1.5, 8)))
    return np.sin(2 * np.pi * (1 + detuning) * samples / structure.periods[0])


# Each gives the force up to the first free sample, and how many samples pass before recording.
def hammer(structure, rng):
    return np.concatenate([quiet(structure, rng), pulse(structure, rng)]), 0


def double_hit(structure, rng):
    between = np.zeros(int(structure.periods[0] * rng.uniform(1, 4)))
    first, _ = hammer(structure, rng)
    return np.concatenate([first, between, 0.5 * pulse(structure, rng)]), 0


def pull_and_release(structure, rng):
    ramp = np.linspace(0, np.pi, int(structure.periods[0] * rng.uniform(8, 30)))
    held = quiet(structure, rng) + 1
    return np.concatenate([quiet(structure, rng), (1 - np.cos(ramp)) / 2, held]), 0


def shaker_from_rest(structure, rng):
    return np.concatenate([quiet(structure, rng), sine(structure, rng)]), 0


def steady_shaker(structure, rng):
    settling = int(8 * structure.life)
    samples = np.arange(settling + int(structure.life * 10 ** rng.uniform(-0.7, 0.7)))
    return np.sin(2 * np.pi * samples / structure.periods[0]), settling


def detuned_shaker(structure, rng):
    return sine(structure, rng, structure.damping[0] * rng.uniform(-3, 3)), 0


def random_shaker(structure, rng):
    return rng.normal(size=int(structure.life * rng.uniform(2, 8))), 0


EXCITATIONS = (
    hammer,
    double_hit,
    pull_and_release,
    shaker_from_rest,
    steady_shaker,
    detuned_shaker,
    random_shaker,
)


def excited(excitation, seed):
    """A structure, its recording (sample, channel) and the first free sample."""
    rng = np.random.default_rng(seed)
    structure = random_structure(rng)
    force, unrecorded = excitation(structure, rng)
    free = np.zeros(int(structure.life * rng.uniform(2, 7)))
    values = structure.respond(np.concatenate([force, free]), rng)
    return structure, values[unrecorded:], len(force) - unrecorded


def several_hits(seed):
    """A structure, its recording, and the first forced and first free sample of each hit."""
    rng = np.random.default_rng(seed)
    structure = random_structure(rng)
    force, hits = quiet(structure, rng), []
    for _ in range(rng.integers(2, 6)):
        contact = pulse(structure, rng)
        hits.append((len(force), len(force) + len(contact)))
        free = np.zeros(int(structure.life * rng.uniform(2, 6)))
        force = np.concatenate([force, contact / contact.sum() * rng.uniform(0.4, 1), free])
    return structure, structure.respond(force, rng), hits


def spans(records, dt=1.0, notes=None, **settings):
    """The first and the end sample of each record found."""
    notes = Notes() if notes is None else notes
    found = recordings_from_arrays(list(records), DataSettings(dt=dt, **settings), notes).records
    return [(round(r.start / dt), round(r.start / dt) + len(r.values)) for r in found]


def assert_left_whole(records, **settings):
    notes = Notes()
    assert spans(records, notes=notes, **settings) == [(0, len(record)) for record in records]
    assert not notes.warnings + notes.remarks


def taps(seed):
    """Well-damped taps that each come as the last has died away: the signal, and their samples."""
    rng = np.random.default_rng(seed)
    period, damping = 10 ** rng.uniform(1.15, 2.1), rng.uniform(0.05, 0.2)
    exponent = 2 * np.pi / period * (1j - damping)
    gap = max(rng.uniform(3, 6) / -exponent.real, 3.5 * period)
    hits = np.cumsum(gap * rng.uniform(1, 1.2, rng.integers(3, 12))).astype(int)
    force = np.zeros(hits[-1] + int(gap * rng.choice([1.2, 3, 30])))
    force[hits] = rng.uniform(0.4, 1, len(hits))
    signal = (lfilter([1], [1, -np.exp(exponent)], force) * rng.choice([1, 1j])).imag
    return signal + 10 ** rng.uniform(-3.5, -1.8) * rng.normal(size=len(signal)), hits
