"""The shapes that the energy takes over time: decays, plateaus and corners."""

import numpy as np

from foliations.records.decays.motion import CLEAR, PARTS, Motion, block_means
from foliations.support.arrays import Array

_FALL = 0.01  # in each part of a decay; a steady tone wavers by less
_REACH, _KNOTS_A_HOP = 4, 8  # a corner is fitted over this many hops on each side


def dies_away(energy: Array) -> bool:
    """Whether the amplitude halves, or else falls from each part of the stretch to the next."""
    if len(energy) < PARTS:
        return False
    parts = block_means(energy, len(energy) // PARTS)
    return bool(parts[0] > CLEAR * parts[-2:].max() or (parts[1:] < (1 - _FALL) * parts[:-1]).all())


def decay_rate(energy: Array) -> float:
    """The rate a sample at which the log energy first falls for good; 0 if it does not."""
    if len(energy) < PARTS:
        return 0.0
    # Near the end, the ceiling would follow any ripple down.
    ceiling = np.maximum.accumulate(energy[::-1])[::-1][: -len(energy) // PARTS]
    fall = min(int(np.count_nonzero(ceiling > ceiling[0] / CLEAR)), len(ceiling) - 1)
    half, whole = np.log(ceiling[0] / ceiling[[fall // 2, fall]])
    # Motion that settles on a limit cycle stops falling.
    is_decay = fall < len(ceiling) - 1 or whole - half > max(half / 2, PARTS * _FALL)
    return float(whole / fall * is_decay)


def is_driven(motion: Motion, first: int, sample: int) -> bool:
    """Whether the motion dies away after `sample`, and before it did so at under a third the rate.

    A structure left to itself does not begin to lose energy, however nonlinear it is.
    """
    rate = decay_rate(motion.energy[sample + motion.period // 2 : -motion.period])
    # The energy takes a period to rise to its level.
    before = motion.energy[first + min(motion.period, (sample - first) // 2) : sample]
    if len(before) < PARTS or dies_away(before) or not dies_away(motion.energy[sample:]):
        return False
    early, middle, late = np.array_split(before, 3)
    return bool(rate and np.log(np.median(early) / np.median(late)) < rate * 2 * len(middle) / 3)


def corner_near(motion: Motion, first: int, sample: int, hop: int) -> tuple[int, float]:
    """Where the log energy bends near `sample`, and how sharply it turns down there.

    The sharpness is the misfit of a cubic over that of two straight lines, which have as many
    parameters. It is 0 unless the slope at least doubles.
    """
    low = max(sample - _REACH * hop, first + motion.period // 2)
    high = min(sample + _REACH * hop, len(motion.energy) - motion.period)
    samples = np.arange(low, high, max(hop // _KNOTS_A_HOP, 1))
    level, time = np.log(motion.energy[samples]), (samples - sample) / hop
    knots = np.flatnonzero(np.abs(time) <= _REACH / 2)
    if len(knots) < PARTS // 2:
        return sample, 0.0
    lines, cubic = np.vander(time, 2), np.vander(time, 4)
    fits = [_fit(np.column_stack([np.abs(time - time[knot]), lines]), level) for knot in knots]
    best = int(np.argmin([misfit for misfit, _ in fits]))
    misfit, (turn, slope, _) = fits[best]
    # Towards the trough of a beat it is the amplitude that is smooth, and not its logarithm.
    relative = _fit(cubic / np.exp(level / 2)[:, None], np.full(len(time), 2.0))
    smooth = min(_fit(cubic, level)[0], relative[0])
    is_corner = 0 < best < len(knots) - 1 and 3 * turn < min(slope, 0)
    return int(samples[knots[best]]), is_corner * smooth / (misfit or 1.0)


def _fit(design: Array, target: Array) -> tuple[float, list[float]]:
    coefficients = np.linalg.lstsq(design, target)[0]
    return float(np.sum((design @ coefficients - target) ** 2)), coefficients.tolist()
