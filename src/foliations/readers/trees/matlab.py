"""MAT files, with the tables, timetables and Simulink objects in them."""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np

from foliations.readers.guards import import_reader, require_memory
from foliations.readers.table import Axis, Request, Table, typed_signal
from foliations.readers.trees.layouts import tables_from_tree
from foliations.readers.trees.tree import Annotated, Unreadable, Variable
from foliations.support.notes import Notes

# From the format's description
_HEADER_BYTES = 128
_COMPRESSED = 15


def read_mat(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A MAT file of version 7 or older."""
    from scipy.io import loadmat

    require_memory(name, _declared_bytes(path))
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Duplicate variable name")  # it calls each object None
        variables = loadmat(file)
    tree = _nested({key: value for key, value in variables.items() if not key.startswith("__")})
    if "__function_workspace__" in variables:  # where MATLAB keeps the contents of objects
        tree = with_objects(path, name, tree, notes)
    return tables_from_tree(name, tree, request, notes)


def with_objects(path: Path, name: str, plain: Any, notes: Notes) -> Any:
    """The file's tree with its objects decoded, or else `plain`, in which they are unreadable."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # what it cannot convert stays an object, and is named
            matio = import_reader("matio", "mat-io", name)
            variables = matio.load_from_mat(path, add_table_attrs=True)
        return _nested({key: value for key, value in variables.items() if not key.startswith("__")})
    except Exception as error:  # the format of objects is unpublished, and changes
        if isinstance(error.__cause__, ImportError) and not Variable(plain).holds_signal:
            raise
        notes.remark(f"{name}: its MATLAB objects could not be decoded ({error}).")
        return plain


def _declared_bytes(path: Path) -> int:
    """The size of a version 5 file's variables once inflated, from their tags."""
    total = 0
    with path.open("rb") as file:
        header = file.read(_HEADER_BYTES)
        if not header.endswith((b"IM", b"MI")):
            return 0
        tag = struct.Struct("<II" if header.endswith(b"IM") else ">II")
        while len(head := file.read(tag.size)) == tag.size:
            kind, size = tag.unpack(head)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise EOFError("it ends inside a variable")
            if kind == _COMPRESSED:
                _, size = tag.unpack(zlib.decompressobj().decompress(file.read(1024), tag.size))
            total += size
            file.seek(end)
    return total


def _nested(value: Any) -> Any:
    """Turn what SciPy or mat-io loads into nodes, at any depth."""
    if isinstance(value, dict):
        return {str(key): _nested(entry) for key, entry in value.items()}
    if hasattr(value, "columns"):
        return _from_frame(value)
    if isinstance(getattr(value, "properties", None), dict):
        return _from_object(value.classname, value.properties)
    if type(value).__name__ == "MatlabOpaque" and isinstance(value, np.ndarray):  # SciPy's
        return _from_opaque(value)
    if type(value) is not np.ndarray:  # sparse matrices, function handles and old classes
        return Unreadable(getattr(value, "classname", None) or type(value).__name__)
    if value.dtype.kind in "mM" and value.size:
        return Annotated.of(typed_signal("", value.ravel()).values, unit="s", clock=True)
    if not value.dtype.names and value.dtype != object:
        return value
    cell = np.empty(value.shape, object)
    for index in np.ndindex(value.shape):
        entry = value[index]
        fields = value.dtype.names
        cell[index] = {key: _nested(entry[key]) for key in fields} if fields else _nested(entry)
    return cell.flat[0] if value.dtype.names and cell.size == 1 else cell


def _from_opaque(value: Any) -> Unreadable:
    """SciPy 1.18 renamed the fields, and gives an object's name as its key and not as a field."""
    fields = dict(zip(value.dtype.names or (), value.flat[0], strict=False))

    def text(*keys: str) -> str:
        field = next((fields[key] for key in keys if key in fields), "")
        return field if isinstance(field, str) else bytes(field).decode(errors="replace")

    return Unreadable(text("_Class", "s2") or "object", text("s0"))


def _from_frame(frame: Any) -> dict[str, Any]:
    """A table or timetable as a struct of its columns."""
    units = frame.attrs.get("VariableUnits") or frame.attrs.get("varUnits") or []
    units = units if len(units) == frame.shape[1] else [""] * frame.shape[1]
    columns = {}
    if frame.index.dtype.kind in "mM":
        columns[frame.index.name or "Time"] = _nested(frame.index.values)
    for (key, column), unit in zip(frame.items(), units, strict=True):
        if column.dtype.kind in "iuf":
            columns[key] = Annotated.of(column.to_numpy(float), unit=unit)
        elif column.dtype.kind in "mM":
            columns[key] = _nested(column.values)
    return columns


def _from_object(kind: str, properties: dict[str, Any]) -> Any:
    """The signals in a time series, or in one of Simulink's containers."""
    if kind == "timeseries":
        return _from_timeseries(properties)
    if kind == "Simulink.SimulationOutput":
        return _nested(properties.get("Data"))
    if kind in ("Simulink.SimulationData.Signal", "Simulink.SimulationData.State"):
        return _nested(properties.get("Values"))
    if kind == "Simulink.SimulationData.Dataset":
        storage = _stored(properties, "Storage")
        elements = _stored(getattr(storage, "properties", {}), "Elements")
        members: dict[str, Any] = {}
        for number, element in enumerate([] if elements is None else elements.flat, 1):
            key = _text(getattr(element, "properties", {}).get("Name"))
            members[key if key and key not in members else f"{key}{number}"] = _nested(element)
        return members or Unreadable(kind)
    return Unreadable(kind)


def _stored(properties: dict[str, Any], key: str) -> Any:
    """A property, which a class with its own way of saving keeps in the struct `any`."""
    saved = properties.get("any")
    if saved is not None and key in (saved.dtype.names or ()):
        return saved[key].item()
    return properties.get(key)


def _from_timeseries(properties: dict[str, Any]) -> Any:
    timing, values = properties["TimeInfo"].properties, properties.get("Data_")
    if values is None or not values.size:
        return Unreadable("timeseries")
    unit = _text(timing.get("Units"))
    stamps = max(properties.get("Time_", ()), timing.get("Time_", ()), key=np.size)
    if np.size(stamps):
        axis = Axis(np.asarray(stamps, dtype=float).ravel(), unit=unit)
    else:
        axis = Axis(step=timing["Increment_"].item(), start=timing["Start_"].item(), unit=unit)
    quantity = getattr(properties.get("DataInfo"), "properties", {}).get("Units")
    return Annotated.of(values, axis=axis, unit=_text(quantity))


def _text(value: Any) -> str:
    return Variable(value).text
