"""Delay embedding and DMD in one narrow band of the records.

A band is mixed down, filtered and decimated to a few hundred complex samples. A damped sine stays
exactly one, so the delay vectors of k poles span k dimensions, and a shift by one sample acts on
them as a matrix whose eigenvalues are the poles.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from foliations.support.arrays import Array

SAMPLES = 256  # of a band
WIDER = 4  # each band is so much wider, and shorter, than the last
_UNFILTERED = 3  # a stride below which bands would save nothing
_EDGE = 14  # samples at each end that the filter did not see whole
_KAISER = 11.0  # with that many taps on each side, 105 dB from the middle half to the band's edge
_MOST_SERIES = 6  # principal combinations of the records' channels; a band holds few modes
_ABOVE_NOISE = 1.5  # times the largest eigenvalue of a random matrix: delays repeat their noise
_ROUNDING = 1e-13  # of the largest eigenvalue


@dataclass(frozen=True)
class Band:
    """Frequencies are in radians a sample of the records."""

    centre: float
    reach: float  # on each side of it: the part that this band answers for
    stride: int
    series: list[Array]  # of each record (channel, sample)


def head_lengths(records: Sequence[Array]) -> list[int]:
    """Narrow bands of whole records show lasting modes, and wide ones of their heads brief ones."""
    lengths = [max(values.shape[1] for values in records)]
    while lengths[-1] >= _UNFILTERED * SAMPLES:
        lengths.append(lengths[-1] // WIDER)
    return lengths


def narrow_bands(records: Sequence[Array], length: int, frequencies: Array) -> Iterator[Band]:
    """The bands of the first `length` samples of records (channel, sample) in which any of these
    frequencies lie."""
    heads, stride = [values[:, :length] for values in records], length // SAMPLES
    if not len(frequencies):
        return
    if stride < _UNFILTERED:
        yield Band(0.0, math.pi, 1, heads)
        return
    stride = fft.prev_fast_len(stride)
    size = 4 * fft.next_fast_len(math.ceil(length / stride / 4))
    spectra = [fft.fft(values, size * stride) for values in heads]
    offsets = fft.fftfreq(size, 1 / size).round().astype(int)
    for index in np.unique((frequencies * stride / math.pi).astype(int).clip(0, stride - 1)):
        middle = size // 4 + index * size // 2
        series = []
        for values, spectrum in zip(heads, spectra, strict=True):
            mixed = fft.ifft(spectrum.take(middle + offsets, 1, mode="wrap") * _response(size))
            series.append(mixed[:, _EDGE : max(values.shape[1] // stride - _EDGE, 0)])
        yield Band(math.tau * middle / (size * stride), math.pi / 2 / stride, stride, series)


@cache
def _response(size: int) -> Array:
    """Of a low-pass filter that is flat over the middle half of a band."""
    taps = np.arange(-_EDGE, _EDGE + 1)
    weights = 0.75 * np.sinc(0.75 * taps) * np.kaiser(len(taps), _KAISER)
    return np.cos(math.tau * np.outer(fft.fftfreq(size), taps)) @ weights


class Embedding:
    """The principal delay vectors of a band, over a third of its length.

    Records and channels lie side by side, as they share their poles. `rank` is the number of
    directions that stand above the noise.
    """

    def __init__(self, band: Band, least_noise: float = 0.0) -> None:
        self._band, self.rank = band, 0
        lengths = [values.shape[1] for values in band.series]
        delays = min(max(lengths) // 3, SAMPLES // 2)
        groups = [
            _principal(np.vstack([each for each in band.series if each.shape[1] == length]))
            for length in sorted(set(lengths))
            if length > delays > 3
        ]
        if not groups:
            return
        noise = max(_noise(groups[-1][-1]), least_noise * band.stride)
        gram, columns = np.zeros((delays, delays), groups[0].dtype), 0
        for series in groups:
            windows = sliding_window_view(series, delays, axis=1).reshape(-1, delays)
            gram, columns = gram + windows.T @ windows.conj(), columns + len(windows)
        edge = _ABOVE_NOISE * noise * (math.sqrt(delays) + math.sqrt(columns)) ** 2
        if _is_below(gram, edge):
            return
        values, vectors = np.linalg.eigh(gram)  # SciPy's would hold up the other threads
        self._values, self._vectors = values[::-1], vectors[:, ::-1]
        above = np.count_nonzero(values > max(edge, _ROUNDING * values[-1]))
        self.rank = min(int(above), 2 * delays // 3)

    def poles(self, more: int = 0) -> tuple[Array, Array]:
        """With the rank raised by `more`: the exponents, per sample of the records, and about their
        sums of squares there. They are those of the band's own part, and of a margin, since a pole
        on a border must not be lost on both sides of it."""
        if not self.rank:
            return np.zeros(0, complex), np.zeros(0)
        band, vectors = self._band, self._vectors[:, : self.rank + more]
        # Least squares for the shift. Orthonormal columns lose only their last row's share.
        shifted, last = vectors[:-1].conj().T @ vectors[1:], vectors[-1]
        shifted += np.outer(last.conj(), last @ shifted) / max(1 - np.vdot(last, last).real, 1e-12)
        factors, modes = np.linalg.eig(shifted)
        exponents = np.log(factors + 1e-300j)
        in_windows = (
            np.abs(np.linalg.inv(modes + 1e-14 * np.eye(len(modes)))) ** 2
            @ self._values[: len(modes)]
        )
        times = np.arange(len(vectors)) + _EDGE * (band.stride > 1)
        window = np.exp(2 * np.outer(exponents.real.clip(-1, 1), times)).sum(axis=1)
        is_own = np.abs(exponents.imag) < 1.02 * band.reach * band.stride
        exponents = exponents / band.stride + 1j * band.centre
        is_own &= (exponents.imag >= 0) & (exponents.imag <= math.pi)
        return exponents[is_own], (2 / band.stride * in_windows / window)[is_own]


def _principal(series: Array) -> Array:
    """The strongest combinations of series (series, sample), strongest first."""
    _, vectors = np.linalg.eigh(series @ series.conj().T)
    return vectors[:, ::-1][:, :_MOST_SERIES].conj().T @ series


def _noise(series: Array) -> float:
    """The variance between the lines of a series, in the flat half of a band."""
    window = _window(len(series))
    power = np.abs(fft.fft(series * window)) ** 2 / (window @ window)
    if np.iscomplexobj(series):
        power = power[np.abs(fft.fftfreq(len(series))) < 0.3]
    # Of an exponential distribution, from the quantile that the lines are least likely to reach.
    return float(np.quantile(power, 0.3) / -math.log(0.7))


@cache
def _window(length: int) -> Array:
    return np.kaiser(length, _KAISER)


def _is_below(gram: Array, edge: float) -> bool:
    """Whether every eigenvalue is. Many bands hold only noise, and this shows it quickly."""
    try:
        np.linalg.cholesky(edge * np.eye(len(gram)) - gram)
    except np.linalg.LinAlgError:
        return False
    return True
