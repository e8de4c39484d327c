"""Open MAT, HDF5, NPY and NPZ files as trees of variables. Nothing here unpickles."""

import math
import struct
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any

import numpy as np

from foliations.readers.guards import import_reader, require_memory
from foliations.readers.layouts import Request, tables_from_tree
from foliations.readers.table import Table
from foliations.readers.tree import natural_key
from foliations.support.notes import FoliationsError, Notes

_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15


def read_mat(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A MAT file of version 7 or older."""
    from scipy.io import loadmat

    require_memory(name, _declared_mat_bytes(path))
    with path.open("rb") as file:
        variables = loadmat(file)
    tree = {key: _nested(value) for key, value in variables.items() if not key.startswith("__")}
    return tables_from_tree(name, tree, request, notes)


def _declared_mat_bytes(path: Path) -> int:
    """The size of a version 5 file's variables once inflated, from their tags."""
    total = 0
    with path.open("rb") as file:
        order = {b"IM": "<II", b"MI": ">II"}.get(file.read(_MAT_HEADER_BYTES)[-2:])
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(order, tag)
            end = file.tell() + size
            if end > path.stat().st_size:
                raise EOFError("it ends inside a variable")
            if kind == _MAT_COMPRESSED:
                _, size = struct.unpack(order, zlib.decompressobj().decompress(file.read(1024), 8))
            total += size
            file.seek(end)
    return total


def _nested(value: Any) -> Any:
    """Turn SciPy's record arrays into dicts, at any depth."""
    if type(value) is not np.ndarray:  # sparse matrices, function handles and class objects
        return None
    if not value.dtype.names and value.dtype != object:
        return value
    cell = np.empty(value.shape, object)
    for index in np.ndindex(value.shape):
        entry = value[index]
        fields = value.dtype.names
        cell[index] = {key: _nested(entry[key]) for key in fields} if fields else _nested(entry)
    return cell.flat[0] if value.dtype.names and cell.size == 1 else cell


def read_hdf5(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """An HDF5 file, which a MAT file of version 7.3 is too."""
    h5py = import_reader("h5py", "h5py", name)

    def node(item: Any, above: tuple[Any, ...]) -> Any:
        if item is None or item in above:  # a broken or circular link
            return None
        above = (*above, item)
        if isinstance(item, h5py.Group):
            keys = sorted((key for key in item if not key.startswith("#")), key=natural_key)
            members = {
                key: np.asarray(value) for key, value in item.attrs.items() if np.size(value) == 1
            }
            members |= {key: node(item.get(key), above) for key in keys}
            return _struct_array(members, [key for key in keys if is_field_of_array(item.get(key))])
        if not isinstance(item, h5py.Dataset) or item.attrs.get("MATLAB_class") in (
            b"char",
            b"logical",
        ):
            return None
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
        return tables_from_tree(name, node(file, ()), request, notes)


def _struct_array(members: dict[str, Any], fields: list[str]) -> Any:
    """Version 7.3 keeps a struct array as a cell for each field; give it a dict for each entry."""
    if not fields:
        return members
    entries = np.empty(members[fields[0]].shape, object)
    for index in np.ndindex(entries.shape):
        entries[index] = {field: members[field][index] for field in fields}
    return entries


def _fields(array: Any) -> Any:
    """A structured array as a dict of its columns."""
    if array.dtype.names == ("real", "imag"):
        return array["real"] + 1j * array["imag"]
    return {key: array[key] for key in array.dtype.names} if array.dtype.names else array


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
    require_memory(name, math.prod(shape) * max(dtype.itemsize, 8))
    file.seek(0)
    return _fields(npy.read_array(file, allow_pickle=False))
