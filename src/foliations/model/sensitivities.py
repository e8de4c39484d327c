"""Compiled forward sensitivities of a rollout, and their products segment by segment."""

import numpy as np

from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled

_SMALL = 8  # up to this many latent coordinates, loops beat a call to BLAS


class Sensitivity:
    """The recursion S[k + 1] = jacobian[k] S[k] + source[k], from S = `first` in every segment.

    The identity and no source give the derivative by the initial state. Zeros and each step's
    derivative by the parameters give that by the parameters. The state is carried from one call
    to the next, so a long segment can be taken a few samples at a time.
    """

    def __init__(self, first: Array) -> None:
        self._first = first  # (latent, column)
        self._state = np.stack([first, first])

    def advance(
        self, jacobian: Array, source: Array | None, starts: Array, scale: Array, out: Array
    ) -> Array:
        """Write `scale` (sample,) times S into the leading columns of `out`, and return it.

        `starts` (sample,) is true where a segment begins.
        """
        if self._first.size:
            source = np.empty((0, 0, 0)) if source is None else source
            jacobian, source, scale = map(np.ascontiguousarray, (jacobian, source, scale))
            _advance(jacobian, source, starts, scale, self._first, self._state, out)
        return out


def segment_starts(bounds: Indices) -> Array:
    """Whether each sample is the first of its segment."""
    starts = np.zeros(bounds[-1], dtype=bool)
    starts[bounds[:-1]] = True
    return starts


def segment_products(left: Array, right: Array, bounds: Indices) -> Array:
    """left^T right over each segment's samples: (segment, left's column, right's column).

    The last axis of each holds its columns, and all others are summed over.
    """
    rows = left[0].size // left.shape[-1]
    left, right = (np.ascontiguousarray(a).reshape(len(a) * rows, -1) for a in (left, right))
    return _products(left, right, bounds * rows)


@compiled("contract")
def _advance(
    jacobian: Array,
    source: Array,
    starts: Array,
    scale: Array,
    first: Array,
    state: Array,
    out: Array,
) -> None:
    latent, width = first.shape
    now = 0
    for sample in range(jacobian.shape[0]):
        later = 1 - now
        if starts[sample]:
            for row in range(latent):
                for column in range(width):
                    state[now, row, column] = first[row, column]
        if latent > _SMALL:
            np.dot(jacobian[sample], state[now], state[later])
        for row in range(latent):
            weight = scale[sample]
            for column in range(width):
                out[sample, row, column] = weight * state[now, row, column]
            if latent <= _SMALL:
                gain = jacobian[sample, row, 0]
                for column in range(width):
                    state[later, row, column] = gain * state[now, 0, column]
                for inner in range(1, latent):
                    gain = jacobian[sample, row, inner]
                    for column in range(width):
                        state[later, row, column] += gain * state[now, inner, column]
            if source.shape[0]:
                for column in range(width):
                    state[later, row, column] += source[sample, row, column]
        now = later
    for row in range(latent):
        for column in range(width):
            state[0, row, column] = state[now, row, column]


@compiled()
def _products(left: Array, right: Array, bounds: Indices) -> Array:
    result = np.empty((bounds.shape[0] - 1, left.shape[1], right.shape[1]))
    for segment in range(result.shape[0]):
        first, last = bounds[segment], bounds[segment + 1]
        np.dot(left[first:last].T, right[first:last], result[segment])
    return result
