"""Recognise the records among the variables of a MAT, NPZ or HDF5 file."""

import math
import re
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from foliations.readers.guards import require_memory
from foliations.readers.table import Heading, Table, parse_heading, seconds_in, time_unit
from foliations.readers.tree import Variable, natural_key
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_STEP_NAME = re.compile(r"dt|deltat|timestep|sampl(e|ing)(time|period|interval)|ts")
_RATE_NAME = re.compile(r"(fs|sr|fsamp|srate|sampl(e|ing)(rate|freq|frequency))(hz)?")


@dataclass(frozen=True)
class Request:
    """What the settings ask of a file."""

    variable: str | None = None
    time: str | None = None
    names: frozenset[str] = frozenset()  # of the columns that settings mention


def tables_from_tree(name: str, tree: Any, request: Request, notes: Notes) -> list[Table]:
    """One table for each record in the file `name`."""
    root = Variable(tree)
    chosen = root.find(request.variable or "")
    if not chosen:
        raise FoliationsError(
            f"{name} has no variable {request.variable!r}. Set data.variable to one of: "
            f"{root.listing()}."
        )
    finder = _Finder(name, root, request, notes)
    chosen.sort(key=lambda variable: natural_key(variable.path))
    tables = [table for variable in chosen for table in finder.tables(variable)]
    return [replace(tables[0], name=name)] if len(tables) == 1 else tables


@dataclass(frozen=True)
class _Finder:
    name: str
    root: Variable
    request: Request
    notes: Notes

    def tables(self, variable: Variable) -> list[Table]:
        if not variable.holds_signal:
            raise self._unclear(
                f"{variable.path or 'it'} holds no array long enough to be a signal"
            )
        if variable.is_signal:
            return [self._table(variable, [variable], variable.parent)]
        return self._from_cell(variable) if variable.is_cell else self._from_struct(variable)

    def _unclear(self, cause: str) -> FoliationsError:
        return FoliationsError(
            f"{self.name}: {cause}. Set data.variable to the variable that holds the recording, "
            f"or to a pattern such as 'hit_*' for several. The file has: {self.root.listing()}."
        )

    def _from_struct(self, struct: Variable) -> list[Table]:
        members = [child for child in struct.children() if child.holds_signal]
        times = [member for member in members if member.is_signal and self._is_time(member)]
        others = [member for member in members if not any(member is time for time in times)]
        named = [m for m in others if m.is_signal and m.key.casefold() in self.request.names]
        if times:
            timed = [m for m in others if not m.is_signal or times[0].shape[0] in m.shape]
            others = timed or others
        if not others:
            return [self._table(struct, times, None)]
        arrays = [member for member in others if member.is_signal]
        if len(arrays) == len(others):
            unnamed = [array for array in arrays if not any(array is member for member in named)]
            vectors = all(len(array.shape) == 1 for array in arrays)
            if (vectors and len({array.shape for array in arrays}) == 1) or len(unnamed) == 1:
                return [self._table(struct, arrays if vectors else unnamed + named, struct)]
            if named:
                return [self._table(struct, named, struct)]
        elif not arrays and len({re.sub(r"\d+", "", member.key) for member in others}) == 1:
            others.sort(key=lambda member: natural_key(member.key))
            return [table for member in others for table in self.tables(member)]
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
                return [self._from_pair(*record[:2]) for record in records]
        if len(cell.shape) > 1:
            raise self._unclear(f"the rows of {cell.path} are not of the form {{t, x}}")
        return [table for entry in entries if entry.holds_signal for table in self.tables(entry)]

    def _is_pair(self, time: Variable, signal: Variable) -> bool:
        if not (time.is_signal and signal.is_signal and len(time.shape) == 1):
            return False
        is_rising = np.mean(np.diff(self._load(time)) < 0) < 0.01
        return time.shape[0] in signal.shape and bool(is_rising)

    def _from_pair(self, time: Variable, signal: Variable) -> Table:
        values = self._columns(signal, time.shape[0])
        headings = (Heading(),) * values.shape[1]
        return Table(f"{self.name}:{signal.path}", values, headings, time=self._load(time))

    def _is_time(self, variable: Variable) -> bool:
        if len(variable.shape) != 1:
            return False
        if self.request.time is not None:
            return self.request.time.casefold() in (
                variable.key.casefold(),
                variable.path.casefold(),
            )
        return time_unit(parse_heading(variable.key)) is not None

    def _table(self, owner: Variable, arrays: list[Variable], scope: Variable | None) -> Table:
        """Join arrays, with the time vector, step or rate found beside or above them."""
        name = f"{self.name}:{owner.path}"
        nearby = []
        while scope is not None:
            nearby += scope.children() if isinstance(scope.node, dict) else []
            scope = scope.parent
        paths = {array.path for array in arrays}
        vectors = [v for v in nearby if v.is_signal and len(v.shape) == 1 and v.path not in paths]
        times = [vector for vector in vectors if self._is_time(vector)]
        time = next((time for time in times if time.shape[0] in arrays[0].shape), None)
        if time is None and times and times[0].parent is arrays[0].parent:
            raise self._unclear(f"{times[0].path} and {arrays[0].path} differ in length")
        samples = time.shape[0] if time else max(arrays[0].shape)
        arrays = arrays + [
            vector
            for vector in vectors
            if vector.key.casefold() in self.request.names and not self._is_time(vector)
        ]
        require_memory(self.name, 8.0 * sum(math.prod(array.shape) for array in arrays))
        blocks = [self._columns(array, samples) for array in arrays]
        headings: list[Heading] = []
        for array, block in zip(arrays, blocks, strict=True):
            is_field = array.parent is not None and not array.parent.is_cell
            if block.shape[1] == 1 and is_field and not re.fullmatch(r"arr_\d+|", array.key):
                headings.append(parse_heading(array.key, _unit(array)))
            else:
                headings += [Heading(unit=_unit(array))] * block.shape[1]
        for scalar in nearby:  # a parameter that the file holds as one number
            if (
                scalar.is_numeric
                and not scalar.shape
                and scalar.key.casefold() in self.request.names
            ):
                blocks.append(np.full((samples, 1), self._load(scalar)))
                headings.append(parse_heading(scalar.key))
        table = Table(name, np.hstack(blocks), tuple(headings))
        if time is None:
            return self._with_stated_step(table, [*_attributes(arrays[0]), *nearby])
        unit = _unit(time) or time_unit(parse_heading(time.key)) or "s"
        return replace(table, time=self._load(time) * (seconds_in(unit) or 1.0))

    def _with_stated_step(self, table: Table, nearby: list[Variable]) -> Table:
        for variable in nearby:
            key = re.sub(r"[ _]", "", variable.key.casefold())
            is_step = _STEP_NAME.fullmatch(key)
            if (
                (is_step or _RATE_NAME.fullmatch(key))
                and variable.is_numeric
                and not variable.shape
            ):
                value = float(self._load(variable))
                if 0 < value < math.inf:
                    meaning = "the step in seconds" if is_step else "the sampling rate in Hz"
                    self.notes.remark(f"{self.name}: {variable.path} was read as {meaning}.")
                    return replace(table, step=value if is_step else 1 / value)
        return table

    def _columns(self, array: Variable, samples: int) -> Array:
        """The array as (sample, column), whichever way round it was saved."""
        if len(array.shape) > 2:
            raise FoliationsError(
                f"{self.name}: {array.path or 'the array'} has shape {array.shape}. "
                "Save each record as a matrix of samples and channels."
            )
        if samples not in array.shape:
            raise self._unclear(f"{array.path} does not have {samples} samples like the others")
        values = self._load(array)
        return values.reshape(samples, -1) if values.shape[0] == samples else values.T

    def _load(self, array: Variable) -> Array:
        if array.node.dtype.kind == "c":
            raise self._unclear(f"{array.path or 'the array'} is complex, as a spectrum is")
        require_memory(self.name, 8.0 * math.prod(array.shape))
        return np.asarray(array.node, dtype=float).reshape(array.shape)


def _attributes(array: Variable) -> list[Variable]:
    """The attributes of an HDF5 dataset."""
    attributes = getattr(array.node, "attrs", {})
    return [Variable(np.asarray(attributes[key]), key, key) for key in attributes]


def _unit(array: Variable) -> str:
    for attribute in _attributes(array):
        if attribute.key.casefold() in ("unit", "units") and attribute.node.size == 1:
            unit = attribute.node.item()
            return unit.decode(errors="replace") if isinstance(unit, bytes) else str(unit)
    return ""
