"""From a record's moments to the sums of each state of its trajectory.

The linear unknowns are the decoder's and the trend's. Each is given by a column: a slow function,
a row of the moments and a channel. Their products with the states would be the fit's largest
array, so they are formed only as they are used.
"""

from typing import NamedTuple

import numpy as np

from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled


class Effects(NamedTuple):
    """How the states change the channels. A mode acts on few rows of the moments: its entries."""

    starts: Indices  # (mode + 1,): where each mode's entries begin
    rows: Indices  # (entry,)
    values: Array  # (channel, step, part, entry): by log amplitude or phase, times the precision


@compiled()
def _entries(orders: Indices, carrier: Indices, profiles: Indices) -> tuple[Indices, ...]:
    """The `starts` and `rows` of `Effects`, and the first entry of each (mode, carrier)."""
    modes = orders.shape[1]
    acts = np.zeros((modes, len(orders)), np.bool_)
    for tone in range(len(carrier)):
        for mode in range(modes):
            acts[mode, carrier[tone]] |= (
                orders[carrier[tone], mode] != 0 or profiles[tone, mode] > 0
            )
    place, starts = np.zeros(acts.shape, np.int64), np.zeros(modes + 1, np.int64)
    rows, count = np.empty(2 * acts.sum(), np.int64), 0
    for mode in range(modes):
        for index in range(len(orders)):
            if acts[mode, index]:
                place[mode, index], count = count, count + 2
                rows[count - 2], rows[count - 1] = 2 * index, 2 * index + 1
        starts[mode + 1] = count
    return starts, rows, place


@compiled("contract")
def _add_curvature(
    starts: Indices, rows: Indices, products: Array, gram: Array, curvature: Array
) -> None:
    """In one step, from the products of the effects over the channels, by entry and part."""
    for mode in range(len(starts) - 1):
        for index in range(2 * starts[mode], 2 * starts[mode + 1]):
            state, row = 2 * mode + index % 2, rows[index // 2]
            for other in range(mode + 1):
                by_amplitude = by_phase = 0.0
                for entry in range(starts[other], starts[other + 1]):
                    by_amplitude += gram[row, rows[entry]] * products[index, 2 * entry]
                    by_phase += gram[row, rows[entry]] * products[index, 2 * entry + 1]
                curvature[state, 2 * other] += by_amplitude
                curvature[state, 2 * other + 1] += by_phase
    for state in range(len(curvature)):
        for other in range(state):
            curvature[other, state] = curvature[state, other]


@compiled("contract")
def state_sums(
    moments: tuple[Array, Array],
    decoder: tuple[Indices, Indices, Indices, Array],
    slow: tuple[Array, Array],
    precision: Array,
) -> tuple[Array, Array, Effects]:
    """In each step, the state's curvature (step, state, state), its gradient and its effects.

    `slow` holds the slow functions (step, function), the tones' first, and the profiles'
    logarithmic slopes (step, mode, profile).
    """
    pulls, grams = moments
    orders, carrier, profiles, coefficients = decoder
    functions, slopes = slow
    steps, _, channels = pulls.shape
    size = 2 * orders.shape[1]
    curvature, gradient = np.zeros((steps, size, size)), np.zeros((steps, size))
    starts, rows, place = _entries(orders, carrier, profiles)
    effects = Effects(starts, rows, np.empty((channels, steps, 2, len(rows))))
    change = np.empty((2 * len(rows), channels))  # by entry and part
    weighted = np.empty_like(change)
    for step in range(steps):
        change[:] = 0.0
        for tone in range(len(carrier)):
            for mode in range(size // 2):
                order, first = orders[carrier[tone], mode], 2 * place[mode, carrier[tone]]
                if order or profiles[tone, mode]:
                    power = slopes[step, mode, profiles[tone, mode]] + (order != 0)
                    for channel in range(channels):
                        own = coefficients[tone, channel] * functions[step, tone]
                        change[first, channel] += power * own.real
                        change[first + 1, channel] -= order * own.imag
                        change[first + 2, channel] += power * own.imag
                        change[first + 3, channel] += order * own.real
        for mode in range(size // 2):
            for index in range(2 * starts[mode], 2 * starts[mode + 1]):
                entry, part = index // 2, index % 2
                for channel in range(channels):
                    value = change[index, channel] * precision[channel]
                    weighted[index, channel] = effects.values[channel, step, part, entry] = value
                    gradient[step, 2 * mode + part] += value * pulls[step, rows[entry], channel]
        _add_curvature(starts, rows, np.dot(weighted, change.T), grams[step], curvature[step])
    return curvature, gradient, effects


@compiled("contract")
def flow_by_linear(
    sensitivities: tuple[Indices, Indices, Array, int],
    effects: Effects,
    grams: Array,
    functions: Array,
    columns: Indices,
) -> Array:
    """The curvature (unknown, column) between the flow's unknowns and columns of one channel."""
    starts, unknowns, values, count = sensitivities
    result, products = np.zeros((count, len(columns))), np.empty((len(grams), len(columns)))
    spread, effect = np.empty(grams.shape[1]), effects.values[columns[0, 2]]
    for state in range(len(starts) - 1):
        first, last = effects.starts[state // 2], effects.starts[state // 2 + 1]
        for step in range(len(grams)):
            for other in range(len(spread)):
                spread[other] = 0.0
            for entry in range(first, last):
                factor, row = effect[step, state % 2, entry], effects.rows[entry]
                if factor != 0.0:
                    for other in range(len(spread)):
                        spread[other] += factor * grams[step, row, other]
            for column in range(len(columns)):
                own = spread[columns[column, 1]]
                products[step, column] = own * functions[step, columns[column, 0]]
        sums = np.dot(values[starts[state] : starts[state + 1]], products)
        for entry in range(len(sums)):
            unknown = unknowns[starts[state] + entry]
            for column in range(len(columns)):
                result[unknown, column] += sums[entry, column]
    return result


@compiled("contract")
def linear_pull(
    change: Array, effects: Effects, grams: Array, functions: Array, columns: Indices
) -> Array:
    """The pull (column,) of a change of the states (step, state) on the linear unknowns."""
    result, by_rows = np.zeros(len(columns)), np.empty((len(effects.values), grams.shape[1]))
    for step in range(len(grams)):
        by_rows[:] = 0.0
        for channel in range(len(by_rows)):
            own = effects.values[channel, step]
            for mode in range(len(effects.starts) - 1):
                real, imag = change[step, 2 * mode], change[step, 2 * mode + 1]
                for entry in range(effects.starts[mode], effects.starts[mode + 1]):
                    by_rows[channel, effects.rows[entry]] += (
                        real * own[0, entry] + imag * own[1, entry]
                    )
        spread = np.dot(by_rows, grams[step])
        for column in range(len(columns)):
            product = spread[columns[column, 2], columns[column, 1]]
            result[column] += product * functions[step, columns[column, 0]]
    return result
