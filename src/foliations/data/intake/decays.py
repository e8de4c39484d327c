"""Find the free decays in a recording."""

from dataclasses import dataclass

from foliations.arrays import Array, Indices


@dataclass(frozen=True)
class Decay:
    """The samples `first` to `end` (exclusive) of one free decay, and why it is cut there."""

    first: int
    end: int
    before: str = ""  # what precedes it; empty if nothing was cut
    after: str = ""


def find_decays(values: Array, gaps: Indices, forced: bool) -> list[Decay]:
    """The free decays in (sample, channel)."""
    return [Decay(0, len(values))]
