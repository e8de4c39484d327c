"""Load one array of a tree as signals, with what its attributes state."""

import math
import re
from dataclasses import replace

import numpy as np

from foliations.readers.guards import require_room_for
from foliations.readers.orientation import lean_to_rows
from foliations.readers.table import Axis, Heading, Signal, parse_heading
from foliations.readers.trees.tree import Variable
from foliations.readers.vocabulary import likeliest, stated_axis, time_mark
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_START_NAMES = ("t0", "x0", "start", "start_time", "starting_time", "wf_start_offset")


def load(name: str, array: Variable) -> Array:
    """The values without axes of length 1, unpacked as the CF conventions for netCDF say."""
    if array.node.dtype.kind == "c":
        raise FoliationsError(
            f"{name}: {array.path or 'the array'} is complex, as a spectrum is. "
            "Save the time histories."
        )
    require_room_for(name, math.prod(array.shape))
    values = np.asarray(array.node, dtype=float).reshape(array.shape)
    if (missing := array.attribute("_fillvalue", "missing_value")) is not None:
        values = np.where(np.isin(values, missing), np.nan, values)
    if scale := _number(array, "scale_factor"):
        values = values * scale
    return values + offset if (offset := _number(array, "add_offset")) else values


def heading_of(array: Variable) -> Heading:
    """The array's name, unless it is an entry of a cell or NumPy's default, and its unit."""
    is_field = array.parent is not None and not array.parent.is_cell
    key = array.key if is_field and not re.fullmatch(r"arr_\d+", array.key) else ""
    heading = parse_heading(key, Variable(array.attribute("unit", "units")).text)
    return replace(heading, clock=array.attribute("clock") is True)


def axis_of(name: str, time: Variable) -> Axis:
    """The axis whose stamps a vector holds."""
    heading = heading_of(time)
    unit, _ = time_mark(heading) or (heading.unit, [])
    return Axis(load(name, time), unit=unit, heading=heading)


def own_axis(array: Variable) -> Axis | None:
    """The axis that the array's attributes state."""
    if isinstance(axis := array.attribute("axis"), Axis):
        return axis
    attrs = getattr(array.node, "attrs", {})
    stated = likeliest(stated_axes([Variable(np.asarray(attrs[key]), key) for key in attrs]))
    if not stated:
        return None
    return replace(stated[0], start=_number(array, *_START_NAMES) or 0.0)


def stated_axes(variables: list[Variable]) -> list[Axis]:
    """The steps and rates among these variables."""
    axes = [
        stated_axis(each.key, number, Variable(each.attribute("unit", "units")).text)
        for each in variables
        if (number := each.number) is not None
    ]
    return [axis for axis in axes if axis]


def signals_of(
    name: str, array: Variable, heading: Heading, axis: Axis | None, notes: Notes
) -> list[Signal]:
    """A signal for each column, whichever way round the array was saved."""
    if len(array.shape) > 2:
        raise FoliationsError(
            f"{name}: {array.path or 'the array'} has shape {array.shape}. "
            "Save each record as a matrix of samples and channels."
        )
    values = load(name, array)
    if axis is not None and axis.stamps is not None:
        samples = len(axis.stamps)
    else:
        samples = _samples(f"{name}: {array.path or 'the array'}", values, notes)
    if samples not in array.shape:
        raise FoliationsError(
            f"{name}: {array.path} has shape {array.shape}, but its time has {samples} samples. "
            "Save a time for each sample."
        )
    columns = values.reshape(samples, -1).T if len(values) == samples else values
    heading = heading if len(columns) == 1 else Heading(unit=heading.unit)
    return [Signal(heading, column, axis) for column in columns]


def _samples(label: str, values: Array, notes: Notes) -> int:
    """The length of the axis along which time runs."""
    short, long = len(values), max(values.shape)
    if short == long:
        return long
    if (lean := lean_to_rows(values)) == 0:
        notes.warn(
            f"{label} was read as {short} samples of {long} channels, though its values do not "
            "show which way time runs. If that is wrong, save it with a row for each sample."
        )
    return long if lean < 0 else short


def _number(array: Variable, *keys: str) -> float | None:
    return Variable(np.asarray(array.attribute(*keys))).number
