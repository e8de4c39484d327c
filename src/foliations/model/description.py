"""A foliation in plain values: its form, and how its fit went."""

from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

from foliations.settings.schema import Constraint, EncoderKind, MapKind

Status: TypeAlias = Literal[
    "running", "converged", "validation_stop", "max_steps", "stalled", "stopped"
]


@dataclass(frozen=True)
class Plan:
    """A `FoliationSettings` with nothing left open."""

    modes: list[int]
    encoder: EncoderKind
    encoder_order: int
    constraint: Constraint
    rank: int
    ridge: float
    map: MapKind
    map_order: int
    autonomous: bool
    knots: int
    segments: list[int]
    focus: float = 0.0

    @property
    def label(self) -> str:
        """Names the foliation in logs and folders."""
        first, last = self.modes[0], self.modes[-1]
        if len(self.modes) > 2 and last - first + 1 == len(self.modes):
            return f"modes_{first}_to_{last}"
        return ("mode_" if first == last else "modes_") + "_".join(map(str, self.modes))

    def describe(self) -> str:
        """The encoder and the map in a few words."""
        order = f" of order {self.map_order}" if self.map == "polynomial" else ""
        encoder = f"{self.encoder} encoder of order {self.encoder_order}"
        if self.encoder_order == 1:
            encoder = "linear encoder"
        return f"{self.map} map{order}, {encoder}" + (f" and rank {self.rank}" if self.rank else "")

    def as_setting(self) -> dict[str, Any]:
        """An entry of the `foliations` list."""
        return asdict(self)


@dataclass(frozen=True)
class Training:
    """How one foliation's fit went."""

    plan: Plan
    status: Status
    segment_length: int
    history: list[dict[str, float]]  # one row a step
    score: float | None  # the relative error on validation data
