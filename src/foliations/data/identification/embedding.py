"""Decimation, delay windows and their principal components."""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array, Indices

MOST_COMPONENTS = 120
GRAM_WINDOWS = 5000


@dataclass(frozen=True)
class Embedding:
    """A sample of delay windows in principal components, in which noise has unit variance.

    Windows come record by record in the order of time, most densely at the loud start.
    """

    delay: int
    starts: Indices  # (window,): the first sample, counted in its record
    parts: tuple[slice, ...]  # the windows of each record
    axes: Array  # (state, component), orthonormal
    now: Array  # (window, component)
    later: Array  # (window, component): one step on
    gram: Array  # (state, state): the mean outer product of the windows

    def lag(self, index: int) -> Array:
        """The rows of `axes` (channel, component) that give one sample of a window."""
        return self.axes.reshape(self.delay, -1, self.axes.shape[1])[index]


def anti_alias_taps(stride: int, highest: float) -> Array:
    """A low-pass filter that keeps the variance of white noise.

    Block averages are the shortest, and do when nothing lies above the new Nyquist frequency.
    """
    taps = np.ones(stride)
    if stride > 1 and highest * stride > 0.5:
        lags = np.arange(-8 * stride, 8 * stride + 1)
        taps = np.sinc(0.8 * lags / stride) * np.kaiser(len(lags), 7.0)
    return taps / np.linalg.norm(taps)


def decimate(signal: Array, taps: Array, stride: int) -> Array:
    """Filter (sample, channel) and keep every `stride`th sample."""
    if len(signal) < len(taps):
        return signal[:0]
    return np.lib.stride_tricks.sliding_window_view(signal, len(taps), axis=0)[::stride] @ taps


def fold_taps(filters: Array, taps: Array, stride: int) -> Array:
    """Turn filters (coordinate, lag, channel) of decimated samples into ones of recorded samples."""
    coordinates, delay, channels = filters.shape
    folded = np.zeros((coordinates, (delay - 1) * stride + len(taps), channels))
    for lag in range(delay):
        folded[:, lag * stride : lag * stride + len(taps)] += filters[:, lag, None] * taps[:, None]
    return folded


def windows_at(signal: Array, starts: Indices, delay: int) -> Array:
    """The windows (window, state) of (sample, channel) that begin at `starts`."""
    channels = signal.shape[1]
    flat = np.ascontiguousarray(signal).ravel()
    return np.lib.stride_tricks.sliding_window_view(flat, delay * channels)[starts * channels]


def principal_axes(gram: Array, windows: int, count: int | None = None) -> Array:
    """The leading eigenvectors (state, component); by default those that stand above noise."""
    variances, axes = np.linalg.eigh(gram)
    if count is None:
        noise_edge = 1.5 * (1 + np.sqrt(len(gram) / min(windows, GRAM_WINDOWS))) ** 2
        count = min(MOST_COMPONENTS, int(np.count_nonzero(variances > noise_edge)))
    return np.ascontiguousarray(axes[:, ::-1][:, :count])


def embed(signals: list[Array], delay: int) -> Embedding:
    """Embed records (sample, channel), each longer than `delay`."""
    rng = np.random.default_rng(0)
    fewest = max(600, 3000 // len(signals))
    picks = [
        _pick_starts(len(signal) - delay, np.clip(2 * len(signal) // delay, fewest, 3000), rng)
        for signal in signals
    ]
    total = sum(map(len, picks))
    states = delay * signals[0].shape[1]
    gram, used = np.zeros((states, states)), 0
    for signal, starts in zip(signals, picks, strict=True):
        some = windows_at(signal, starts[rng.random(len(starts)) < GRAM_WINDOWS / total], delay)
        gram += some.T @ some
        used += len(some)
    gram /= used
    axes = principal_axes(gram, total)
    pairs = list(zip(signals, picks, strict=True))
    now, later = (
        np.concatenate(
            [windows_at(signal, starts + step, delay) @ axes for signal, starts in pairs]
        )
        for step in (0, 1)
    )
    ends = np.cumsum([0, *map(len, picks)])
    parts = tuple(map(slice, ends[:-1], ends[1:]))
    return Embedding(delay, np.concatenate(picks), parts, axes, now, later, gram)


def _pick_starts(available: int, count: int, rng: np.random.Generator) -> Indices:
    """About `count` starts, spaced irregularly so that no frequency aliases."""
    if available <= count:
        return np.arange(available)
    knee = count / 20
    times = np.concatenate([[0.0], np.geomspace(1, available, 200)])
    share = 0.5 * times / available + 0.5 * np.log1p(times / knee) / np.log1p(available / knee)
    starts = np.interp((np.arange(count) + rng.random(count)) / count, share, times)
    return np.unique(np.minimum(starts.astype(np.int64), available - 1))
