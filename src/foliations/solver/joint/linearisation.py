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
        # A record's sums are ordered: terms, initial state, shifts, decoder, trend.
        terms, size = len(estimate.flow.values), 4 * estimate.modes
        tones = len(estimate.decoder.values)
        is_local = np.repeat([0, 1, 0, 1], [terms, size, tones, estimate.trends[0].size]) == 1
        self._shared, self._local = shared, local = [
            np.flatnonzero(mask) for mask in (~is_local, is_local)
        ]
        total, gram = np.zeros((len(shared), len(shared))), np.zeros((len(self._pairs),) * 2)
        cross, blocks, pulls = [], [], []
        self.sums: list[StateSums] = []
        for sums, rows, own_gram, pull in in_parallel(self._of_record, enumerate(runs)):
            trends = self._of_columns(own_gram, slice(tones, None), slice(None))
            by_flow = rows[:, terms + size + tones :].T
            local_rows = np.vstack([rows[terms:], np.hstack([by_flow, trends])])
            total[:terms] += rows[:terms].take(shared, 1)
            gram += own_gram
            self.sums.append(sums)
            cross.append(local_rows.take(shared, 1))
            blocks.append(local_rows.take(local, 1))
            pulls.append(pull)
        total[terms:, :terms] = total[:terms, terms:].T
        total[terms:, terms:] = self._of_columns(gram, slice(tones), slice(tones))
        self.record_pulls = np.array(pulls)[:, shared]
        self.arrow = Arrow(total, np.array(cross), np.array(blocks), *self.gathered(pulls))

    def gathered(self, pulls: list[Array]) -> tuple[Array, Array]:
        """The records' gradients, as the shared one and the local ones."""
        stacked = np.array(pulls)
        return stacked[:, self._shared].sum(axis=0), stacked[:, self._local]

    def _of_columns(self, gram: Array, rows: slice, columns: slice) -> Array:
        """A block of the linear unknowns' curvature. Those of different channels do not meet."""
        left, right = self._columns[rows, 2], self._columns[columns, 2]
        block = gram.take(self._pair[rows], 0).take(self._pair[columns], 1)
        block *= left[:, None] == right
        block *= self.estimate.noise.precision[right]
        return block

    def _of_record(self, item: tuple[int, Run]) -> tuple[StateSums, Array, Array, Array]:
        """Its sums, the curvature's rows of the flow's unknowns, the Gram matrix of the linear
        unknowns' functions, and the gradient."""
        record, run = item
        estimate, signal, columns = self.estimate, self.signals[record], self._columns
        precision = estimate.noise.precision
        functions, *moments = state_moments(estimate.decoder, run, signal, precision, columns)
        slopes = sensitivities(estimate.flow, run.path, signal.parameter, estimate.shifts[record])
        sums = StateSums(run.path, slopes, *moments)
        linear = np.einsum(
            "sc,sc->c", functions[:, columns[:, 0]], run.pulls[:, columns[:, 1], columns[:, 2]]
        )
        pull = slopes.pulled_back(sums.gradient), linear * precision[columns[:, 2]]
        rows = slopes.normal_rows(sums.curvature, sums.products)
        return sums, rows, linear_gram(run.grams, functions, self._pairs), np.append(*pull)
