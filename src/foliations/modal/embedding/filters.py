"""Linear filters that turn a delay window into one complex signal for each mode.

A filter gives its mode's state at the window's first sample. So even the loudest samples, which
come first, have a state, and a long window costs only the quiet end of a record.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve, solve_triangular

from foliations.modal.embedding.delays import pick_starts, principal_axes, windows_at
from foliations.modal.found_modes import FoundModes
from foliations.support.arrays import Array

USUAL_STATES = 1000  # values in the longest window that is chosen automatically
CLEAN = 3e-3  # a relative error below which a longer window gains nothing
POOR = 0.2  # and one that a mode should not have
# Noise that passes a filter averages out in the fit, while distortion does not. So filters are
# designed on records that keep only this share of their noise.
NOISE_KEPT = 0.2
QUIET = 0.3  # errors count relative to the amplitude, down to this share of the peak
MINOR = 0.05  # of the strongest mode's energy
_WINDOWS = 5000
_FADED = 1e-3  # of a mode's peak
_WORTH_DOUBLING = 0.65  # the share to which twice the lags must cut the error


@dataclass(frozen=True)
class Filters:
    """One complex filter for each mode."""

    weights: Array  # (mode, lag, channel)
    components: int
    errors: Array  # (mode,): the output's relative distance from the mode's signal, noise aside
    clutter: Array  # (mode,): the distance itself, where the mode fades

    def take(self, kept: Array) -> "Filters":
        """The filters of some of the modes."""
        return Filters(self.weights[kept], self.components, self.errors[kept], self.clutter[kept])


@dataclass(frozen=True)
class _Regression:
    """Delay windows, with each mode's signal at their first sample."""

    windows: Array  # (window, state)
    targets: Array  # (mode, window), complex
    weights: Array  # (mode, window); 0 where the mode was not followed

    @classmethod
    def of(
        cls, signals: list[Array], found: FoundModes, delay: int, kept: float = NOISE_KEPT
    ) -> "_Regression":
        """The windows have the share `kept` of the records' noise."""
        count = max(_WINDOWS, 4 * delay * signals[0].shape[1]) // len(signals)
        parts = [
            (windows_at(signal - (1 - kept) * noise, starts, delay), motion[starts])
            for signal, noise, motion in zip(signals, found.noise, found.motions, strict=True)
            if len(starts := pick_starts(len(signal) - delay + 1, count))
        ]
        windows, motions = map(np.concatenate, zip(*parts, strict=True))
        targets = motions.T
        sizes = np.abs(targets)
        floors = np.maximum(QUIET * np.nanmax(sizes, axis=1, keepdims=True), 10.0)
        weights = np.nan_to_num(1 / np.hypot(sizes, floors))
        return cls(windows, np.nan_to_num(targets), weights)

    def normal_equations(self, mode: int, regressors: Array) -> tuple[Array, Array, Array]:
        """The matrix, the right sides (regressor, 2) and the weighted target (window, 2)."""
        weights, target = self.weights[mode], self.targets[mode]
        rows = regressors * weights[:, None]
        wanted = np.column_stack([target.real, target.imag]) * weights[:, None]
        matrix = rows.T @ rows
        # Extra noise keeps the filter from leaning on chance in these very windows.
        ridge = 0.3 * NOISE_KEPT**2 * (weights @ weights) + 1e-13 * np.trace(matrix)
        matrix[np.diag_indices(len(matrix))] += ridge
        return matrix, rows.T @ wanted, wanted


def best_delay(signals: list[Array], found: FoundModes, step: float) -> int:
    """The fewest lags beyond which no filter clearly improves. A minor mode's may stay poor.

    `signals` (sample, channel) have unit noise, and are `step` seconds apart.
    """
    channels, energies = signals[0].shape[1], found.energies
    fewest, is_major = -(-2 * len(energies) // channels), energies > MINOR * energies.max()
    longest = max(min(USUAL_STATES // channels, max(map(len, signals)) // 4), fewest)
    # Less than half a period separates modes only by fine detail, which other records lack.
    best = int(np.clip(0.5 / (found.modes[0].frequency_hz * step), fewest, longest))
    open_modes, tried = list(range(len(energies))), min(4 * best, longest)
    while True:
        regression = _Regression.of(signals, found, tried)
        lags = np.maximum(np.arange(1, tried + 1), best)
        for mode in open_modes.copy():
            errors = np.hypot(_errors_by_delay(regression, mode)[channels - 1 :: channels], CLEAN)
            costs = errors / _WORTH_DOUBLING ** np.log2(lags)
            # Close modes separate only slowly at first, so a poor filter never counts as cheap.
            costs[errors > max(POOR / 4, 1.3 * errors.min())] = np.inf
            delay = 1 + int(np.argmin(costs))
            is_good = errors[delay - 1] < POOR
            if (is_good and delay <= 0.6 * tried) or (
                tried == longest and (is_good or is_major[mode])
            ):
                best = max(best, delay)
                open_modes.remove(mode)
        if not open_modes or tried == longest:
            return best
        tried = min(2 * tried, longest)


def _errors_by_delay(regression: _Regression, mode: int) -> Array:
    """The relative error with each number of states: one Cholesky factor holds them all."""
    matrix, right, wanted = regression.normal_equations(mode, regression.windows)
    gains = np.sum(solve_triangular(cholesky(matrix, lower=True), right, lower=True) ** 2, axis=1)
    return np.sqrt(np.maximum(1 - np.cumsum(gains) / np.sum(wanted**2), 0.0))


def design(signals: list[Array], found: FoundModes, delay: int, components: int | None) -> Filters:
    """Regress each mode's signal on the principal components of the windows."""
    regression = _Regression.of(signals, found, delay)
    axes = principal_axes(regression.windows / NOISE_KEPT, components, 2 * len(found.modes))
    scores = regression.windows @ axes
    recorded = _Regression.of(signals, found, delay, kept=1).windows @ axes
    weights, errors, clutter = [], [], []
    for mode, target in enumerate(regression.targets):
        matrix, right, _ = regression.normal_equations(mode, scores)
        solution = solve(matrix, right, assume_a="pos") @ [1, 1j]
        weights.append((axes @ solution).reshape(delay, -1))
        missed = np.abs(recorded @ solution.real + 1j * (recorded @ solution.imag) - target)
        counts = regression.weights[mode] ** 2
        excess = counts @ (missed**2 - np.vdot(solution, solution).real)
        errors.append(np.sqrt(max(excess, 0.0) / (counts @ np.abs(target) ** 2)))
        live = np.flatnonzero(np.abs(target) > _FADED * np.abs(target).max())
        fading = live[np.argsort(np.abs(target[live]))[: len(live) // 4 + 1]]
        clutter.append(np.median(missed[fading]) / np.sqrt(np.log(4)))
    return Filters(np.array(weights), axes.shape[1], np.array(errors), np.array(clutter))
