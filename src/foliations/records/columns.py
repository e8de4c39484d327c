"""A table with its columns sorted, and the settings that name columns."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.readers import Heading
from foliations.settings.schema import Column, DataSettings
from foliations.support.arrays import Array


@dataclass(frozen=True)
class Source:
    """A table with its columns sorted. It may still hold gaps, faults and several hits."""

    name: str
    time: Array  # (sample,), seconds
    values: Array  # (sample, channel)
    headings: tuple[Heading, ...]
    phases: Array  # (sample, variable)
    others: Array  # (sample, variable): a parameter column, then forcing signals
    step: float = 0.0  # as stated; otherwise known once the time axis is fitted
    force: Array | None = None  # (sample,): the hammer's column, which is no channel
    force_unit: str = ""
    is_shaken: bool = False  # its forces go on, and are the last of `others`
    derived: frozenset[str] = frozenset()  # the names of columns that were left out as such
    in_ticks: bool = False  # the unit of `time` is unknown, and `data.dt` is to give it

    def rows(self, rows: Any) -> "Source":
        """The same source with only some samples."""
        return replace(
            self,
            time=self.time[rows],
            values=self.values[rows],
            phases=self.phases[rows],
            others=self.others[rows],
            force=None if self.force is None else self.force[rows],
        )


def as_list(setting: Any) -> list[Any]:
    """A setting that may be absent, one value or several, as a list."""
    if setting is None:
        return []
    return [setting] if isinstance(setting, str) or np.ndim(setting) == 0 else list(setting)


def parameter_column(data: DataSettings) -> list[Column]:
    """The parameter's column, unless its values are given."""
    return [data.parameter] if isinstance(data.parameter, int | str) else []


def input_columns(data: DataSettings) -> list[Column]:
    """The columns that the settings name as inputs to the structure."""
    inputs = as_list(data.phase) + as_list(data.forcing_signals) + as_list(data.force)
    return inputs + parameter_column(data)
