"""Levenberg-Marquardt on the error of a driven map's free run, in the recorded channels."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import torch
from scipy.linalg import block_diag, solve_discrete_are

from foliations.model.shaken.driven_map import DrivenMap, Rollout
from foliations.model.shaken.force_laws import EXPECTED, FIRST_HINGE, MIDDLE_SLIDER
from foliations.solver.damping import FIRST_DAMPING
from foliations.solver.levenberg_marquardt import DampedOptimizer
from foliations.solver.shaken.shaker_test import Series, ShakerTest
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky
from foliations.support.workers import in_parallel, row_blocks

_LEAST_DAMPING = 1e-10
_CHUNK = 2**17  # entries of the Jacobian that are held at once
# The residual is correlated over about so many values, so a prior counts as much more. A hinge's or
# a slider's weight is within about 1 of what is expected, and an initial state is about as large as
# the later ones.
_SHRINKAGE = 30.0


@dataclass(frozen=True)
class DrivenEstimate:
    """A map and each record's initial state (record, state)."""

    map: DrivenMap
    initial: Array


@dataclass(frozen=True)
class BlockSums:
    """The normal equations of one block, in the map's unknowns and its record's initial state."""

    record: int
    is_held_out: bool
    squares: float
    count: int  # of the values
    gram: Array
    pull: Array


def block_sums(
    test: ShakerTest,
    estimate: DrivenEstimate,
    gain: Array | None = None,
    differentiated: bool = True,
) -> list[BlockSums]:
    """Of one run through each record, which an observer's gain may pull to it."""
    driven, every = estimate.map, test.sampling.substeps
    count = (len(driven.values) + driven.size) * differentiated

    def of_record(record: int) -> list[BlockSums]:
        series, sums = test.each[record], []
        inputs = test.sampling.with_lags(series.forces, driven.lags)
        run = Rollout(driven, estimate.initial[record], every, differentiated)
        for block, is_held_out in series.blocks:
            squares, gram, pull = 0.0, np.zeros((count, count)), np.zeros(count)
            steps = inputs[every * block.start : every * block.stop]
            targets, usable = series.targets[block], series.usable[block]
            for rows in row_blocks(
                len(targets), max(_CHUNK // (count + 1) // targets.shape[1], 256)
            ):
                own = steps[every * rows.start : every * rows.stop]
                _, readings, slopes = run.advance(own, targets[rows], gain)
                left = ((targets[rows] - readings) * usable[rows, None]).ravel()
                slopes[~usable[rows]] = 0
                slopes = slopes.reshape(len(left), count)
                squares, gram, pull = (
                    squares + left @ left,
                    gram + slopes.T @ slopes,
                    pull + left @ slopes,
                )
            values = int(usable.sum()) * targets.shape[1]
            sums.append(BlockSums(record, is_held_out, float(squares), values, gram, pull))
        return sums

    return [own for sums in in_parallel(of_record, range(len(test))) for own in sums]


def mean_square(sums: list[BlockSums], is_held_out: bool | None) -> float:
    """In the blocks of one kind, or in all."""
    chosen = [own for own in sums if is_held_out in (None, own.is_held_out)]
    return sum(own.squares for own in chosen) / max(sum(own.count for own in chosen), 1)


def runs(
    test: ShakerTest, estimate: DrivenEstimate, gain: Array | None = None
) -> Iterator[tuple[Series, Array, Array]]:
    """Each record with the states (reading, state) of its run, and its residual."""
    for series, initial in zip(test.each, estimate.initial, strict=True):
        inputs = test.sampling.with_lags(series.forces, estimate.map.lags)
        run = Rollout(estimate.map, initial, test.sampling.substeps)
        states, readings, _ = run.advance(inputs, series.targets, gain)
        yield series, states, (series.targets - readings) * series.usable[:, None]


def observer_gain(test: ShakerTest, estimate: DrivenEstimate) -> Array:
    """Kalman's (state, component), for an unknown force as strong as the known one."""
    driven = estimate.map
    factors = np.exp(test.sampling.substeps * driven.exponents)
    turn = block_diag(*([[own.real, -own.imag], [own.imag, own.real]] for own in factors))
    power = np.mean(np.vstack([states for _, states, _ in runs(test, estimate)]) ** 2, axis=0)
    stirring = np.diag(power * (1 - np.abs(factors) ** 2).repeat(2) + 1e-12)
    seen, noise = driven.readout[:, : driven.size], np.eye(len(driven.readout))
    covariance = solve_discrete_are(turn.T, seen.T, stirring, noise)
    return np.ascontiguousarray(
        np.linalg.solve(seen @ covariance @ seen.T + noise, seen @ covariance).T
    )


class OutputError(DampedOptimizer):
    """Holds an estimate. The unknowns come and go, so the torch parameter `shared` is a copy."""

    estimate: DrivenEstimate
    errors: list[BlockSums]  # without the normal equations
    _sums: list[BlockSums]

    def __init__(self, test: ShakerTest) -> None:
        self.shared = torch.nn.Parameter(torch.zeros(0, dtype=torch.float64), requires_grad=False)
        super().__init__([self.shared])
        self.test, self.work = test, 0.0  # the products spent on normal equations

    @property
    def sums(self) -> list[BlockSums]:
        """The normal equations. They cost many runs, so they wait until a step needs them."""
        if not self._sums:
            self._sums = block_sums(self.test, self.estimate, self._gain)
            self.work += sum(own.count * own.gram.size for own in self._sums)
        return self._sums

    def restart(
        self, estimate: DrivenEstimate, gain: Array | None = None, takes_all: bool = False
    ) -> None:
        """Go on from there. Unless it `takes_all` the blocks, the held-out ones do not count."""
        self._gain, self._takes_all = gain, takes_all
        self._free = np.flatnonzero(
            np.append(_is_free(estimate.map), np.ones(estimate.initial.size))
        )
        self._hold(estimate, block_sums(self.test, estimate, gain, False))
        driven = estimate.map
        functions = np.nonzero(driven.is_used)[1]
        is_local = functions >= FIRST_HINGE
        self._prior = np.zeros(len(driven.values) + estimate.initial.size)
        self._prior[len(driven.values) - len(is_local) : len(driven.values)] = is_local
        # A free initial state would let a pole without damping pass a steady tone off as a mode.
        resting = replace(estimate, initial=0 * estimate.initial)
        power = np.mean(
            np.vstack([states for _, states, _ in runs(self.test, resting)]) ** 2, axis=0
        )
        self._prior[len(driven.values) :] = np.tile(1 / (power + 1e-300), len(self.test))
        self._expected = np.zeros(len(self._prior))
        self._expected[len(driven.values) - len(is_local) : len(driven.values)] = EXPECTED[
            functions
        ]
        self._prior *= _SHRINKAGE * mean_square(self.errors, False)
        self.group.update(value=self._objective(estimate, self.errors), damping=10 * FIRST_DAMPING)

    def step(self, closure: Callable[[], Any] | None = None) -> float:  # type: ignore[override]
        """Lower the objective if any damping allows it, and return its value. A closure that
        returns a value has moved the estimate itself, in place of this step."""
        if closure is not None and (value := closure()) is not None:
            return value
        matrix, pull = self._equations(self._counted(self.sums))
        diagonal = _positive_diagonal(matrix)

        def attempt(damping: float) -> tuple[float, tuple[DrivenEstimate, list[BlockSums]]]:
            moved = self._moved(
                Cholesky(matrix + np.diag(damping * diagonal), diagonal).solve(pull)
            )
            sums = block_sums(self.test, moved, self._gain, False)
            return self._objective(moved, sums), (moved, sums)

        if outcome := self.descend(attempt, lambda: None, _LEAST_DAMPING):
            self._hold(*outcome)
        return self.group["value"]

    def settle(self, gain: float, most_steps: int) -> bool:
        """Take steps until one gains less than this share. Returns whether that has happened."""
        for _ in range(most_steps):
            before, damping = self.group["value"], self.group["damping"]
            # A small gain says nothing while the damping can still fall.
            is_small = self.step() > (1 - gain) * before
            if is_small and (damping < FIRST_DAMPING or self.group["damping"] >= damping / 10):
                return True
        return False

    def promised(self) -> float:
        """The share of the objective that a Gauss-Newton step expects to gain."""
        matrix, pull = self._equations(self._counted(self.sums))
        diagonal = _positive_diagonal(matrix)
        factor = Cholesky(matrix + np.diag(1e-8 * diagonal), diagonal)
        return float(pull @ factor.solve(pull) / self.group["value"])

    def jackknife(self) -> Array:
        """How the map's unknowns move (block, unknown) when each block is left out, scaled so that
        their products sum to the covariance. It holds for a coloured residual, and for misfit."""
        whole, pull = self._equations(self.sums)
        diagonal, count = _positive_diagonal(whole), len(self.sums)
        moves = np.zeros((count, len(self._prior)))
        for move, block in zip(moves, self.sums, strict=True):
            gram, own = self._equations([block], with_prior=False)
            matrix = whole - gram + np.diag(1e-8 * diagonal)
            move[self._free] = Cholesky(matrix, diagonal).solve(pull / count - own)
        return moves[:, : len(self.estimate.map.values)] * np.sqrt(1 - 1 / count)

    def _counted(self, sums: list[BlockSums]) -> list[BlockSums]:
        return [own for own in sums if self._takes_all or not own.is_held_out]

    def _objective(self, estimate: DrivenEstimate, sums: list[BlockSums]) -> float:
        penalty = float(self._prior @ (_values(estimate) - self._expected) ** 2)
        return sum(own.squares for own in self._counted(sums)) + penalty

    def _equations(self, sums: list[BlockSums], with_prior: bool = True) -> tuple[Array, Array]:
        """In the free unknowns."""
        prior, size = self._prior * with_prior, self.estimate.map.size
        matrix, pull = np.diag(prior), prior * (self._expected - _values(self.estimate))
        shared = len(prior) - self.estimate.initial.size
        for record in {own.record for own in sums}:
            places = np.append(np.arange(shared), shared + record * size + np.arange(size))
            matrix[np.ix_(places, places)] += sum(own.gram for own in sums if own.record == record)
            pull[places] += sum(own.pull for own in sums if own.record == record)
        return matrix[np.ix_(self._free, self._free)], pull[self._free]

    def _moved(self, change: Array) -> DrivenEstimate:
        values, (records, size) = _values(self.estimate), self.estimate.initial.shape
        values[self._free] += change
        driven = self.estimate.map.with_values(values[: -records * size])
        # Every pole decays, which keeps every run bounded.
        rates = np.minimum(driven.exponents.real, self.estimate.map.exponents.real / 4)
        driven = replace(driven, exponents=rates.clip(max=-1e-9) + 1j * driven.exponents.imag)
        return DrivenEstimate(driven, values[-records * size :].reshape(records, size))

    def _hold(self, estimate: DrivenEstimate, errors: list[BlockSums]) -> None:
        self.estimate, self.errors, self._sums = estimate, errors, []
        self.shared.data = torch.from_numpy(estimate.map.values)


def _positive_diagonal(matrix: Array) -> Array:
    """The scale of each unknown's damping, also for one that the records do not feel."""
    return matrix.diagonal() + 1e-12 * matrix.diagonal().mean()


def _values(estimate: DrivenEstimate) -> Array:
    return np.append(estimate.map.values, estimate.initial)


def _is_free(driven: DrivenMap) -> Array:
    """A mask of the unknowns. Each mode's strongest drive sets its scale and phase, and each part's
    largest weight and share of a state set the scales of its force and its stretch."""
    free = driven.with_values(np.ones(len(driven.values)))
    strongest = np.abs(driven.drives[:, : driven.forces]).argmax(axis=1)
    free.drives[np.arange(len(strongest)), strongest] = 0
    for part, law in enumerate(driven.laws):
        free.weights[
            part, MIDDLE_SLIDER if law == "joint" else np.abs(driven.weights[part]).argmax()
        ] = 0
        if law != "piecewise linear":  # whose knots move to a gap by that scale
            free.stretches[part, np.abs(driven.stretches[part, : driven.size]).argmax()] = 0
    return free.values > 0
