"""The joint model's encoder, from a delay window x of the channels to all the modes' states.

    y = T U x        z = y + P(y)

U has orthonormal rows, the small matrix T carries the amplitudes' scale, and P is a polynomial in
the loudest modes.
"""

from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import irfft, rfft

from foliations.bases.monomials import monomials
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel, row_blocks

_HELD_ABOVE = 1.2  # times a mode's largest training amplitude; a polynomial would run away there
_CACHED = 2**16  # values that fit into a core's cache
_A_THREAD = 2**15  # rows that are worth handing to a thread


@dataclass(frozen=True)
class Correction:
    """The polynomial P. Its variables are some modes' states over their largest amplitudes."""

    order: int
    modes: Indices
    peaks: Array  # one for each of those modes
    coefficients: Array  # (monomial, latent)

    def features(self, y: Array) -> Array:
        """The monomials (sample, monomial) of linearly encoded states (sample, latent)."""
        scaled = y.view(complex).take(self.modes, axis=1) / self.peaks
        scaled /= np.maximum(np.abs(scaled) / _HELD_ABOVE, 1)
        return monomials(2 * len(self.modes), self.order).values(scaled.view(float))

    def __call__(self, y: Array) -> Array:
        z = np.empty_like(y)

        def correct(part: slice) -> None:
            own, corrected = y[part], z[part]
            for rows in row_blocks(len(own), _CACHED // len(self.coefficients)):
                corrected[rows] = own[rows] + self.features(own[rows]) @ self.coefficients

        list(in_parallel(correct, row_blocks(len(y), _A_THREAD)))
        return z


@dataclass(frozen=True)
class WindowEncoder:
    """The window holds `tap` means of `spacing` samples each, of a few mixtures of the channels."""

    rest: Array  # (channel,)
    mixing: Array  # (channel, component)
    spacing: int
    lead: int  # the window's samples before the one that it encodes
    orthogonal: Array  # (tap, component, latent): U, transposed
    scale: Array  # (latent, latent): T, transposed
    correction: Correction | None

    @property
    def window(self) -> int:
        """Its length in samples."""
        return self.spacing * len(self.orthogonal)

    @property
    def order(self) -> int:
        """The highest degree."""
        return self.correction.order if self.correction else 1

    def __call__(self, values: Array) -> Array:
        """The states (window, latent) of every whole window of the channels (sample, channel)."""
        kernel = np.repeat(self.orthogonal @ self.scale, self.spacing, axis=0) / self.spacing
        y = _correlated((values - self.rest) @ self.mixing, kernel)
        return self.correction(y) if self.correction else y


def _correlated(signal: Array, kernel: Array) -> Array:
    """Each window of (sample, component) times the kernel (sample, component, latent), by
    overlap-save. The cost of a row hardly depends on the window's length."""
    count, size = len(signal) - len(kernel) + 1, 1 << (3 * len(kernel) - 1).bit_length()
    hop = size - len(kernel) + 1
    padded = np.pad(signal, ((0, -count % hop), (0, 0)))
    blocks = sliding_window_view(padded, size, axis=0)[::hop]
    response = np.ascontiguousarray(rfft(kernel, size, axis=0).conj())
    result = np.empty((len(blocks), hop, kernel.shape[2]))

    def correlate(rows: slice) -> None:
        spectra = np.ascontiguousarray(rfft(blocks[rows]).transpose(2, 0, 1)) @ response
        result[rows] = irfft(spectra, size, axis=0)[:hop].swapaxes(0, 1)

    list(in_parallel(correlate, row_blocks(len(blocks), 2 * _CACHED // (size * kernel.shape[2]))))
    return result.reshape(-1, kernel.shape[2])[:count]
