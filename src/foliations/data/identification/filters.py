"""The shortest linear filters that turn delay windows into one complex signal for each mode."""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array
from foliations.data.identification.embedding import Embedding, principal_axes, windows_at

CLEAN = 3e-3  # a relative error below which a longer window gains nothing
QUIET = 0.05  # errors count relative to the amplitude, down to this share of the peak
RANGE_COST = 3.0  # a factor e lost in amplitude is worth this many factors e in error


@dataclass(frozen=True)
class Filters:
    """One complex filter for each mode."""

    weights: Array  # (mode, lag, channel)
    components: int
    errors: Array  # (mode,): the output's relative distance from the mode's own signal
    lost: Array  # (mode,): the logarithm of the amplitude lost before the first window's middle

    @property
    def delay(self) -> int:
        """The number of lags."""
        return self.weights.shape[1]

    @property
    def cost(self) -> float:
        """Longer windows separate the modes better, but lose the loud start."""
        return float(np.sum(0.5 * np.log(self.errors**2 + CLEAN**2) + RANGE_COST * self.lost))


def design(
    signals: list[Array],
    embedding: Embedding,
    modes: list[Array],
    delay: int,
    components: int | None = None,
) -> Filters:
    """Regress each mode's signal at the middle lag on the first `delay` lags of the windows.

    `modes` holds each mode's analytic signal (window, component).
    """
    channels = signals[0].shape[1]
    states = delay * channels
    gram = embedding.gram[:states, :states]
    axes = principal_axes(gram, len(embedding.now), components)
    if components is None and axes.shape[1] < 2 * len(modes):
        axes = principal_axes(gram, len(embedding.now), 2 * len(modes))
    scores = np.concatenate(
        [
            windows_at(signal, embedding.starts[part], delay) @ axes
            for signal, part in zip(signals, embedding.parts, strict=True)
        ]
    )
    weights, errors, lost = [], [], []
    for mode in modes:
        target = _along_shape(mode @ embedding.lag(delay // 2).T)
        size = np.abs(target)
        scale = 1 / np.hypot(size, max(QUIET * size.max(), 10.0))
        rows, wanted = scores * scale[:, None], np.column_stack([target.real, target.imag])
        wanted *= scale[:, None]
        normal = rows.T @ rows
        normal += 1e-13 * np.trace(normal) * np.eye(len(normal))
        solution = np.linalg.solve(normal, rows.T @ wanted)
        weights.append((axes @ solution @ [1, 1j]).reshape(delay, channels))
        errors.append(np.linalg.norm(rows @ solution - wanted) / np.linalg.norm(wanted))
        start = np.linalg.norm(mode @ embedding.lag(0).T, axis=1).max()
        lost.append(np.log(start / size.max()))
    return Filters(np.array(weights), axes.shape[1], np.array(errors), np.array(lost))


def best_delay(signals: list[Array], embedding: Embedding, modes: list[Array]) -> int:
    """The delay of least cost, from a geometric series."""
    shortest = min(-(-2 * len(modes) // signals[0].shape[1]), embedding.delay)
    count = 2 + int(np.log(embedding.delay / shortest) / np.log(1.4))
    delays = np.unique(np.geomspace(shortest, embedding.delay, count).round().astype(int))
    best, least, misses = shortest, np.inf, 0
    for delay in map(int, delays):
        filters = design(signals, embedding, modes, delay)
        if filters.cost < least - 0.05 * len(modes):
            best, least, misses = delay, filters.cost, 0
        elif filters.errors.max() < 0.2:
            misses += 1
            if misses == 2:
                break
    return best


def _along_shape(signal: Array) -> Array:
    """Read an analytic signal (window, channel) along its mode shape."""
    shape = np.linalg.eigh(signal.T @ signal.conj())[1][:, -1]
    largest = shape[np.argmax(np.abs(shape))]
    return signal @ (shape.conj() * largest / abs(largest))
