"""Read the contacts off a hammer's force."""

from itertools import pairwise

import numpy as np

from foliations.records.columns import Source
from foliations.records.decays.free_decays import BOUNCE, Decay
from foliations.records.recordings import Hit
from foliations.records.timing import SHORTEST_STRETCH
from foliations.support.arrays import Array

_CONTACT = 0.05  # of the peak: the hammer's own ringing and that of its filter stay below this
_OVER_NOISE = 10.0  # median deviations; Gaussian noise reaches this once in 1e11 samples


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


def between_contacts(force: Array, decays: list[Decay]) -> list[Decay]:
    """The decays, each from where the force ends; a contact that they missed splits them."""
    placed = []
    for since, decay in zip([0, *(decay.end for decay in decays)], decays, strict=False):
        pulses = [(since + rise, since + fall) for rise, fall in contacts(force[since : decay.end])]
        parts = [
            Decay(fall, rise, "an impact", decay.after if rise == decay.end else "a new impact")
            for (_, fall), (rise, _) in pairwise([*pulses, (decay.end, 0)])
            if rise - max(fall, decay.first) > max(BOUNCE * (decay.end - fall), SHORTEST_STRETCH)
        ]
        placed += parts or [decay]
    return placed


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
