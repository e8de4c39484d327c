"""Complete the modes' filters into scaled modal coordinates."""

from dataclasses import replace

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.coordinates import ModalCoordinates, Mode
from foliations.records.recordings import Record
from foliations.support.arrays import Array

MOST_PAIRS = 20_000  # of one record


def modal_coordinates(
    records: list[Record],
    basis: ForcingBasis,
    filters: Array,
    steady_state: Array,
    stride: int,
    dt: float,
    noise: Array,
) -> tuple[ModalCoordinates, Array]:
    """The coordinates of complex filters (mode, sample, channel) whose outputs have the `noise`
    (mode,), and that noise in the coordinates (coordinate,)."""
    count, window, _ = filters.shape
    projection = np.stack([filters.real, filters.imag], axis=1).reshape(2 * count, -1)
    draft = ModalCoordinates(
        window,
        stride,
        steady_state,
        np.tile(projection, (basis.size, 1, 1)),
        shapes=np.empty(0),
        linear_map=np.empty(0),
        modes=(),
    )
    now, later, alpha, firsts, norms = _pairs(records, basis, draft)
    peaks = np.max([size.max(axis=0) for size in norms], axis=0)
    scale = 1 / (peaks * max(np.linalg.norm(size / peaks, axis=1).max() for size in norms))
    now, later = now * scale, later * scale
    mode_noise = scale * noise

    real = np.stack([now.real, now.imag], axis=2).reshape(len(now), -1)
    shapes = np.linalg.lstsq(real, firsts, rcond=None)[0].T
    linear_map = np.zeros((basis.size, 2 * count, 2 * count))
    modes = []
    for index in range(count):
        varies = basis.parameter_range is not None
        multipliers = _multipliers(
            now[:, index], later[:, index], alpha if varies else None, mode_noise[index]
        )
        x, y = 2 * index, 2 * index + 1
        linear_map[:, x, x] = linear_map[:, y, y] = multipliers.real
        linear_map[:, y, x], linear_map[:, x, y] = multipliers.imag, -multipliers.imag
        exponent = np.sum(basis.weights * np.log(multipliers)) / (stride * dt)
        modes.append(Mode((x, y), complex(exponent.real, abs(exponent.imag))))
    coordinates = replace(
        draft,
        projection=draft.projection * np.repeat(scale, 2)[:, None],
        shapes=np.tile(shapes, (basis.size, 1, 1)),
        linear_map=linear_map,
        modes=tuple(modes),
    )
    return coordinates, np.repeat(mode_noise, 2)


def _pairs(
    records: list[Record], basis: ForcingBasis, draft: ModalCoordinates
) -> tuple[Array, Array, Array, Array, list[Array]]:
    """Complex states, their successors, alpha, the first samples and each record's amplitudes."""
    rng = np.random.default_rng(0)
    parts, norms = [], []
    # The projection is the same at every node, so it can be applied once.
    single = replace(draft, steady_state=draft.steady_state[:1], projection=draft.projection[:1])
    drift = (draft.steady_state - draft.steady_state[0]) @ draft.projection[0].T
    for record in records:
        if len(record.values) < draft.window + draft.stride:
            continue
        starts = draft.starts(len(record.values))
        alpha = basis.evaluate(record.forcing[starts])
        states = single.transform(record.values, np.ones((len(alpha), 1))) - alpha @ drift
        states = states[:, ::2] + 1j * states[:, 1::2]
        norms.append(np.abs(states))
        picks = np.flatnonzero(rng.random(len(states) - 1) * len(states) < MOST_PAIRS)
        firsts = record.values[starts][picks] - alpha[picks] @ draft.rest
        parts.append((states[picks], states[picks + 1], alpha[picks], firsts))
    now, later, alpha, firsts = map(np.concatenate, zip(*parts, strict=True))
    return now, later, alpha, firsts, norms


def _multipliers(now: Array, later: Array, alpha: Array | None, noise: float) -> Array:
    """One step's factor at small amplitude, at each node if `alpha` is given."""
    size = np.sqrt(np.abs(now * later))
    low = min(max(0.05 * size.max(), 15 * noise), 0.4 * size.max())
    # The weight peaks at amplitudes that are small but clear of the noise.
    weights = size**4 / (size**2 + low**2) ** 3
    turn = np.angle(np.sum(weights * later * now.conj()))
    steps = np.log((later * np.exp(-1j * turn) + 1e-300) / (now + 1e-300))
    mean = np.average(steps, weights=weights)
    if alpha is None:
        return np.exp(np.array([mean + 1j * turn]))
    weighted = alpha.T * weights
    change = np.linalg.lstsq(weighted @ alpha, weighted @ (steps - mean), rcond=1e-8)[0]
    return np.exp(mean + change + 1j * turn)
