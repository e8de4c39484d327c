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
def _spread(
    starts: Indices, rows: Indices, effect: Array, state: int, gram: Array, result: Array
) -> None:
    """Fill in a state's products with every row of the moments, in one step and channel."""
    for other in range(len(result)):
        result[other] = 0.0
    for entry in range(starts[state // 2], starts[state // 2 + 1]):
        factor, row = effect[state % 2, entry], rows[entry]
        if factor != 0.0:
            for other in range(len(result)):
                result[other] += factor * gram[row, other]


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
    change, spread = np.empty((channels, 2, len(rows))), np.empty(grams.shape[1])
    for step in range(steps):
        change[:] = 0.0
        for tone in range(len(carrier)):
            for mode in range(size // 2):
                order, entry = orders[carrier[tone], mode], place[mode, carrier[tone]]
                if order or profiles[tone, mode]:
                    power = slopes[step, mode, profiles[tone, mode]] + (order != 0)
                    for channel in range(channels):
                        own = coefficients[tone, channel] * functions[step, tone]
                        change[channel, 0, entry] += power * own.real
                        change[channel, 0, entry + 1] += power * own.imag
                        change[channel, 1, entry] -= order * own.imag
                        change[channel, 1, entry + 1] += order * own.real
        for channel in range(channels):
            weighted = effects.values[channel, step]
            for part in range(2):
                for entry in range(len(rows)):
                    weighted[part, entry] = change[channel, part, entry] * precision[channel]
            for state in range(size):
                _spread(starts, rows, weighted, state, grams[step], spread)
                for entry in range(starts[state // 2], starts[state // 2 + 1]):
                    pull = pulls[step, rows[entry], channel]
                    gradient[step, state] += weighted[state % 2, entry] * pull
                for mode in range(state // 2 + 1):
                    by_amplitude = by_phase = 0.0
                    for entry in range(starts[mode], starts[mode + 1]):
                        by_amplitude += spread[rows[entry]] * change[channel, 0, entry]
                        by_phase += spread[rows[entry]] * change[channel, 1, entry]
                    curvature[step, state, 2 * mode] += by_amplitude
                    curvature[step, state, 2 * mode + 1] += by_phase
        for state in range(size):
            for other in range(state):
                curvature[step, other, state] = curvature[step, state, other]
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
        for step in range(len(grams)):
            _spread(effects.starts, effects.rows, effect[step], state, grams[step], spread)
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
