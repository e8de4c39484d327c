"""What a run tells its user: errors, warnings and the reasons for automatic choices."""

from dataclasses import dataclass, field
from typing import Any


class FoliationsError(ValueError):
    """A mistake the user can correct. The message names the cause and what to change."""


class FoliationsWarning(UserWarning):
    """A reason to doubt a result."""


@dataclass(frozen=True)
class Choice:
    """An automatic choice. Setting the dotted `key` to the plain `value` repeats it."""

    key: str
    value: Any
    reason: str


@dataclass
class Notes:
    """Collects a run's remarks, so that no stage prints by itself."""

    choices: list[Choice] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def choose(self, key: str, value: Any, reason: str) -> None:
        """Record the value given to a setting that the user left open."""
        self.choices = [choice for choice in self.choices if choice.key != key]
        self.choices.append(Choice(key, value, reason))

    def extend(self, other: "Notes") -> None:
        """Record all that another has."""
        for choice in other.choices:
            self.choose(choice.key, choice.value, choice.reason)
        self.remarks += [text for text in other.remarks if text not in self.remarks]
        self.warnings += [text for text in other.warnings if text not in self.warnings]

    def remark(self, text: str) -> None:
        """Record something done to the data that casts no doubt on the result."""
        if text not in self.remarks:
            self.remarks.append(text)

    def warn(self, text: str) -> None:
        """Record a reason to doubt the result."""
        if text not in self.warnings:
            self.warnings.append(text)


class Interrupted(KeyboardInterrupt):
    """Training was stopped by a signal. Its checkpoints allow the run to go on."""

    def __init__(self, signal: int) -> None:
        super().__init__(f"interrupted by signal {signal}")
        self.signal = signal
