"""Find the samples that a sensor's range or a limiter has flattened."""

import numpy as np

from foliations.support.arrays import Array

_DEPTHS = (0.002, 0.006, 0.02, 0.05)  # of a crest's height; noisier tops need deeper slices
# A crest's width at one depth over that at nine times the depth is 1/3 for a sine, and at most
# 0.71 where a harmonic flattens it.
_FLAT = 0.8
_FEWEST = 3  # samples on a flat crest, and flat crests among one more in a row
_PAUSE = 8  # crests; a beat may keep this many below a limiter's level


def flat_tops(column: Array) -> tuple[Array, bool]:
    """The samples of `column` (sample,) spoiled by crest after flat crest, and if by a limiter.

    A limiter's level moves, so its gain does, and the samples between the crests are spoiled too.
    """
    clipped, is_limited = np.zeros(len(column), bool), False
    changes = np.flatnonzero(np.diff(column))
    if len(changes) < _FEWEST:
        return clipped, False
    quantum = np.abs(column[changes + 1] - column[changes]).min()
    hold = np.median(np.diff(changes))  # a logger may repeat each value
    for sign in (1, -1):
        height = sign * (column - column.mean())
        firsts, tops, depths = _flat_crests(height, quantum, hold)
        if not len(tops):
            continue
        if np.ptp(tops) <= max(2 * np.median(depths), _DEPTHS[-2] * tops.max()):
            clipped |= height >= tops.min() - np.median(depths)
            continue
        is_limited = True
        # Its last crests are too little flattened to tell, but they still reach its level.
        pause = _PAUSE * np.median(np.diff(firsts))
        level = np.interp(np.arange(len(height)), firsts, tops)
        high = np.flatnonzero(height > (1 - 2 * _DEPTHS[-1]) * level)
        for run in np.split(high, np.flatnonzero(np.diff(high) > pause) + 1):
            if np.any((firsts > run[0] - pause) & (firsts <= run[-1])):
                clipped[run[0] : run[-1] + 1] = True
    return clipped, is_limited


def _flat_crests(height: Array, quantum: float, hold: float) -> tuple[Array, Array, Array]:
    """The first sample, the height and the flat depth of each flat crest among others."""
    firsts = np.flatnonzero(np.diff(height > 0, prepend=height[0] <= 0))
    tops = np.maximum.reduceat(height, firsts)
    below = np.repeat(tops, np.diff(firsts, append=len(height))) - height
    loud = np.flatnonzero(tops > tops.max() / 2)
    depths = np.zeros(len(tops))
    for share in reversed(_DEPTHS):
        depth = max(share * tops.max(), 2 * quantum)
        narrow, wide = (
            np.add.reduceat(below <= times * depth, firsts, dtype=int) for times in (1, 9)
        )
        depths[(narrow >= _FEWEST * hold) & (narrow >= _FLAT * wide) & (9 * depth < tops)] = depth
    window = np.ones(_FEWEST + 1)
    in_a_row = np.convolve(np.convolve(depths[loud] > 0, window) >= _FEWEST, window, "valid") > 0
    flat = loud[in_a_row & (depths[loud] > 0)]
    return firsts[flat], tops[flat], depths[flat]


def at_the_rails(column: Array) -> Array:
    """Which samples (sample,) sit on an exact limit of the range, however briefly each time."""
    # Levels that differ only by rounding are one.
    rounded = (
        np.round((column - column[:1]) / (np.ptp(column) or 1.0), 10) if len(column) else column
    )
    extremes = (rounded.min(), rounded.max()) if len(column) else ()
    if all(np.count_nonzero(rounded == level) < 4 for level in extremes):  # this spares a sort
        return np.zeros(len(column), bool)
    levels, counts = np.unique(rounded, return_counts=True)
    if len(levels) < 16:
        return np.zeros(len(column), bool)
    # A peak visits the levels just under its top about as often as the top itself.
    ends = ((levels[0], counts[0], counts[1:4]), (levels[-1], counts[-1], counts[-4:-1]))
    rails = [
        level
        for level, top, under in ends
        if top >= 4 and top > 3 * under.max() + 3 * np.sqrt(top) - 6
    ]
    return np.isin(rounded, rails)
