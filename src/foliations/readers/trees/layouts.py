"""Recognise the records among the variables of a MAT, NPZ or HDF5 file."""

import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.readers.guards import require_room_for
from foliations.readers.stamps import is_frequency_axis, is_time, owner, rises, without_twins
from foliations.readers.table import (
    Heading,
    Request,
    Signal,
    Table,
    named_after_file,
    parse_heading,
)
from foliations.readers.trees.datasets import (
    axis_of,
    heading_of,
    load,
    own_axis,
    signals_of,
    stated_axes,
)
from foliations.readers.trees.tree import Variable, natural_key
from foliations.readers.trees.vendors import Channel, vendor_channels
from foliations.readers.vocabulary import (
    likeliest,
    names_a_channel,
    split_run,
    time_mark,
    time_unit,
)
from foliations.support.notes import FoliationsError, Notes

_EXPORT = (
    "Save its contents as plain arrays: in MATLAB, copy the time and the signals to t and x, and "
    "call save('hit.mat', 't', 'x'); in pandas, call to_csv or to_parquet. In HDF5, use gzip or "
    "no compression."
)


def tables_from_tree(name: str, tree: Any, request: Request, notes: Notes) -> list[Table]:
    """One table for each record in the file `name`."""
    root = Variable(tree)
    chosen = root.find(request.variable or "")
    objects = root.objects()
    is_object = any(each.objects() and not each.holds_signal for each in chosen)
    if is_object or (objects and not root.holds_signal):
        raise FoliationsError(f"{name} holds {objects}, which cannot be read. {_EXPORT}")
    if not root.holds_signal:
        raise FoliationsError(
            f"{name} holds no array long enough to be a signal, only: {root.listing()}. "
            "Save the time histories."
        )
    if not chosen:
        raise FoliationsError(
            f"{name} has no variable {request.variable!r}. Set data.variable to one of: "
            f"{root.listing()}."
        )
    if objects and request.variable is None:
        notes.remark(f"{name}: objects that cannot be read were left out: {objects}.")
    return named_after_file(name, _Finder(name, root, request, notes).series(chosen))


@dataclass(frozen=True)
class _Finder:
    name: str
    root: Variable
    request: Request
    notes: Notes

    def series(self, variables: list[Variable]) -> list[Table]:
        """The records in these variables. Among several, a vector's name is that of its record."""
        tables = []
        for variable in sorted(variables, key=lambda each: natural_key(each.path)):
            for table in self.tables(variable):
                first, *rest = table.signals
                if len({each.key for each in variables}) > 1 and variable.is_signal:
                    first = replace(first, heading=Heading(unit=first.heading.unit))
                tables.append(replace(table, signals=(first, *rest)))
        return tables

    def tables(self, variable: Variable) -> list[Table]:
        if not variable.holds_signal:
            raise self._unclear(f"{variable.path} holds no array long enough to be a signal")
        if channels := vendor_channels(self.name, variable):
            return [self._table(variable, channels, variable)]
        if variable.is_signal:
            return [self._from_arrays(variable, [variable], variable.parent)]
        return self._from_cell(variable) if variable.is_cell else self._from_struct(variable)

    def _unclear(self, cause: str) -> FoliationsError:
        return FoliationsError(
            f"{self.name}: {cause}. Set data.variable to the variable that holds the recording, "
            f"or to a pattern such as 'hit_*' for several. The file has: {self.root.listing()}."
        )

    def _from_struct(self, struct: Variable) -> list[Table]:
        members = [child for child in struct.children() if child.holds_signal]
        times = self._times(members)
        others = [member for member in members if member not in times]
        if not others:
            return [self._from_arrays(struct, times, None)]
        others = self._without_spectra(others)
        lengths = {time.shape[0] for time in times}
        others = [m for m in others if not m.is_signal or lengths & {*m.shape}] or others
        known = {member: vendor_channels(self.name, member) for member in others}
        if all(known.values()) and not _are_runs(known):
            channels = [
                (array, replace(parse_heading(member.key), unit=heading.unit), axis)
                if len(found) == 1 and not heading.name
                else (array, heading, axis)
                for member, found in known.items()
                for array, heading, axis in found
            ]
            return [self._table(struct, channels, struct)]
        arrays = [member for member in others if member.is_signal and not known[member]]
        named = [array for array in arrays if array.key.casefold() in self.request.names]
        if len(arrays) == len(others):
            unnamed = [array for array in arrays if array not in named]
            is_timed = all(own_axis(array) or lengths & {*array.shape} for array in arrays)
            if all(len(array.shape) == 1 for array in arrays) and (
                is_timed or len({array.shape for array in arrays}) == 1
            ):
                return [self._from_arrays(struct, arrays, struct)]
            if len(unnamed) == 1 or named:
                return [self._from_arrays(struct, unnamed * (len(unnamed) == 1) + named, struct)]
        is_series = len({re.sub(r"\d+", "", member.key) for member in others}) == 1
        if is_series and all(split_run(heading_of(array))[1] for array in arrays):
            if names_a_channel(others[0].key):
                return [self._together(struct, sorted(others, key=lambda m: natural_key(m.key)))]
            return self.series(others)
        raise self._unclear("several variables could be the recording")

    def _from_cell(self, cell: Variable) -> list[Table]:
        entries = cell.children()
        width = cell.shape[-1] if cell.shape else 1
        rows = [entries[first : first + width] for first in range(0, len(entries), width)]
        for records in (rows, [list(column) for column in zip(*rows, strict=True)]):
            if all(len(record) > 1 and self._is_pair(*record[:2]) for record in records):
                if any(len(record) > 2 for record in records):
                    self.notes.remark(
                        f"{self.name}: only time and signal, the first two entries of each record "
                        f"in {cell.path}, were read."
                    )
                return [
                    self._table(x, [(x, heading_of(x), axis_of(self.name, t))], None)
                    for t, x, *_ in records
                ]
        if len(cell.shape) > 1:
            raise self._unclear(f"the rows of {cell.path} are not of the form {{t, x}}")
        entries = [entry for entry in entries if entry.holds_signal]
        if names_a_channel(cell.key):
            return [self._together(cell, entries)]
        return [table for entry in entries for table in self.tables(entry)]

    def _together(self, whole: Variable, parts: list[Variable]) -> Table:
        """One record of variables that each hold a channel."""
        signals = []
        for part in parts:
            name = part.field("name").text or part.field("Name").text or part.key
            for table in self.tables(part):
                for signal in table.signals:
                    heading = signal.heading
                    label = f"{name}.{heading.name}" if len(table.signals) > 1 else name
                    heading = replace(heading, name=label, label=label)
                    signals.append(replace(signal, heading=heading))
        return Table(f"{self.name}:{whole.path}", tuple(signals))

    def _without_spectra(self, members: list[Variable]) -> list[Variable]:
        """Leave out complex arrays, and those as long as a vector of frequencies, if any remain."""
        real = [m for m in members if not m.is_signal or m.node.dtype.kind != "c"] or members
        lines = {
            m.shape[0]
            for m in real
            if m.is_signal and len(m.shape) == 1 and m.node.dtype.kind != "c"
            if is_frequency_axis(heading_of(m), m.node)
        }
        return [m for m in real if not (m.is_signal and lines & {*m.shape})] or real

    def _is_pair(self, time: Variable, signal: Variable) -> bool:
        if not (time.is_signal and signal.is_signal and len(time.shape) == 1):
            return False
        return time.shape[0] in signal.shape and rises(load(self.name, time))

    def _times(self, variables: list[Variable]) -> list[Variable]:
        """The vectors that hold time: the one that `data.time` names, or those named like it."""
        vectors = [each for each in variables if each.is_signal and len(each.shape) == 1]
        if (wanted := self.request.time) is not None:
            return [each for each in vectors if wanted in (each.key, each.path)] or [
                each
                for each in vectors
                if wanted.casefold() in (each.key.casefold(), each.path.casefold())
            ]
        named = {each: heading_of(each) for each in vectors if time_mark(heading_of(each))}
        times = [each for each in named if is_time(named[each], load(self.name, each))]
        # The fit of the time axis says what is wrong with a vector that is time only by name.
        times = times or [
            each for each in named if time_unit(named[each]) is not None and len(each.key) > 1
        ]
        return list(without_twins({time: named[time] for time in times}))

    def _from_arrays(
        self, whole: Variable, arrays: list[Variable], scope: Variable | None
    ) -> Table:
        """Join arrays, each with the time vector found beside or above it."""
        paths = {array.path for array in arrays}
        nearby = [each for level in _levels(scope) for each in level if each.path not in paths]
        times = self._times(nearby)
        arrays = arrays + [
            each
            for each in nearby
            if each.is_signal
            and len(each.shape) == 1
            and each.key.casefold() in self.request.names
            and each not in times
        ]
        require_room_for(self.name, sum(array.node.size for array in arrays))
        axes = {time: axis_of(self.name, time) for time in times}
        channels: list[Channel] = []
        for array in arrays:
            heading, axis = heading_of(array), own_axis(array)
            fitting = {time: heading_of(time) for time in times if time.shape[0] in array.shape}
            if fitting:
                axis = axes[owner(heading, fitting) or min(fitting, key=self._rank)]
            elif times and axis is None and times[0].parent is array.parent:
                raise self._unclear(f"{times[0].path} and {array.path} differ in length")
            channels.append((array, heading, axis))
        return self._table(whole, channels, scope)

    def _rank(self, time: Variable) -> tuple[int, bool, bool]:
        """The nearest time comes first, then a plain name, then a number before a date."""
        heading = heading_of(time)
        return -time.path.count("."), time_unit(heading) is None, heading.clock

    def _table(self, whole: Variable, channels: list[Channel], scope: Variable | None) -> Table:
        """The table of these arrays, with the steps and parameters that stand beside or above."""
        signals = [
            signal for each in channels for signal in signals_of(self.name, *each, self.notes)
        ]
        levels = _levels(scope)
        first = signals[0]
        signals += [
            Signal(parse_heading(each.key), np.full(len(first.values), each.number), first.axis)
            for level in levels
            for each in level
            if each.key.casefold() in self.request.names and each.number is not None
        ]
        # Settings are often kept in a struct of their own.
        levels += [
            [field for each in level if not each.holds_signal for field in each.children()]
            for level in levels
        ]
        stated = next(filter(None, map(stated_axes, levels)), [])
        if len(axes := likeliest(stated)) == 1:
            signals = [replace(signal, axis=signal.axis or axes[0]) for signal in signals]
        return Table(f"{self.name}:{whole.path}", tuple(signals), tuple(stated))


def _levels(scope: Variable | None) -> list[list[Variable]]:
    """The fields of a struct, and of each struct above it."""
    if scope is None:
        return []
    return [scope.children() if isinstance(scope.node, dict) else [], *_levels(scope.parent)]


def _are_runs(known: dict[Variable, list[Channel]]) -> bool:
    """Whether vendors' structures repeat a measurement, or else are parts of one."""
    labels = {tuple(heading.name for _, heading, _ in found) for found in known.values()}
    is_repeated = len(labels) == 1 and all(*labels)
    return len(known) > 1 and (is_repeated or all(split_run(heading_of(m))[1] for m in known))
