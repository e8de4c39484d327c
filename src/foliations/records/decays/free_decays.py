"""Find the free decays in a recording: after lead-ins, impacts and shakers, and before padding."""

from dataclasses import dataclass, replace

import numpy as np

from foliations.records.decays.impacts import (
    end_of_contact,
    end_of_lead_in,
    end_of_random_shaking,
    find_breaks,
)
from foliations.records.decays.motion import dominant_period, leading_motion, spread
from foliations.records.decays.shaker import half_life, strength, unshaken_runs
from foliations.records.timing import MIN_SAMPLES, SHORTEST_STRETCH
from foliations.support.arrays import Array, Indices

_FEWEST_PERIODS = 5
_WEAKEST_HIT = 0.03  # of the strongest; anything weaker is a disturbance
_WEAKEST_OPENING = 0.25  # weaker motion before the first hit is left over from an earlier one
_BOUNCE = 0.05  # of the next decay's length


@dataclass(frozen=True)
class Decay:
    """The samples `first` to `end` (exclusive) of one free decay, and why it is cut there."""

    first: int
    end: int
    before: str = ""  # what precedes it; empty if nothing was cut
    after: str = ""


def find_decays(values: Array, gaps: Indices, forced: bool) -> list[Decay]:
    """The free decays in (sample, channel), or the whole if it shows none.

    `gaps` are the samples that follow a gap. A `forced` system's shaker is part of its model.
    """
    whole = _without_padding(values, Decay(0, len(values)))
    if whole.end < 2 * SHORTEST_STRETCH:
        return [whole]
    motion = leading_motion(values[: whole.end])
    period = dominant_period(motion)
    if period is None:
        return [whole]
    pieces = [_without_padding(values, p) for p in _between_impacts(motion, period, gaps, whole)]
    if not forced:
        pieces = [part for piece in pieces for part in _between_shaking(motion, period, piece)]
    return _worth_keeping(motion, period, pieces, forced) or [whole]


def _without_padding(values: Array, decay: Decay) -> Decay:
    """Cut off a tail of identical samples."""
    part = values[decay.first : decay.end]
    changing = np.flatnonzero((part != part[-1:]).any(axis=1))
    if not changing.size or changing[-1] < SHORTEST_STRETCH:
        return decay
    length = int(changing[-1]) + 1
    # A coarsely quantised signal repeats values all along; padding does so for longer.
    changes = np.flatnonzero(np.diff(part[:length], axis=0).any(axis=1))
    if len(part) - length < max(MIN_SAMPLES // 2, 2 * np.diff(changes).max(initial=0) + 1):
        return decay
    return replace(decay, end=decay.first + length, after="a constant tail")


def _between_impacts(motion: Array, period: float, gaps: Indices, whole: Decay) -> list[Decay]:
    pieces = [whole]
    for before, shown in find_breaks(motion, period, gaps):
        last = pieces.pop()
        pieces.append(replace(last, end=before, after="a new impact or disturbance"))
        pieces.append(replace(whole, first=shown, before="an impact"))
    lead_in = end_of_lead_in(motion[: pieces[0].end], period)
    if lead_in is not None:
        pieces[0] = replace(pieces[0], first=lead_in, before="a quiet lead-in and an impact")
    return [
        replace(piece, first=piece.first + end_of_contact(motion[piece.first : piece.end], period))
        if piece.before
        else piece
        for piece in pieces
    ]


def _between_shaking(motion: Array, period: float, piece: Decay) -> list[Decay]:
    if free := end_of_random_shaking(motion[piece.first : piece.end], period):
        return [replace(piece, first=piece.first + free, before="a shaker")]
    return [
        Decay(
            piece.first + run.first,
            piece.first + run.end,
            "a shaker" if run.first else piece.before,
            piece.after if piece.first + run.end >= piece.end else "a shaker starting",
        )
        for run in unshaken_runs(motion[piece.first : piece.end], period)
        if run.end > run.first
    ]


def _worth_keeping(motion: Array, period: float, pieces: list[Decay], forced: bool) -> list[Decay]:
    """Drop the pieces that are too short, too weak, or do not die away while others do."""
    shortest = max(SHORTEST_STRETCH, round(_FEWEST_PERIODS * period))
    pieces = [piece for piece in pieces if piece.end - piece.first >= shortest]
    if len(pieces) < 2:
        return pieces
    parts = [motion[piece.first : piece.end] for piece in pieces]
    levels = [strength(part[:shortest], period) for part in parts]
    kept = []
    for index, (piece, part) in enumerate(zip(pieces, parts, strict=True)):
        weakest = _WEAKEST_HIT if piece.before else _WEAKEST_OPENING
        is_bounce = index + 1 < len(parts) and len(part) < _BOUNCE * len(parts[index + 1])
        is_noise = levels[index] < min(
            _WEAKEST_OPENING * max(levels), 2 * strength(part[-shortest:], period)
        )
        if levels[index] >= weakest * max(levels) and not is_bounce and not is_noise:
            kept.append(index)
    # Motion that outlasts the quickest decay twice over without halving is being driven.
    lives = [half_life(part, period) for part in parts]
    longest_free = 2 * min((lives[index] for index in kept), default=np.inf)
    dying = [
        index
        for index in kept
        if forced
        or (_dies_away(parts[index]) and min(lives[index], len(parts[index])) < longest_free)
        or lives[index] < np.inf
    ]
    return [pieces[index] for index in dying or kept]


def _dies_away(motion: Array) -> bool:
    """Whether the last quarter is weaker than an earlier one; a taper evens out part periods."""
    levels = [
        spread(np.hanning(len(part))[:, None] * (part - part.mean(axis=0)))
        for part in np.array_split(motion, 4)
    ]
    return levels[-1] < 0.97 * max(levels)
