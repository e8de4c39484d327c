"""Levenberg-Marquardt steps with variable projection, as a PyTorch optimiser."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import torch

from foliations.model.foliation import Comparison
from foliations.model.initial_states import follow
from foliations.model.parameters import Change, FoliationParameters
from foliations.solver.damping import FIRST_DAMPING, LEAST_DAMPING, Damped
from foliations.solver.objective import Objective, Point
from foliations.solver.sums import flat
from foliations.support.arrays import Array

# Low-rank steps overshoot more often, and each trial on the way back up costs a Gram matrix.
_LEAST_LOW_RANK_DAMPING = 1e-8
# The map's roughness is weighted by the residual, so it decides only where the data say little and
# vanishes for exact data. It never costs more than this share of it: a kink in the data wins.
_MOST_PENALTY = 0.1
_ROUGHLY = 1e-2  # the tolerance of a stage's initial states, which its steps go on to refine


class DampedOptimizer(Damped, torch.optim.Optimizer):
    """Keeps its state in the parameter group, which is part of a checkpoint."""

    def __init__(self, parameters: Iterable[torch.Tensor]) -> None:
        Damped.__init__(self)
        torch.optim.Optimizer.__init__(self, parameters, self._state)

    @property
    def group(self) -> dict[str, Any]:
        return self.param_groups[0]


class LevenbergMarquardt(DampedOptimizer):
    """One full-batch step for each call of `step`. A step that overflows is a rejected step.

    The segments, their initial states and the damping live in the parameter group, so they are
    part of a checkpoint.
    """

    def __init__(self, parameters: FoliationParameters, objective: Objective) -> None:
        super().__init__(parameters.parameters())
        self.fitted, self.objective = parameters, objective

    def use_segments(self, length: int) -> None:
        """Cut the data anew, and start each segment from its best initial state."""
        segments = self.objective.data.segmented(length)
        foliation = self.fitted.foliation()
        encoded = self.objective.source.combined(flat(foliation))
        predicted = follow(foliation.conjugate_map, encoded, segments, _ROUGHLY)
        comparison = Comparison(encoded, predicted, segments.weight)
        initial = predicted[segments.bounds[:-1]]
        # A longer segment starts with a larger residual, which is no evidence of more noise.
        noise = min(2 * comparison.loss, self.group["value"])
        self.group.update(
            bounds=torch.tensor(segments.bounds),
            smoothing=self._smoothing(noise),
            damping=min(self.group["damping"], FIRST_DAMPING),
        )
        self._accept(initial, *self.objective.project(self._point(initial)))

    def step(self, closure: Callable[[], Any] | None = None) -> float:  # type: ignore[override]
        """Lower the objective if any damping allows it, and return its value."""
        if closure is not None:
            closure()
        initial = self.group["initial_states"].numpy()
        if self.group["smoothing"] > 2 * (smoothing := self._smoothing(self.group["value"])):
            self.group["smoothing"] = smoothing
            self._accept(initial, *self.objective.project(self._point(initial)))
        before = self.fitted.snapshot()
        tangents = self.fitted.orthogonal.tangents()
        with np.errstate(over="ignore", invalid="ignore"):
            equations = self.objective.linearise(self._point(initial), tangents)
        cuts = np.cumsum([tangents.shape[2], self.fitted.conjugate_map.numel()])

        def attempt(damping: float) -> tuple[float, tuple[Array, float, Array]]:
            shared, moved = equations.solve(damping)
            self.fitted.move(Change(*np.split(np.asarray_chkfinite(shared), cuts)))
            value, change = self.objective.project(self._point(initial + moved))
            return value, (initial + moved, value, change)

        least = _LEAST_LOW_RANK_DAMPING if equations.angles else LEAST_DAMPING
        if kept := self.descend(attempt, lambda: self.fitted.load_state_dict(before), least):
            self._accept(*kept)
        return self.group["value"]

    def comparison(self) -> Comparison:
        """The training data beside the trajectories that the solver holds."""
        data, point = self.objective.data, self._point(self.group["initial_states"].numpy())
        encoded = self.objective.source.combined(flat(point.foliation))
        return Comparison(encoded, self.objective.rollout(point), data.weight)

    def _smoothing(self, residual: float) -> float:
        rough = self.objective.roughness @ self.fitted.conjugate_map.detach().numpy()
        return float(residual / (1 + rough @ rough / _MOST_PENALTY)) if rough.size else 0.0

    def _point(self, initial_states: Array) -> Point:
        bounds = self.group["bounds"].numpy()
        return Point(self.fitted.foliation(), initial_states, bounds, self.group["smoothing"])

    def _accept(self, initial_states: Array, value: float, change: Array) -> None:
        self.fitted.eliminated.data += torch.tensor(change).view_as(self.fitted.eliminated)
        self.group.update(initial_states=torch.tensor(initial_states), value=value)
