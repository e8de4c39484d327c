"""Peel oscillations off one record, strongest first, until only noise or clutter is left."""

from itertools import combinations

import numpy as np

from foliations.modal.tracking.ridges import follow_ridge
from foliations.modal.tracking.seeds import Seed, strongest_seed
from foliations.modal.tracking.track_fit import refine
from foliations.modal.tracking.tracks import Track, straightened, time_grid, track_along
from foliations.modal.tracking.trend import Trend
from foliations.support.arrays import Array

MOST_ROUNDS = 40
MOST_FAILURES = 4  # in a row
FAINTEST = 4e-3  # the amplitude, relative to the strongest track, at which the search ends
UNEVEN = 0.35  # a rise of the logarithm of the amplitude that no free decay shows
_OVERLAP = 25  # tracks nearer in frequency than this many decay rates are fitted together
_MOST_NEIGHBOURS = 2
_CANCELLING = 2.5  # tracks that hold this many times what they explain cancel, and mean nothing
_AUDIBLE_TREND = 50  # variances of the noise


def pursue(signal: Array) -> tuple[list[Track], Array]:
    """The tracks of a signal (sample, channel) with unit noise, and what they leave of it."""
    residual, grid = signal.copy(), time_grid(len(signal))
    tracks: list[Track] = []
    tried: list[Seed] = []
    trend, failures = Trend(grid), 0
    for _ in range(MOST_ROUNDS):
        strongest = max((track.peak for track in tracks if rise(track) < UNEVEN), default=0.0)
        seed = strongest_seed(residual, FAINTEST * strongest, tried)
        if trend.energy(residual) > (seed.energy if seed else _AUDIBLE_TREND * signal.shape[1]):
            trend.remove(residual)
            continue
        if seed is None or failures == MOST_FAILURES:
            break
        start = track_along(follow_ridge(residual, seed), seed, grid)
        # A ridge that beats holds two modes, and one that plunges has lost its way.
        if rise(start) > UNEVEN / 2 or -start.exponent.real * seed.length > 4:
            start = straightened(start, seed)
        # The first fit leaves a smaller residual, which lets the second bend further.
        (track,), explained = refine(refine([start], residual)[0], residual)
        if explained < max(0.7 * seed.energy, track.energy / _CANCELLING):
            tried.append(seed)
            failures += 1
            continue
        track.add_to(residual, -1)
        tracks.append(track)
        # A track that was fitted beside a close mode has taken a part of that mode.
        if near := _neighbours(len(tracks) - 1, tracks):
            for _ in range(2):
                _refit([*near, len(tracks) - 1], tracks, residual)
        failures = 0 if rise(tracks[-1]) < UNEVEN else failures + 1
    # The first tracks were fitted beside oscillations that had not been removed yet.
    for index, track in enumerate(tracks[:-1]):
        if track.peak > 5 * FAINTEST * strongest:
            near = [place for place in _neighbours(index, tracks) if do_beat(tracks[place], track)]
            _refit([index, *near], tracks, residual)
    return tracks, residual


def rise(track: Track) -> float:
    """The most that the logarithm of the amplitude rises, to a level that matters."""
    level = track.logarithm.real
    loud = level > level.max() - np.log(8)
    return float((level - np.minimum.accumulate(level))[loud].max())


def detuning(track: Track, other: Track) -> float:
    """The distance in frequency where `track` is loud, in radians a sample."""
    theirs = other.exponents.imag
    theirs = theirs[np.minimum(np.arange(len(track.energies)), len(theirs) - 1)]
    return abs(float(np.average(track.exponents.imag - theirs, weights=track.energies)))


def do_beat(track: Track, other: Track) -> bool:
    """Whether two tracks drift apart in phase before they have decayed."""
    widths = [max(-each.exponent.real, 1 / each.end) for each in (track, other)]
    return detuning(*sorted((track, other), key=lambda each: each.energy)) > sum(widths)


def _neighbours(index: int, tracks: list[Track]) -> list[int]:
    """The tracks that overlap most with one, and are of a size to matter to it."""
    track = tracks[index]

    def distance(other: Track) -> float:
        return detuning(track, other) / (
            abs(track.exponent.real) + abs(other.exponent.real) + 1e-12
        )

    near = [
        place
        for place, other in enumerate(tracks)
        if place != index
        and 0.03 * other.peak < track.peak < 30 * other.peak
        and distance(other) < _OVERLAP
    ]
    near.sort(key=lambda place: -tracks[place].energy / (1 + distance(tracks[place]) ** 2))
    return near[:_MOST_NEIGHBOURS]


def _refit(group: list[int], tracks: list[Track], residual: Array) -> None:
    """Refit some tracks in place, unless two of them would merely share one oscillation."""
    own = [tracks[index] for index in group]
    for track in own:
        track.add_to(residual)
    fitted, explained = refine(own, residual)
    are_apart = all(do_beat(*pair) for pair in combinations(fitted, 2))
    if len(own) == 1 or (
        are_apart and sum(track.energy for track in fitted) < _CANCELLING * explained
    ):
        own = fitted
    for index, track in zip(group, own, strict=True):
        track.add_to(residual, -1)
        tracks[index] = track
