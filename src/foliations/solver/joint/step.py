"""One Gauss-Newton step of the joint fit, kept to where its linearisation holds.

A lightly damped mode's phase is the integral of its frequency along its amplitude, over thousands
of cycles, so the valley of the loss is narrow and curved. A step is therefore corrected until the
trajectories are those that it promised. A mode whose promise cannot be kept takes a shorter step,
so that it does not spoil that of the others. None of this takes a pass over the samples.
"""

from dataclasses import dataclass

import numpy as np

from foliations.model.joint.flow import MOST_STEPS, Trajectory
from foliations.model.joint.flow_kernels import MIXING
from foliations.solver.joint.estimate import Estimate
from foliations.solver.joint.linearisation import Linearisation
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky

_CORRECTIONS, _ATTEMPTS = 2, 3
_MIXING_FACTOR, _LEAST_MIXING = 2.5, 0.03
_FINER = 8  # times the steps of the integrator: a trajectory that needs more has run away
_SLACK = 10.0  # of chi-squared, which the next step will mend
_TRUSTED = 0.7  # the root mean square change of a mode's complex logarithm in one step
_KEPT = 0.25  # of the promised change's sum of squares, by which a trajectory may miss it


@dataclass(frozen=True)
class _Outcome:
    estimate: Estimate
    paths: list[Trajectory]
    missed: Array  # (mode,): what the departure from the promise adds to the loss
    errors: list[Array]  # that departure in each record (step, state)


class Step:
    """A step from `start`, which has the linearisation's unknowns and may have other priors."""

    def __init__(self, linear: Linearisation, start: Estimate, damping: float) -> None:
        self._linear, self._start = linear, start
        self._priors = start.priors()
        self._system = linear.eliminated(self._priors, damping)
        self._information = [np.einsum("sii->si", sums.curvature) for sums in linear.sums]

    def take(
        self, length: float, removed: Array | None = None
    ) -> tuple[Estimate, list[Trajectory]]:
        """The estimate after this share of the step. The terms of the mask `removed` go to 0."""
        start, flow = self._start, self._start.flow
        removed = np.zeros(len(flow.values), bool) if removed is None else removed
        tone = start.decoder.free[0]
        involved = (start.decoder.orders[tone] != 0) | (start.decoder.profiles[tone] != 0)
        is_mixed = np.isin(np.arange(start.modes), flow.rate[flow.kind == MIXING] // 2)
        reach, limit = np.ones(start.modes), np.ones(start.modes)
        for attempt in range(_ATTEMPTS):
            step = self._direction(length, removed, reach)
            shares = limit * self._trusted_shares(self._promised(step))
            shared, local = start.parted(step)
            by_term = np.where(removed, 1.0, shares[flow.rate // 2])
            shared *= np.append(by_term, np.where(involved, shares, 1).min(axis=1))
            local[:, : 4 * start.modes] *= np.tile(np.repeat(shares, 2), 2)
            promised = self._promised(step)
            try:
                outcome = self._corrected(step, promised)
            except FloatingPointError:
                if attempt == _ATTEMPTS - 1:
                    raise
                # The faintest modes are the likeliest to have run away.
                clarity = (
                    self._sums_of_squares([np.ones(1)] * len(promised)) / start.noise.inflation
                )
                limit, reach = limit * np.where(clarity <= np.median(clarity), 0.1, 1), reach / 4
                continue
            allowed = _KEPT * self._sums_of_squares(promised) + _SLACK * start.noise.inflation
            if (outcome.missed <= allowed).all():
                break
            cut = np.where(
                outcome.missed > allowed, np.sqrt(allowed / (2 * outcome.missed + 1e-300)), 1
            )
            # A phase average is the least linear of the unknowns, so it is held back first.
            reach, limit = reach * cut, limit * np.where(is_mixed & (attempt == 0), 1.0, cut)
        return outcome.estimate, outcome.paths

    def _direction(self, length: float, removed: Array, reach: Array) -> Array:
        """The Gauss-Newton step, with each share of a phase average changing by at most a factor
        `_MIXING_FACTOR ** reach[mode]`."""
        start, system = self._start, self._system
        whole_pull = length * (self._linear.pull - self._priors * start.unknowns)
        pull, flow = system.reduced(whole_pull), start.flow
        terms, factor = slice(len(flow.values)), _MIXING_FACTOR ** reach[flow.rate // 2]
        bounds = (flow.values + _LEAST_MIXING) * np.array([1 / factor, factor]) - _LEAST_MIXING
        bounds = np.where(flow.kind == MIXING, np.maximum(bounds, 0), [[-np.inf], [np.inf]])
        held, fixed = np.zeros(len(pull), bool), np.zeros(len(pull))
        held[terms], fixed[terms] = removed, -flow.values * removed
        while True:
            self._free, core = np.flatnonzero(~held), fixed.copy()
            matrix = system.matrix.take(self._free, 0).take(self._free, 1)
            self._factor = Cholesky(matrix, system.diagonal[self._free])
            core[self._free] = self._factor.solve((pull - system.matrix @ fixed)[self._free])
            allowed = np.clip(core[terms], *(bounds - flow.values))
            beyond = (allowed != core[terms]) & ~held[terms]
            if not (beyond & np.isfinite(allowed)).any():
                return system.completed(core, whole_pull)
            held[terms] |= beyond
            fixed[terms] += allowed * beyond

    def _promised(self, step: Array) -> list[Array]:
        """The change of each record's states (step, state), to first order."""
        terms, size = len(self._start.flow.values), 4 * self._start.modes
        shared, local = self._start.parted(step)
        return [
            sums.sensitivities.times(np.append(shared[:terms], own[:size]))
            for sums, own in zip(self._linear.sums, local, strict=True)
        ]

    def _sums_of_squares(self, changes: list[Array]) -> Array:
        """What changes of the states do to the weighted channels (mode,)."""
        pairs = zip(self._information, changes, strict=True)
        total = np.sum([np.sum(weight * change**2, axis=0) for weight, change in pairs], axis=0)
        return total.reshape(-1, 2).sum(axis=1)

    def _trusted_shares(self, promised: list[Array]) -> Array:
        """The share (mode,) of a step within which each mode's linearisation holds."""
        whole = self._sums_of_squares([np.ones(1)] * len(promised)) / 2 + 1e-300
        size = np.sqrt(self._sums_of_squares(promised) / whole)
        for sums, change in zip(self._linear.sums, promised, strict=True):
            # Where a mode has died the loss is blind, and a step could bring it back to life.
            depth = np.maximum(-sums.path.central[:, ::2], 0) + 1
            size = np.maximum(size, (change[:, ::2] / depth).max(axis=0))
        return _TRUSTED / np.maximum(size, _TRUSTED)

    def _corrected(self, step: Array, promised: list[Array]) -> _Outcome:
        """Repeat the solve on the trajectories' departure from the linear prediction, which is a
        second-order correction of the step."""
        linear, system, best = self._linear, self._system, self._outcome(step, promised)
        enough = self._start.noise.inflation + 1e-3 * self._sums_of_squares(promised)
        for _ in range(_CORRECTIONS):
            if (best.missed < enough).all():
                break
            pulls = (linear.pull_of(*each) for each in enumerate(best.errors))
            pull, change = linear.gathered(enumerate(pulls)), np.zeros(len(system.matrix))
            change[self._free] = self._factor.solve(system.reduced(pull)[self._free])
            step = step + system.completed(change, pull)
            try:
                outcome = self._outcome(step, promised)
            except FloatingPointError:
                break
            if not outcome.missed.sum() < best.missed.sum():
                break
            best = outcome
        return best

    def _outcome(self, step: Array, promised: list[Array]) -> _Outcome:
        moved = self._start.moved(step)
        steps = _FINER * max(len(sums.path.times) for sums in self._linear.sums)
        paths, errors = moved.paths(self._linear.signals, min(steps, MOST_STEPS)), []
        for sums, path, change in zip(self._linear.sums, paths, promised, strict=True):
            error = sums.path.central + change - path.at(sums.path.centres)
            # A promise of more than a radian lies outside the linearisation.
            error *= np.repeat(np.hypot(change[:, ::2], change[:, 1::2]) < 1, 2, axis=1)
            errors.append(error)
        return _Outcome(moved, paths, self._sums_of_squares(errors), errors)
