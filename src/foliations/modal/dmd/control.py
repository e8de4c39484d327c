"""Delay embedding and DMD with control: the poles of a driven structure.

The next samples of the response are regressed on a delay window of the response and the force, and
on the force to come. What the window alone predicts spans the free responses, and a shift by one
sample acts on those as a matrix whose eigenvalues are the poles.
"""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from foliations.support.arrays import Array

_MOST_DELAYS, _MOST_VALUES = 60, 240  # of a window, and of its signals together
_MOST_ROWS = 2**14
_RIDGE = 1e-10


def driven_poles(
    responses: Sequence[Array], forces: Sequence[Array], most_modes: int
) -> Iterator[Array]:
    """For ranks of 2, 4 and so on: the exponents per sample, one for each conjugate pair or real
    pole. Each record has its responses (sample, channel) and forces (sample, force)."""
    channels, inputs = responses[0].shape[1], forces[0].shape[1]
    samples = sum(map(len, responses))
    delays = min(_MOST_DELAYS, _MOST_VALUES // (channels + inputs), max(map(len, forces)) // 4)
    delays = max(min(delays, samples // (8 * (channels + 2 * inputs))), 3)
    gram = np.zeros((2 * delays * (channels + inputs),) * 2)
    for response, force in zip(responses, forces, strict=True):
        if len(force) >= 2 * delays:
            y, u = (
                sliding_window_view(each, 2 * delays, axis=0)[:: 1 + samples // _MOST_ROWS]
                for each in (response, force)
            )
            parts = u[..., delays:], u[..., :delays], y[..., :delays], y[..., delays:]
            rows = np.hstack([part.swapaxes(1, 2).reshape(len(y), -1) for part in parts])
            gram += rows.T @ rows
    # In this order of the columns, one block of the factor is the window's own share of the future.
    factor = np.linalg.cholesky(gram + _RIDGE * gram.diagonal().max() * np.eye(len(gram)))
    future = len(gram) - delays * channels
    vectors = np.linalg.svd(factor[future:, delays * inputs : future], full_matrices=False)[0]
    for rank in range(2, min(2 * most_modes, (delays - 1) * channels) + 1, 2):
        shift = np.linalg.lstsq(vectors[:-channels, :rank], vectors[channels:, :rank])[0]
        factors = np.linalg.eigvals(shift).astype(complex)
        exponents = np.log(factors[factors.imag >= 0] + 1e-12)
        yield -np.abs(exponents.real) + 1j * np.abs(exponents.imag)
