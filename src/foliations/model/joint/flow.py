"""The joint conjugate map: a flow of amplitudes and phases, coupled through the amplitudes.

    d log a_j / dt = <g_j> + sum_k d_jk a_k^2
    d phi_j / dt   = <w_j> + sum_k e_jk a_k^2

    <G> = the mean over theta of  G(|a_j + b exp(i theta)|) (1 + b / a_j cos theta)

g and w are sums of 1, a, a^2, a friction law and B-spline bumps of several widths. The other modes
add the amplitude b at the nonlinear part, with b^2 = sum_k c_jk a_k^2, and theta is their phase
against this one. The mean is exact to first order for any force without memory. An internal
resonance adds monomials of z = a exp(i phi) to dz_j/dt. Time is in samples.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from foliations.model.joint import flow_kernels as kernels
from foliations.model.joint.flow_kernels import CONSTANT, CROSS, MIXING, RESONANT_REAL, SILENT
from foliations.support.arrays import Array, Indices

MOST_STEPS = 4096  # of the integrator, beyond which a trajectory counts as running away


class Term(NamedTuple):
    """One term of a rate. Rate 2 j is mode j's growth, and 2 j + 1 its angular frequency."""

    rate: int
    kind: int
    source: int = 0  # the other mode of a coupling, or the row of a resonance's monomial
    power: int = 0  # of the scaled parameter, which multiplies the term
    centre: float = 0.0  # of a bump; or the power of the amplitude in a cross term
    width: float = 0.0  # of a bump; or how much the mode's own amplitude weakens a cross term


def joint_term(rate: int, source: int) -> Term:
    """The cross term a_k^2 / hypot(a_j, a_k), as a slipping joint gives it. Like any mean over a
    phase, it starts with a_k^2. It is proportional to a_k once that mode is the louder."""
    return Term(rate, CROSS, source, 0, 1.0, 1.0)


def mixing_term(rate: int, source: int) -> Term:
    """The share c_jk with which a source adds to the amplitude that a rate's curve feels."""
    return Term(rate, MIXING, source, 0, kernels.AVERAGED)


@dataclass(frozen=True)
class Trajectory:
    """States and rates (node, state) at the integrator's steps."""

    times: Array
    states: Array
    rates: Array

    def at(self, times: Array) -> Array:
        """The states (time, state), by Hermite interpolation."""
        arrays = self.times, self.states, self.rates, times
        return kernels.interpolated(*(np.ascontiguousarray(each, float) for each in arrays))

    def of_mode(self, mode: int) -> "Trajectory":
        """One mode's part."""
        own = [2 * mode, 2 * mode + 1]
        return Trajectory(self.times, self.states[:, own], self.rates[:, own])

    @cached_property
    def counts(self) -> Array:
        """The number of samples in each step."""
        return np.diff(np.ceil(self.times))

    @cached_property
    def centres(self) -> Array:
        """The mean time of each step's samples."""
        middle = np.ceil(self.times[:-1]) + (self.counts - 1) / 2
        return np.clip(middle, self.times[:-1], self.times[1:])

    @cached_property
    def central(self) -> Array:
        """The states at `centres`."""
        return self.at(self.centres)


@dataclass(frozen=True)
class Flow:
    """Its terms as a table, one row each."""

    terms: Indices  # (term, 4): rate, kind, source, power
    bumps: Array  # (term, 2): centre, width
    values: Array  # (term,)
    ranges: Array  # (mode, 2): the amplitude below which a curve levels off, and the largest
    monomials: Indices  # (monomial, 2, mode): powers of the amplitudes, orders of the phases

    @classmethod
    def empty(cls) -> "Flow":
        """A flow of no modes."""
        terms, monomials = np.zeros((0, 4), np.int64), np.zeros((0, 2, 0), np.int64)
        return cls(terms, np.zeros((0, 2)), np.zeros(0), np.zeros((0, 2)), monomials)

    @property
    def modes(self) -> int:
        """The number of modes."""
        return len(self.ranges)

    @property
    def rate(self) -> Indices:
        """The rate to which each term belongs."""
        return self.terms[:, 0]

    @property
    def kind(self) -> Indices:
        """Each term's kind."""
        return self.terms[:, 1]

    @property
    def is_curved(self) -> Array:
        """A mask (mode,) of those whose rates change with any amplitude. The others are linear."""
        return np.isin(np.arange(self.modes), self.rate[self.kind != CONSTANT] // 2)

    def listed(self) -> list[Term]:
        """The table's rows."""
        rows = zip(self.terms.tolist(), self.bumps.tolist(), strict=True)
        return [Term(*whole, *real) for whole, real in rows]

    def with_terms(self, added: Iterable[Term]) -> "Flow":
        """With further terms, at 0."""
        rows = np.array(list(added), dtype=float).reshape(-1, 6)
        return replace(
            self,
            terms=np.vstack([self.terms, rows[:, :4].astype(np.int64)]),
            bumps=np.vstack([self.bumps, rows[:, 4:]]),
            values=np.append(self.values, np.zeros(len(rows))),
        )

    def with_mode(self, floor: float, top: float) -> "Flow":
        """With one more mode, which has no terms yet."""
        monomials = np.pad(self.monomials, ((0, 0), (0, 0), (0, 1)))
        return replace(self, ranges=np.vstack([self.ranges, [floor, top]]), monomials=monomials)

    def only(self, kept: Array) -> "Flow":
        """With the terms of a mask or a list."""
        return replace(
            self, terms=self.terms[kept], bumps=self.bumps[kept], values=self.values[kept]
        )

    def bounded(self) -> "Flow":
        """With no negative share in a mixed radius."""
        least = np.where(self.kind == MIXING, 0.0, -np.inf)
        return replace(self, values=np.maximum(self.values, least))

    def among(self, modes: list[int]) -> Array:
        """A mask of the terms that act when all other modes are at rest."""
        absent = ~np.isin(np.arange(self.modes), modes)
        needs = absent[self.rate // 2]
        coupled, resonant = np.isin(self.kind, (CROSS, MIXING)), self.kind >= RESONANT_REAL
        needs[coupled] |= absent[self.terms[coupled, 2]]
        needs[resonant] |= self.monomials[self.terms[resonant, 2], 0][:, absent].any(axis=1)
        return ~needs

    def of_modes(self, modes: list[int]) -> "Flow":
        """The flow of these modes, in this order, with the terms of `among`."""
        flow, place = self.only(self.among(modes)), np.zeros(self.modes, np.int64)
        place[modes] = np.arange(len(modes))
        terms, coupled = flow.terms.copy(), np.isin(flow.kind, (CROSS, MIXING))
        terms[:, 0] = 2 * place[flow.rate // 2] + flow.rate % 2
        terms[coupled, 2] = place[terms[coupled, 2]]
        monomials = np.ascontiguousarray(self.monomials[:, :, modes])
        return replace(flow, terms=terms, ranges=self.ranges[modes], monomials=monomials)

    def table(self, parameter: float, shift: Array | None = None) -> kernels.Table:
        """What the kernels take, at a scaled parameter and with constants added to the rates."""
        shift = np.zeros(2 * self.modes) if shift is None else np.ascontiguousarray(shift)
        values = self.values * parameter ** self.terms[:, 3]
        ranges, starts, members = self._layout
        return self.terms, self.bumps, values, ranges, self.monomials, shift, starts, members

    @cached_property
    def _layout(self) -> tuple[Array, Indices, Indices]:
        """The ranges with their logarithmic spans; then the terms of the modes' own curves, as
        where each rate's begin in a list, and that list."""
        spans = 2 * np.arcsinh(self.ranges[:, 1] / self.ranges[:, 0])
        members = np.flatnonzero((self.kind > CONSTANT) & (self.kind < CROSS))
        members = members[np.argsort(self.rate[members], kind="stable")]
        starts = np.searchsorted(self.rate[members], np.arange(2 * self.modes + 1))
        return np.column_stack([self.ranges, spans]), starts, members

    def alone(self, mode: int, amplitudes: Array, parameter: float) -> tuple[Array, Array, Array]:
        """A mode's two rates (point, 2) while the others rest, their slopes by log a, and their
        derivatives (point, 2, term) by the values."""
        states = np.full((len(amplitudes), 2 * self.modes), SILENT)
        states[:, 2 * mode] = np.log(np.maximum(amplitudes, np.exp(SILENT)))
        rates, slopes, functions = kernels.rates_at(states, self.table(parameter))
        own = [2 * mode, 2 * mode + 1]
        factors = (self.rate == np.c_[own]) * self.among([mode]) * parameter ** self.terms[:, 3]
        return rates[:, own], slopes[:, own], functions[:, None] * factors

    def run(
        self,
        initial: Array,
        samples: int,
        parameter: float,
        shift: Array | None = None,
        most_steps: int = MOST_STEPS,
    ) -> Trajectory:
        """The trajectory from a state. Raises FloatingPointError if it runs away."""
        size, table = 2 * self.modes, self.table(parameter, shift)
        nodes = np.empty((most_steps, 1 + 2 * size))
        count = kernels.integrate(np.array(initial, dtype=float), float(samples), table, nodes)
        if not count or not np.isfinite(nodes[:count]).all():
            raise FloatingPointError("the flow runs away")
        times, states, rates = np.split(nodes[:count], [1, 1 + size], axis=1)
        return Trajectory(times[:, 0].copy(), states.copy(), rates.copy())
