"""Where a force acted: the failures of prediction that free motion cannot account for.

A linear predictor also fails where a strong nonlinearity sets in. So each failure is held against
what a force does to the energy, which a structure left to itself can only lose.
"""

from functools import cache

import numpy as np

from foliations.records.decays.envelope import corner_near, decay_rate, dies_away, is_driven
from foliations.records.decays.failures import (
    BACKWARDS,
    FORWARDS,
    PLAIN,
    energy_failures,
    failures_after_brief_decays,
    motion_failures,
)
from foliations.records.decays.motion import CLEAR, FAINT, LOUD, Motion
from foliations.support.arrays import Array

BOUNCE_PERIODS = 5  # the predictor needs these to learn a hit's motion, and so to see the next
_TAPS = 128  # of a predictor that can follow some fifty modes


def onsets(motion: Motion) -> list[int]:
    """The samples at which the motion is excited anew, found forwards in time."""
    edges = [0]
    backwards = cache(lambda: [failure.sample for failure in motion_failures(motion, BACKWARDS)])
    for failure in motion_failures(motion, FORWARDS):
        sample, since, period = failure.sample, edges[-1], motion.period
        if failure.error < PLAIN * motion.energy_at(sample) or 0 < since >= sample - period:
            continue
        if sample < 2 * period:  # the energy cannot resolve so short a lead-in
            edges += [sample] * motion.was_quiet(sample)
            continue
        before = motion.energy[
            max(sample - BOUNCE_PERIODS * period, 0) : sample - 3 * period // 2 + 1
        ]
        after = motion.energy_at(sample, 1)
        is_loud = after > max(before[-1] / CLEAR**2, FAINT * motion.energy[since:sample].max())
        # A hit that meets the motion head on adds no energy, but is a surprise from both sides.
        if after > 2 * before.max() or (
            is_loud and any(abs(other - sample) < period for other in backwards())
        ):
            edges.append(sample)
    edges.append(len(motion.energy))
    for sample in failures_after_brief_decays(motion):
        index = int(np.searchsorted(edges, sample, "right"))
        if min(sample - edges[index - 1], edges[index] - sample) > motion.period:
            edges.insert(index, sample)
    for late, hop in energy_failures(motion, 0, FORWARDS):
        sample = max(late - 2 * hop, 0)
        index = int(np.searchsorted(edges, sample, "right"))
        if _restarts(motion, edges[index - 1], sample, edges[index]):
            edges.insert(index, sample)
    return edges[1:-1]


def _restarts(motion: Motion, first: int, sample: int, end: int) -> bool:
    """Whether a decay gives way to a rise at `sample`, between two sudden onsets."""
    earlier = motion.energy[first : sample + 1]
    later = motion.energy[sample : max(end - BOUNCE_PERIODS * motion.period, sample + 1)]
    mark = max(earlier[-1], LOUD * earlier.max())
    fall, rise = (
        int(np.argmax(side > CLEAR * mark) - np.argmax(side > mark))
        for side in (earlier[::-1], later)
    )
    # A beat climbs out of its trough no faster than it fell in.
    if later.max() <= CLEAR * mark or fall <= max(2 * rise, motion.period):
        return False
    ahead = min(int(np.argmax(later > CLEAR * mark)) + motion.period, (sample - first) // 3)
    is_beat = _is_foreseen(motion.components[first : sample + ahead, -1], ahead)
    return dies_away(earlier) and not is_beat


def _is_foreseen(signal: Array, ahead: int) -> bool:
    """Whether the last samples of a signal follow from what came before them, as a beat of any
    number of modes does, and no new excitation. The linear predictor is fitted to that past."""
    known = len(signal) - ahead
    lags = ahead + np.unique(np.linspace(0, known // 3, min(_TAPS, known // 6)).astype(int))
    past = np.linspace(int(lags[-1]), known - 1, 4 * _TAPS).astype(int)
    future = np.linspace(known, len(signal) - 1, 4 * _TAPS).astype(int)
    weights = np.linalg.lstsq(signal[past[:, None] - lags], signal[past])[0]
    missed = signal[future] - signal[future[:, None] - lags] @ weights
    return bool(CLEAR * missed.var() < signal[future].var())


def end_of_contact(motion: Motion, struck: bool) -> int:
    """The first sample from which the motion follows from its own future; 0 if all do.

    If it was `struck` at its first sample, a jolt soon after is taken for a bounce.
    """
    last = 0
    peaks = np.maximum.accumulate(motion.energy)
    for failure in motion_failures(motion, BACKWARDS):
        sample, size = failure.sample, failure.error / peaks[failure.sample]
        if motion.energy_at(sample, 1) < LOUD * peaks[sample]:
            continue
        if sample < BOUNCE_PERIODS * motion.period:
            is_lone = failure.error > 2 * CLEAR * failure.next_error
            # Modes too fast for a scale seem to come from nowhere; a finer one judges them.
            is_resolved = CLEAR * _correlation_time(motion, sample) > failure.stride
            is_forced = is_lone and is_resolved and size > (PLAIN / CLEAR if struck else 1)
        else:
            is_forced = (size > PLAIN or failure.is_lasting) and is_driven(motion, 0, sample)
        if is_forced or motion.was_quiet(sample):
            last, struck = sample + 1, True
    if not struck:
        return 0
    # The last of a force is too weak to show, but it is short beside the periods that it excites,
    # or beside its own length. A fast decay can spare no more than a fifth of its amplitude.
    margin = _correlation_time(motion, last) * (2 if last else 4)
    margin += min(last // (2 * BOUNCE_PERIODS), motion.period)
    rate = decay_rate(motion.energy[last + motion.period : -motion.period])
    return last + max(int(margin / max(2 * rate * margin, 1)), 1)


def end_of_shaking(motion: Motion, first: int) -> int:
    """The sample from which the energy follows from its own future; `first` if it all does."""
    loud = LOUD * motion.energy[first:].max()
    suspects = [
        *energy_failures(motion, first, FORWARDS),
        *energy_failures(motion, first, BACKWARDS),
    ]
    for sample, hop in sorted(suspects, key=lambda each: each[1] - each[0]):
        if motion.energy_at(sample - 2 * hop) < loud > motion.energy[sample]:
            continue
        corner, sharpness = corner_near(motion, first, sample, hop)
        if sharpness < 1 or motion.energy[corner] < loud or not is_driven(motion, first, corner):
            continue
        # A crest can pass for a corner from afar, but is plainly round from nearer.
        nearer = (max(hop >> shift, motion.period) for shift in (1, 2))
        if all(2 * corner_near(motion, first, corner, each)[1] > 1 for each in nearer):
            return corner + (min(hop, (corner - first) // 2) + motion.period) // 2
    return first


def start_of_fade(motion: Motion, first: int) -> int:
    """The sample from which a decay falls much faster than its past predicts; else the end."""
    energy = motion.energy[: -motion.period]
    for late, hop in sorted(energy_failures(motion, first, FORWARDS), key=sum):
        sample = late - hop
        if energy[sample] < CLEAR * energy[late:].min() or not dies_away(energy[first:sample]):
            continue
        corner, sharpness = corner_near(motion, first, late, hop)
        level, rate = energy[corner:].max(), decay_rate(energy[corner:])
        later = energy[min(corner, sample) :]
        if not rate or np.any(later > CLEAR * np.minimum.accumulate(later) + FAINT * level):
            continue  # it comes back, as a beat does
        since = max(corner - max(round(1 / rate), 2 * hop), first)
        fallen = max(np.log(energy[since:corner].max() / level), 1 / CLEAR)
        # Dry friction ends a decay ever faster too, but with no corner and never this abruptly.
        is_cut_short = sharpness > 1 and np.median(later) > CLEAR * later[-1]
        if rate * (corner - since) > (2 if is_cut_short else CLEAR) * fallen:
            return max(min(corner, sample) - hop, (first + corner) // 2)
    return len(motion.energy)


def _correlation_time(motion: Motion, sample: int) -> int:
    """The lag at which the first loud oscillation after `sample` has half its correlation.

    That is a sixth of its period. The window grows until it holds two of those periods.
    """
    width = BOUNCE_PERIODS
    while True:
        width = min(2 * width, 2 * motion.period)
        part = motion.components[sample : sample + width]
        spectrum = np.abs(np.fft.rfft(part - part.mean(axis=0), 2 * len(part), axis=0)) ** 2
        correlation = np.fft.irfft(spectrum.sum(axis=1))
        lag = int(np.argmax(correlation <= correlation[0] / 2))
        is_loud = correlation[0] > width * motion.energy_at(sample, 1)
        if width == 2 * motion.period or (is_loud and width >= 12 * lag):
            return lag
