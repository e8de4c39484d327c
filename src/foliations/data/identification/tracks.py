"""Follow one oscillation through the records as its frequency and decay rate change.

A track is exp(s(t)) in each record, with s a complex spline that is too stiff to follow a beat.
Smoothing a signal into a track, and regressing the track on the delay windows, are repeated in
turn: the filter widens to the band that the mode sweeps, and learns to reject everything else.
"""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array
from foliations.data.identification.dmd import Line, apply
from foliations.data.identification.embedding import Embedding

CYCLES_A_KNOT = 25
WINDOWS_A_KNOT = 30
MOST_INTERVALS = 24
DEPTHS = (0.1, 0.03, 0.01, 2e-3)  # how far below its peak each pass follows the signal


@dataclass(frozen=True)
class Track:
    """One oscillation at the embedding's windows. It is zero once it has faded."""

    smooth: Array  # (window,), complex
    exponents: Array  # (window,): the local exponent, per step
    splines: tuple[Array, ...]  # for each record (live window, coefficient)
    filtered: Array  # (window,): the output of the linear filter that best matches `smooth`

    @property
    def exponent(self) -> complex:
        """The mean exponent per step, weighted by amplitude."""
        return complex(np.average(self.exponents, weights=np.abs(self.smooth)))

    @property
    def roughness(self) -> float:
        """The relative distance of the filtered signal from a single smooth decay."""
        loud = np.abs(self.smooth) > 0.1 * np.abs(self.smooth).max()
        misfit = np.linalg.norm((self.filtered - self.smooth)[loud])
        return float(misfit / np.linalg.norm(self.smooth[loud]))


def follow(line: Line, embedding: Embedding) -> Track | None:
    """Grow a line into the track of its oscillation; None if it is lost in the noise."""
    gram = embedding.now.T @ embedding.now
    gram += 1e-12 * np.trace(gram) * np.eye(len(gram))
    weights = np.linalg.solve(gram, apply(embedding.now.T, line.now))
    now, later = apply(embedding.now, weights), apply(embedding.later, weights)
    for depth in DEPTHS:
        floor = max(depth * np.abs(now).max(), 1.5 * float(np.linalg.norm(weights)))
        smooth, exponents = np.zeros((2, len(now)), dtype=complex)
        splines = []
        for part in embedding.parts:
            times = embedding.starts[part]
            live = _live_count(now[part], floor)
            splines.append(spline_basis(times[:live], line.exponent.imag))
            if live:
                span = slice(part.start, part.start + live)
                smooth[span], exponents[span] = _smooth(
                    times[:live], now[span], later[span], splines[-1]
                )
        if not smooth.any():
            return None
        weights = np.linalg.solve(gram, apply(embedding.now.T, smooth))
        now, later = apply(embedding.now, weights), apply(embedding.later, weights)
    return Track(smooth, exponents, tuple(splines), now)


def spline_basis(times: Array, frequency: float) -> Array:
    """Cubic B-splines (time, coefficient), stiff on the scale of `frequency` (radians a step)."""
    if len(times) == 0:
        return np.zeros((0, 0))
    span = float(times[-1] - times[0])
    cycles = span * abs(frequency) / (2 * np.pi)
    intervals = int(max(1, min(2 + cycles / CYCLES_A_KNOT, len(times) / WINDOWS_A_KNOT)))
    intervals = min(intervals, MOST_INTERVALS)
    # Knots are closer at the loud start, where the frequency changes fastest.
    place = intervals * np.log1p(2 * (times - times[0]) / span) / np.log(3)
    cell = np.minimum(place.astype(int), intervals - 1)
    u = place - cell
    pieces = [(1 - u) ** 3, (3 * u - 6) * u**2 + 4, ((3 - 3 * u) * u + 3) * u + 1, u**3]
    basis = np.zeros((len(times), intervals + 3))
    basis[np.arange(len(times))[:, None], cell[:, None] + np.arange(4)] = np.transpose(pieces) / 6
    return basis


def _live_count(signal: Array, floor: float) -> int:
    """How many windows pass before the signal falls to the floor for good."""
    if len(signal) < 12:
        return 0
    # The last maximum of this sum ends the stretch that is, on the whole, above the floor.
    excess = np.cumsum(np.clip(np.log(np.abs(signal) / floor + 1e-300), -1.0, 1.0))
    count = int(np.argmax(excess)) + 1
    return count if count >= 12 and excess[count - 1] > 4 else 0


def _smooth(times: Array, now: Array, later: Array, basis: Array) -> tuple[Array, Array]:
    """The smooth signal and its local exponent, in one record."""
    size = np.abs(now) + 1e-300
    weighted = basis.T * (size / size.max()) ** 1.5
    normal = weighted @ basis
    bend = np.diff(np.eye(len(normal)), 3, axis=0)
    normal += 1e-9 * np.trace(normal) * (bend.T @ bend + 1e-6 * np.eye(len(normal)))
    solver = np.linalg.solve(normal, weighted)

    def fit(values: Array) -> Array:
        return basis @ (solver @ values)

    # Windows may be many cycles apart, so the phase is first integrated from the frequency.
    turns = later * now.conj()
    mean_turn = np.angle(turns.sum())
    frequency = mean_turn + fit(np.angle(turns * np.exp(-1j * mean_turn)))
    gaps = np.diff(times)
    phase = np.concatenate([[0.0], np.cumsum(gaps * (frequency[1:] + frequency[:-1]) / 2)])
    slow = np.convolve(now * np.exp(-1j * phase), np.ones(5), "same")
    phase += fit(np.unwrap(np.angle(slow)))
    logarithm = np.minimum(fit(np.log(size / size.max())), 0.5) + np.log(size.max()) + 1j * phase
    # A Gauss-Newton step removes the bias that noise gives a logarithm.
    ratio = now * np.exp(-logarithm) - 1
    logarithm += fit(ratio / np.maximum(1.0, np.abs(ratio)))
    return np.exp(logarithm), np.gradient(logarithm, times)
