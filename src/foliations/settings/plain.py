"""Conversion between `Settings` and the plain values that YAML, JSON and checkpoints hold.

OmegaConf's structured configs cannot do this: version 2.3 refuses `Literal` and unions that hold
a list, such as `int | list[float]`, and it has no suggestion for a mistyped key.
"""

import os
import sys
from collections.abc import Iterable, Mapping
from dataclasses import asdict, is_dataclass
from types import NoneType
from typing import Any, Literal, get_args, get_origin

from foliations.settings.checks import check
from foliations.settings.keys import (
    PATH_KEYS,
    alternatives,
    assign,
    fields_of,
    item_type,
    nearest,
    unknown_key,
)
from foliations.settings.schema import Settings
from foliations.support.notes import Choice, FoliationsError

_WORDS = {bool: "true or false", int: "a whole number", float: "a finite number", str: "text"}
_NO_MATCH = object()


def from_plain(plain: Mapping[str, Any]) -> Settings:
    """Settings from nested dictionaries, with every key, type, range and combination checked.

    A key that is missing, None or "auto" takes its default.
    """
    settings: Settings = _section(Settings, simplify(plain), "")
    check(settings)
    return settings


def to_plain(settings: Settings) -> dict[str, Any]:
    """Every setting, as nested dictionaries of numbers, text and lists."""
    return simplify(settings)


def with_choices(settings: Settings, choices: Iterable[Choice]) -> Settings:
    """The settings with a run's automatic choices filled in."""
    plain = to_plain(settings)
    for choice in choices:
        assign(plain, choice.key, simplify(choice.value))
    return _section(Settings, plain, "")


def simplify(value: Any) -> Any:
    """A copy in which NumPy values, tuples, paths and dataclasses are built-in types."""
    if is_dataclass(value) and not isinstance(value, type):
        return simplify(asdict(value))
    if hasattr(value, "tolist"):
        return simplify(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): simplify(item) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [simplify(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _section(section: type, plain: Any, key: str) -> Any:
    fields = fields_of(section)
    if not isinstance(plain, dict):
        raise FoliationsError(
            f"{key or 'the settings'} must hold keys such as {', '.join(list(fields)[:3])}; "
            f"got {plain!r}"
        )
    given = {}
    for name, value in plain.items():
        child = f"{key}.{name}" if key else name
        if name not in fields:
            raise unknown_key(child)
        if value is not None and (value != "auto" or child in PATH_KEYS):
            given[name] = _convert(fields[name], value, child)
    return section(**given)


def _convert(annotation: Any, value: Any, key: str) -> Any:
    if isinstance(annotation, type) and is_dataclass(annotation):
        return _section(annotation, value, key)
    if get_origin(annotation) is dict and isinstance(value, dict):
        return value
    item = item_type(annotation)
    if item and isinstance(value, list):
        return [_convert(item, entry, f"{key}.{index}") for index, entry in enumerate(value)]
    if (single := _scalar(annotation, value)) is not _NO_MATCH:
        return single
    # One value may stand for a list of one, unless a bare number has a meaning of its own.
    takes_number = {int, float} & set(alternatives(annotation))
    if item and not takes_number and (single := _scalar(item, value)) is not _NO_MATCH:
        return [single]
    options = _options(annotation)
    hint = f". Did you mean '{nearest(value, options)}'?" if options and type(value) is str else ""
    raise FoliationsError(f"{key} must be {_describe(annotation)}; got {value!r}{hint}")


def _scalar(annotation: Any, value: Any) -> Any:
    kinds = alternatives(annotation)
    if isinstance(value, bool):
        return value if bool in kinds else _NO_MATCH
    if isinstance(value, str):
        if value in _options(annotation) or (str in kinds and value):
            return value
        try:
            value = float(value)  # YAML reads 1e-3 as text
        except ValueError:
            return _NO_MATCH
    if isinstance(value, int) and int in kinds:
        return value
    if isinstance(value, int | float) and abs(value) <= sys.float_info.max:
        if float in kinds:
            return float(value)
        if int in kinds and value == int(value):
            return int(value)
    return _NO_MATCH


def _options(annotation: Any) -> list[str]:
    literals = [kind for kind in alternatives(annotation) if get_origin(kind) is Literal]
    return [option for kind in literals for option in get_args(kind)]


def _describe(annotation: Any) -> str:
    phrases = []
    for kind in alternatives(annotation):
        if get_origin(kind) is Literal:
            phrases.append("one of " + ", ".join(get_args(kind)))
        elif get_origin(kind) is list:
            phrases.append(f"a list [...] in which each item is {_describe(get_args(kind)[0])}")
        elif kind is not NoneType:
            phrases.append(_WORDS.get(kind, "a dictionary {key: value}"))
    return ", or ".join(phrases)
