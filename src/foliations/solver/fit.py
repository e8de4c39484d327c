"""One foliation's fit: growing segments, the stopping rules, and the best iterate."""

import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.trajectories import Trajectories
from foliations.model.description import Plan, Status
from foliations.model.foliation import Foliation
from foliations.model.parameters import FoliationParameters
from foliations.settings.schema import TrainingSettings
from foliations.solver.features import Features
from foliations.solver.levenberg_marquardt import LevenbergMarquardt
from foliations.solver.objective import Objective

# An early stage only has to bring the next one within reach.
_STAGE_TOLERANCE, _STAGE_STEPS = 0.1, 10
# It is so once its residual, if all of it were a drift in phase, would grow to no more than this
# share of the signal.
_WITHIN_REACH = 0.05
# Segments are too long for the model once its residual is this share of the signal, and this
# many times that of the stage before.
_LOST_SHARE, _LOST_FACTOR = 0.1, 2.0
_FIRST_RIDGE, _LEAST_RIDGE = 1e-4, 1e-14
_ROUNDING = 1e-16


@dataclass
class Standing:
    """Where a fit stands, in plain values and tensors."""

    status: Status = "running"
    steps: int = 0
    stage: int = 0
    last_stage: int = 0
    stage_steps: int = 0
    slow_steps: int = 0
    best_score: float = math.inf
    stale_steps: int = 0
    best: dict[str, Any] = field(default_factory=dict)  # the iterate of the best score
    fallback: dict[str, Any] = field(default_factory=dict)  # parameters after the stage before
    fallback_value: float = math.inf


class Fit:
    """Drives the solver. Without validation trajectories it runs to convergence."""

    def __init__(
        self,
        plan: Plan,
        start: Foliation,
        source: Features,
        validation: Trajectories,
        basis: ForcingBasis,
        settings: TrainingSettings,
    ) -> None:
        self.plan, self.validation, self.settings, self._basis = plan, validation, settings, basis
        self.parameters = FoliationParameters(start, plan.constraint)
        self.progress = Standing(last_stage=len(plan.segments) - 1)
        self.objective = Objective(start, source, self._ridge(), basis)
        self.solver = LevenbergMarquardt(self.parameters, self.objective)
        self._begin_stage(0)

    @property
    def finished(self) -> bool:
        """Whether a stopping rule has applied."""
        return self.progress.status != "running"

    @property
    def segment_length(self) -> int:
        """The length at which the fit ends."""
        return self.plan.segments[self.progress.last_stage]

    def run(self) -> Foliation:
        """Fit to the end, without Lightning."""
        while not self.finished:
            self.advance(self.solver.step)
        return self.parameters.foliation()

    def use_data(self, source: Features) -> None:
        """Go on from the present parameters with other training data."""
        self.objective = Objective(self.parameters.start, source, self._ridge(), self._basis)
        self.solver.objective = self.objective
        self.solver.use_segments(self.plan.segments[self.progress.stage])

    def stop(self) -> None:
        """End the fit before any stopping rule has applied."""
        if not self.progress.best:
            self._validate()
        self._finish("stopped")

    def advance(self, step: Callable[[], object]) -> None:
        """Take one step through `step`, then move on a stage or stop if it is time to."""
        progress, before = self.progress, self.solver.group["value"]
        step()
        value = self.solver.group["value"]
        progress.steps += 1
        progress.stage_steps += 1
        is_last = progress.stage == progress.last_stage
        tolerance = self.settings.tolerance if is_last else _STAGE_TOLERANCE
        is_slow = before - value <= tolerance * before
        progress.slow_steps = progress.slow_steps + 1 if is_slow else 0
        # A small gain under heavy damping may only mean that the step was cut short.
        needed = 1 if self.solver.is_undamped else 2
        settled = progress.slow_steps >= needed or value <= _ROUNDING * self.objective.energy
        if is_last:
            self._validate()
        stalled = progress.stale_steps >= self.settings.patience
        ended = settled or stalled or (not is_last and self._may_move_on(value))
        if progress.steps >= self.settings.max_steps and not (ended and is_last):
            self._finish("max_steps")
        elif ended and self._is_lost(value):
            self.parameters.load_state_dict(progress.fallback)
            progress.last_stage, progress.fallback_value = progress.stage - 1, math.inf
            self._begin_stage(progress.last_stage)
        elif ended and is_last:
            self._finish("converged" if settled else "validation_stop")
        elif ended:
            progress.fallback, progress.fallback_value = self.parameters.snapshot(), value
            self._begin_stage(progress.stage + 1)

    def _may_move_on(self, value: float) -> bool:
        present, following = self.plan.segments[self.progress.stage : self.progress.stage + 2]
        is_near = value * (following / present) ** 2 <= _WITHIN_REACH**2 * self.objective.energy
        # A step that needed damping is in a curved valley, which short segments cross faster.
        return (is_near and self.solver.is_undamped) or self.progress.stage_steps >= _STAGE_STEPS

    def _is_lost(self, value: float) -> bool:
        limit = _LOST_SHARE**2 * self.objective.energy
        return value > max(limit, _LOST_FACTOR**2 * self.progress.fallback_value)

    def _ridge(self) -> float:
        """The ridge falls to the plan's over the stages.

        While the map is far off, a free encoder would make up for it with huge terms.
        """
        stage, last, ridge = self.progress.stage, self.progress.last_stage, self.plan.ridge
        if stage == last or ridge >= _FIRST_RIDGE:
            return ridge
        return _FIRST_RIDGE * (max(ridge, _LEAST_RIDGE) / _FIRST_RIDGE) ** (stage / last)

    def _begin_stage(self, stage: int) -> None:
        progress = self.progress
        progress.stage, progress.stage_steps, progress.slow_steps = stage, 0, 0
        progress.best, progress.best_score, progress.stale_steps = {}, math.inf, 0
        self.objective.use_ridge(self._ridge())
        self.solver.use_segments(self.plan.segments[stage])

    def _validate(self) -> None:
        if not len(self.validation):
            return
        # Iterates are judged under the weights that they were fitted with.
        progress, columns = self.progress, self.parameters.start.columns
        score = self._score(self.validation.focused(columns, self.plan.focus))
        improved = score < (1 - self.settings.tolerance) * progress.best_score
        progress.stale_steps = 0 if improved else progress.stale_steps + 1
        if score < progress.best_score:
            progress.best_score = score
            progress.best = {
                "parameters": self.parameters.snapshot(),
                "initial_states": self.solver.group["initial_states"],
            }

    def _score(self, data: Trajectories) -> float:
        return self.parameters.foliation().compare(data.segmented(self.segment_length)).score

    def _finish(self, status: Status) -> None:
        self.progress.status = status
        if self.progress.best:
            self.parameters.load_state_dict(self.progress.best["parameters"])
            self.solver.group["initial_states"] = self.progress.best["initial_states"]
            if self.plan.focus:  # runs are ranked under the paper's weights
                self.progress.best_score = self._score(self.validation)

    def state(self) -> dict[str, Any]:
        """With the parameters' and the solver's state, enough to go on exactly."""
        return asdict(self.progress)

    def restore(self, state: dict[str, Any]) -> None:
        """Go on from `state`."""
        self.progress = Standing(**state)
        self.objective.use_ridge(self._ridge())
