"""Linear filters that turn a delay window into one complex signal for each mode.

A filter gives its mode's state at the window's first sample. So even the loudest samples, which
come first, have a state, and a long window costs only the quiet end of a record.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve, solve_triangular

from foliations.modal.embedding.delays import pick_starts, principal_axes, windows_at
from foliations.modal.tracking.lines import Line
from foliations.support.arrays import Array, Indices

USUAL_STATES = 1000  # values in the longest window that is chosen automatically
CLEAN = 3e-3  # a relative error below which a longer window gains nothing
POOR = 0.2  # and one that a mode should not have
# Noise that passes a filter averages out in the fit, while distortion does not. So filters are
# designed on records that keep only this share of their noise.
NOISE_KEPT = 0.2
QUIET = 0.3  # errors count relative to the amplitude, down to this share of the peak
MINOR = 0.05  # of the strongest mode's energy
_WINDOWS, _TRIAL_STATES = 5000, 300
_STRAY = 2  # times the other records' error
_WORTH_DOUBLING = 0.65  # the share to which twice the lags must cut the error


@dataclass(frozen=True)
class Signals:
    """The searched records (sample, channel), by number, in units of their noise."""

    recorded: dict[int, Array]
    quietened: dict[int, Array]  # with only NOISE_KEPT of what no track explains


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
    weights: Array  # (mode, window); 0 where the mode was not tracked
    records: Indices  # (window,)

    @classmethod
    def of(cls, signals: dict[int, Array], modes: list[Line], delay: int) -> "_Regression":
        count = max(_WINDOWS, 4 * delay * len(modes[0].shape)) // len(signals)
        starts = {key: pick_starts(len(each) - delay + 1, count) for key, each in signals.items()}
        starts = {key: own for key, own in starts.items() if len(own)}
        windows = np.concatenate([windows_at(signals[key], starts[key], delay) for key in starts])
        targets = np.array(
            [np.concatenate([_target(m, *s) for s in starts.items()]) for m in modes]
        )
        sizes = np.abs(targets)
        floors = np.maximum(QUIET * np.nanmax(sizes, axis=1, keepdims=True), 10.0)
        weights = np.nan_to_num(1 / np.hypot(sizes, floors))
        records = np.repeat(list(starts), [len(own) for own in starts.values()])
        return cls(windows, np.nan_to_num(targets), weights, records)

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


def _target(mode: Line, record: int, starts: Array) -> Array:
    """The mode's signal, read along its usual shape."""
    track = mode.tracks.get(record)
    if track is None or mode.verdicts[record].kind not in (mode.kind, "decay", "locked"):
        return np.full(len(starts), np.nan, dtype=complex)
    largest = mode.shape[np.argmax(np.abs(mode.shape))]
    along = np.vdot(mode.shape, track.shape) * largest / abs(largest)
    return np.append(track.signal, 0)[np.minimum(starts, track.end)] * along


def _delay_range(signals: dict[int, Array], modes: list[Line]) -> tuple[int, int]:
    """Less than half a period separates modes only by fine detail, which other records lack."""
    channels = len(modes[0].shape)
    fewest = -(-2 * len(modes) // channels)
    tracked = min(max(len(signals[key]) for key in mode.verdicts) for mode in modes)
    longest = max(min(USUAL_STATES // channels, tracked // 4), fewest)
    period = 2 * np.pi / min(mode.exponent.imag for mode in modes)
    return int(np.clip(period / 2, fewest, longest)), longest


def without_stray_tracks(signals: dict[int, Array], modes: list[Line]) -> list[Line]:
    """Drop the tracks that no filter fitted to the other records would give.

    Close modes can be mistaken for each other in one record, which would spoil their filters.
    """
    shortest, longest = _delay_range(signals, modes)
    delay = min(8 * shortest, longest, _TRIAL_STATES // len(modes[0].shape) + 1)
    regression, result = _Regression.of(signals, modes, delay), []
    for index, mode in enumerate(modes):
        weights, stray = regression.weights[index], np.empty(0, dtype=int)
        for _ in range(2 * (len(mode.verdicts) > 2)):
            matrix, right, wanted = regression.normal_equations(index, regression.windows)
            missed = regression.windows @ solve(matrix, right, assume_a="pos") * weights[:, None]
            sums = [
                np.bincount(regression.records, (v**2).sum(1)) for v in (missed - wanted, wanted)
            ]
            seen = np.flatnonzero(sums[1])
            errors = np.sqrt(sums[0][seen] / sums[1][seen])
            # A quiet record has a large relative error by nature, and does no harm.
            harms = sums[0][seen] > _STRAY**2 * np.median(sums[0][seen])
            stray = np.append(stray, seen[harms & (errors > max(POOR, 1.5 * np.median(errors)))])
            weights[np.isin(regression.records, stray)] = 0
        result.append(Line({key: own for key, own in mode.verdicts.items() if key not in stray}))
    return result


def best_delay(signals: dict[int, Array], modes: list[Line]) -> int:
    """The fewest lags beyond which no filter clearly improves. A minor mode's may stay poor."""
    channels, minor = len(modes[0].shape), MINOR * max(mode.energy for mode in modes)
    best, longest = _delay_range(signals, modes)
    open_modes, tried = list(range(len(modes))), min(4 * best, longest)
    while True:
        regression = _Regression.of(signals, modes, tried)
        lags = np.maximum(np.arange(1, tried + 1), best)
        for mode in open_modes.copy():
            errors = np.hypot(_errors_by_delay(regression, mode)[channels - 1 :: channels], CLEAN)
            costs = errors / _WORTH_DOUBLING ** np.log2(lags)
            # Close modes separate only slowly at first, so a poor filter never counts as cheap.
            costs[errors > max(POOR / 4, 1.3 * errors.min())] = np.inf
            delay = 1 + int(np.argmin(costs))
            is_good = errors[delay - 1] < POOR
            if (is_good and delay <= 0.6 * tried) or (
                tried == longest and (is_good or modes[mode].energy > minor)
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


def design(signals: Signals, modes: list[Line], delay: int, components: int | None) -> Filters:
    """Regress each mode's signal on the principal components of the windows."""
    regression = _Regression.of(signals.quietened, modes, delay)
    axes = principal_axes(regression.windows / NOISE_KEPT, components, 2 * len(modes))
    scores = regression.windows @ axes
    recorded = _Regression.of(signals.recorded, modes, delay).windows @ axes
    weights, errors, clutter = [], [], []
    for mode, target in enumerate(regression.targets):
        matrix, right, _ = regression.normal_equations(mode, scores)
        solution = solve(matrix, right, assume_a="pos") @ [1, 1j]
        weights.append((axes @ solution).reshape(delay, -1))
        missed = np.abs(recorded @ solution.real + 1j * (recorded @ solution.imag) - target)
        counts = regression.weights[mode] ** 2
        excess = counts @ (missed**2 - np.vdot(solution, solution).real)
        errors.append(np.sqrt(max(excess, 0.0) / (counts @ np.abs(target) ** 2)))
        live = np.flatnonzero(target)
        fading = live[np.argsort(np.abs(target[live]))[: len(live) // 4 + 1]]
        clutter.append(np.median(missed[fading]) / np.sqrt(np.log(4)))
    return Filters(np.array(weights), axes.shape[1], np.array(errors), np.array(clutter))
