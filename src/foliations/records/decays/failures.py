"""Where prediction fails, at every scale of time, in the motion and in its energy.

An impact, a hand or a random shaker shows in the motion from one sample to the next. A sine shaker
or a fade changes each cycle too little for that, and shows in the energy over many periods.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from foliations.records.decays.motion import CLEAR, FAINT, Motion, block_means
from foliations.records.decays.predictor import mispredicted
from foliations.support.arrays import Array

FORWARDS, BACKWARDS = 1, -1
PLAIN = 0.1**2  # of the energy: an error of a tenth of the motion
_SLIGHT = 0.02**2  # what a random force adds in one step, where the damping is 0.1 %
_SAMPLES_A_PERIOD = 8  # at the coarsest scale of the motion
_MOTION_ORDERS, _MOTION_MEMORY = (2, 16), 32  # one mode or eight; four periods
_BRIEF_ORDERS, _BRIEF_MEMORY = (2, 4), 12  # a memory of under two periods
_ENERGY_ORDERS, _ENERGY_MEMORY = (1, 3, 6), 12  # the energy of one, two or three beating modes
_SETTLING = 3  # samples over which the error of a smooth force builds up
_FINE_SAMPLES = 100_000  # finer scales only sharpen a start, so they look no further than this


@dataclass(frozen=True, order=True)
class Failure:
    """A place at which the motion is mispredicted. Errors are squared."""

    sample: int  # a force acted before it, if found forwards; after it, if found backwards
    stride: int  # the samples that were averaged into one
    error: float  # the largest there
    next_error: float  # the largest in the next two periods
    is_lasting: bool  # the errors of the periods before are clearly above those after


def motion_failures(motion: Motion, direction: int) -> list[Failure]:
    """The failures that neither a gap nor the structure's own jolts account for, in order."""
    coarsest = _coarsest_stride(motion)
    strides = {max(coarsest >> shift, 1) for shift in range(0, coarsest.bit_length() + 1, 2)}
    return sorted(
        failure
        for stride in strides
        for failure in _at_scale(
            motion, direction, stride, None if stride == coarsest else _FINE_SAMPLES * stride
        )
    )


def _at_scale(motion: Motion, direction: int, stride: int, end: int | None) -> Iterator[Failure]:
    # Differences know no offset, and little drift.
    steps = np.diff(block_means(motion.components[:end], stride), axis=0)
    energy, width = motion.energy[::stride][: len(steps)], max(motion.period // stride, 1)
    rounding = CLEAR * motion.rounding
    if direction == FORWARDS:
        found, errors = mispredicted(
            steps, (0, *_MOTION_ORDERS), _MOTION_MEMORY, _least_hit(energy, width) + rounding
        )
    else:
        found, errors = mispredicted(
            steps[::-1], _MOTION_ORDERS, _MOTION_MEMORY, _SLIGHT * energy[::-1] + rounding
        )
        found, errors = len(steps) - 1 - found, errors[::-1]
    reach = _SAMPLES_A_PERIOD * width
    for index in found.tolist():
        sample = index * stride + (2 * stride - 1 if direction == FORWARDS else 0)
        error = errors[
            max(index - _SETTLING, 0) : index + max(width // 2, 1) * (direction == FORWARDS) + 1
        ].max()
        before, after = errors[max(index - reach, 0) : index + 1], errors[index + width :][:reach]
        # Stops and friction jolt the structure in every cycle, with no force from outside.
        jolts = np.maximum.reduceat(after, np.arange(0, len(after), width))
        recurs = jolts.size and CLEAR * np.median(jolts) > error
        has_grown = motion.energy_at(sample, 1) > CLEAR * motion.energy_at(sample, -1.5)
        if has_grown or not (recurs or motion.is_near_break(sample, _MOTION_MEMORY * stride)):
            is_lasting = after.size and np.median(before) > 2 * np.median(after)
            yield Failure(
                sample,
                stride,
                error,
                errors[index + _SETTLING :][: 2 * width].max(initial=0),
                bool(is_lasting),
            )


def failures_after_brief_decays(motion: Motion) -> list[int]:
    """The samples at which a motion that has just died away is mispredicted, and grows at once.

    The usual test still remembers the last hit then, and so expects large errors.
    """
    stride = _coarsest_stride(motion)
    steps = np.diff(block_means(motion.components, stride), axis=0)
    width = max(round(motion.period / stride), _SAMPLES_A_PERIOD)
    sums = np.r_[0, np.cumsum(np.sum(steps**2, axis=1))]
    power = np.r_[(sums[width:] - sums[:-width]) / width, np.zeros(width)]  # of the next period
    before = np.maximum(
        *(np.r_[np.full(n, np.inf), power][: len(power)] for n in (width, 2 * width))
    )
    grows = power > np.maximum(CLEAR * (before + motion.rounding), FAINT * power.max())
    grows[:-width] &= power[width:] < power[:-width]  # out of a beat's trough it goes on growing
    if not grows.any():
        return []
    found, errors = mispredicted(steps, _BRIEF_ORDERS, _BRIEF_MEMORY, PLAIN * power)
    return [
        index * stride + 2 * stride - 1
        for index in found.tolist()
        if grows[index] and CLEAR * errors[index : index + _SETTLING].sum() > power[index]
    ]


def _coarsest_stride(motion: Motion) -> int:
    return 2 ** max(round(np.log2(motion.period / _SAMPLES_A_PERIOD)), 0)


def _least_hit(energy: Array, width: int) -> Array:
    """The error that a hit must cause. In the trough of a beat, the crests set the measure."""
    from scipy.ndimage import maximum_filter1d

    ceiling = maximum_filter1d(energy, _SAMPLES_A_PERIOD * width)
    # The energy feels a hit two periods ahead.
    past = np.pad(ceiling, (_SAMPLES_A_PERIOD * width * 3 // 4, 0))[: len(energy)]
    return np.maximum(PLAIN * past, _SLIGHT * ceiling)


def energy_failures(motion: Motion, first: int, direction: int) -> Iterator[tuple[int, int]]:
    """The samples after `first` at which the energy is mispredicted, and the step that shows it.

    The finest step comes first.
    """
    hop = motion.period
    edge = hop + hop // 2  # where the energy's filter is not full
    # Listed from where the search ends, so that every scale reaches that far.
    samples = np.arange(first + edge, len(motion.energy) - edge, hop)[::-direction]
    energy = motion.energy[samples]
    while len(samples) > _ENERGY_MEMORY // 2:
        if len(samples) < _FINE_SAMPLES:
            series = energy[::-1]
            least = PLAIN * np.diff(np.log(series), prepend=np.log(series[0])) ** 2
            found, _ = mispredicted(
                series[:, None], _ENERGY_ORDERS, _ENERGY_MEMORY, least, relative=True
            )
            for sample in samples[::-1][found].tolist():
                if not motion.is_near_break(sample, CLEAR * hop):
                    yield sample, hop
        energy = (energy[:-2:2] + 2 * energy[1:-1:2] + energy[2::2]) / 4
        samples, hop = samples[1:-1:2], 2 * hop
