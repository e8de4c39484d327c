"""The conjugate map of all the driven modes, with the force as an input.

    z_j <- exp(mu_j) z_j + B_j u + E_j f        s = W (x, v)
      y  = C (x, v, 1, f)                       f = sum_k c_k phi_k(s)

x holds the real and imaginary parts of the modes' states z. v holds the forces u and their
neighbouring samples, which stand for what a force does between samples, and for modes outside its
band. Each nonlinear part feels one stretch s. Time is in steps, and all signals are scaled.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.model.shaken.force_laws import FIRST_SLIDER, LAWS, LIMIT, SIZES, function
from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled


@dataclass(frozen=True)
class DrivenMap:
    """Its unknowns are the first five arrays, in that order."""

    exponents: Array  # (mode,): mu
    drives: Array  # (mode, force + part): B and E
    readout: Array  # (component, state + input + 1 + part): C
    stretches: Array  # (part, state + input): W
    weights: Array  # (part, function): c
    laws: tuple[str, ...]  # of each part
    lags: int  # samples of the forces on each side

    @property
    def size(self) -> int:
        """The number of real states."""
        return 2 * len(self.exponents)

    @property
    def forces(self) -> int:
        """Their number."""
        return self.drives.shape[1] - len(self.laws)

    @property
    def is_used(self) -> Array:
        """A mask of the weights that the laws have."""
        return np.array([LAWS[law] for law in self.laws], bool).reshape(-1, len(SIZES))

    @property
    def shapes(self) -> Array:
        """The components are Re(z @ shapes), with shapes (mode, component)."""
        return np.ascontiguousarray(self.readout[:, : self.size]).view(complex).conj().T

    @property
    def values(self) -> Array:
        """The real unknowns."""
        turning = np.append(self.exponents, self.drives).view(float)
        return np.concatenate(
            [turning, self.readout, self.stretches, self.weights[self.is_used]], None
        )

    def with_values(self, values: Array) -> "DrivenMap":
        """The inverse of `values`."""
        sizes = self.size, 2 * self.drives.size, self.readout.size, self.stretches.size
        exponents, drives, readout, stretches, used = np.split(values.copy(), np.cumsum(sizes))
        weights = np.zeros(self.weights.shape)
        weights[self.is_used] = used
        return replace(
            self,
            exponents=exponents.view(complex),
            drives=drives.view(complex).reshape(self.drives.shape),
            readout=readout.reshape(self.readout.shape),
            stretches=stretches.reshape(self.stretches.shape),
            weights=weights,
        )

    def of_modes(self, modes: list[int]) -> "DrivenMap":
        """With these modes, in this order."""
        states = [2 * mode + part for mode in modes for part in (0, 1)]
        readout, stretches = (
            np.hstack([each[:, states], each[:, self.size :]])
            for each in (self.readout, self.stretches)
        )
        own = self.exponents[modes], self.drives[modes], readout, stretches
        return DrivenMap(*own, self.weights, self.laws, self.lags)

    def with_modes(self, exponents: Array, drives: Array, shapes: Array) -> "DrivenMap":
        """With further modes, which no nonlinear part feels yet."""
        drives = np.vstack([self.drives, np.pad(drives, ((0, 0), (0, len(self.laws))))])
        places, seen = [self.size] * (2 * len(exponents)), shapes.conj().T.copy().view(float)
        readout = np.insert(self.readout, places, seen, axis=1)
        stretches = np.insert(self.stretches, places, 0, axis=1)
        own = np.append(self.exponents, exponents), drives, readout, stretches
        return DrivenMap(*own, self.weights, self.laws, self.lags)

    def with_part(self, law: str, stretch: Array, weights: Array) -> "DrivenMap":
        """With one more nonlinear part, which acts on nothing yet. Its stretch is of the states."""
        row = np.pad(stretch, (0, self.stretches.shape[1] - self.size))
        drives, readout = (np.pad(each, ((0, 0), (0, 1))) for each in (self.drives, self.readout))
        own = np.vstack([self.stretches, row]), np.vstack([self.weights, weights])
        return DrivenMap(self.exponents, drives, readout, *own, (*self.laws, law), self.lags)

    def without_part(self, part: int) -> "DrivenMap":
        """With one nonlinear part less."""
        place, laws = part - len(self.laws), self.laws[:part] + self.laws[part + 1 :]
        drives, readout = (np.delete(each, place, axis=1) for each in (self.drives, self.readout))
        own = (np.delete(each, part, axis=0) for each in (self.stretches, self.weights))
        return DrivenMap(self.exponents, drives, readout, next(own), next(own), laws, self.lags)

    def with_lags(self, lags: int) -> "DrivenMap":
        """With further neighbours of the forces."""
        places = [self.stretches.shape[1]] * (2 * (lags - self.lags) * self.forces)
        readout, stretches = (np.insert(a, places, 0, 1) for a in (self.readout, self.stretches))
        return replace(self, readout=readout, stretches=stretches, lags=lags)


class Rollout:
    """A run that is taken a stretch at a time, with its derivatives by the map's unknowns and then
    the initial state, if it is to be `differentiated`. The readout is taken every `every` steps."""

    def __init__(
        self, driven: DrivenMap, initial: Array, every: int = 1, differentiated: bool = False
    ) -> None:
        parts, functions = np.nonzero(driven.is_used)
        arrays = np.exp(driven.exponents), driven.drives, driven.readout, driven.stretches
        self._map: Any = (*map(np.ascontiguousarray, arrays), driven.weights[parts, functions])
        self._terms, self._every = np.column_stack([parts, functions]), every
        count, size = (len(driven.values) + driven.size) * differentiated, driven.size
        by_state = np.eye(size, count, count - size)
        self._state = initial.copy(), np.zeros(len(parts)), by_state, np.zeros((len(parts), count))

    def advance(
        self, inputs: Array, targets: Array | None = None, gain: Array | None = None
    ) -> tuple[Array, Array, Array]:
        """Under inputs (step, input): the states (reading, state), the readout (reading, component)
        and its derivatives. An observer's `gain` (state, component) pulls it to the `targets`."""
        readings, components = -(-len(inputs) // self._every), len(self._map[2])
        size, count = self._state[2].shape
        results = np.empty((readings, size)), np.empty((readings, components))
        slopes = np.zeros((readings, components, count))
        observer = (np.zeros((0, 0)),) * 2 if gain is None or targets is None else (targets, gain)
        _advance(
            self._map, self._terms, self._every, inputs, observer, self._state, (*results, slopes)
        )
        return *results, slopes


@compiled("contract")
def _advance(
    arrays: tuple[Array, Array, Array, Array, Array],
    terms: Indices,
    every: int,
    inputs: Array,
    observer: tuple[Array, Array],
    state: tuple[Array, Array, Array, Array],
    results: tuple[Array, Array, Array],
) -> None:
    factors, drives, readout, stretches, weights = arrays
    (targets, gain), (states, readings, slopes) = observer, results
    x, sliders, by_x, by_slider = state
    size, count = by_x.shape
    parts, felt = stretches.shape
    forces, width = drives.shape[1] - parts, readout.shape[1]
    # Where the unknowns of each array begin.
    of_readout = size + 2 * drives.size
    of_stretches = of_readout + readout.size
    of_weights = of_stretches + stretches.size
    known, by_y = np.ones(width), np.empty((len(readout), count))  # x, v, 1 and f
    by_s, by_f = np.empty((parts, count)), np.empty((parts, count))
    for step in range(len(inputs)):
        for index in range(felt):
            known[index] = x[index] if index < size else inputs[step, index - size]
        term = 0
        for part in range(parts):
            stretch = force = stiffness = 0.0
            for index in range(felt):
                stretch += stretches[part, index] * known[index]
            for column in range(count):
                by_s[part, column] = by_f[part, column] = 0.0
            if count and abs(stretch) < LIMIT:
                for index in range(felt):
                    by_s[part, of_stretches + part * felt + index] = known[index]
                for index in range(size):
                    share = stretches[part, index]
                    for column in range(count):
                        by_s[part, column] += share * by_x[index, column]
            stretch = min(max(stretch, -LIMIT), LIMIT)
            while term < len(terms) and terms[term, 0] == part:
                value, slope = function(terms[term, 1], stretch, sliders[term])
                force, sliders[term] = force + weights[term] * value, value
                if count:
                    by_f[part, of_weights + term] += value
                    if terms[term, 1] < FIRST_SLIDER:
                        stiffness += weights[term] * slope
                    else:
                        for column in range(count if slope else 0):
                            by_slider[term, column] = by_s[part, column]
                        share = weights[term]
                        for column in range(count):
                            by_f[part, column] += share * by_slider[term, column]
                term += 1
            share = stiffness
            for column in range(count):
                by_f[part, column] += share * by_s[part, column]
            known[felt + 1 + part] = force
        if step % every == 0:
            row = step // every
            for index in range(size):
                states[row, index] = x[index]
            for out in range(len(readout)):
                reading = 0.0
                for index in range(width):
                    reading += readout[out, index] * known[index]
                readings[row, out] = reading
                if count:
                    for column in range(count):
                        by_y[out, column] = 0.0
                    for index in range(width):
                        by_y[out, of_readout + out * width + index] = known[index]
                    for index in range(size):
                        share = readout[out, index]
                        for column in range(count):
                            by_y[out, column] += share * by_x[index, column]
                    for part in range(parts):
                        share = readout[out, felt + 1 + part]
                        for column in range(count):
                            by_y[out, column] += share * by_f[part, column]
                    for column in range(count):
                        slopes[row, out, column] = by_y[out, column]
            for out in range(gain.shape[1]):
                for index in range(size):
                    x[index] += gain[index, out] * (targets[row, out] - readings[row, out])
                    share = -gain[index, out]
                    for column in range(count):
                        by_x[index, column] += share * by_y[out, column]
        for mode in range(len(factors)):
            real, imag, factor = 2 * mode, 2 * mode + 1, factors[mode]
            moved = factor * complex(x[real], x[imag])
            if count:
                for column in range(count):
                    one, other = by_x[real, column], by_x[imag, column]
                    by_x[real, column] = factor.real * one - factor.imag * other
                    by_x[imag, column] = factor.imag * one + factor.real * other
                by_x[real, real] += moved.real
                by_x[imag, real] += moved.imag
                by_x[real, imag] -= moved.imag
                by_x[imag, imag] += moved.real
            for index in range(forces + parts):
                push = known[size + index] if index < forces else known[felt + 1 + index - forces]
                moved += drives[mode, index] * push
                if count:
                    column = size + 2 * (mode * (forces + parts) + index)
                    by_x[real, column] += push
                    by_x[imag, column + 1] += push
                    if index >= forces:
                        share = drives[mode, index].real
                        for column in range(count):
                            by_x[real, column] += share * by_f[index - forces, column]
                        share = drives[mode, index].imag
                        for column in range(count):
                            by_x[imag, column] += share * by_f[index - forces, column]
            x[real], x[imag] = moved.real, moved.imag
