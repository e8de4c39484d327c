"""Name a table's columns, and find those that a setting means."""

import difflib
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from foliations.readers import Heading, Signal
from foliations.readers.table import parse_heading
from foliations.records.fields import MOST_SENSORS
from foliations.records.sorting.runs import Run
from foliations.settings.schema import Column
from foliations.support.notes import FoliationsError


def with_names(signals: Sequence[Signal], runs: list[Run]) -> list[Heading]:
    """Within each run, number the signals that have no name, and tell apart those sharing one."""
    result = [signal.heading for signal in signals]
    for run in runs:
        names = Counter(heading.name for heading in run.values())
        labels = Counter(heading.label for heading in run.values())
        for position, (column, heading) in enumerate(run.items(), 1):
            name = heading.name or str(position)
            if heading.name and names[name] > 1:
                name = heading.label if labels[heading.label] == 1 else f"{name}_{position}"
            result[column] = replace(heading, name=name)
    return result


@dataclass(frozen=True)
class Columns:
    """A table's headings, indexed by name."""

    headings: Sequence[Heading]

    @cached_property
    def _index(self) -> dict[tuple[str, ...], list[int]]:
        index = defaultdict(list)
        for column, heading in enumerate(self.headings):
            name, label = heading.name, heading.label
            exact = {("exact", name), ("exact", label)}
            folded = {("folded", name.casefold()), ("folded", label.casefold())}
            for key in (*exact, *folded, ("with unit", name.casefold(), heading.unit)):
                index[key].append(column)
        return dict(index)

    @property
    def listing(self) -> str:
        """The columns with their numbers, for a message."""
        listed = ", ".join(
            f"{number} {heading.name!r}" if heading.name else str(number)
            for number, heading in enumerate(self.headings[:MOST_SENSORS], 1)
        )
        more = len(self.headings) - MOST_SENSORS
        return f"{listed} and {more} more" if more > 0 else listed

    def matches(self, column: Column) -> list[int]:
        """The columns with this number, or this name with or without a unit; exact names first."""
        if not isinstance(column, str):
            return [column - 1] if 1 <= column <= len(self.headings) else []
        wanted = parse_heading(column)
        return (
            self._index.get(("exact", column))
            or self._index.get(("folded", wanted.label.casefold()))
            or self._index.get(("with unit", wanted.name.casefold(), wanted.unit), [])
        )

    def find(self, table: str, key: str, column: Column) -> list[int]:
        """The matches of a column that the setting `key` names; there must be one."""
        if found := self.matches(column):
            return found
        names = [heading.name for heading in self.headings]
        close = difflib.get_close_matches(column, names, 1) if isinstance(column, str) else []
        hint = f" Did you mean {close[0]!r}?" if close else ""
        raise FoliationsError(
            f"{key}: {table} has no column {column!r}.{hint} The columns are: {self.listing}."
        )
