"""Compiled rates and trajectories of the joint flow.

A state holds (log a, phi) of each mode in turn, and `rate` indexes the same entries. `table` is
the tuple that `Flow.table` makes.
"""

import math
from typing import TypeAlias

import numpy as np

from foliations.support.arrays import Array
from foliations.support.compiled import compiled

Table: TypeAlias = tuple[Array, Array, Array, Array, Array, Array, Array, Array]

CONSTANT, LINEAR, SQUARE, FRICTION, BUMP, CROSS, MIXING, RESONANT_REAL, RESONANT_IMAG = range(9)
AVERAGED = 1.0  # in place of a centre: a mixing term that is averaged over the relative phase
SILENT = -40.0  # a log amplitude; lower ones would only bring denormal numbers
_LOUDEST = 5.0
_STEPS_A_BUMP, _FEWEST_STEPS = 4.0, 32.0
_WIDEST = 1 / 12  # steps are never longer than for bumps of this width
_WIDEST_IF_CONSTANT = 1 / 3  # a linear mode is exact, and needs steps only for its derivatives
_NORM = 12  # a smooth maximum over the modes, so that many need no more steps than one
_STEPS_A_RADIAN = 6.0
# Below this amplitude a resonant force is eased off, since it turns the phase as 1 / a.
_RESONANT_FLOOR = 2e-3
# The relative phases over which a curve is averaged, as cosines. The first is 0, and alone it gives
# the mixed radius of models stored in format 2.
_COSINES = np.roll(np.sin(np.pi / 11 * np.arange(-5, 6)), -5)
_LEAST_RATIO = 1e-5  # of two amplitudes in an average; below it, differences would be rounding
# Rows of the scratch array. The first have a column for each rate, and the rest one for each phase.
_SQUARE, _ADDED, _PHASES, _BY_ADDED, _WIDTH, _STRETCH, _SPEED = range(7)
_RADIUS, _WEIGHT, _EASED, _BY_ROOT, _PLACE, _ABOVE, _TOTAL, _BY_EASED, _BY_PLACE, _ROWS = range(
    7, 17
)


@compiled()
def scratch(size: int) -> Array:
    """The `work` array of `fill_rates`, for so many states."""
    return np.empty((_ROWS, max(size, len(_COSINES))))


@compiled("arcp", "contract")
def _add_curves(table: Table, rates: Array, by_state: Array, by_term: Array, work: Array) -> None:
    """Add the mean of G(|a + b exp(i theta)|) (1 + b / a cos theta) to each rate, and its
    derivatives by log a, by b^2 and by the terms of G."""
    terms, bumps, values, ranges, _, _, starts, members = table
    for rate in range(len(rates)):
        if starts[rate + 1] == starts[rate] and rate % 2:
            continue
        floor, top, span = ranges[rate // 2, 0], ranges[rate // 2, 1], ranges[rate // 2, 2]
        phases, lowest, highest = int(work[_PHASES, rate]), 1.0, 0.0
        own, added = math.sqrt(work[_SQUARE, rate]), math.sqrt(work[_ADDED, rate])
        if phases > 1:
            own, added = max(own, _LEAST_RATIO * added), max(added, _LEAST_RATIO * own)
        for phase in range(phases):
            eased = radius = math.sqrt(own**2 + added**2 + 2 * own * added * _COSINES[phase])
            if rate % 2 == 0 and radius > top:  # damping levels off above the data
                eased = top * (2 - top / radius)
            # The bumps' abscissa runs from 0 at rest to 1 at the top. It is half linear and half
            # logarithmic, to resolve both stiffness and friction.
            root = math.sqrt(eased**2 + floor**2)
            place = eased / (2 * top) + math.log((eased + root) / floor) / span
            work[_RADIUS, phase], work[_EASED, phase], work[_BY_ROOT, phase] = (
                radius,
                eased,
                1 / root,
            )
            work[_WEIGHT, phase] = (1 + added / own * _COSINES[phase]) / phases
            work[_PLACE, phase], work[_ABOVE, phase] = min(place, 1.0), max(place - 1, 0.0)
            work[_TOTAL, phase] = work[_BY_EASED, phase] = work[_BY_PLACE, phase] = 0.0
            lowest, highest = min(lowest, place), max(highest, min(place, 1.0))
        middle, finest = work[_PLACE, 0] + work[_ABOVE, 0], work[_WIDTH, rate]
        for member in range(starts[rate], starts[rate + 1]):
            term, mean = members[member], 0.0
            kind, size, centre, width = terms[term, 1], values[term], bumps[term, 0], bumps[term, 1]
            if kind == BUMP:
                finest = min(finest, width + max(abs(middle - centre) - 2 * width, 0.0))
                if highest <= centre - 2 * width or lowest >= centre + 2 * width:
                    continue
                for phase in range(phases):
                    value, rise = _bump(work[_PLACE, phase] - centre, 1 / width)
                    value += rise * work[_ABOVE, phase]  # above the top it follows its tangent
                    work[_TOTAL, phase] += size * value
                    work[_BY_PLACE, phase] += size * rise
                    mean += work[_WEIGHT, phase] * value
            else:
                for phase in range(phases):
                    value, rise = _smooth(kind, work[_EASED, phase], work[_BY_ROOT, phase], floor)
                    work[_TOTAL, phase] += size * value
                    work[_BY_EASED, phase] += size * rise
                    mean += work[_WEIGHT, phase] * value
            by_term[term, 0] = mean
        value = by_amplitude = by_added = 0.0
        for phase in range(phases):
            radius, total, cosine = work[_RADIUS, phase], work[_TOTAL, phase], _COSINES[phase]
            stretch = 1 / (2 * top) + work[_BY_ROOT, phase] / span
            slope = (work[_BY_EASED, phase] + stretch * work[_BY_PLACE, phase]) / radius
            slope *= work[_WEIGHT, phase]
            if rate % 2 == 0 and radius > top:
                slope *= (top / radius) ** 2
            value += work[_WEIGHT, phase] * total
            by_amplitude, by_added = by_amplitude + slope * own**2, by_added + slope / 2
            if phase == 0:
                work[_STRETCH, rate] = stretch / radius
            else:
                turn = cosine * total / (phases * own)
                by_amplitude += (slope * own * cosine - turn) * added
                by_added += (slope * own * cosine + turn) / (2 * added)
        rates[rate] += value
        by_state[rate, rate - rate % 2] += by_amplitude
        work[_BY_ADDED, rate], work[_WIDTH, rate] = by_added, finest


@compiled("arcp", "contract")
def _bump(offset: float, narrowness: float) -> tuple[float, float]:
    """A cubic B-spline of width 1 / `narrowness` and its slope, at an offset from its centre."""
    gap = abs(offset) * narrowness
    outer, inner = max(2 - gap, 0.0), max(1 - gap, 0.0)
    slope = (3 * inner**2 - 0.75 * outer**2) * math.copysign(narrowness, offset)
    return outer**3 / 4 - inner**3, slope


@compiled("arcp", "contract")
def _smooth(kind: int, amplitude: float, by_root: float, floor: float) -> tuple[float, float]:
    """A curve's other terms and their slopes. `by_root` is 1 / sqrt(amplitude^2 + floor^2)."""
    if kind == LINEAR:
        return amplitude, 1.0
    if kind == SQUARE:
        return amplitude**2, 2 * amplitude
    return floor * by_root, -amplitude * floor * by_root**3


@compiled("arcp", "contract")
def fill_rates(
    state: Array, table: Table, rates: Array, by_state: Array, by_term: Array, work: Array
) -> float:
    """Fill in the rates, their derivatives (rate, state), and the terms' (term, 2).

    A term's second derivative is that of the mode's other rate. Returns the steps needed a sample.
    """
    terms, bumps, values, _, monomials, shift, _, _ = table
    size = len(state)
    for rate in range(size):
        if rate % 2:
            work[_SQUARE, rate] = work[_SQUARE, rate - 1]
        else:
            work[_SQUARE, rate] = math.exp(2 * min(max(state[rate], SILENT), _LOUDEST))
        work[_ADDED, rate] = work[_BY_ADDED, rate] = work[_STRETCH, rate] = 0.0
        rates[rate], work[_WIDTH, rate], work[_PHASES, rate] = shift[rate], _WIDEST_IF_CONSTANT, 1
        for other in range(size):
            by_state[rate, other] = 0.0
    for term in range(len(terms)):
        rate, kind, source, value = terms[term, 0], terms[term, 1], terms[term, 2], 0.0
        if kind == CONSTANT:
            value = 1.0
        else:
            work[_WIDTH, rate] = work[_WIDTH, rate ^ 1] = _WIDEST
        if kind == CROSS:
            value = work[_SQUARE, 2 * source]
            if bumps[term, 0] != 2:
                value **= bumps[term, 0] / 2
            own = bumps[term, 1] ** 2 * work[_SQUARE, rate]
            if own > 0:  # it yields to the mode's own motion
                other = work[_SQUARE, 2 * source]
                own, value = own / (own + other), value * math.sqrt(other / (own + other))
                by_state[rate, rate - rate % 2] -= own * values[term] * value
            by_state[rate, 2 * source] += (bumps[term, 0] + own) * values[term] * value
        elif kind == MIXING:
            work[_ADDED, rate] += values[term] * work[_SQUARE, 2 * source]
            if bumps[term, 0] == AVERAGED:
                work[_PHASES, rate] = len(_COSINES)
        rates[rate] += values[term] * value
        by_term[term, 0], by_term[term, 1] = value, 0.0
    _add_curves(table, rates, by_state, by_term, work)

    need = fastest = 0.0
    for rate in range(size):
        work[_SPEED, rate] = work[_SQUARE, rate] * rates[rate - rate % 2]  # half of d r^2 / dt
    for term in range(len(terms)):
        rate, kind, source = terms[term, 0], terms[term, 1], terms[term, 2]
        if kind == MIXING:
            by_term[term, 0] = work[_BY_ADDED, rate] * work[_SQUARE, 2 * source]
            by_state[rate, 2 * source] += 2 * values[term] * by_term[term, 0]
            work[_SPEED, rate] += values[term] * work[_SQUARE, 2 * source] * rates[2 * source]
        elif kind >= RESONANT_REAL:
            level, angle, detuning = 0.0, math.pi / 2 * (kind - RESONANT_REAL), 0.0
            for mode in range(size // 2):
                order = monomials[source, 1, mode] - (2 * mode == rate)
                level += monomials[source, 0, mode] * max(state[2 * mode], SILENT)
                angle += order * state[2 * mode + 1]
                detuning += order * rates[2 * mode + 1]
            eases = work[_SQUARE, rate] + _RESONANT_FLOOR**2
            force = math.exp(min(level, _LOUDEST)) * math.sqrt(work[_SQUARE, rate]) / eases
            real, imag = force * math.cos(angle), force * math.sin(angle)
            by_term[term, 0], by_term[term, 1] = real, imag
            real, imag = values[term] * real, values[term] * imag
            rates[rate] += real
            rates[rate + 1] += imag
            for mode in range(size // 2):
                own = 2 * mode == rate
                power = monomials[source, 0, mode] + own * (1 - 2 * work[_SQUARE, rate] / eases)
                order = monomials[source, 1, mode] - own
                by_state[rate, 2 * mode] += power * real
                by_state[rate + 1, 2 * mode] += power * imag
                by_state[rate, 2 * mode + 1] -= order * imag
                by_state[rate + 1, 2 * mode + 1] += order * real
            need += (_STEPS_A_RADIAN * values[term] * force) ** 2 + detuning**2
    for rate in range(size):
        crossing = work[_SPEED, rate] * work[_STRETCH, rate] / work[_WIDTH, rate]
        fastest += (_STEPS_A_BUMP * crossing) ** _NORM / 2
        if rate % 2 == 0:  # growth from rest, and relaxation on to a cycle
            need += (2 * max(rates[rate], 0.0)) ** 2 + (2 * by_state[rate, rate]) ** 2
    return math.sqrt(need + fastest ** (2 / _NORM))


@compiled()
def rates_at(states: Array, table: Table) -> tuple[Array, Array, Array]:
    """For states (point, state): the rates, their slopes by the mode's own log amplitude, and the
    terms' functions (point, term)."""
    points, size = states.shape
    rates, slopes = np.empty((points, size)), np.empty((points, size))
    functions = np.empty((points, len(table[0])))
    by_state, by_term = np.empty((size, size)), np.empty((len(table[0]), 2))
    work = scratch(size)
    for point in range(points):
        fill_rates(states[point], table, rates[point], by_state, by_term, work)
        for rate in range(size):
            slopes[point, rate] = by_state[rate, rate - rate % 2]
        for term in range(len(by_term)):
            functions[point, term] = by_term[term, 0]
    return rates, slopes, functions


@compiled()
def integrate(initial: Array, duration: float, table: Table, nodes: Array) -> int:
    """Runge-Kutta steps, as rows (time, state, rates) of `nodes`. Returns their number, or 0 if
    they do not fit. The steps vary continuously with the coefficients, and so does the loss."""
    size = len(initial)
    state, trial, stages = initial.copy(), np.empty(size), np.empty((4, size))
    by_state, by_term = np.empty((size, size)), np.empty((len(table[0]), 2))
    work = scratch(size)
    time = 0.0
    for node in range(len(nodes)):
        need = fill_rates(state, table, stages[0], by_state, by_term, work)
        nodes[node, 0] = time
        for index in range(size):
            nodes[node, 1 + index], nodes[node, 1 + size + index] = state[index], stages[0, index]
        if time >= duration:
            return node + 1
        if not math.isfinite(need):
            return 0
        step = 1 / math.sqrt(need**2 + (_FEWEST_STEPS / duration) ** 2)
        step, time = (step, time + step) if time + step < duration else (duration - time, duration)
        for stage in range(1, 4):
            for index in range(size):
                trial[index] = state[index] + step * stages[stage - 1, index] / (1 + (stage < 3))
            fill_rates(trial, table, stages[stage], by_state, by_term, work)
        for index in range(size):
            middle = stages[1, index] + stages[2, index]
            state[index] += step / 6 * (stages[0, index] + 2 * middle + stages[3, index])
    return 0


@compiled("contract")
def interpolated(nodes: Array, states: Array, rates: Array, times: Array) -> Array:
    """The states (time, state) on the cubics that have these states and rates at the nodes."""
    result, node = np.empty((len(times), states.shape[1])), 0
    for row, time in enumerate(times):
        node = node if time >= nodes[node] else 0
        while node < len(nodes) - 2 and time >= nodes[node + 1]:
            node += 1
        step = nodes[node + 1] - nodes[node]
        share = (time - nodes[node]) / step
        for index in range(states.shape[1]):
            rise = states[node + 1, index] - states[node, index]
            first, last = step * rates[node, index] - rise, rise - step * rates[node + 1, index]
            bend = (1 - share) * first + share * last
            result[row, index] = states[node, index] + share * (rise + (1 - share) * bend)
    return result
