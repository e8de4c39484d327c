"""Open HDF5, NPY and NPZ files as trees of variables. Nothing here unpickles."""

import math
import zipfile
from pathlib import Path
from typing import IO, Any

import numpy as np

from foliations.readers.guards import import_reader, require_memory, require_room_for
from foliations.readers.table import Request, Table, typed_signal
from foliations.readers.trees.layouts import tables_from_tree
from foliations.readers.trees.matlab import with_objects
from foliations.readers.trees.tree import Annotated, Unreadable, Variable, natural_key
from foliations.support.notes import FoliationsError, Notes


def read_hdf5(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """An HDF5 file, which a MAT file of version 7.3 is too."""
    h5py = import_reader("h5py", "h5py", name)

    def node(item: Any, above: tuple[Any, ...]) -> Any:
        if item is None or item in above:  # a broken or circular link
            return None
        above = (*above, item)
        kind = Variable(item.attrs.get("MATLAB_class")).text
        if "MATLAB_object_decode" in item.attrs or "MATLAB_sparse" in item.attrs:
            return Unreadable(kind)
        if "pandas_type" in item.attrs:  # its labels may be pickled
            return Unreadable("pandas")
        if isinstance(item, h5py.Group):
            keys = sorted((key for key in item if not key.startswith("#")), key=natural_key)
            members = {
                key: np.asarray(value) for key, value in item.attrs.items() if np.size(value) == 1
            }
            members |= {key: node(item.get(key), above) for key in keys}
            return _struct_array(members, [key for key in keys if is_field_of_array(item.get(key))])
        if not isinstance(item, h5py.Dataset) or kind == "logical" or "MATLAB_empty" in item.attrs:
            return None
        if (codec := _missing_filter(h5py, item)) is not None:
            return Unreadable(f"compressed by the unsupported filter {codec}")
        if kind == "char":
            return item[()].astype("<u2").tobytes().decode("utf-16-le", "replace")
        if item.dtype.names or h5py.check_ref_dtype(item.dtype):
            require_memory(name, item.size * item.dtype.itemsize)
            stored = item[()]
            if item.dtype.names:
                return _fields(stored)
            cell = np.empty(stored.T.shape, object)  # MATLAB stores arrays transposed
            for index in np.ndindex(cell.shape):
                cell[index] = node(file[stored.T[index]], above)
            return cell
        return item

    def is_field_of_array(item: Any) -> bool:
        is_references = isinstance(item, h5py.Dataset) and h5py.check_ref_dtype(item.dtype)
        return bool(is_references) and "MATLAB_class" not in item.attrs

    with h5py.File(path, "r") as file:
        tree = node(file, ())
        chosen = Variable(tree).find(request.variable or "")
        # MATLAB's objects can only be decoded by loading the whole file.
        if "#subsystem#" in file and (not chosen or any(each.objects() for each in chosen)):
            sizes: list[int] = []
            file.visititems(lambda _, item: sizes.append(getattr(item, "nbytes", 0)))
            require_memory(name, sum(sizes))
            tree = with_objects(path, name, tree, notes)
        return tables_from_tree(name, tree, request, notes)


def _missing_filter(h5py: Any, dataset: Any) -> str | None:
    """The name of a compression filter of the dataset for which HDF5 has no plug-in."""
    pipeline = dataset.id.get_create_plist()
    for code, _, _, label in map(pipeline.get_filter, range(pipeline.get_nfilters())):
        if not h5py.h5z.filter_avail(code):
            return str(label.decode(errors="replace") or code)
    return None


def _struct_array(members: dict[str, Any], fields: list[str]) -> Any:
    """Version 7.3 keeps a struct array as a cell for each field; give it a dict for each entry."""
    if not fields:
        return members
    entries = np.empty(members[fields[0]].shape, object)
    for index in np.ndindex(entries.shape):
        entries[index] = {field: members[field][index] for field in fields}
    return entries


def _fields(array: Any) -> Any:
    """A structured array as a dict of its columns, and dates as seconds."""
    if array.dtype.names == ("real", "imag"):
        return array["real"] + 1j * array["imag"]
    if array.dtype.kind in "mM" and array.size:
        return Annotated.of(typed_signal("", array.ravel()).values, unit="s", clock=True)
    return {key: _fields(array[key]) for key in array.dtype.names} if array.dtype.names else array


def read_npy(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """One NumPy array."""
    with path.open("rb") as file:
        array = _load_array(name, file)
    if array is None:
        raise FoliationsError(
            f"{name} holds pickled Python objects, which are never loaded. "
            "Save plain numeric arrays, for instance with numpy.savez."
        )
    return tables_from_tree(name, array, request, notes)


def read_npz(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """An archive of NumPy arrays."""
    tree = {}
    with zipfile.ZipFile(path) as archive:
        members = [member for member in archive.infolist() if member.filename.endswith(".npy")]
        require_memory(name, sum(member.file_size for member in members))
        for member in members:
            with archive.open(member) as file:
                tree[member.filename.removesuffix(".npy")] = _load_array(name, file)
    if pickled := [key for key, array in tree.items() if array is None]:
        text = f"{name}: {', '.join(pickled)} holds pickled Python objects, which are never loaded."
        if len(pickled) == len(tree) or request.variable in pickled:
            raise FoliationsError(f"{text} Save plain numeric arrays.")
        notes.remark(text)
    return tables_from_tree(name, tree, request, notes)


def _load_array(name: str, file: IO[bytes]) -> Any:
    """The array in an NPY stream, or None if it is pickled."""
    npy = np.lib.format
    is_first_version = npy.read_magic(file) == (1, 0)
    read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return None
    require_room_for(name, math.prod(shape) * len(dtype.names or [dtype]))
    file.seek(0)
    return _fields(npy.read_array(file, allow_pickle=False))
