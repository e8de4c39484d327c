"""The search for a shaker test's model. Each move fits a changed model, and keeps it if blocks of
the records that neither fit has seen show it to be better. The linear model is completed first."""

from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from foliations.model.shaken.driven_map import DrivenMap
from foliations.solver.fit import Status
from foliations.solver.shaken.additions import no_modes
from foliations.solver.shaken.changes import LINEAR_MOVES, MOVES, Move, more_modes
from foliations.solver.shaken.output_error import (
    DrivenEstimate,
    OutputError,
    block_sums,
    mean_square,
    observer_gain,
)
from foliations.solver.shaken.shaker_test import ShakerTest

_BETTER = 0.93  # of the held-out mean square, which a richer model must reach
_TRIAL, _FINAL = (5e-3, 12), (1e-3, 12)  # the gain that ends a fit, and its most steps
_FIRST_STEPS, _PROMISING = 3, (1 - _BETTER) / 2
_HOPELESS = 4.0  # times the held-out error: a plainer model that is still so far off is given up
# A real structure rewards ever richer models a little. So that a large one is fitted in minutes, a
# move counts as a further step of `training.max_steps` for each so many products.
_WORK_A_STEP = 4e9
_FAR_OFF = 0.02  # of the signal's power: a run that misses more is first held by an observer


@dataclass(frozen=True)
class Moves:
    """All that the search needs to go on."""

    estimate: DrivenEstimate
    error: float  # the held-out mean square
    linear: DrivenEstimate | None = None  # the best linear model, once it is complete
    linear_error: float = 1.0
    turn: int = 0  # the next move's place in the list, plainest first
    count: float = 0  # of the moves made, and of their work
    status: Status = "running"


STORED = DrivenEstimate, DrivenMap, Moves


class ShakerFit:
    """Drives the solver."""

    def __init__(self, test: ShakerTest, most_moves: int) -> None:
        self.test, self._searched, self._most_moves = test, test.thinned(), most_moves
        self.solver, start = OutputError(self._searched), no_modes(self._searched)
        self.power = mean_square(block_sums(self._searched, start, None, False), True)  # held out
        self.progress = Moves(start, self.power)

    @property
    def finished(self) -> bool:
        """Whether the last fit is done."""
        return self.progress.status != "running"

    def advance(self) -> float:
        """Make a move, and return the held-out error."""
        progress = self.progress
        moves = LINEAR_MOVES if progress.linear is None else MOVES
        if progress.count >= self._most_moves:
            self._finish("max_steps")
        elif not (progress.estimate.map.size or progress.count):
            self._move(more_modes)
        elif progress.turn < len(moves) and progress.estimate.map.size:
            self._move(moves[progress.turn])
        elif progress.linear is None and progress.estimate.map.size:
            self.progress = Moves(
                progress.estimate, progress.error, progress.estimate, progress.error
            )
        else:
            self._finish("converged")
        return self.progress.error

    def stop(self) -> None:
        """Finish with the present model."""
        self._finish("stopped")

    def _finish(self, status: Status) -> None:
        """Fit the model, and the linear one, to all the blocks."""
        solver, final = OutputError(self.test), []
        estimates = [self.progress.linear or self.progress.estimate, self.progress.estimate]
        for estimate in estimates[estimates[0] is estimates[1] :]:
            if self._searched is not self.test:
                estimate = replace(estimate, initial=np.zeros((len(self.test), estimate.map.size)))
            if estimate.map.size:
                solver.restart(estimate, takes_all=True)
                solver.settle(*_FINAL)
            final.append(solver.estimate if estimate.map.size else estimate)
        linear_error = self.progress.linear_error if self.progress.linear else self.progress.error
        self.progress = Moves(final[-1], self.progress.error, final[0], linear_error, status=status)

    def _move(self, move: Move) -> None:
        before = progress = self.progress
        self.solver.work, left = 0.0, (self._most_moves - before.count) * _WORK_A_STEP
        for start in move(self._searched, before.estimate):
            if self.solver.work > left:
                break
            is_plainer = len(start.map.values) < len(before.estimate.map.values)
            needed = progress.error * (_BETTER**-0.5 if is_plainer else _BETTER)
            with suppress(FloatingPointError, np.linalg.LinAlgError):
                if (error := self._fitted(start, is_plainer)) < needed:
                    progress = replace(progress, estimate=self.solver.estimate, error=error)
                    if is_plainer:
                        break
        turn = before.turn + 1 if progress is before else 0
        count = before.count + 1 + self.solver.work / _WORK_A_STEP
        self.progress = replace(progress, turn=turn, count=count)

    def _fitted(self, start: DrivenEstimate, is_plainer: bool) -> float:
        """Fit, and return the held-out error. A richer model that promises little is given up."""
        solver = self.solver
        solver.restart(start)
        is_like = not is_plainer and start.map.size == self.progress.estimate.map.size
        if is_like and solver.promised() < _PROMISING:
            return np.inf
        if start.map.laws and mean_square(solver.errors, False) > _FAR_OFF * self.power:
            solver.restart(start, observer_gain(self._searched, start))
            solver.settle(10 * _TRIAL[0], _TRIAL[1] // 2)
            errors = [
                mean_square(block_sums(self._searched, each, None, False), False)
                for each in (start, solver.estimate)
            ]
            start = solver.estimate if errors[1] < errors[0] else start
            solver.restart(start)
        is_settled = solver.settle(_TRIAL[0], _FIRST_STEPS)
        # Most of what a change can gain shows in the first steps.
        hopeful = self.progress.error * (_HOPELESS if is_plainer else _BETTER**0.5)
        if not is_settled and mean_square(solver.errors, True) < hopeful:
            solver.settle(*_TRIAL)
        # A plainer model that has come near is worth patience, as the likelier to be true.
        if (
            is_plainer
            and 1 < mean_square(solver.errors, True) / self.progress.error < _HOPELESS**0.5
        ):
            solver.settle(_FINAL[0], 3 * _TRIAL[1])
        return mean_square(solver.errors, True)
