"""What a run takes over from a process that began before it had loaded PyTorch."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from foliations.modal.dmd.stability import Stability
from foliations.records.recordings import Recordings
from foliations.solver.joint.joint_fit import Progress
from foliations.solver.joint.signals import Signals
from foliations.support.notes import Notes


@dataclass(frozen=True)
class Reading:
    """The records, and their signals if the joint fit is sure to take them as they are."""

    recordings: Recordings
    on_recordings: Notes
    signals: Signals | None
    on_signals: Notes


class HeadStart:
    """That process sends a `Reading`, each round's `Progress`, and the `Stability`.

    It may stop anywhere. The run does the rest itself, and so meets any error as usual.
    """

    def __init__(self, sent: Iterator[Any]) -> None:
        self._sent = sent

    @cached_property
    def reading(self) -> Reading | None:
        """Waits for it."""
        return next(self._sent, None)

    @cached_property
    def rounds(self) -> Iterator[Progress]:
        """Up to the one that ends the search."""
        for progress in self._sent if self.reading else ():
            yield progress
            if not progress.is_searching:
                return

    @cached_property
    def stability(self) -> Stability | None:
        """Waits for it."""
        return next((each for each in self._sent if isinstance(each, Stability)), None)
