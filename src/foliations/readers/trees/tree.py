"""The nested variables of a MAT, NPZ or HDF5 file, and paths into them.

A node is a dict (a struct or group), an object array (a cell or struct array), a string, or a
numeric array. HDF5 datasets stand in for arrays, so nothing is loaded until it is chosen.
"""

import fnmatch
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from foliations.readers.table import MIN_SAMPLES

_LISTED = 30  # variables in a message


class Annotated(np.ndarray):
    """An array with attributes, as an HDF5 dataset has them."""

    attrs: dict[str, Any]

    @classmethod
    def of(cls, values: Any, **attrs: Any) -> "Annotated":
        array = np.asarray(values).view(cls)
        array.attrs = attrs
        return array


@dataclass(frozen=True)
class Unreadable:
    """An object whose contents cannot be read."""

    kind: str
    name: str = ""  # where the key of its node is not its name


@dataclass(frozen=True, eq=False)
class Variable:
    """A node, with its path and the variable that holds it."""

    node: Any
    key: str = ""
    path: str = ""
    parent: "Variable | None" = None

    @property
    def is_cell(self) -> bool:
        return isinstance(self.node, np.ndarray) and self.node.dtype == object

    @property
    def is_numeric(self) -> bool:
        return hasattr(self.node, "dtype") and self.node.dtype.kind in "iufc"

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape without axes of length 1."""
        return tuple(length for length in self.node.shape or () if length != 1)

    @property
    def is_signal(self) -> bool:
        return self.is_numeric and 0 not in self.shape and max(self.shape, default=0) >= MIN_SAMPLES

    @property
    def holds_signal(self) -> bool:
        return any(leaf.is_signal for leaf in self.walk())

    @property
    def text(self) -> str:
        """The string that the node holds, if any."""
        array = np.asarray(self.node) if isinstance(self.node, str | bytes) else self.node
        if not isinstance(array, np.ndarray) or array.size != 1:
            return ""
        text = array.item()
        text = text.decode(errors="replace") if isinstance(text, bytes) else text
        return text.strip() if isinstance(text, str) else ""

    @property
    def number(self) -> float | None:
        """The one real number that the node holds, if any."""
        if self.is_numeric and self.node.dtype.kind != "c" and self.node.size == 1:
            return float(np.asarray(self.node).item())
        return None

    def attribute(self, *keys: str) -> Any:
        """The first of these attributes that the array has, in any letter case."""
        attrs = getattr(self.node, "attrs", {})
        return next((attrs[key] for key in attrs if key.casefold() in keys), None)

    def field(self, *keys: str) -> "Variable":
        """The field at the end of these keys; one that holds None if there is none."""
        node = self.node
        for key in keys:
            node = node.get(key) if isinstance(node, dict) else None
        return Variable(node, keys[-1], ".".join([self.path, *keys]), self)

    def children(self) -> list["Variable"]:
        """A struct's fields, or a cell's entries row by row."""
        if isinstance(self.node, dict):
            prefix = f"{self.path}." if self.path else ""
            return [Variable(node, key, prefix + key, self) for key, node in self.node.items()]
        if not self.is_cell:
            return []
        cell = self.node.reshape(self.shape or (1,))
        keys = {index: ",".join(str(i + 1) for i in index) for index in np.ndindex(cell.shape)}
        return [Variable(cell[i], key, f"{self.path}{{{key}}}", self) for i, key in keys.items()]

    def walk(self) -> Iterator["Variable"]:
        """This node and every one below it."""
        yield self
        for child in self.children():
            yield from child.walk()

    def objects(self) -> str:
        """The objects at or below this node that cannot be read, with their classes."""
        return ", ".join(
            f"{each.node.name or each.path} ({each.node.kind})"
            for each in self.walk()
            if isinstance(each.node, Unreadable)
        )

    def listing(self) -> str:
        """The numeric variables with their shapes, largest first."""
        leaves = [each for each in self.walk() if each.is_numeric]
        leaves.sort(key=lambda leaf: -math.prod(leaf.shape))
        entries = [
            f"{leaf.path} ({' x '.join(map(str, leaf.node.shape or (1,)))})"
            for leaf in leaves[:_LISTED]
        ]
        more = f" and {len(leaves) - _LISTED} more" if len(leaves) > _LISTED else ""
        return (", ".join(entries) or "no numeric variables") + more

    def find(self, path: str) -> list["Variable"]:
        """The variables at a path such as `a.b{2}.c`, `a.b.2.c`, `/a/b` or `run*`."""
        path = path.strip("./ ")
        if not path:
            return [self]
        children = self.children()
        for child in children:  # a key may itself hold dots or brackets
            if re.match(re.escape(child.key) + r"($|[./{(\[])", path):
                return child.find(path[len(child.key) :])
        step = re.match(r"[{(\[]([^})\]]*)[})\]]|[^./{(\[]+", path)
        if step is None:
            return []
        key, rest = (step[1] or step[0]).replace(" ", ""), path[step.end() :]
        if self.is_cell and len(self.shape) < 2 and re.fullmatch(r"1,\d+|\d+,1", key):
            key = str(math.prod(map(int, key.split(","))))
        matches = [child for child in children if fnmatch.fnmatch(child.key.lower(), key.lower())]
        if matches:
            return [found for child in matches for found in child.find(rest)]
        if self.is_cell and len(children) == 1:  # the index of a single entry may be left out
            return children[0].find(path)
        return self.find(rest) if key == "1" and isinstance(self.node, dict) else []


def natural_key(text: str) -> list[tuple[int, str]]:
    """A sort key that puts hit_2 before hit_10."""
    parts = re.split(r"(\d+)", text.casefold())
    return [(int(part), "") if index % 2 else (0, part) for index, part in enumerate(parts)]
