"""Recognise harmonics, combination tones and forcing sidebands by their phase.

Such a tone keeps a fixed phase against a product of its parents, even when it is aliased. A real
mode that merely lies near a multiple drifts against that product.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np

from foliations.modal.tracking.tracks import Track
from foliations.support.arrays import Array, Indices

MOST_PARENTS = 8
_INSTANTS = 64
_INCOHERENCE = 0.2  # that is allowed to a faint harmonic
# Of its parent, times its order. A larger tone is likelier to be a mode, and needs a closer lock.
_FAINT = 0.2


@dataclass(frozen=True)
class Lock:
    """A tone that follows the product of its parents, each raised to its order."""

    orders: tuple[int, ...]  # negative for a conjugate
    frequencies: tuple[float, ...]  # of the parents, in radians a sample
    sideband: bool  # the forcing is a factor too
    size: float  # its peak over its weakest parent's
    turn: complex  # its phase against the product in the first channel; 0 if that shows too little


def find_lock(track: Track, parents: list[Track], forcing: Array) -> Lock | None:
    """The product that a track follows, if any. `forcing` (sample, phase) is in radians."""
    parents = parents[:MOST_PARENTS]
    if not parents:
        return None
    # Instants of equal energy, dithered so that no frequency aliases.
    shares = (np.arange(_INSTANTS) + np.random.default_rng(0).random(_INSTANTS)) / _INSTANTS
    passed = np.append(0, np.cumsum(track.energies)) / track.energy
    samples = np.minimum(np.interp(shares, passed, track.times).astype(int), track.end - 1)
    orders = _orders(len(parents), forcing.shape[1])
    itself, *phases = (t.at(samples).imag + np.angle(t.shape[0]) for t in (track, *parents))
    turns = np.exp(1j * (itself - orders @ np.vstack([*phases, forcing[samples].T]))).mean(axis=1)
    incoherence = 1 - np.abs(turns)

    own, sideband = orders[:, : len(parents)], np.abs(orders[:, len(parents) :]).sum(axis=1) > 0
    size = track.peak / np.where(own, [parent.peak for parent in parents], np.inf).min(axis=1)
    allowed = (
        _INCOHERENCE * np.minimum(_FAINT / np.maximum(np.abs(own).sum(axis=1), 2) / size, 1) ** 2
    )
    # There are so many combinations that one often fits by chance.
    allowed[np.count_nonzero(own, axis=1) > 1] /= 4
    allowed[sideband & (np.abs(own).sum(axis=1) == 1)] = _INCOHERENCE / 4
    best = int(np.argmin(incoherence / allowed + 0.02 * np.abs(orders).sum(axis=1)))
    if incoherence[best] > allowed[best]:
        return None
    used = np.flatnonzero(own[best])
    frequencies = tuple(parents[index].exponent.imag for index in used)
    is_seen = all(abs(each.shape[0]) > 0.15 for each in (track, *(parents[i] for i in used)))
    turn = complex(turns[best]) * is_seen
    return Lock(
        tuple(own[best, used].tolist()), frequencies, bool(sideband[best]), size[best], turn
    )


@cache
def _orders(parents: int, phases: int) -> Indices:
    """Harmonics to the ninth, combinations to the third degree, and sidebands of the low ones."""
    unit = np.eye(parents, dtype=np.int64)
    signed = [*unit, *-unit]
    harmonics = {tuple(order * row) for row in signed for order in range(1, 10)}
    combined = {
        tuple(np.sum(rows, axis=0))
        for degree in (2, 3)
        for rows in combinations_with_replacement(signed, degree)
    }
    rows = [(*own, *[0] * phases) for own in harmonics | combined if np.abs(own).sum() > 1]
    shifts = [k for k in product(range(-4, 5), repeat=phases) if 0 < np.abs(k).sum() <= 4]
    rows += [(*own, *k) for own in harmonics if np.abs(own).sum() <= 3 for k in shifts]
    return np.array(sorted(rows), dtype=np.int64)
