"""Split the linear model into invariant vector bundles, and scale them to modal coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.bundles.complement import complement
from foliations.modal.bundles.invariant import MAX_CONDITION, Bundle, invariant_bundles
from foliations.modal.coordinates import ModalCoordinates, Mode
from foliations.modal.linear_model import LinearModel, fit_linear_model
from foliations.records.recordings import Recordings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

LEAST_MULTIPLIER = 1e-12  # gives a mode that vanishes in one step a finite exponent
LEAST_PEAK = 1e-8  # of the largest mode's; below it a mode is rounding error


@dataclass(frozen=True)
class Bundles:
    """linear_map(theta) left(theta) = left(theta') A(theta), with `right` the inverse of `left`.

    The two coordinates of an oscillatory bundle, as x1 + i x2, turn anticlockwise. Oscillatory
    bundles come first, by rising frequency, then the others, slowest first.
    """

    left: Array  # (node, coordinate, state)
    right: Array  # (node, state, coordinate)
    linear_map: Array  # (node, coordinate, coordinate), block diagonal
    columns: tuple[tuple[int, ...], ...]  # the coordinates of each bundle
    log_multipliers: Array  # (bundle,), complex, a step; the mean over any parameter
    resolved: tuple[bool, ...]  # if not, only the span of all such bundles is invariant

    def modes(self, step: float) -> tuple[Mode, ...]:
        """The bundles as modes, where one step lasts `step` seconds."""
        return tuple(
            Mode(columns, complex(logarithm / step))
            for columns, logarithm in zip(self.columns, self.log_multipliers, strict=True)
        )


def find_bundles(linear: LinearModel, basis: ForcingBasis) -> Bundles:
    """One representative of every bundle, at its physical frequency.

    Under a library basis these are the bundles of the mean matrix.
    """
    scale = np.ones(linear.matrix.shape[1]) if linear.scale is None else linear.scale
    matrix = linear.matrix * scale / scale[:, None]
    known = invariant_bundles(matrix, basis)
    while True:
        found = known + complement(matrix, basis, known)
        rows = np.concatenate([bundle.rows for bundle in found], axis=1)
        if not known or _independent(rows):
            break
        known = known[:-1]

    logarithms = np.array([_mean_logarithm(bundle, basis) for bundle in found])
    real = np.array([not bundle.oscillates for bundle in found])
    order = np.lexsort((-logarithms.real, logarithms.imag, real))
    left = np.concatenate([found[index].rows for index in order], axis=1)
    linear_map, columns, first = np.zeros_like(matrix), [], 0
    for index in order:
        multiplier, second = found[index].multiplier, first + found[index].oscillates
        linear_map[:, second, first] = multiplier.imag
        linear_map[:, first, second] = -multiplier.imag
        linear_map[:, first, first] = linear_map[:, second, second] = multiplier.real
        columns.append(tuple(range(first, second + 1)))
        first = second + 1
    return Bundles(
        left / scale,
        scale[:, None] * np.linalg.inv(left),
        linear_map,
        tuple(columns),
        logarithms[order],
        tuple(bool(index < len(known)) for index in order),
    )


def mode_scales(coordinates: list[Array], modes: Sequence[Mode]) -> Array:
    """Factors (coordinate,) for each training record's coordinates (sample, coordinate).

    After multiplying by them, every mode peaks equally and the largest state has norm 1. The
    two coordinates of a pair share a factor, which keeps their orbits round.
    """
    squares = np.concatenate(coordinates) ** 2
    peaks = np.ones(squares.shape[1])
    for mode in modes:
        columns = list(mode.columns)
        peaks[columns] = np.sqrt(squares[:, columns].sum(axis=1).max())
    if not peaks.any():
        raise FoliationsError(
            "The training records never leave the steady state. Give records of decaying motion."
        )
    peaks[peaks < LEAST_PEAK * peaks.max()] = peaks.max()
    return 1 / (peaks * np.sqrt((squares @ peaks**-2).max()))


def full_state_coordinates(
    recordings: Recordings, basis: ForcingBasis, notes: Notes
) -> ModalCoordinates:
    """Modal coordinates of records that hold the whole state, from the training records."""
    records = recordings.with_role("train")
    if not records:
        raise FoliationsError("No record is left for training. Hold fewer out in data.test.")
    states = [record.values for record in records]
    alphas = [basis.evaluate(record.forcing) for record in records]
    linear = fit_linear_model(states, alphas, basis)
    bundles = find_bundles(linear, basis)
    modes = bundles.modes(recordings.dt)
    _warn_of_doubts(bundles, modes, notes)

    unscaled = ModalCoordinates(
        1, 1, linear.steady_state, bundles.left, bundles.right, bundles.linear_map, modes
    )
    scales = mode_scales(list(map(unscaled.transform, states, alphas)), modes)
    projection, shapes = scales[:, None] * bundles.left, bundles.right / scales
    return ModalCoordinates(
        1, 1, linear.steady_state, projection, shapes, bundles.linear_map, modes
    )


def _independent(rows: Array) -> bool:
    if rows.shape[1] != rows.shape[2]:
        return False
    unit = rows / np.sqrt(np.mean(rows**2, axis=0).sum(axis=1))[:, None]
    return bool(np.linalg.cond(unit).max() < 10 * MAX_CONDITION)


def _mean_logarithm(bundle: Bundle, basis: ForcingBasis) -> complex:
    decay = np.log(np.maximum(np.abs(bundle.multiplier), LEAST_MULTIPLIER))
    turn = np.abs(np.angle(bundle.multiplier)) * bundle.oscillates
    return complex(basis.weights @ decay, basis.weights @ turn)


def _warn_of_doubts(bundles: Bundles, modes: tuple[Mode, ...], notes: Notes) -> None:
    slowest = int(np.argmax(bundles.log_multipliers.real))
    exponent = modes[slowest].exponent
    name = f"Mode {slowest + 1} ({exponent.imag / (2 * np.pi):.4g} Hz)"
    if exponent.real >= 0:
        notes.warn(
            f"{name} does not decay in the linear model. The method needs records that settle to "
            "one stable steady state: check the system's parameters, or start closer to it."
        )
    if not bundles.resolved[slowest]:
        notes.warn(
            f"{name} cannot be separated cleanly from the others. It may coincide with one, be "
            "locked to the forcing, or need more forcing.nodes."
        )
