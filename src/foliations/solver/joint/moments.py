"""The joint fit's only pass over the samples.

Every column of the Jacobian is a slow function times a carrier. Within one step of the integrator
the slow function is taken as constant, so the samples enter only through the carriers' Gram matrix
and their products with the residual. The cost a sample does not grow with the number of unknowns.

Rows 2 k and 2 k + 1 of these moments are the real and the negated imaginary part of carrier k.
"""

import cmath
import math

import numpy as np

from foliations.model.joint.decoder import CEILING, EDGES, KNEES, POWERS, PROFILES
from foliations.model.joint.flow_kernels import SILENT
from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled

_CHUNK = 192  # samples; the recurrences below lose digits as its cube


@compiled()
def _turn(path: Array, step: float, first: float, waves: Array) -> None:
    """Fill `waves` (3, sample) with a mode's amplitude, cosine and sine, from time `first` in a
    step. `path` (2, 2) holds its complex logarithm and that one's rate at both ends.

    The logarithm is a cubic, so three products a sample replace an exponential.
    """
    rise = (path[0, 1] - path[0, 0]) / step
    second = (3 * rise - 2 * path[1, 0] - path[1, 1]) / step
    third = (path[1, 0] + path[1, 1] - 2 * rise) / step**2
    value = path[0, 0] + first * (path[1, 0] + first * (second + first * third))
    linear = path[1, 0] + first * (2 * second + 3 * first * third)
    second += 3 * first * third
    one, two, three = linear + second + third, 2 * second + 6 * third, 6 * third
    size, grow = math.exp(max(value.real, SILENT)), math.exp(one.real)
    grow_2, grow_3 = math.exp(two.real), math.exp(three.real)
    phasor, turn = cmath.exp(1j * value.imag), cmath.exp(1j * one.imag)
    turn_2, turn_3 = cmath.exp(1j * two.imag), cmath.exp(1j * three.imag)
    for sample in range(waves.shape[1]):
        waves[0, sample], waves[1, sample], waves[2, sample] = size, phasor.real, phasor.imag
        size, grow, grow_2 = max(size * grow, 1e-20), grow * grow_2, grow_2 * grow_3
        phasor, turn, turn_2 = phasor * turn, turn * turn_2, turn_2 * turn_3


@compiled("contract")
def _carrier(waves: Array, orders: Indices, real: Array, imag: Array) -> None:
    """The conjugate of one carrier, from the modes' waves (mode, 3, sample)."""
    for sample in range(len(real)):
        real[sample], imag[sample] = 1.0, 0.0
    for mode in range(len(orders)):
        sign = -1.0 if orders[mode] > 0 else 1.0
        for repeat in range(abs(orders[mode])):
            for sample in range(len(real)):
                size = waves[mode, 0, sample] if repeat == 0 else 1.0
                cosine, sine = size * waves[mode, 1, sample], sign * size * waves[mode, 2, sample]
                before = real[sample]
                real[sample] = before * cosine - imag[sample] * sine
                imag[sample] = before * sine + imag[sample] * cosine


@compiled("contract")
def _profile(waves: Array, profiles: Indices, slow: Array) -> None:
    for sample in range(len(slow)):
        slow[sample] = 1.0
    for mode in range(len(profiles)):
        if profiles[mode] >= PROFILES:
            edge = EDGES[profiles[mode] - PROFILES]
            for sample in range(len(slow)):
                rise = (min(waves[mode, 0, sample], CEILING) / edge) ** 8
                slow[sample] *= rise / (1 + rise)
        elif profiles[mode] >= POWERS:
            knee = KNEES[profiles[mode] - POWERS]
            for sample in range(len(slow)):
                slow[sample] *= knee / (min(waves[mode, 0, sample], CEILING) + knee)
        else:
            for _ in range(profiles[mode]):
                for sample in range(len(slow)):
                    slow[sample] *= min(waves[mode, 0, sample], CEILING)


@compiled("contract")
def sweep(
    path: tuple[Array, Array, Array],
    decoder: tuple[Indices, Indices, Indices, Array],
    trend: Array,
    signal: tuple[Array, Array],
    faintest: float,
    results: tuple[Array, Array, Array],
) -> None:
    """Fill in the residual (channel, sample), pulls (step, row, channel) and Gram matrices.

    `trend` (channel, point) is interpolated over the record. `signal` holds its values (channel,
    sample) and the roots of its weights. A carrier is passed over where its log amplitude is below
    `faintest`. Gram matrices (step, row, row) are left out if their array is empty.
    """
    times, states, rates = path
    orders, carrier, profiles, coefficients = decoder
    values, roots = signal
    residual, pulls, grams = results
    channels, samples = values.shape
    modes, ends = orders.shape[1], np.empty((2, 2), np.complex128)
    rows, places = np.empty(2 * len(orders), np.int64), np.empty(len(orders), np.int64)
    for node in range(len(times) - 1):
        count = 0
        for index in range(len(orders)):
            level = 0.0
            for mode in range(modes):
                if orders[index, mode]:
                    level += max(states[node, 2 * mode], states[node + 1, 2 * mode])
            places[index] = count if level > faintest else -1
            if level > faintest:
                rows[count], rows[count + 1] = 2 * index, 2 * index + 1
                count += 2
        last = min(math.ceil(times[node + 1]), samples)
        for first in range(math.ceil(times[node]), last, _CHUNK):
            length = min(_CHUNK, last - first)
            waves, carriers = np.empty((modes, 3, length)), np.empty((count, length))
            left, slow = np.empty((channels, length)), np.empty(length)
            for mode in range(modes):
                for end in range(2):
                    ends[0, end] = complex(
                        states[node + end, 2 * mode], states[node + end, 2 * mode + 1]
                    )
                    ends[1, end] = complex(
                        rates[node + end, 2 * mode], rates[node + end, 2 * mode + 1]
                    )
                _turn(ends, times[node + 1] - times[node], first - times[node], waves[mode])
            for row in range(0, count, 2):
                _carrier(waves, orders[rows[row] // 2], carriers[row], carriers[row + 1])
            for sample in range(length):
                where = (first + sample) * (trend.shape[1] - 1) / samples
                point = int(where)
                for channel in range(channels):
                    low, high = trend[channel, point], trend[channel, point + 1]
                    level = low + (where - point) * (high - low)
                    left[channel, sample] = values[channel, first + sample] - level
            for tone in range(len(carrier)):
                row = places[carrier[tone]]
                if row < 0:
                    continue
                _profile(waves, profiles[tone], slow)
                for channel in range(channels):
                    own = coefficients[tone, channel]
                    if own != 0:
                        for sample in range(length):
                            wave = own.real * carriers[row, sample]
                            wave += own.imag * carriers[row + 1, sample]
                            left[channel, sample] -= slow[sample] * wave
            for channel in range(channels):
                for sample in range(length):
                    residual[channel, first + sample] = left[channel, sample]
                    left[channel, sample] *= roots[first + sample]
            for row in range(count):
                for sample in range(length):
                    carriers[row, sample] *= roots[first + sample]
            products = np.dot(carriers, left.T)
            for row in range(count):
                for channel in range(channels):
                    pulls[node, rows[row], channel] += products[row, channel]
            if len(grams):
                products = np.dot(carriers, carriers.T)
                for row in range(count):
                    for other in range(count):
                        grams[node, rows[row], rows[other]] += products[row, other]


def linear_gram(grams: Array, functions: Array, columns: Indices) -> Array:
    """The Gram matrix of columns that are each a slow function times a row of the moments."""
    order = np.argsort(columns[:, 1], kind="stable")
    slow = np.ascontiguousarray(functions.T[columns[order, 0]])
    return _gram_by_rows(grams, slow, columns[order, 1], order)


@compiled("contract")
def _gram_by_rows(grams: Array, slow: Array, rows: Indices, order: Indices) -> Array:
    """`slow` (column, step) and the rising `rows` are those of the columns in `order`."""
    result, weighted = np.empty((len(rows), len(rows))), np.empty_like(slow)
    first, steps = 0, len(grams)
    by_step = np.empty((grams.shape[1], steps))
    # The columns of one row meet all the earlier ones in a single product.
    while first < len(rows):
        last = first + 1
        while last < len(rows) and rows[last] == rows[first]:
            last += 1
        for step in range(steps):
            for row in range(rows[first] + 1):
                by_step[row, step] = grams[step, rows[first], row]
        for other in range(last):
            row = rows[other]
            for step in range(steps):
                weighted[other, step] = slow[other, step] * by_step[row, step]
        sums = np.dot(slow[first:last], weighted[:last].T)
        for own in range(first, last):
            for other in range(own + 1):
                result[order[own], order[other]] = sums[own - first, other]
                result[order[other], order[own]] = sums[own - first, other]
        first = last
    return result
