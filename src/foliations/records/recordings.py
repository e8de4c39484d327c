"""Evenly sampled free decays, whether read from files, passed as arrays or simulated."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

from foliations.bases.forcing.basis import VariableKind
from foliations.support.arrays import Array

Role: TypeAlias = Literal["train", "validation", "test"]


@dataclass(frozen=True)
class Hit:
    """The hammer's force, from just before the impact up to a record's first sample."""

    force: Array  # (sample,), without its offset, in its own unit; `data.scale` does not apply
    step: float  # in seconds; the file's own, which need not be the records'
    lead: float  # the seconds from the first sample of `force` to the record's first
    unit: str = ""


@dataclass(frozen=True)
class Outline:
    """The envelope of samples that were cut from a record, kept only to be drawn."""

    time: Array  # (bin,), on the record's own axis
    low: Array  # (bin, channel)
    high: Array


@dataclass(frozen=True)
class Record:
    """One unbroken stretch of a decay. Stretches split at a gap share a `number`."""

    number: int  # from 1, as `data.test` counts
    name: str
    values: Array  # (sample, channel), finite, in the user's units
    forcing: Array  # (sample, variable); no columns for an autonomous system
    start: float = 0.0  # the time of the first sample, on the record's own axis
    role: Role = "train"
    usable: Array | None = None  # (sample,): false where clipped or spiked; None if all are sound
    hit: Hit | None = None  # with `data.force`; only the stretch that follows the impact has it
    cut: tuple[Outline, ...] = ()  # before and after the decay; only its first stretch has them


@dataclass(frozen=True)
class Recordings:
    """Records that share their step, channels and forcing variables."""

    records: tuple[Record, ...]
    dt: float
    channels: tuple[str, ...]
    units: tuple[str, ...]  # of each channel; empty where unknown
    variables: tuple[VariableKind, ...] = ()  # phases first, then a parameter or signals
    is_shaken: bool = False  # the signals are forces that go on, and nothing decays freely

    def with_role(self, *roles: Role) -> list[Record]:
        """The records that have one of the roles, in order."""
        return [record for record in self.records if record.role in roles]
