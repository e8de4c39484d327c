"""The joint fit's normal equations."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from foliations.model.joint.decoder import Decoder, profile_values
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.flow_sensitivities import Sensitivities, sensitivities
from foliations.solver.joint.arrow import CORE, Arrow, Eliminated
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Run, ScaledSignal, decoder_table
from foliations.solver.joint.moments import linear_gram
from foliations.solver.joint.state_sums import Effects, flow_by_linear, linear_pull, state_sums
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

_LEAST_PRECISION = 1e-9  # of a record's own unknowns: a silent mode's state has no other


@dataclass(frozen=True)
class StateSums:
    """One record's sums at each step of its trajectory."""

    path: Trajectory
    sensitivities: Sensitivities
    curvature: Array  # (step, state, state)
    functions: Array  # (step, function)
    effects: Effects
    gram: Array  # of the linear unknowns' distinct functions, over all the steps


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
    decoder: Decoder, run: Run, signal: ScaledSignal, precision: Array
) -> tuple[Array, Array, Array, Effects]:
    """The slow functions, and the three results of `state_sums`."""
    functions = slow_functions(decoder, run.path, signal)
    slopes = profile_values(np.exp(run.path.central[:, ::2]))[1]
    moments, table = (run.pulls, run.grams), decoder_table(decoder, 1.0)
    return functions, *state_sums(moments, table, (functions, slopes), precision)


def block_owners(estimate: Estimate) -> Indices:
    """Each unknown's block of an `Arrow`.

    One record's unknowns do not meet another's, and neither do the linear unknowns of two
    channels. Either can be the blocks, and the choice that leaves the smaller core is quicker.
    """
    (records, local), channel = estimate.local.shape, estimate.decoder.free[1]
    terms, states = np.full(len(estimate.flow.values), CORE), np.full(4 * estimate.modes, CORE)
    if len(channel) <= records * len(states):
        shared = np.append(terms, np.full(len(channel), CORE))
        return np.append(shared, np.repeat(np.arange(records), local))
    trends = np.repeat(np.arange(estimate.trends.shape[1]), TREND_TERMS)
    return np.concatenate([terms, channel, np.tile(np.append(states, trends), records)])


class Linearisation:
    """The loss as a quadratic in `Estimate.unknowns`: its curvature `arrow`, and the direction of
    descent `pull`. The flow's terms come first in the arrow's core."""

    def __init__(self, estimate: Estimate, signals: list[ScaledSignal], runs: list[Run]) -> None:
        self.estimate, self.signals, self._runs = estimate, signals, runs
        self._columns = _linear_columns(estimate.decoder)
        self._pairs, self._pair = np.unique(self._columns[:, :2], axis=0, return_inverse=True)
        self._of_flow, self._of_linear = _places(estimate)
        self.arrow = Arrow(block_owners(estimate))
        self.sums: list[StateSums] = []
        self.record_pulls: list[Array] = []
        each = zip(self._of_flow, in_parallel(self._of_record, range(len(runs))), strict=True)
        for places, (sums, curvature, pull) in each:
            self.arrow.add(places, places, curvature)
            self.sums.append(sums)
            self.record_pulls.append(pull)
        list(in_parallel(self._add_channel, range(len(estimate.noise.precision))))
        self.pull = self.gathered(enumerate(self.record_pulls))

    def eliminated(self, priors: Array, damping: float = 0.0) -> Eliminated:
        """The normal equations under these priors (unknown,)."""
        priors = priors.copy()
        self.estimate.parted(priors)[1][:] += _LEAST_PRECISION
        return Eliminated(self.arrow, priors, damping)

    def gathered(self, pulls: Iterable[tuple[int, Array]]) -> Array:
        """The sum (unknown,) of the pulls of these records, each with its number."""
        total = np.zeros(len(self.arrow.owners))
        for record, pull in pulls:
            total[np.append(self._of_flow[record], self._of_linear[record])] += pull
        return total

    def pull_of(self, record: int, change: Array) -> Array:
        """A record's pull, were its residual the effect of a change of its states (step, state)."""
        sums, grams = self.sums[record], self._runs[record].grams
        by_flow = sums.sensitivities.pulled_back((sums.curvature @ change[..., None])[..., 0])
        change = np.ascontiguousarray(change)
        return np.append(
            by_flow, linear_pull(change, sums.effects, grams, sums.functions, self._columns)
        )

    def _of_record(self, record: int) -> tuple[StateSums, Array, Array]:
        """Its sums, the curvature of the flow's unknowns, and its pull."""
        estimate, signal, run = self.estimate, self.signals[record], self._runs[record]
        precision, (function, row, channel) = estimate.noise.precision, self._columns.T
        functions, curvature, gradient, effects = state_moments(
            estimate.decoder, run, signal, precision
        )
        slopes = sensitivities(estimate.flow, run.path, signal.parameter, estimate.shifts[record])
        gram = linear_gram(run.grams, functions, self._pairs)
        linear = np.einsum("sc,sc->c", functions[:, function], run.pulls[:, row, channel])
        pull = np.append(slopes.pulled_back(gradient), linear * precision[channel])
        sums = StateSums(run.path, slopes, curvature, functions, effects, gram)
        return sums, slopes.normal_matrix(curvature), pull

    def _add_channel(self, channel: int) -> None:
        """The curvature of its linear unknowns. No other channel writes to these entries."""
        own = np.flatnonzero(self._columns[:, 2] == channel)
        columns, pairs = self._columns[own], np.ix_(self._pair[own], self._pair[own])
        for record, (sums, run) in enumerate(zip(self.sums, self._runs, strict=True)):
            slopes, places = sums.sensitivities, self._of_linear[record, own]
            table = slopes.starts, slopes.unknowns, slopes.values, slopes.count
            cross = flow_by_linear(table, sums.effects, run.grams, sums.functions, columns)
            self.arrow.add(self._of_flow[record], places, cross)
            self.arrow.add(
                places, places, sums.gram[pairs] * self.estimate.noise.precision[channel]
            )


def _places(estimate: Estimate) -> tuple[Indices, Indices]:
    """Where each record's sums belong among all the unknowns.

    First come those (record, unknown) of the terms, its initial state and its shifts; then those
    of the decoder and its trends.
    """
    shared, local = estimate.parted(np.arange(len(estimate.unknowns)))
    terms, tones = np.split(np.tile(shared, (len(local), 1)), [len(estimate.flow.values)], axis=1)
    states, trends = np.split(local, [4 * estimate.modes], axis=1)
    return np.hstack([terms, states]), np.hstack([tones, trends])
