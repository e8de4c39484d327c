"""Records of very many channels, as video gives. They are judged whole, or by a few channels."""

from collections.abc import Sequence

import numpy as np

from foliations.support.arrays import Array, Indices

MOST_SENSORS = 128  # each is examined by itself, which takes milliseconds; more are a field
_SUSPECTS = 32  # of a field's channels, for each kind of distortion
_LISTED = 3


def loudest_in_each_part(values: Array, eligible: Array) -> Indices:
    """The `eligible` (channel,) columns of (sample, channel); of a field, some that span it."""
    columns = np.flatnonzero(eligible)
    if len(columns) <= MOST_SENSORS:
        return columns
    spread = np.nan_to_num(values.std(axis=0), nan=-1.0)
    parts = np.array_split(columns, MOST_SENSORS)
    return np.array([part[np.argmax(spread[part])] for part in parts])


def likeliest_distorted(values: Array, eligible: Array) -> Indices:
    """The `eligible` (channel,) columns; of a field, those likeliest to be spiked or clipped."""
    columns = np.flatnonzero(eligible)
    if len(eligible) <= MOST_SENSORS:
        return columns
    values = values[np.isfinite(values[:, columns[:MOST_SENSORS]]).all(axis=1)]
    if len(values) < _SUSPECTS:
        return columns[:0]
    roughness = np.abs(np.diff(values, 4, axis=0))
    low, high = values.min(axis=0), values.max(axis=0)
    # A still pixel flickers between a few levels, and so is always near an extreme.
    is_moving = high - low > 2 * roughness.mean(axis=0)
    margin = (high - low) / 100
    flat = np.count_nonzero((values < low + margin) | (values > high - margin), axis=0) * is_moving
    sharp = roughness.max(axis=0) / (roughness.mean(axis=0) + margin + np.finfo(float).tiny)
    ranks = [np.argsort(np.nan_to_num(score[columns]))[-_SUSPECTS:] for score in (flat, sharp)]
    return columns[np.union1d(*ranks)]


def some_of(names: Sequence[str]) -> str:
    """As in `'a', 'b', 'c' and 40 more`."""
    listed = ", ".join(map(repr, names[:_LISTED]))
    return listed + (f" and {len(names) - _LISTED} more" if len(names) > _LISTED else "")
