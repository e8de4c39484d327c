"""Least-squares fits of tracks to a record."""

from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag

from foliations.modal.tracking.tracks import Track
from foliations.support.arrays import Array

_ITERATIONS = 12
_SWEEP = 0.1  # a usual change of frequency while the amplitude falls by a factor e


def refine(tracks: list[Track], signal: Array) -> tuple[list[Track], float]:
    """Fit tracks jointly to a signal (sample, channel) by Gauss-Newton steps.

    Returns them with the sum of squares that they explain.
    """
    signal = signal[: max(track.end for track in tracks)]
    total = float(np.vdot(signal, signal))
    tracks, residual, cost = _with_shapes(tracks, signal)
    stiffness = _stiffness(tracks, residual)

    def bending(tracks: list[Track]) -> Array:
        coefficients = np.concatenate([track.coefficients for track in tracks])
        return stiffness @ np.append(coefficients.real, coefficients.imag)

    length, penalty = 1.0, np.sum(bending(tracks) ** 2)
    for _ in range(_ITERATIONS):
        curvature, gradient = _normal_equations(tracks, residual)
        gradient -= bending(tracks) @ stiffness
        held = curvature + np.diag(1e-6 * np.diag(curvature) + 1e-3) + stiffness.T @ stiffness
        step = np.linalg.solve(held, gradient)
        if step @ gradient < 1e-6 * (total - cost) + 1e-3 * cost * len(step) / len(signal):
            break
        change = np.array([1, 1j]) @ step.reshape(2, -1)
        change *= length
        parts = np.split(change, np.cumsum([len(track.coefficients) for track in tracks]))
        moved = [
            replace(track, coefficients=track.coefficients + part)
            for track, part in zip(tracks, parts, strict=False)
        ]
        trial = _with_shapes(moved, signal)
        gain = cost + penalty - trial[2] - np.sum(bending(moved) ** 2)
        if not gain > 0:
            length /= 3
            continue
        (tracks, residual, cost), length = trial, min(2 * length, 1.0)
        penalty = np.sum(bending(tracks) ** 2)
        if gain < 1e-4 * min(total - cost, 100 * cost):
            break
    return tracks, total - cost


def _stiffness(tracks: list[Track], residual: Array) -> Array:
    """A prior on the tracks' bending (row, unknown), weighted by the residual beside each.

    While other modes are still in the residual, this keeps a track from absorbing them.
    """
    real, imaginary = [], []
    for track in tracks:
        middles = (track.times[1:] + track.times[:-1]) / 2
        rate = 0.5 / np.average(middles, weights=track.energies)
        offsets = np.pi / track.spacing * np.array([-3, -2.2, -1.5, -1, 1, 1.5, 2.2, 3])
        beside = np.exp(1j * np.outer(offsets, middles)) @ _pulls(track, residual)
        level = np.sqrt(max(np.mean(np.abs(beside) ** 2) / (2 * track.energy), 1.0))
        rows = np.vstack([track.bends[0], track.bends[1] / (2 * rate)]) * level / rate**1.5
        real.append(2 * rows)
        imaginary.append(rows / (0.5 + _SWEEP * abs(track.exponent.imag) / rate))
    return block_diag(*real, *imaginary)


def _pulls(track: Track, residual: Array) -> Array:
    """The residual's product with the track, in each block."""
    along = (residual[: track.end] @ track.shape.view(float).reshape(-1, 2)).view(complex)
    return np.add.reduceat(track.signal * along[:, 0], track.times[:-1])


def _with_shapes(tracks: list[Track], signal: Array) -> tuple[list[Track], Array, float]:
    """The tracks with their best shapes, the residual and its sum of squares."""
    columns = np.zeros((len(signal), len(tracks)), dtype=complex)
    for index, track in enumerate(tracks):
        columns[: track.end, index] = track.signal
    parts = columns.view(float)
    solution = np.linalg.lstsq(parts.T @ parts, parts.T @ signal, rcond=1e-12)[0]
    residual = signal - parts @ solution
    shaped = []
    for track, shape in zip(tracks, solution[::2] - 1j * solution[1::2], strict=True):
        size = np.linalg.norm(shape) + 1e-30
        own = replace(track, shape=shape / size, coefficients=track.coefficients + np.log(size))
        own.__dict__["signal"] = track.signal * size  # spares evaluating it again
        shaped.append(own)
    return shaped, residual, float(np.vdot(residual, residual))


def _normal_equations(tracks: list[Track], residual: Array) -> tuple[Array, Array]:
    """For the coefficients' real parts, then their imaginary parts.

    The splines are taken as constant in each block, so the cost does not grow with their number.
    """
    middles = [(track.basis[1:] + track.basis[:-1]) / 2 for track in tracks]

    def product(first: int, second: int, conjugate: bool) -> Array:
        one, other = tracks[first], tracks[second]
        times = min(one.times, other.times, key=len)
        left, shape = one.signal[: times[-1]], one.shape
        if conjugate:
            left, shape = left.conj(), shape.conj()
        sums = np.add.reduceat(left * other.signal[: times[-1]], times[:-1]) * (shape @ other.shape)
        rows, columns = middles[first][: len(sums)].T, middles[second][: len(sums)]
        return (rows * sums.real) @ columns + 1j * ((rows * sums.imag) @ columns)

    indices = range(len(tracks))
    mixed, plain = (
        np.block([[product(first, second, conjugate) for second in indices] for first in indices])
        for conjugate in (True, False)
    )
    crossed = -(mixed + plain).imag
    curvature = np.block([[(mixed + plain).real, crossed], [crossed.T, (mixed - plain).real]]) / 2
    pull = np.concatenate([_pulls(t, residual) @ m for t, m in zip(tracks, middles, strict=True)])
    return curvature, np.append(pull.real, -pull.imag)
