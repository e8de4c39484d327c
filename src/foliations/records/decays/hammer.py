"""Recognise a hammer's force, and read the contacts off it."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from foliations.readers import Signal
from foliations.readers.vocabulary import words
from foliations.records.columns import Source
from foliations.records.decays.free_decays import BOUNCE, Decay
from foliations.records.decays.spikes import has_motion_beneath, without_spikes
from foliations.records.faults import FORCE, fault_of
from foliations.records.recordings import Hit
from foliations.records.timing import MIN_SAMPLES, SHORTEST_STRETCH
from foliations.support.arrays import Array

_CONTACT = 0.05  # of the peak: the hammer's own ringing and that of its filter stay below this
_OVER_NOISE = 10.0  # median deviations; Gaussian noise reaches this once in 1e11 samples
_NAMES = re.compile(r"force|hammer|impact|kraft|fuerza|forza|força|marteau|martillo|martello")
_UNITS = ("N", "kN", "lbf")
_BRIEF = 0.25  # of a record: the most that a hammer's contacts last
_RISE = 10  # lengths of the contact, within which a response is under way unless it is delayed


def is_named_as_force(signal: Signal) -> bool:
    """Whether the column's name or unit is that of a force."""
    heading = signal.heading
    return heading.unit in _UNITS or any(map(_NAMES.fullmatch, words(heading.name)))


def is_hammer(signal: Signal, responses: Sequence[Array]) -> bool:
    """Whether a signal is brief pulses, the highest of which sets one of the `responses` going.

    An unnamed one must be at rest between them. A trigger's flat top is no pulse.
    """
    known = signal.values[np.isfinite(signal.values)]
    if len(known) < SHORTEST_STRETCH:
        return False
    small, large = sorted([known.max() - known.mean(), known.mean() - known.min()])
    if not 2 * small < large or not (pulses := contacts(signal.values)):
        return False
    size = np.abs(np.nan_to_num(signal.values - np.median(known)))
    if is_named_as_force(signal):
        inside = np.concatenate([size[rise:fall] for rise, fall in pulses])
        between = np.delete(size, np.concatenate([np.arange(*pulse) for pulse in pulses]))
        is_pulses = len(inside) < _BRIEF * len(size) and between.max() < size.max() / 2
    else:
        is_pulses = fault_of(known) == FORCE
        is_pulses = is_pulses and not has_motion_beneath(known, without_spikes(known))
    rise, fall = max(pulses, key=lambda pulse: size[slice(*pulse)].max())
    is_flat = np.count_nonzero(size[rise:fall] > 0.9 * size.max()) > max(0.7 * (fall - rise), 2)
    if not is_pulses or is_flat or len(np.unique(known)) == 2:
        return False
    if rise < MIN_SAMPLES:  # the force triggered the recording
        return True
    near = max(_RISE * (fall - rise), SHORTEST_STRETCH)
    reaches = {min(each, rise, len(size) - fall) for each in (near, _RISE * near)} - {0}
    return any(
        np.ptp(each[fall : fall + reach]) > 2 * np.ptp(each[rise - reach : rise])
        for each in responses
        for reach in reaches
    )


def contacts(force: Array) -> list[tuple[int, int]]:
    """The first and the end sample of each pulse in `force` (sample,), out to its feet."""
    if not np.isfinite(force).any():
        return []
    force = np.nan_to_num(force - np.nanmedian(force))
    force *= np.sign(force[np.argmax(np.abs(force))])
    noise = np.median(np.abs(force))
    foot = max(noise, _CONTACT**2 * force.max())
    edges = np.flatnonzero(np.diff(force > foot, prepend=False, append=False)).reshape(-1, 2)
    peaks = np.maximum.reduceat(force, edges[:, 0])
    is_contact = peaks > max(_CONTACT * force.max(), _OVER_NOISE * noise)
    return [(int(first), int(end)) for first, end in edges[is_contact]]


def between_contacts(force: Array, values: Array, decays: list[Decay]) -> list[Decay]:
    """The decays of `values`, each from where the force ends; a missed contact splits them."""
    placed = []
    for since, decay in zip([0, *(decay.end for decay in decays)], decays, strict=False):
        pulses = [(since + rise, since + fall) for rise, fall in contacts(force[since : decay.end])]
        parts: list[Decay] = []
        for (_, fall), (rise, _) in reversed(list(pairwise([*pulses, (decay.end, 0)]))):
            following = parts[-1].end - parts[-1].first if parts else 0
            if rise - max(fall, decay.first) > max(BOUNCE * following, SHORTEST_STRETCH):
                after = decay.after if rise == decay.end else "a new impact"
                parts.append(Decay(fall, rise, "an impact", after))
        if parts:
            fall = parts[-1].first
            first = decay.first if _is_delayed(values, fall, decay.first) else fall
            parts[-1] = replace(parts[-1], first=first, bursts=decay.bursts)
        placed += parts[::-1] or [decay]
    return placed


def _is_delayed(values: Array, fall: int, free: int) -> bool:
    """Whether the sensors are still at rest well after the contact, as a distant microphone is.

    `free` is the sample from which their own motion shows that the force has ended.
    """
    if (wait := (free - fall) // 4) < 2:
        return False
    early, later = (np.ptp(values[fall:end], axis=0) for end in (fall + wait, 2 * free - fall))
    return bool(np.all(early < _CONTACT * later))


def hit_before(source: Source, since: int, until: int, start: float) -> Hit | None:
    """The force up to the time `start`, from the first contact in samples `since` to `until`."""
    if source.force is None:
        return None
    end = int(np.searchsorted(source.time, start - source.step / 2))
    force = source.force[since:until]
    pulses = contacts(force)
    if not pulses or since + pulses[0][0] >= end:
        return None
    rise, fall = pulses[0]
    first = since + max(rise - (fall - rise), 0)  # a filter rings ahead of the pulse too
    count = round((start - source.time[first]) / source.step)
    known = np.isfinite(force)
    times = source.time[first] + source.step * np.arange(count)
    samples = np.interp(times, source.time[since:until][known], force[known] - np.nanmedian(force))
    return Hit(samples, source.step, float(start - times[0]), source.force_unit)
