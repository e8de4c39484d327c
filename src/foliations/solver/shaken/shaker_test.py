"""From a shaker test's training records to what its fit takes."""

import math
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from foliations.model.shaken.sampling import Sampling
from foliations.model.shaken.shaken_model import Scales
from foliations.records.recordings import Recordings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_STEPS_A_PERIOD = 8  # at the top of the force's band: its third harmonic does not alias into it
_MOST_SUBSTEPS, _MOST_COMPONENTS = 3, 8
_OUTSIDE = 0.003  # of the force's power, at each end of its band
_FEWEST_LINES = 5  # that share the force's power: a sine leaks into up to three
_BLOCKS, _HELD_OUT_EVERY = 40, 4
_FEWEST_SAMPLES = 256
_ENOUGH, _STRETCHES = 2**14, 4  # readings for the search, and the stretches that they come from


@dataclass(frozen=True)
class Series:
    """One record, scaled. A reading is a step that falls on a sample."""

    forces: Array  # (step, force)
    targets: Array  # (reading, component)
    usable: Array  # (reading,)
    blocks: list[tuple[slice, bool]]  # its readings in parts, and whether each is held out

    def held_out(self) -> Array:
        """A mask of the readings on which choices are judged."""
        return np.concatenate(
            [np.full(own.stop - own.start, is_out) for own, is_out in self.blocks]
        )


@dataclass(frozen=True)
class ShakerTest:
    """The training records."""

    each: list[Series]
    dt: float
    sampling: Sampling
    scales: Scales
    band: tuple[float, float]  # of the force, in Hz

    def __len__(self) -> int:
        return len(self.each)

    def thinned(self) -> "ShakerTest":
        """Of long records, the loudest stretches, which are enough to choose a model. A sweep is
        kept whole, since each of its stretches holds other frequencies."""
        total, every, stretches = (
            sum(len(own.targets) for own in self.each),
            self.sampling.substeps,
            [],
        )
        if total < 2 * _ENOUGH:
            return self
        length = _ENOUGH // _STRETCHES
        edges = np.linspace(0, length, _HELD_OUT_EVERY + 1).astype(int).tolist()
        blocks = [(slice(*ends), index == 2) for index, ends in enumerate(pairwise(edges))]
        for own in self.each:
            for first in range(0, len(own.targets) - length + 1, length):
                rows, steps = (
                    slice(first, first + length),
                    slice(every * first, every * (first + length)),
                )
                stretches.append(
                    Series(own.forces[steps], own.targets[rows], own.usable[rows], blocks)
                )
        loudest = sorted(stretches, key=lambda own: -own.targets.var(axis=0).sum())[:_STRETCHES]
        if len(loudest) < _STRETCHES:
            return self
        bands = np.array([_band([own.forces]) for own in loudest]) * every / self.sampling.stride
        is_whole = np.ptp(bands, axis=1).min() > 0.8 * (self.band[1] - self.band[0]) * self.dt
        return replace(self, each=loudest) if is_whole else self


def shaker_test(recordings: Recordings, decimate: int | None, notes: Notes) -> ShakerTest:
    """Scale the records, and bring them to a rate that suits the force's band."""
    records = [
        each for each in recordings.with_role("train") if len(each.values) >= _FEWEST_SAMPLES
    ]
    if not records:
        raise FoliationsError(
            f"A shaker test needs a training record of at least {_FEWEST_SAMPLES} samples. Check "
            "data.start, data.stop and data.test."
        )
    values, forces = (
        np.vstack([getattr(r, key) for r in records]) for key in ("values", "forcing")
    )
    if not (forces.std(axis=0) > 1e-12 * np.abs(forces).max(axis=0)).all():
        raise FoliationsError("data.force names a column that is constant in the training records.")
    rest, sizes = values.mean(axis=0), values.std(axis=0) + 1e-300
    axes = np.eye(len(sizes))
    if len(sizes) > _MOST_COMPONENTS:
        some = (values[:: 1 + len(values) // 2**12] - rest) / sizes
        axes = np.linalg.svd(some, full_matrices=False)[2][:_MOST_COMPONENTS]
    scales = Scales(rest, axes * sizes, forces.mean(axis=0), forces.std(axis=0))
    scaled = [(record.forcing - scales.level) / scales.size for record in records]
    low, high = _band(scaled)
    power = _power(scaled)
    if power.sum() ** 2 < _FEWEST_LINES * (power @ power):
        hertz = power.argmax() / max(map(len, scaled)) / recordings.dt
        raise FoliationsError(
            f"The force holds only {hertz:.4g} Hz, which is too narrow "
            "to show a mode. Drive the structure with noise, a multisine or a sweep. If the "
            "records decay under this sine, give it as data.forcing_hz in place of data.force."
        )
    steps = _STEPS_A_PERIOD * high
    stride = decimate or max(min(int(1 / steps), len(values) // (4 * _FEWEST_SAMPLES)), 1)
    sampling = Sampling(stride, min(math.ceil(steps), _MOST_SUBSTEPS) if stride == 1 else 1)
    reason = f"the force ends at {high / recordings.dt:.4g} Hz"
    notes.choose("data.decimate", stride, reason)
    each, count = [], 0
    for record, force in zip(records, scaled, strict=True):
        targets = sampling.at_readings((record.values - rest) / sizes @ axes.T)
        usable = np.ones(len(targets), bool)
        if record.usable is not None:
            usable = np.abs(sampling.at_readings(1.0 * ~record.usable[:, None]))[:, 0] < 0.01
        edge = 2 + 3 * (stride > 1)  # there the force's neighbours and the filter are not whole
        usable[:edge] = usable[-edge:] = False
        parts = max(round(_BLOCKS * len(force) / len(values)), 1)
        edges = np.linspace(0, len(targets), parts + 1).astype(int).tolist()
        # A record's first block fixes its initial state, so it is never held out.
        blocks = [
            (slice(*ends), index > 0 and (count + index) % _HELD_OUT_EVERY == 2)
            for index, ends in enumerate(pairwise(edges))
        ]
        if parts == 1:
            blocks = [(slice(0, len(targets) * 3 // 4), False)]
            blocks.append((slice(blocks[0][0].stop, len(targets)), True))
        each.append(Series(sampling.at_steps(force), np.ascontiguousarray(targets), usable, blocks))
        count += parts
    return ShakerTest(
        each,
        recordings.dt,
        sampling,
        scales,
        (float(low / recordings.dt), float(high / recordings.dt)),
    )


def _power(forces: list[Array]) -> Array:
    """At each line of the longest record. Each record counts alike, however weak its force."""
    size, power = max(map(len, forces)), np.zeros(1)
    for force in forces:
        fade = np.minimum(50 * (1 - np.abs(np.linspace(-1, 1, len(force)))), 1)[:, None]
        own = np.abs(np.fft.rfft((force - force.mean(axis=0)) * fade, size, axis=0)) ** 2
        power = power + np.sum(own / (own.sum(axis=0) + 1e-300), axis=1)
    return power


def _band(forces: list[Array]) -> tuple[float, float]:
    """In cycles a sample."""
    size, passed = max(map(len, forces)), np.cumsum(_power(forces))
    low, high = np.searchsorted(passed / passed[-1], [_OUTSIDE, 1 - _OUTSIDE]) / size
    return float(low), float(max(high, 1 / size))
