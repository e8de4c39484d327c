"""Levenberg-Marquardt steps of the joint fit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from foliations.solver.damping import FIRST_DAMPING, Damped
from foliations.solver.joint.estimate import Estimate, Run, ScaledSignal, evaluate
from foliations.solver.joint.linearisation import Linearisation
from foliations.solver.joint.step import Step
from foliations.support.arrays import Array

MOST_STEPS = 6  # between two revisions of the model
_WORTH_A_STEP = 0.97  # the share of the objective that the last one left


class JointSolver(Damped):
    """Holds an estimate and its runs. It needs no PyTorch, so a search need not wait for that."""

    estimate: Estimate
    runs: list[Run]

    def __init__(self, signals: list[ScaledSignal], estimate: Estimate) -> None:
        Damped.__init__(self)
        self.signals, self.gain, self.has_failed = signals, np.inf, False
        self.restart(estimate)

    @property
    def loss(self) -> float:
        """The weighted sum of squares, without the priors."""
        return sum(run.loss for run in self.runs)

    def restart(self, estimate: Estimate, runs: list[Run] | None = None) -> None:
        """Go on from another estimate, or under other priors or weights."""
        self._hold(estimate, runs or evaluate(estimate, self.signals))
        self.group.update(value=objective(estimate, self.runs), damping=FIRST_DAMPING)

    def integrate_anew(self) -> None:
        """Replace runs that a review rescaled by those that a resumed fit would start from."""
        self.runs = evaluate(self.estimate, self.signals)
        self.group["value"] = objective(self.estimate, self.runs)

    def step(self, closure: Callable[[], Any] | None = None) -> float:
        """Lower the objective if any damping allows it, and return its value.

        `gain` is then its fall as a chi-squared: in units of the residual's level at the modes.
        A closure that returns a value has moved the estimate itself, in place of this step.
        """
        if closure is not None and (value := closure()) is not None:
            return value
        linear = Linearisation(self.estimate, self.signals, self.runs)
        before, unit = self.group["value"], float(np.median(self.estimate.noise.inflation))

        self.has_failed = True  # until some damping gives a step that is at least no worse

        def attempt(damping: float) -> tuple[float, tuple[Estimate, list[Run]]]:
            # The curves' terms are so nearly dependent that damping alone would freeze them long
            # before it shortened the step.
            length = (FIRST_DAMPING / damping) ** 0.4
            moved, paths = Step(linear, self.estimate, damping**2 * (1 - length)).take(length)
            runs = evaluate(moved, self.signals, paths)
            value = objective(moved, runs)
            self.has_failed = not value < before + unit
            return before if before < value < before + unit else value, (moved, runs)

        if outcome := self.descend(attempt, lambda: None, FIRST_DAMPING):
            self._hold(*outcome)
        self.gain = (before - self.group["value"]) / unit
        return self.group["value"]

    def prune(self, linear: Linearisation, terms: Array) -> None:
        """Remove the terms of a mask, with a step in which the others make up for them. Terms
        that cancel can only leave together. If that step fails, only those that are already 0
        are removed."""
        before, unit = self.group["value"], float(np.median(self.estimate.noise.inflation))
        try:
            with np.errstate(over="ignore", invalid="ignore"):
                moved, paths = Step(linear, self.estimate, 0.0).take(1.0, terms)
                moved = moved.only_terms(~terms)
                runs = evaluate(moved, self.signals, paths)
            slack = unit * np.count_nonzero(terms)
            if objective(moved, runs) < before + slack:
                self.restart(moved, runs)
                self.gain = (before - self.group["value"]) / unit
                return
        except (ValueError, FloatingPointError):
            pass
        unused = terms & (self.estimate.flow.values == 0)
        self.restart(self.estimate.only_terms(~unused), self.runs)
        self.step()

    def settle(self, share: float = _WORTH_A_STEP, most_steps: int = MOST_STEPS) -> None:
        """Take steps until one leaves more than this share of the objective."""
        for _ in range(most_steps):
            before = self.group["value"]
            if self.step() > share * before:
                break

    def _hold(self, estimate: Estimate, runs: list[Run]) -> None:
        self.estimate, self.runs = estimate, runs


def objective(estimate: Estimate, runs: list[Run]) -> float:
    """The loss plus the priors' penalty."""
    return sum(run.loss for run in runs) + estimate.penalty()
