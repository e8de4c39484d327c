"""The joint fit's normal equations."""

from dataclasses import dataclass

import numpy as np

from foliations.model.joint.decoder import Decoder, profile_values
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.flow_sensitivities import Sensitivities, sensitivities
from foliations.solver.joint.arrow import Arrow
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Run, ScaledSignal, decoder_table
from foliations.solver.joint.moments import linear_gram, state_sums
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

_NO_COLUMNS = np.zeros((0, 3), np.int64)


@dataclass(frozen=True)
class StateSums:
    """One record's sums at each step of its trajectory."""

    path: Trajectory
    sensitivities: Sensitivities
    curvature: Array  # (step, state, state)
    gradient: Array  # (step, state)
    products: Array  # (step, state, linear unknown)


def slow_functions(decoder: Decoder, path: Trajectory, signal: ScaledSignal) -> Array:
    """The tones' profiles and then the trend's polynomials (step, function)."""
    trend = np.polynomial.legendre.legvander(2 * path.centres / len(signal) - 1, TREND_TERMS - 1)
    return np.hstack([decoder.slow(np.exp(path.central[:, ::2]), signal.parameter), trend])


def _linear_columns(decoder: Decoder) -> Indices:
    """The function, row of moments and channel of the decoder's unknowns, then of the trend's."""
    tone, channel, part = decoder.free
    tones, channels = decoder.coefficients.shape
    trend = [(tones + degree, 0, own) for own in range(channels) for degree in range(TREND_TERMS)]
    own = np.column_stack([tone, 2 * decoder.carriers[1][tone] + part, channel])
    return np.ascontiguousarray(np.vstack([own, trend]))


def state_moments(
    decoder: Decoder,
    run: Run,
    signal: ScaledSignal,
    precision: Array,
    columns: Indices = _NO_COLUMNS,
) -> tuple[Array, Array, Array, Array]:
    """The slow functions, and the three results of `state_sums`."""
    functions = slow_functions(decoder, run.path, signal)
    slopes = profile_values(np.exp(run.path.central[:, ::2]))[1]
    moments, table = (run.pulls, run.grams), decoder_table(decoder, 1.0)
    return functions, *state_sums(moments, table, (functions, slopes), precision, columns)


class Linearisation:
    """The loss as a quadratic in all the unknowns, about an estimate."""

    def __init__(self, estimate: Estimate, signals: list[ScaledSignal], runs: list[Run]) -> None:
        self.estimate, self.signals = estimate, signals
        self._columns = columns = _linear_columns(estimate.decoder)
        self._pairs, self._pair = np.unique(columns[:, :2], axis=0, return_inverse=True)
        same = columns[:, 2] == columns[:, 2, None]
        self._same_channel = same * estimate.noise.precision[columns[:, 2]]
        # A record's sums are ordered: terms, initial state, shifts, decoder, trend.
        terms, size = len(estimate.flow.values), 4 * estimate.modes
        is_local = np.repeat(
            [False, True, False, True],
            [terms, size, len(estimate.decoder.values), estimate.trends[0].size],
        )
        self._shared, self._local = shared, local = [
            np.flatnonzero(mask) for mask in (~is_local, is_local)
        ]
        total, cross, blocks, pulls = np.zeros((len(shared), len(shared))), [], [], []
        self.sums: list[StateSums] = []
        for sums, matrix, pull in in_parallel(self._of_record, enumerate(runs)):
            self.sums.append(sums)
            total += matrix.take(shared, 0).take(shared, 1)
            cross.append(matrix[local].take(shared, 1))
            blocks.append(matrix[local].take(local, 1))
            pulls.append(pull)
        self.record_pulls = np.array(pulls)[:, shared]
        self.arrow = Arrow(total, np.array(cross), np.array(blocks), *self.gathered(pulls))

    def gathered(self, pulls: list[Array]) -> tuple[Array, Array]:
        """The records' gradients, as the shared one and the local ones."""
        stacked = np.array(pulls)
        return stacked[:, self._shared].sum(axis=0), stacked[:, self._local]

    def _of_record(self, item: tuple[int, Run]) -> tuple[StateSums, Array, Array]:
        record, run = item
        estimate, signal, columns = self.estimate, self.signals[record], self._columns
        precision = estimate.noise.precision
        functions, *moments = state_moments(estimate.decoder, run, signal, precision, columns)
        slopes = sensitivities(estimate.flow, run.path, signal.parameter, estimate.shifts[record])
        sums, count = StateSums(run.path, slopes, *moments), slopes.count
        matrix = np.empty((count + len(columns),) * 2)
        matrix[:count] = slopes.normal_rows(sums.curvature, sums.products)
        matrix[count:, :count] = matrix[:count, count:].T
        gram = linear_gram(run.grams, functions, self._pairs)
        matrix[count:, count:] = gram[self._pair][:, self._pair] * self._same_channel
        linear = np.einsum(
            "sc,sc->c", functions[:, columns[:, 0]], run.pulls[:, columns[:, 1], columns[:, 2]]
        )
        pull = slopes.pulled_back(sums.gradient), linear * precision[columns[:, 2]]
        return sums, matrix, np.append(*pull)
