"""Fitting the joint model's encoder.

The loss is the paper's: the distance between the encoded records and trajectories of the conjugate
map. Those are the joint fit's, so it is linear in the encoder, and one solve minimises it.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
import scipy.linalg

from foliations.bases.monomials import monomials
from foliations.model.joint.window_encoder import Correction, WindowEncoder
from foliations.model.parameters import OrthogonalPart
from foliations.settings.schema import Settings
from foliations.solver.embedded import TrainingWindows, Windows
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.support.workers import in_parallel, row_blocks

# A richer model must cut the held-out error to this share: a smaller gain is usually a fit to what
# the records have in common by chance, and it can bend the backbone.
RICHER_MODEL = 0.7
_WIDEST_WHOLE, _KRYLOV_BLOCKS = 512, 3
_ROWS = 512  # of a product, for one thread
_NOTICED = 0.1  # radians: a lesser drift of a phase within a window asks for no shorter one
_MOST_MODES_TRIED = 24  # among more, a window must above all tell them apart, and a trial is dear
_MOST_TERMS, _ORDERS, _RIDGE = 512, (1, 3, 5), 1e-5


@dataclass(frozen=True)
class FittedEncoder:
    """`orthogonal` is the geotorch module that gave the encoder its U."""

    encoder: WindowEncoder
    orthogonal: OrthogonalPart
    errors: Array  # (mode,): in training, relative to the fitted states


class EncoderFit:
    """Chooses what the settings leave open, on training windows that it holds out."""

    def __init__(self, embedding: TrainingWindows, settings: Settings) -> None:
        self._embedding, self._settings, self._model = embedding, settings, embedding.model
        self._kind = settings.encoder.kind or "reducible"
        # An error in a state counts by what it does to the channels.
        self._weights = np.linalg.norm(self._model.decoder.shapes / self._model.misfit, axis=1)

    def run(self, notes: Notes) -> FittedEncoder:
        """Choose, and fit to all the windows."""
        windows = self._choose_windows(notes)
        order = self._settings.orders.encoder or self._choose_order(windows, notes)
        part, orthogonal, scale = orthogonal_regression(windows.x, windows.states)
        y = _product(windows.x, orthogonal @ scale)
        correction = self._correction(y, windows.states, order)
        mixing, rest = self._embedding.mixing, self._embedding.rest
        taps = orthogonal.reshape(-1, mixing.shape[1], len(scale))
        encoder = WindowEncoder(rest, mixing, *windows.layout, taps, scale, correction)
        missed = _sizes((correction(y) if correction else y) - windows.states)
        return FittedEncoder(encoder, part, missed / np.maximum(_sizes(windows.states), 1e-300))

    def _choose_windows(self, notes: Notes) -> Windows:
        if delay := self._settings.data.delay:
            return self._embedding.windows(delay)
        delay, *shorter = self._embedding.delays()
        best, reason = self._embedding.windows(delay), "the encoder's window tells the modes apart"
        sizes = (self._weights * self._model.peaks[::2]) ** 2
        is_sweeping = np.average(self._embedding.sweeps, weights=sizes) * delay > _NOTICED
        if shorter and is_sweeping and self._model.flow.modes <= _MOST_MODES_TRIED:
            least, first = self._held_out_error(best, 1), delay
            for each in shorter:
                windows = self._embedding.windows(each)
                if (error := self._held_out_error(windows, 1)) >= least:
                    break
                best, delay, least = windows, each, error
            # Where no sweep asks for a shorter one, a longer may tell a mode from others' tones.
            if delay == first and 2 * delay <= self._embedding.most_delay:
                windows = self._embedding.windows(2 * delay)
                if self._held_out_error(windows, 1) < RICHER_MODEL * least:
                    best, delay = windows, 2 * delay
            reason = reason if delay == first else "the encoder's window of least held-out error"
        notes.choose("data.delay", delay, reason)
        return best

    def _choose_order(self, windows: Windows, notes: Notes) -> int:
        order, reason = 1, "no mode changes with amplitude"
        # Within a record all modes decay together, so its parts cannot tell their terms apart.
        if not self._embedding.has_spare_records and self._model.flow.modes > 1:
            reason = "too few records to judge a nonlinear encoder"
        elif len(self._model.nonlinear):
            least = self._held_out_error(windows, 1)
            for higher in _ORDERS[1:]:
                if not (error := self._held_out_error(windows, higher)) < RICHER_MODEL * least:
                    break
                order, least = higher, error
            reason = f"held-out error {least:.2g}, and no clearly lower one at a higher order"
        notes.choose("orders.encoder", order, reason)
        return order

    def _held_out_error(self, windows: Windows, order: int) -> float:
        kept, held_out = ~windows.held_out, windows.held_out
        if not held_out.any():
            return math.inf
        axes, weights = _regression(windows.x[kept], windows.states[kept])
        y = _product(windows.x, axes @ weights)
        if correction := self._correction(y[kept], windows.states[kept], order):
            y = correction(y)
        missed, whole = (_sizes(each[held_out]) for each in (y - windows.states, windows.states))
        return float(np.linalg.norm(self._weights * missed) / np.linalg.norm(self._weights * whole))

    def _correction(self, y: Array, states: Array, order: int) -> Correction | None:
        """Ridge regression of what the linear part leaves, on the terms that its kind allows."""
        if order == 1:
            return None
        peaks, count = self._model.peaks[::2], 1
        while math.comb(2 * count + 2 + order, order) <= _MOST_TERMS:
            count += 1
        modes = np.sort(np.argsort(-self._weights * peaks)[:count])
        exponents = monomials(2 * len(modes), order).exponents
        degrees = exponents[:, ::2] + exponents[:, 1::2]
        total = degrees.sum(axis=1)
        start = Correction(order, modes, peaks[modes], np.zeros((len(total), y.shape[1])))
        features, coefficients = start.features(y), start.coefficients.copy()
        ridge = _RIDGE if self._settings.encoder.ridge is None else self._settings.encoder.ridge
        gram = features.T @ features + len(y) * max(ridge, 1e-14) * np.eye(len(total))
        pulls, owners = features.T @ (states - y), np.arange(y.shape[1]) // 2
        groups = [(owners == mode, own) for mode, own in zip(modes, degrees.T, strict=True)]
        for columns, own in [*groups, (~np.isin(owners, modes), 0 * total)]:
            allowed = {"generic": own < total, "local": own == 0, "reducible": True}[self._kind]
            terms = np.flatnonzero((total == 1) | (total > 1) & allowed)
            if columns.any():
                place = np.ix_(terms, np.flatnonzero(columns))
                coefficients[place] = np.linalg.solve(gram[np.ix_(terms, terms)], pulls[place])
        return replace(start, coefficients=coefficients)


def orthogonal_regression(x: Array, states: Array) -> tuple[OrthogonalPart, Array, Array]:
    """states = x U' T', with the geotorch module that holds U; then U' and T'."""
    axes, weights = _regression(x, states)
    rotation, scale = np.linalg.qr(weights)
    part = OrthogonalPart(rotation[:, None], "pointwise", autonomous=True)
    return part, axes @ part.coefficients()[:, 0], scale


def _regression(x: Array, states: Array) -> tuple[Array, Array]:
    """Orthonormal axes (value, axis) of the windows, and the weights (axis, latent) on them.

    A wide window is reduced to a block Krylov space, as in partial least squares: each mode's
    matched filter, and then the directions that the errors left so far correlate with.
    """
    if x.shape[1] <= max(_WIDEST_WHOLE, _KRYLOV_BLOCKS * states.shape[1]):
        return np.eye(x.shape[1]), _ridge_solution(x, states)
    axes, coordinates, left = np.empty((x.shape[1], 0)), np.empty((len(x), 0)), states
    for _ in range(_KRYLOV_BLOCKS):
        block = _product(left.T, x).T
        for _ in range(2):  # the second pass removes what rounding has left of the earlier axes
            block = np.linalg.qr(block - axes @ (axes.T @ block)).Q
        axes, coordinates = np.hstack([axes, block]), np.hstack([coordinates, _product(x, block)])
        weights = _ridge_solution(coordinates, states)
        left = states - coordinates @ weights
    return axes, weights


def _product(left: Array, right: Array) -> Array:
    """left @ right, with its longer side shared between the threads."""
    if len(left) < right.shape[1]:
        return _product(right.T, left.T).T
    return np.vstack([*in_parallel(lambda rows: left[rows] @ right, row_blocks(len(left), _ROWS))])


def _ridge_solution(x: Array, states: Array) -> Array:
    """Components are in units of their misfit. The ridge adds as many rows of such noise as there
    are unknowns, which matters only where the rows are few."""
    gram = x.T @ x
    gram[np.diag_indices_from(gram)] += len(gram) + 1e-13 * np.trace(gram)
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), x.T @ states)


def _sizes(z: Array) -> Array:
    """The norm of each mode's part (mode,) of states (row, latent)."""
    return np.linalg.norm(z.reshape(len(z), -1, 2), axis=(0, 2))
