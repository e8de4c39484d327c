"""Find the free decays in a recording: after lead-ins, impacts and shakers, and before fades."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from foliations.records.decays.breaks import (
    BOUNCE_PERIODS,
    end_of_contact,
    end_of_shaking,
    onsets,
    start_of_fade,
)
from foliations.records.decays.envelope import dies_away
from foliations.records.decays.motion import FAINT, LOUD, Motion
from foliations.records.timing import MIN_SAMPLES, SHORTEST_STRETCH
from foliations.support.arrays import Array, Indices

BOUNCE = 0.05  # of the next decay's length: a shorter stretch leads up to it
_BURST = 0.1  # of the highest energy, or a third of the amplitude: a hit like the others


@dataclass(frozen=True)
class Decay:
    """The samples `first` to `end` (exclusive) of one free decay, and why it is cut there."""

    first: int
    end: int
    before: str = ""  # what precedes it; empty if nothing was cut
    after: str = ""
    is_outdone: bool = False  # much loud motion beside it was cut
    bursts: tuple[int, ...] = ()  # the first samples of loud events beside it that are in no decay


@dataclass(frozen=True)
class _Piece:
    """The free part of what lies between two onsets."""

    decay: Decay
    motion: Motion  # its energy is that of the decay's samples, and its components the span's


def find_decays(values: Array, breaks: Indices, forced: bool) -> list[Decay]:
    """The free decays in (sample, channel), or its longest free stretch if none dies away.

    `breaks` are the samples that are clipped or follow a gap, in order. A `forced` system's shaker
    is part of its model.
    """
    padded = _without_padding(values, Decay(0, len(values)))
    if padded.end < 2 * SHORTEST_STRETCH:
        return [padded]
    whole = Motion.of(values[: padded.end], breaks)
    if not (hits := onsets(whole)):
        return _weighed([_free_part(whole, padded, forced).decay], whole)
    pieces = []
    for first, end in pairwise([0, *hits, padded.end]):
        if end - first >= SHORTEST_STRETCH:
            last = replace(padded, first=first)
            span = last if end == last.end else _before_next_onset(values, first, end)
            motion = Motion.of(values[first : span.end], breaks - first)
            pieces.append(_free_part(motion, span, forced))
    kept: list[_Piece] = []
    for piece in reversed(pieces):
        is_decay = (forced or dies_away(piece.motion.energy)) and not _is_disturbance(piece, whole)
        is_decay &= len(piece.motion.energy) > (1 if _rings_down(piece) else 2) * whole.period
        if is_decay and not (kept and _leads_up(piece, kept[-1], whole)):
            kept.append(piece)
    longest = max((piece.decay for piece in pieces), key=lambda d: d.end - d.first, default=padded)
    return _weighed([piece.decay for piece in reversed(kept)] or [longest], whole)


def _before_next_onset(values: Array, first: int, end: int) -> Decay:
    """End a little early, on a round number, so that the next hit's strength has no say."""
    period = Motion.of(values[first:end], np.zeros(0, int)).period
    period = min(period, (end - first) // (2 * BOUNCE_PERIODS))  # a brief decay can spare little
    grid = 2 ** int(np.log2(max(period, (end - first) / SHORTEST_STRETCH)))
    end = max((end - period // 2) // grid * grid, (first + end) // 2)
    return _without_padding(values, Decay(first, end, after="a new impact or disturbance"))


def _without_padding(values: Array, decay: Decay) -> Decay:
    """Cut off a tail of identical samples."""
    part = values[decay.first : decay.end]
    changes = np.flatnonzero((part[1:] != part[:-1]).any(axis=1)) + 1
    if not changes.size or changes[-1] <= SHORTEST_STRETCH:
        return decay
    # A coarsely quantised signal repeats values all along; padding does so for longer.
    longest = max(MIN_SAMPLES // 2, 2 * np.diff(changes[:-1]).max(initial=0) + 1)
    if len(part) - changes[-1] < longest:
        return decay
    return replace(decay, end=decay.first + int(changes[-1]), after="a constant tail")


def _free_part(motion: Motion, span: Decay, forced: bool) -> _Piece:
    """The part of the `span`, whose motion this is, that the model of free motion explains."""
    end, after = len(motion.energy), span.after
    first = min(end_of_contact(motion, struck=span.first > 0), end - MIN_SAMPLES)
    is_brief = first < 2 * BOUNCE_PERIODS * motion.period
    before = ("an impact or release" if is_brief else "a release or a shaker") if first else ""
    if not forced:
        if (fade := start_of_fade(motion, first)) < end:
            end, after = fade, "a fade-out or sudden stop"
        if (free := end_of_shaking(replace(motion, energy=motion.energy[:end]), first)) > first:
            first, before = free, "a shaker"
    decay = Decay(span.first + first, span.first + end, before, after)
    return _Piece(decay, replace(motion, energy=motion.energy[first:end]))


def _rings_down(piece: _Piece) -> bool:
    """Whether the swings fall to a third within the piece. A bounce comes before they do."""
    early, _, late = (each.var(axis=0).sum() for each in np.array_split(piece.motion.components, 3))
    return bool(late < _BURST * early)


def _leads_up(piece: _Piece, following: _Piece, whole: Motion) -> bool:
    """Whether a piece is a bounce, a tremor or a hold before the next, however loud either is."""
    period, length = following.motion.period, len(piece.motion.energy)
    is_hit = _rings_down(piece) and abs(np.log2(piece.motion.period / whole.period)) < 1
    if not is_hit and length < max(BOUNCE_PERIODS * period, BOUNCE * len(following.motion.energy)):
        return True
    is_other_motion = abs(np.log2(piece.motion.period / period)) > 1
    if is_other_motion and not piece.decay.before and 2 * length < len(following.motion.energy):
        return True
    held = whole.components[piece.decay.end - period : piece.decay.end].mean(axis=0)
    free = whole.components[following.decay.first :][: BOUNCE_PERIODS * period]
    return bool(np.sum((held - free.mean(axis=0)) ** 2) > free.var(axis=0).sum() / 2)


def _is_disturbance(piece: _Piece, whole: Motion) -> bool:
    """Whether a piece is far below the loudest, and also close to its own noise or a mere thump."""
    level = whole.energy_at(piece.decay.first, 1) / whole.energy.max()
    slowest = max(whole.period, len(piece.motion.energy) / BOUNCE_PERIODS**2)
    if level < LOUD and piece.motion.period > BOUNCE_PERIODS * slowest:
        return True
    # Fourth differences leave little of the motion, and 70 times the variance of white noise.
    tail = piece.motion.components[len(piece.motion.components) // 2 :]
    noise = np.diff(tail, 4, axis=0).var(axis=0).sum() / 70
    return bool(level < FAINT and FAINT * piece.motion.energy.max() < noise)


def _weighed(decays: list[Decay], whole: Motion) -> list[Decay]:
    """Note each decay beside which louder motion was cut, or more loud motion than it holds."""
    weighed, energy = [], whole.energy
    for since, decay in zip([0, *(decay.end for decay in decays)], decays, strict=False):
        span = energy[since : None if decay is decays[-1] else decay.end]
        louder = np.count_nonzero(span > 2 * energy[decay.first : decay.end].max())
        is_loud = energy[decay.first :] > LOUD * energy[decay.first : decay.end].max()
        kept, lost = map(np.count_nonzero, np.split(is_loud, [decay.end - decay.first]))
        is_outdone = louder > 2 * whole.period or (decay is decays[-1] and lost > kept)
        bursts = _bursts(energy, since, decay.first, whole.period)
        if decay is decays[-1]:
            bursts += _bursts(energy, decay.end, len(energy), whole.period)
        weighed.append(replace(decay, is_outdone=bool(is_outdone), bursts=bursts))
    return weighed


def _bursts(energy: Array, first: int, end: int, period: int) -> tuple[int, ...]:
    """Where loud events start in a stretch that was cut, unless they adjoin a decay."""
    part, level = energy[first:end], _BURST * energy.max()
    runs = np.flatnonzero(np.diff(part > level / 2, prepend=False, append=False)).reshape(-1, 2)
    return tuple(
        first + int(rise)
        for rise, fall in runs
        if part[rise:fall].max() > level and fall - rise > period
        if (rise > 0 or first == 0) and (fall < len(part) or end == len(energy))
    )
