"""Derivatives of a trajectory of the joint flow, by its unknowns.

The unknowns are the terms' values, the initial state, and a constant added to each rate. Most act
on one mode alone, so only the entries that can differ from 0 are integrated and kept.
"""

from dataclasses import dataclass

import numpy as np

from foliations.model.joint.flow import Flow, Trajectory
from foliations.model.joint.flow_kernels import (
    CONSTANT,
    CROSS,
    MIXING,
    RESONANT_REAL,
    Table,
    fill_rates,
    scratch,
)
from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled


@dataclass(frozen=True)
class Sensitivities:
    """J_s (state, unknown) at the centre of each step s, as the entries of a sparse matrix."""

    starts: Indices  # (state + 1,): where each state's entries begin
    unknowns: Indices  # (entry,)
    values: Array  # (entry, step)
    count: int  # of the unknowns

    def times(self, change: Array) -> Array:
        """J_s change, as (step, state)."""
        return _times(self.starts, self.unknowns, self.values, change).T

    def pulled_back(self, pulls: Array) -> Array:
        """The sum of J_s' pulls[s], for pulls (step, state)."""
        rows = np.ascontiguousarray(pulls.T)
        return _pulled_back(self.starts, self.unknowns, self.values, rows, self.count)

    def normal_matrix(self, curvature: Array) -> Array:
        """The sum of J_s' curvature[s] J_s."""
        rows = np.ascontiguousarray(curvature.transpose(1, 2, 0))
        return _normal_matrix(self.starts, self.unknowns, self.values, rows, self.count)

    def dense(self, states: list[int]) -> Array:
        """Of some states (step, state, unknown)."""
        result = np.zeros((self.values.shape[1], len(states), self.count))
        for row, state in enumerate(states):
            own = slice(*self.starts[state : state + 2])
            result[:, row, self.unknowns[own]] = self.values[own].T
        return result


def sensitivities(
    flow: Flow, path: Trajectory, parameter: float, shift: Array, only: Indices | None = None
) -> Sensitivities:
    """Along a trajectory of this flow. Those by unknowns that are not in `only` are left at 0."""
    feels = _feels(flow)
    by_terms = feels[:, flow.rate] | feels[:, flow.rate ^ (flow.kind >= RESONANT_REAL)]
    acts = np.hstack([by_terms, feels, feels])
    if only is not None:
        acts &= np.isin(np.arange(acts.shape[1]), only)
    starts, unknowns = np.append(0, np.cumsum(acts.sum(axis=1))), np.nonzero(acts)[1].copy()
    shares = (path.centres - path.times[:-1]) / np.diff(path.times)
    table = flow.table(parameter, shift)
    values = _integrated(path.times, path.states, shares, table, starts, unknowns)
    if flow.terms[:, 3].any():
        values *= np.append(parameter ** flow.terms[:, 3], np.ones(2 * len(feels)))[unknowns, None]
    return Sensitivities(starts, unknowns, values, acts.shape[1])


def _feels(flow: Flow) -> Array:
    """A mask (state, other) of those that a change of the other reaches, however indirectly."""
    feels, acting = np.eye(2 * flow.modes), flow.only((flow.values != 0) & (flow.kind != CONSTANT))
    feels[acting.rate, acting.rate // 2 * 2] = 1
    is_coupling = np.isin(acting.kind, (CROSS, MIXING))
    feels[acting.rate[is_coupling], 2 * acting.terms[is_coupling, 2]] = 1
    for rate, _, monomial, _ in acting.terms[acting.kind >= RESONANT_REAL]:
        feels[rate : rate + 2, np.repeat(flow.monomials[monomial].any(axis=0), 2)] = 1
        feels[rate : rate + 2, rate : rate + 2] = 1
    while ((further := np.sign(feels @ feels)) != feels).any():
        feels = further
    return feels > 0


@compiled("contract")
def _integrated(
    times: Array, states: Array, shares: Array, table: Table, starts: Indices, unknowns: Indices
) -> Array:
    """The entries (entry, step) at the given share of each step, by the Runge-Kutta rule."""
    terms, size, entries = table[0], states.shape[1], len(unknowns)
    count = len(terms)
    result, trial, change = np.empty((entries, len(shares))), np.empty(entries), np.empty(entries)
    now, slope = np.zeros(entries + 1), np.zeros(entries + 1)
    place = np.full((size, count + 2 * size), entries)  # the spare entry takes what is 0 anyway
    rates, state = np.zeros(size), np.empty(size)
    by_state, by_term = np.empty((size, size)), np.empty((count, 2))
    work = scratch(size)
    for row in range(size):
        for entry in range(starts[row], starts[row + 1]):
            place[row, unknowns[entry]] = entry
        now[place[row, count + row]] = 1.0
    for node in range(len(shares)):
        step = times[node + 1] - times[node]
        for stage in range(4):
            reach = step * ((stage + 1) // 2) / 2
            for row in range(size):
                state[row] = states[node, row] + reach * rates[row]
            for entry in range(entries):
                trial[entry], slope[entry] = now[entry] + reach * slope[entry], 0.0
            fill_rates(state, table, rates, by_state, by_term, work)
            for term in range(count):
                slope[place[terms[term, 0], term]] = by_term[term, 0]
                slope[place[terms[term, 0] ^ 1, term]] = by_term[term, 1]
            for row in range(size):
                slope[place[row, count + size + row]] = 1.0
                for other in range(size):
                    factor = by_state[row, other]
                    if factor != 0.0:
                        for entry in range(starts[other], starts[other + 1]):
                            slope[place[row, unknowns[entry]]] += factor * trial[entry]
            weight = step / (6 if stage % 3 == 0 else 3)
            for entry in range(entries):
                change[entry] = (change[entry] if stage else 0.0) + weight * slope[entry]
        for entry in range(entries):
            result[entry, node] = now[entry] + shares[node] * change[entry]
            now[entry] += change[entry]
    return result


@compiled("contract")
def _times(starts: Indices, unknowns: Indices, values: Array, change: Array) -> Array:
    result = np.zeros((len(starts) - 1, values.shape[1]))
    for row in range(len(result)):
        for entry in range(starts[row], starts[row + 1]):
            factor = change[unknowns[entry]]
            for step in range(values.shape[1]):
                result[row, step] += factor * values[entry, step]
    return result


@compiled("contract")
def _pulled_back(
    starts: Indices, unknowns: Indices, values: Array, rows: Array, count: int
) -> Array:
    result = np.zeros(count)
    for row in range(len(rows)):
        for entry in range(starts[row], starts[row + 1]):
            result[unknowns[entry]] += np.dot(rows[row], values[entry])
    return result


@compiled("contract")
def _normal_matrix(
    starts: Indices, unknowns: Indices, values: Array, curvature: Array, count: int
) -> Array:
    """`curvature` is (state, state, step). Each pair of states is taken once, and then mirrored."""
    half, pulls = np.zeros((count, count)), np.empty((count, values.shape[1]))
    place, met = np.empty(count, np.int64), np.empty(count, np.int64)
    for state in range(len(curvature)):
        place[:], reached = -1, 0
        for other in range(state + 1):
            weights = curvature[state, other] * (0.5 if other == state else 1.0)
            for entry in range(starts[other], starts[other + 1]):
                if place[unknowns[entry]] < 0:
                    place[unknowns[entry]], met[reached] = reached, unknowns[entry]
                    pulls[reached] = 0.0
                    reached += 1
                row, own = pulls[place[unknowns[entry]]], values[entry]
                for step in range(len(row)):
                    row[step] += weights[step] * own[step]
        sums = np.dot(values[starts[state] : starts[state + 1]], pulls[:reached].T)
        for entry in range(len(sums)):
            row = half[unknowns[starts[state] + entry]]
            for column in range(reached):
                row[met[column]] += sums[entry, column]
    for first in range(count):
        for second in range(first + 1):
            half[first, second] = half[second, first] = half[first, second] + half[second, first]
    return half
