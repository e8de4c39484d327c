"""Fitting a new mode's curves to its ridges: their log amplitudes and unwrapped phases.

Unwrapped phases cannot slip a cycle, so this converges from a constant frequency, even to one that
doubles. Given the amplitudes, the phases are linear in the frequency's terms.
"""

import numpy as np
from scipy.linalg import block_diag

from foliations.model.joint.flow import Trajectory
from foliations.model.joint.flow_kernels import BUMP, CONSTANT, MIXING, SILENT, rates_at
from foliations.model.joint.flow_sensitivities import sensitivities
from foliations.solver.joint.estimate import Estimate, ScaledSignal
from foliations.solver.joint.evidence.priors import (
    PRUNED_BELOW,
    TermVariances,
    is_optional,
    updated,
)
from foliations.solver.joint.search.ridges.ridge import Ridge
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky
from foliations.support.workers import in_parallel

_ITERATIONS = 8
_SWEEP = 0.02  # a usual change of frequency, from which the priors start
_PROGRESS = 0.9
_STRAY = 3.0  # standard errors, beyond which a frame has left its ridge
_LARGEST_STEP = 0.05  # root mean square, in log amplitude


class RidgeFit:
    """Changes the last mode of an estimate in place. `decay` is about that mode's rate."""

    def __init__(
        self,
        estimate: Estimate,
        signals: list[ScaledSignal],
        ridges: dict[int, Ridge],
        decay: float,
    ) -> None:
        self._estimate, self._signals, self._ridges, self._decay = estimate, signals, ridges, decay
        self._growth = growth = 2 * estimate.modes - 2
        flow = estimate.flow
        self._frequency = float(flow.values[(flow.rate == growth + 1) & (flow.kind == CONSTANT)][0])
        self._weights = np.concatenate([ridge.weights for ridge in ridges.values()])
        own = (flow.rate >= growth) & (flow.kind != MIXING)
        widths = np.where(flow.kind == BUMP, flow.bumps[:, 1], 1.0)
        sizes = np.hypot(decay, _SWEEP * self._frequency * (flow.rate % 2)) * widths**2
        estimate.variances[own] = sizes[own] ** 2
        self._own = own
        self._paths: dict[int, Trajectory] = {}  # by record, until the estimate changes

    def run(self, polishes: int, near: float) -> None:
        """Fit, and polish while the misfit is above `near` and falling."""
        self._start()
        misfit = self.misfit()
        for _ in range(polishes):
            if misfit < near:
                break
            # The phases correct the amplitudes, of which they are by far the better measure.
            self._step([self._growth, self._growth + 1])
            self._step([self._growth + 1])
            before, misfit = misfit, self.misfit()
            if misfit > _PROGRESS * before:
                break

    def _start(self) -> None:
        """The growth along the measured amplitudes, and then the frequency along the model's."""
        flow, growth, rows = self._estimate.flow, self._growth, []
        terms = np.flatnonzero(self._own & (flow.rate == growth))
        for record, ridge in self._ridges.items():
            times = np.unique(np.append(ridge.times[-1] * np.linspace(0, 1, 100) ** 2, ridge.times))
            states = np.full((len(times), growth + 2), SILENT)
            states[:, growth] = np.interp(times, *ridge.from_start())
            parameter = self._signals[record].parameter
            functions = rates_at(states, flow.table(parameter))[2][:, terms]
            steps = np.diff(times)[:, None] * (functions[1:] + functions[:-1]) / 2
            integrals = np.cumsum(steps, axis=0)[np.searchsorted(times, ridge.times) - 1]
            integrals *= parameter ** flow.terms[terms, 3]
            model = self._estimate.initial[record, growth] + integrals @ flow.values[terms]
            own = np.column_stack([integrals, np.ones(len(model)), ridge.times])
            rows.append((own, ridge.logarithm.real - model))
        self._regress(terms, [growth], rows)
        self._step([growth + 1])

    def misfit(self, ridges: dict[int, Ridge] | None = None) -> float:
        """The root mean square error of the complex logarithm, where the mode is loud."""
        squares = total = 0.0
        ridges = ridges or self._ridges
        for ridge, path in zip(ridges.values(), in_parallel(self._path, ridges), strict=True):
            errors = ridge.logarithm - path.of_mode(-1).at(ridge.times) @ [1, 1j]
            weights = ridge.weights * np.exp(ridge.logarithm.real)
            turns = np.round(np.average(errors.imag, weights=weights) / (2 * np.pi))
            squares += weights @ np.abs(errors - 2j * np.pi * turns) ** 2
            total += weights.sum()
        return float(np.sqrt(squares / total))

    def _step(self, rates: list[int]) -> None:
        """A Gauss-Newton step in the terms, initial values and shifts of these rates."""
        estimate, flow = self._estimate, self._estimate.flow
        terms = np.flatnonzero(self._own & np.isin(flow.rate, rates))
        local = len(flow.values) + np.append(rates, 2 * flow.modes + np.array(rates))
        unknowns = np.append(terms, local)

        def rows_of(record: int) -> tuple[Array, Array]:
            path, ridge, shift = self._path(record), self._ridges[record], estimate.shifts[record]
            slopes = sensitivities(flow, path, self._signals[record].parameter, shift, unknowns)
            own = slopes.dense(rates)[:, :, unknowns]
            node = np.clip(np.searchsorted(path.centres, ridge.times) - 1, 0, len(own) - 2)
            share = (ridge.times - path.centres[node]) / (np.diff(path.centres)[node] + 1e-9)
            own = own[node] + share[:, None, None] * (own[node + 1] - own[node])
            measured = np.column_stack([ridge.logarithm.real, ridge.logarithm.imag])
            errors = measured[:, np.array(rates) % 2] - path.at(ridge.times)[:, rates]
            return own.reshape(errors.size, -1), errors.ravel()

        self._regress(terms, rates, list(in_parallel(rows_of, self._ridges)))

    def _path(self, record: int) -> Trajectory:
        if record not in self._paths:
            estimate, signal = self._estimate, self._signals[record]
            initial, shift = estimate.initial[record], estimate.shifts[record]
            self._paths[record] = estimate.flow.run(initial, len(signal), signal.parameter, shift)
        return self._paths[record]

    def _regress(self, terms: Array, rates: list[int], parts: list[tuple[Array, Array]]) -> None:
        """Bayesian regression on rows of terms, then a record's initial values and its shifts."""
        estimate, flow, count = self._estimate, self._estimate.flow.only(terms), len(terms)
        place, records = np.ix_(list(self._ridges), rates), len(parts)
        local = block_diag(*(rows[:, count:] for rows, _ in parts))
        rows = np.hstack([np.vstack([rows[:, :count] for rows, _ in parts]), local])
        errors = np.concatenate([errors for _, errors in parts])
        shifts = estimate.shifts[place]
        present = np.append(flow.values, np.hstack([0 * shifts, shifts]))
        first = weights = np.repeat(self._weights, len(rates))
        sizes = np.full(flow.modes, self._frequency), np.full(flow.modes, self._decay)
        update, level = TermVariances(flow, *sizes, records, np.ones(flow.modes)), 1.0
        is_free = (flow.kind == CONSTANT) & (flow.terms[:, 3] == 0)
        variances, shift_variances = estimate.variances[terms], estimate.shift_variances[rates]
        for iteration in range(_ITERATIONS):
            of_record = np.append(np.full(len(rates), 1e-6), 1 / shift_variances)
            prior = np.append(~is_free / variances, np.tile(of_record, records))
            if iteration % 3 == 0:
                weighted = rows * weights[:, None]
                gram, pull = rows.T @ weighted, errors @ weighted
            matrix = gram / level + np.diag(prior)
            covariance = Cholesky(matrix, np.diag(matrix)).inverse()
            change = covariance @ (pull / level - prior * present)
            values, determined = present + change, 1 - prior * np.diag(covariance)
            squares = first * (errors - rows @ change) ** 2
            level = max(2 * float(np.median(squares)), 0.3)  # the median of chi-squared is a half
            weights = first / (1 + squares / (_STRAY**2 * level))
            variances = update(values[:count], variances, determined[:count])
            if records > 1:
                mean_square, fixed = (
                    each[count:].reshape(records, 2, -1)[:, 1].mean(axis=0)
                    for each in (values**2, determined)
                )
                small = 1e-3 * self._decay**2
                shift_variances = updated(mean_square, shift_variances, fixed, 1.0, small)
        if len(rates) > 1:
            moved = np.sqrt(np.average((rows[::2] @ change) ** 2, weights=self._weights))
            change *= _LARGEST_STEP / max(moved, _LARGEST_STEP)
        self._paths.clear()
        estimate.flow.values[terms] += change[:count]
        estimate.variances[terms], estimate.shift_variances[rates] = variances, shift_variances
        estimate.determined[terms] = determined[:count].clip(0, 1)
        own = change[count:].reshape(records, 2, -1)
        estimate.initial[place] += own[:, 0]
        estimate.shifts[place] += own[:, 1]

    def idle(self) -> Array:
        """A mask of the estimate's terms that the ridges leave without effect."""
        estimate = self._estimate
        is_small = np.abs(estimate.flow.values) < 1e-3 * self._decay
        return (
            self._own & is_optional(estimate.flow) & (estimate.determined < PRUNED_BELOW) & is_small
        )
