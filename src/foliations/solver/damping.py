"""The damping schedule of Levenberg-Marquardt, for any least-squares problem."""

from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

Outcome = TypeVar("Outcome")

# Relative to the diagonal of the normal equations: from Gauss-Newton up to rounding, to a
# gradient step too short to matter.
FIRST_DAMPING, LEAST_DAMPING, MOST_DAMPING = 1e-6, 1e-13, 1e4
_RAISE, _LOWER = 10, 30  # lowering faster than raising returns quickly to Gauss-Newton steps
_ROUNDING = 1e-9  # of a sum of squares


class Damped:
    """A subclass linearises its problem in `step`, and hands the trial steps to `descend`.

    It sets the objective's `value` before the first step, and whenever its objective changes.
    """

    def __init__(self) -> None:
        self._state = {"damping": FIRST_DAMPING, "value": np.inf}

    @property
    def group(self) -> dict[str, Any]:
        """The solver's state. `value` is the objective at the present parameters."""
        return self._state

    @property
    def is_undamped(self) -> bool:
        """Whether the steps are, in effect, Gauss-Newton's."""
        return self.group["damping"] < FIRST_DAMPING

    def descend(
        self,
        attempt: Callable[[float], tuple[float, Outcome]],
        undo: Callable[[], object],
        least_damping: float = LEAST_DAMPING,
    ) -> Outcome | None:
        """Raise the damping until a step lowers the objective. Returns its outcome, or None.

        `attempt(damping)` moves the parameters, and gives the new objective and whatever else the
        caller needs if the step is kept. `undo` moves them back. A step that overflows, or whose
        equations are not positive definite, is rejected like one that goes uphill.
        """
        damping = self.group["damping"]
        while damping <= MOST_DAMPING:
            try:
                with np.errstate(over="ignore", invalid="ignore"):
                    value, outcome = attempt(damping)
            except (ValueError, FloatingPointError):  # LinAlgError is a ValueError
                value = np.inf
            if value < self.group["value"]:
                self.group.update(value=float(value), damping=max(damping / _LOWER, least_damping))
                return outcome
            undo()
            if value <= self.group["value"] * (1 + _ROUNDING):
                break
            damping *= _RAISE
        return None
