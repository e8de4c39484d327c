"""Recognise harmonics, combination tones and forcing sidebands by their phase.

Such a tone keeps a fixed phase against a product of its parents, in every record and even when
it is aliased. A real mode that merely lies near a multiple drifts against that product.
"""

from dataclasses import dataclass
from functools import cache
from itertools import combinations_with_replacement

import numpy as np

from foliations.arrays import Array
from foliations.data.identification.dmd import Line
from foliations.data.identification.embedding import Embedding
from foliations.data.identification.tracks import Track

MOST_PARENTS = 6
LOCKED = 0.8  # the share of a signal's energy that the product must explain


@dataclass(frozen=True)
class Lock:
    """A tone that follows the product of its parents' tracks, each raised to its order."""

    orders: tuple[int, ...]  # negative for a conjugate
    frequencies: tuple[float, ...]  # of the parents, in radians a step
    sideband: bool  # the forcing is a factor too
    share: float  # of the tone's energy that the product explains
    carrier: Array  # (window,)
    splines: tuple[Array, ...]


def find_lock(
    signal: Array, line: Line, parents: list[Track], embedding: Embedding, alpha: Array
) -> Lock | None:
    """The product of parents that a complex signal (window,) follows, if there is one."""
    parents = parents[:MOST_PARENTS]
    weights = np.abs(signal) ** 2
    sizes = [np.abs(parent.smooth) / np.abs(parent.smooth).max() for parent in parents]
    phases = [np.angle(parent.smooth) for parent in parents]
    local = np.array(
        [
            np.average(parent.exponents.imag, weights=weights * (size > 0) + 1e-300)
            for parent, size in zip(parents, sizes, strict=True)
        ]
    )
    forced = any(np.ptp(alpha[part], axis=0).max() > 1e-9 for part in embedding.parts)
    best, best_score = None, 0.0
    for orders in _orders(len(parents)):
        degree = sum(map(abs, orders))
        sideband = forced and degree == 1
        detuning = abs(np.angle(np.exp(1j * (local @ orders - line.exponent.imag))))
        reach = 0.05 * (local @ np.abs(orders)) + abs(line.exponent.real)
        if not sideband and (degree == 1 or detuning > reach):
            continue
        used = [index for index, order in enumerate(orders) if order]
        size = np.prod([sizes[index] ** abs(orders[index]) for index in used], axis=0)
        turn = np.exp(1j * sum(orders[index] * phases[index] for index in used)) * (size > 0)
        if sideband:
            columns = (size * turn)[:, None] * alpha
            carrier = columns @ np.linalg.lstsq(columns, signal, rcond=1e-6)[0]
            share = float(np.sum(np.abs(carrier) ** 2) / weights.sum())
        else:
            frequency = sum(orders[index] * parents[index].exponents.imag for index in used)
            share = _share(signal * turn.conj(), size, frequency, embedding.delay) / weights.sum()
            carrier = turn * size ** (1 / degree)
        if share > LOCKED and share - 0.01 * degree > best_score:
            best_score = share - 0.01 * degree
            splines = tuple(
                min(options, key=len)
                for options in zip(*(parents[index].splines for index in used), strict=True)
            )
            frequencies = tuple(parent.exponent.imag for parent in parents)
            best = Lock(orders, frequencies, sideband, share, carrier, splines)
    return best


def _share(slow: Array, size: Array, frequency: Array, delay: int) -> float:
    """The energy of a demodulated tone (window,) that a fixed phase explains.

    Two filters may describe different lags of a window, which shifts the phase by the lag times
    the changing frequency. Smooth forces give the product's full size, and friction none of it.
    """
    live = size > 0
    if not live.any():
        return 0.0
    slow, size, frequency = slow[live], size[live], frequency[live]
    weights = np.abs(slow) ** 2 + 1e-300
    change = frequency - np.average(frequency, weights=weights)
    spread = np.sqrt(np.average(change**2, weights=weights))
    count = int(min(1 + 2 * spread * delay, 20))
    envelopes = size[:, None] ** np.array([0.1, 0.35, 0.7, 1.0, 1.4])
    envelopes /= np.linalg.norm(envelopes, axis=0) + 1e-300
    lags = np.linspace(-0.7 * delay, 0.7 * delay, 2 * count + 1)
    return float(np.abs((np.exp(1j * np.outer(lags, change)) * slow) @ envelopes).max() ** 2)


@cache
def _orders(parents: int) -> list[tuple[int, ...]]:
    """Harmonics up to the ninth, and combinations up to the third degree."""
    unit = np.eye(parents, dtype=int)
    signed = [*unit, *-unit]
    found = {tuple(order * row) for row in signed for order in range(1, 10)}
    for degree in (2, 3):
        found |= {tuple(sum(rows)) for rows in combinations_with_replacement(signed, degree)}
    return sorted(tuple(map(int, orders)) for orders in found if any(orders))
