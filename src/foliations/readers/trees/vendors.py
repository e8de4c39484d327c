"""Structures that hold simultaneous channels with their time: Simulink, dSPACE and Testlab."""

from collections.abc import Iterator
from typing import TypeAlias

from foliations.readers.table import Axis, Heading, parse_heading
from foliations.readers.trees.datasets import heading_of, load
from foliations.readers.trees.tree import Variable

Channel: TypeAlias = tuple[Variable, Heading, Axis | None]


def vendor_channels(name: str, variable: Variable) -> list[Channel]:
    """The arrays of a structure in one of the known layouts; none for any other variable."""
    if isinstance(axis := variable.attribute("axis"), Axis):  # a MATLAB time series
        return [(variable, Heading(unit=heading_of(variable).unit), axis)]
    layouts = (_simulink(name, variable), _dspace(name, variable), _testlab(variable))
    return [channel for layout in layouts for channel in layout if channel[0].is_signal]


def _entries(variable: Variable) -> list[Variable]:
    """The entries of a struct array, which is a plain struct if it has only one."""
    return variable.children() if variable.is_cell else [variable]


def _stamps(name: str, time: Variable, unit: str) -> Axis | None:
    return Axis(load(name, time), unit=unit) if time.is_signal else None


def _simulink(name: str, struct: Variable) -> Iterator[Channel]:
    """A scope's or a To Workspace block's "structure with time"."""
    entries = [each for each in _entries(struct.field("signals")) if each.field("values").is_signal]
    axis = _stamps(name, struct.field("time"), "s") if entries else None
    for entry in entries:
        yield entry.field("values"), parse_heading(entry.field("label").text), axis


def _dspace(name: str, struct: Variable) -> Iterator[Channel]:
    """ControlDesk's export: each entry of Y names the entry of X that is its time."""
    axes = [
        _stamps(name, entry.field("Data"), entry.field("Unit").text or "s")
        for entry in _entries(struct.field("X"))
    ]
    for entry in _entries(struct.field("Y")) if any(axes) else []:
        heading = parse_heading(entry.field("Name").text, entry.field("Unit").text)
        yield entry.field("Data"), heading, axes[int(entry.field("XIndex").number or 1) - 1]


def _testlab(struct: Variable) -> Iterator[Channel]:
    """Testlab stores SI values. The label names the unit on display, a factor away from those."""
    x, y = struct.field("x_values"), struct.field("y_values")
    if (step := x.field("increment").number) and x.field("quantity", "label").text != "Hz":
        is_si = y.field("quantity", "unit_transformation", "factor").number in (None, 1)
        unit = y.field("quantity", "label").text if is_si else ""
        axis = Axis(step=step, start=x.field("start_value").number or 0.0, unit="s")
        label = struct.field("function_record", "name").text
        yield y.field("values"), Heading(label, unit, label), axis
