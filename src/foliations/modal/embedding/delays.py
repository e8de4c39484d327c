"""Decimation, delay windows and their principal components."""

import numpy as np

from foliations.support.arrays import Array, Indices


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
    """Turn filters (mode, lag, channel) of decimated samples into ones of recorded samples."""
    modes, delay, channels = filters.shape
    folded = np.zeros((modes, (delay - 1) * stride + len(taps), channels), dtype=filters.dtype)
    for lag in range(delay):
        folded[:, lag * stride : lag * stride + len(taps)] += filters[:, lag, None] * taps[:, None]
    return folded


def windows_at(signal: Array, starts: Indices, delay: int) -> Array:
    """The windows (window, state) of (sample, channel) that begin at `starts`."""
    channels = signal.shape[1]
    flat = np.ascontiguousarray(signal).ravel()
    return np.lib.stride_tricks.sliding_window_view(flat, delay * channels)[starts * channels]


def pick_starts(available: int, count: int) -> Indices:
    """About `count` starts: densest at the loud beginning, and irregular, so nothing aliases."""
    if available <= count:
        return np.arange(max(available, 0))
    knee = count / 20
    times = np.concatenate([[0.0], np.geomspace(1, available, 200)])
    share = 0.3 * times / available + 0.7 * np.log1p(times / knee) / np.log1p(available / knee)
    places = (np.arange(count) + np.random.default_rng(available).random(count)) / count
    return np.unique(np.minimum(np.interp(places, share, times).astype(np.int64), available - 1))


def principal_axes(windows: Array, count: int | None, fewest: int) -> Array:
    """The leading directions (state, component); by default those that stand above unit noise."""
    variances, axes = np.linalg.eigh(windows.T @ windows / len(windows))
    if count is None:
        noise_edge = (1 + np.sqrt(windows.shape[1] / len(windows))) ** 2
        count = max(int(np.count_nonzero(variances > noise_edge)), fewest)
    return np.ascontiguousarray(axes[:, ::-1][:, :count])
