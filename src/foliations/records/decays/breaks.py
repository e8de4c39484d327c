"""Where a force acted: the failures of prediction that free motion cannot account for.

An impact, a hand or a random shaker shows in the motion from one sample to the next. A sine shaker
or a fade changes each cycle too little for that, and shows in the energy over many periods.
"""

from collections.abc import Iterator

import numpy as np

from foliations.records.decays.motion import CLEAR, FAINT, Motion, block_means, dies_away
from foliations.records.decays.prediction import failures
from foliations.records.timing import MIN_SAMPLES
from foliations.support.arrays import Array

_SAMPLES_A_PERIOD = 8  # at the coarsest scale of the motion
_MOTION_ORDERS, _MOTION_MEMORY = (2, 16), 32  # one mode or eight; four periods
_ENERGY_ORDERS, _ENERGY_MEMORY = (1, 3, 6), 12  # the energy of one, two or three beating modes
_FINE_SAMPLES = 100_000  # finer scales only sharpen a start, so they look no further than this
_NEGLIGIBLE = 0.05**2  # of the energy: a force that changes the motion by less than 5 % is ignored
_LOUD = 0.01  # of the highest energy; what disturbs a quieter tail is no reason to drop the rest
BOUNCE_PERIODS = 12  # a hammer may bounce, or a hand linger, for this long


def onsets(motion: Motion) -> list[int]:
    """The samples at which the motion is excited anew, found forwards in time."""
    sudden = sorted(
        sample + stride - 1 for sample, stride, size in _motion_failures(motion, 1) if size > 0.1**2
    )
    slow = [max(sample - 2 * hop, 0) for sample, hop in _energy_failures(motion, 0, 1)]
    found: list[int] = []
    for sample in sudden:
        since = found[-1] if found else 0
        before, after = motion.energy_at(sample, -1.5), motion.energy_at(sample, 1)
        is_faint = after < FAINT * motion.energy[since : sample + 1].max()
        is_hit = after * _LOUD > before if is_faint else after > before / 2
        if sample < 2 * motion.period:  # the energy cannot resolve so short a lead-in
            is_hit = motion.was_quiet(sample)
        if is_hit and (not found or sample > since + motion.period):
            found.append(sample)
    edges = [0, *found, len(motion.energy)]
    for sample in slow:
        index = np.searchsorted(edges, sample, "right")
        earlier = motion.energy[edges[index - 1] : sample + 1]
        later = motion.energy[sample : max(edges[index] - 2 * motion.period, sample + 1)]
        mark = max(motion.energy_at(sample), _LOUD * earlier.max())
        fall, rise = (
            np.argmax(side > CLEAR * mark) - np.argmax(side > mark)
            for side in (earlier[::-1], later)
        )
        # A beat climbs out of its trough no faster than it fell in.
        if (
            fall > max(2 * rise, motion.period)
            and dies_away(earlier)
            and later.max() > CLEAR * mark
        ):
            edges.insert(index, sample)
    return edges[1:-1]


def end_of_contact(motion: Motion, struck: bool) -> int:
    """The first sample from which the motion follows from its own future; 0 if all do.

    If it was `struck` at its first sample, a force soon after needs no further evidence.
    """
    last = None
    for sample, _, size in sorted(_motion_failures(motion, -1)):
        if sample > BOUNCE_PERIODS * motion.period:
            is_forced = _is_driven(motion, 0, sample)
        elif struck:
            is_forced = size > _NEGLIGIBLE
        else:  # so few periods cannot show a plateau
            is_forced = size > (
                0.1**2 if sample > CLEAR * motion.period and _is_driven(motion, 0, sample) else 1
            )
        is_loud = motion.energy_at(sample, 1) > _LOUD * motion.energy[: sample + 1].max()
        if is_loud and (is_forced or motion.was_quiet(sample)):
            last, struck = sample + 1, True
    if not struck:
        return 0
    # The last of a force is too weak to show, but it is short beside the periods that it excites.
    margin = _correlation_time(motion, last or 0) * (2 if last else 4)
    margin += min((last or 0) // 12, motion.period)
    rate = _decay(motion.energy[(last or 0) + motion.period : -motion.period])[1]
    return (last or 0) + max(int(margin / max(2 * rate * margin, 1)), 1)


def end_of_shaking(motion: Motion, first: int) -> int:
    """The sample from which the energy follows from its own future; `first` if it all does."""
    loud = _LOUD * motion.energy[first:].max()
    suspects = sorted(
        (sample - hop, hop)
        for way in (1, -1)
        for sample, hop in _energy_failures(motion, first, way)
    )
    for sample, hop in reversed(suspects):
        corner, sharpness = _corner(motion, first, sample + hop, hop)
        # A crest can pass for a corner from afar, but is plainly round from nearer.
        is_sharp = (
            sharpness > 1 and _corner(motion, first, corner, max(hop // 2, motion.period))[1] > 0.5
        )
        if is_sharp and motion.energy[corner] > loud and _is_driven(motion, first, corner):
            return corner + (hop + motion.period) // 2
    return first


def start_of_fade(motion: Motion, first: int) -> int:
    """The sample from which a decay falls much faster than its past predicts; else the end."""
    suspects = sorted((sample + hop, hop) for sample, hop in _energy_failures(motion, first, 1))
    for sample, hop in ((late - 2 * hop, hop) for late, hop in suspects):
        if not dies_away(motion.energy[first:sample]):
            continue
        corner = _corner(motion, first, sample + hop, hop)[0]
        later = motion.energy[corner : -motion.period]
        level, rate = _decay(later)
        if not rate or level < CLEAR * later.min():
            continue
        lowest = np.minimum.accumulate(motion.energy[min(corner, sample) : -motion.period])[
            -len(later) :
        ]
        comes_back = np.any(later > CLEAR * lowest + _NEGLIGIBLE * level)
        since = max(corner - max(round(1 / rate), 2 * hop), first)
        # Dry friction ends a decay faster and faster too, but never this much so.
        is_abrupt = rate * (corner - since) > CLEAR * max(
            np.log(motion.energy[since:corner].max() / level), 1 / CLEAR
        )
        if is_abrupt and not comes_back:
            return max(min(corner, sample) - hop, (first + corner) // 2)
    return len(motion.energy)


def _motion_failures(motion: Motion, direction: int) -> Iterator[tuple[int, int]]:
    """The first sample and the length of each block that is mispredicted, at every scale."""
    from scipy.ndimage import maximum_filter1d

    coarsest = 2 ** max(round(np.log2(motion.period / _SAMPLES_A_PERIOD)), 0)
    for stride in {max(coarsest >> shift, 1) for shift in range(0, coarsest.bit_length() + 1, 2)}:
        head = slice(None if stride == coarsest else _FINE_SAMPLES * stride)
        blocks = block_means(motion.components[head], stride)[::direction]
        width, energy = max(motion.period // stride, 1), motion.energy[::stride][: len(blocks)]
        least = 0.02**2 * energy[::direction]
        if direction > 0:  # in the trough of a beat, little is much
            reach = 4 * width
            ceiling = maximum_filter1d(energy, 2 * reach + 1, origin=reach)
            least = np.maximum(
                0.1**2 * np.r_[np.zeros(2 * width), ceiling][: len(energy)],
                0.02**2 * maximum_filter1d(energy, 2 * reach + 1, origin=-reach),
            )
        found, errors = failures(
            np.diff(blocks, axis=0),
            (0,) * (direction > 0) + _MOTION_ORDERS,
            _MOTION_MEMORY,
            least[1:],
        )
        errors = errors[::direction]
        for index in found if direction > 0 else len(errors) - 1 - found:
            sample = int(index + (direction > 0)) * stride
            # Stops and friction jolt the structure in every cycle, with no force from outside.
            cycles = errors[index + width : index + BOUNCE_PERIODS * width]
            jolts = np.maximum.reduceat(cycles, np.arange(0, len(cycles), width))
            size = errors[max(index - width // 2, 0) : index + width // 2 + 1].max()
            recurs = jolts.size and CLEAR * np.median(jolts) > size
            has_grown = motion.energy_at(sample, 1) > CLEAR * motion.energy_at(sample, -1.5)
            if has_grown or not (recurs or motion.is_near_break(sample, _MOTION_MEMORY * stride)):
                yield (
                    sample,
                    stride,
                    size / motion.energy[0 if direction < 0 else sample : sample + 1].max(),
                )


def _energy_failures(motion: Motion, first: int, direction: int) -> Iterator[tuple[int, int]]:
    """The samples after `first` at which the energy is mispredicted, and the step that shows it."""
    hop = motion.period
    # Taken backwards from where the search ends, so that every scale reaches that far.
    samples = np.arange(first + 3 * hop // 2, len(motion.energy) - 3 * hop // 2, hop)[::-direction]
    energy = motion.energy[samples]
    while len(samples) > _ENERGY_MEMORY // 2:
        if len(samples) < _FINE_SAMPLES:
            series = energy[::-1]
            least = _NEGLIGIBLE * np.diff(np.log(series), prepend=np.log(series[0])) ** 2
            found, _ = failures(series[:, None], _ENERGY_ORDERS, _ENERGY_MEMORY, least, True)
            for sample in samples[::-1][found]:
                if not motion.is_near_break(sample, CLEAR * hop):
                    yield int(sample), hop
        energy = np.convolve(energy, [0.25, 0.5, 0.25], "valid")[::2]
        samples, hop = samples[1:-1:2], 2 * hop


def _is_driven(motion: Motion, first: int, sample: int) -> bool:
    """Whether the motion dies away after `sample`, and did not do so from `first` up to it.

    A structure left to itself does not begin to lose energy, however nonlinear it is.
    """
    rate = _decay(motion.energy[sample + motion.period // 2 : -motion.period])[1]
    if not rate or not dies_away(motion.energy[sample:]) or sample - first < MIN_SAMPLES:
        return False
    since = first + min(motion.period, (sample - first) // 2)  # the energy takes that long to rise
    early, _, late = map(np.median, np.array_split(motion.energy[since:sample], 3))
    return bool(np.log(early / late) < rate * (sample - since) * 2 / 9)


def _decay(later: Array) -> tuple[float, float]:
    """The highest of a stretch of energy, and the rate at which it falls for good, or 0."""
    if len(later) < 2:
        return 0.0, 0.0
    # Near the end, the ceiling would follow any ripple down.
    ceiling = np.maximum.accumulate(later[::-1])[::-1][: len(later) - len(later) // 8]
    fall = min(np.count_nonzero(ceiling > ceiling[0] / CLEAR), len(ceiling) - 1)
    half, whole = np.log(ceiling[0] / ceiling[[fall // 2, fall]])
    # Motion that settles on a limit cycle stops falling.
    is_decay = fall < len(ceiling) - 1 or whole - half > max(half / 2, np.sqrt(_NEGLIGIBLE))
    return float(ceiling[0]), float(whole / fall * is_decay)


def _corner(motion: Motion, first: int, sample: int, hop: int) -> tuple[int, float]:
    """Where the log energy bends near `sample`, and whether it turns down there at an angle.

    It does if two straight lines fit it better than a cubic, which has as many parameters.
    """
    low, high = max(sample - 4 * hop, first + motion.period // 2), sample + 4 * hop
    samples = np.arange(low, min(high, len(motion.energy) - motion.period), max(hop // 8, 1))
    level, time = np.log(motion.energy[samples]), (samples - sample) / hop

    def fit(design: Array, target: Array | float = level) -> tuple[float, list[float]]:
        coefficients = np.linalg.lstsq(design, np.broadcast_to(target, len(time)))[0]
        return float(np.sum((design @ coefficients - target) ** 2)), coefficients.tolist()

    lines, cubic = np.vander(time, 2), np.vander(time, 4)
    (misfit, (turn, slope, _)), knot = min(
        (fit(np.column_stack([np.abs(time - time[index]), lines])), index)
        for index in np.flatnonzero(np.abs(time) <= 2)
    )
    # Towards the trough of a beat it is the amplitude that is smooth, and not its logarithm.
    smooth = min(fit(cubic)[0], fit(cubic / np.exp(level / 2)[:, None], 2.0)[0])
    return int(samples[knot]), (3 * turn < min(slope, 0) and abs(time[knot]) < 1.75) * smooth / (
        misfit or 1.0
    )


def _correlation_time(motion: Motion, sample: int) -> int:
    """The lag at which the motion after `sample` has half its correlation: a sixth of a period."""
    part = motion.components[sample : sample + 2 * motion.period]
    spectrum = np.abs(np.fft.rfft(part - part.mean(axis=0), 2 * len(part), axis=0)) ** 2
    correlation = np.fft.irfft(spectrum.sum(axis=1))
    return int(np.argmax(correlation <= correlation[0] / 2))
