"""The dotted names of the settings and their types, read off the schema."""

from collections.abc import Iterable
from dataclasses import is_dataclass
from difflib import SequenceMatcher
from functools import cache
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

from foliations.settings.schema import Settings
from foliations.support.notes import FoliationsError

PATH_KEYS = ("output_dir", "data.path")


@cache
def fields_of(section: type) -> dict[str, Any]:
    """The annotation of each field of a dataclass."""
    return get_type_hints(section)


def alternatives(annotation: Any) -> tuple[Any, ...]:
    """The members of a union, or the annotation by itself."""
    return get_args(annotation) if get_origin(annotation) in (Union, UnionType) else (annotation,)


def item_type(annotation: Any) -> Any:
    """The annotation of the items, or None if the setting takes no list."""
    lists = [option for option in alternatives(annotation) if get_origin(option) is list]
    return get_args(lists[0])[0] if lists else None


def leaf_keys(section: type = Settings, prefix: str = "") -> list[str]:
    """The dotted key of every setting. A list counts as one setting."""
    keys = []
    for name, annotation in fields_of(section).items():
        if isinstance(annotation, type) and is_dataclass(annotation):
            keys += leaf_keys(annotation, f"{prefix}{name}.")
        else:
            keys.append(prefix + name)
    return keys


def annotation_of(key: str) -> Any:
    """The type of a dotted key, in which a number picks a list's item, counting from 0."""
    annotation: Any = Settings
    for part in key.split("."):
        if annotation is Any or get_origin(annotation) is dict:
            return Any
        if part.isdecimal() and item_type(annotation):
            annotation = item_type(annotation)
        elif is_dataclass(annotation) and part in fields_of(annotation):  # type: ignore[arg-type]
            annotation = fields_of(annotation)[part]  # type: ignore[arg-type]
        else:
            raise unknown_key(key)
    return annotation


def nearest(word: str, names: Iterable[str]) -> str:
    """The name most like `word`. A match of the last dotted part counts for most."""

    parts = word.lower().split(".")

    def likeness(name: str) -> float:
        if SequenceMatcher(None, ".".join(reversed(parts)), name).ratio() > 0.9 and parts[1:]:
            return 3  # as in encoder.order for orders.encoder
        whole = SequenceMatcher(None, word.lower(), name).ratio()
        return whole + 2 * SequenceMatcher(None, parts[-1], name.rpartition(".")[2]).ratio() ** 2

    return max(names, key=likeness)


def unknown_key(key: str) -> FoliationsError:
    """The error for a key that is not in the schema."""
    names = [*fields_of(Settings), *leaf_keys()]
    head, *rest = key.split(".")
    entry = item_type(fields_of(Settings).get(head))
    if rest and is_dataclass(entry):
        names = leaf_keys(entry, f"{head}.{rest[0] if rest[0].isdecimal() else 0}.")  # type: ignore[arg-type]
    elif not key.startswith("system."):
        # `dt` or `test` by itself more likely means the recordings' than a simulation's.
        shared = {name.replace("data.", "system.") for name in names if name.startswith("data.")}
        names = [name for name in names if name not in shared]
    return FoliationsError(f"there is no setting '{key}'. Did you mean '{nearest(key, names)}'?")


def assign(plain: dict[str, Any], key: str, value: Any) -> None:
    """Set a dotted key in nested plain settings. A dictionary is merged in, key by key."""
    annotation_of(key)
    if isinstance(value, dict) and value:
        for name, item in value.items():
            assign(plain, f"{key}.{name}", item)
        return
    node: Any = plain
    parts = key.split(".")
    for depth, part in enumerate(parts):
        place: Any = part
        if isinstance(node, list) and part.isdecimal() and int(part) < len(node):
            place = int(part)
        elif not isinstance(node, dict) or part.isdecimal():
            parent = ".".join(parts[:depth])
            raise FoliationsError(f"cannot set {key}: {parent} has no entry {part}. Give all of it")
        if depth < len(parts) - 1:
            node = node.setdefault(place, {}) if isinstance(node, dict) else node[place]
        elif not (isinstance(value, dict) and place in node):
            node[place] = value
