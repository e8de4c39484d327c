"""From words as people type them in a shell to overrides in Hydra's grammar.

Hydra gives a meaning to commas, brackets, quotes, `=` and `$`, and refuses non-ASCII letters.
Paths and channel names hold all of these, so settings that take text are quoted here. Hydra's
own parser then reads every override; it cannot do this step, since it refuses those words.
"""

import glob
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from foliations.settings.groups import GROUPS, check_option, options_of
from foliations.settings.keys import (
    PATH_KEYS,
    alternatives,
    annotation_of,
    fields_of,
    item_type,
    leaf_keys,
)
from foliations.settings.schema import Settings
from foliations.support.files import expand_home
from foliations.support.notes import FoliationsError

_SETTING = re.compile(r"(\+{0,2}|~)([\w.@/\[\]-]+)=(.*)", re.DOTALL)
_SWEEP_FUNCTION = re.compile(r"(range|choice|glob|interval|sort|shuffle|tag|int|float)\(.*\)")
_HYDRA_FOLDERS = ("hydra.run.dir", "hydra.sweep.dir")

Word = tuple[str, str, list[str]]  # prefix, key, and the value: several for an expanded glob


def split_words(words: Sequence[str]) -> list[Word]:
    """Split each `key=value`. Bare paths, as a shell makes of a glob, join `data.path`."""
    result: list[Word] = []
    for word in words:
        match = _SETTING.fullmatch(word)
        if match and not os.path.lexists(word):
            prefix, key, value = match.groups()
        elif re.fullmatch(r"~[\w.]+", word) and not _names_files(word):
            prefix, key, value = "~", word[1:], ""
        elif _names_files(word):
            prefix, key, value = "", "data.path", word
        else:
            raise FoliationsError(
                f"'{word}' is neither a setting nor a file. Write settings as key=value with no "
                "space around '=', and put quotes around one that holds spaces"
            )
        key = re.sub(r"\[(\d+)\]", r".\1", key)
        if key == "data.path" and result and result[-1][1] == key:
            result[-1][2].append(value)
        elif not match and prefix != "~" and any(given[1] == key for given in result):
            raise FoliationsError(f"the path '{word}' stands alone. Put it right after data.path")
        else:
            result.append((prefix, key, [value]))
    return result


def hydra_overrides(words: Sequence[Word], multirun: bool, folders: Sequence[Path]) -> list[str]:
    """One override for each key, the last given, after checking its name."""
    overrides: dict[str, str] = {}
    for prefix, key, values in words:
        if re.fullmatch("'[^']*'", values[0]) and _takes_no_text(key):
            values = [unquoted(values[0])]  # cmd.exe has left the quotes on
        value = values[0]
        overrides.pop(key, None)
        if key in _HYDRA_FOLDERS:  # here, as Hydra's users expect, ${now:%H} is filled in
            overrides["output_dir"] = f"++output_dir={_in_quotes(unquoted(value))}"
        elif key.startswith(("hydra.", "hydra/")):
            overrides[key] = f"{prefix}{key}={value}"
        elif key not in GROUPS and key not in fields_of(Settings) and options_of(key, folders):
            overrides[key] = f"+{key}={_option(key, value, multirun, folders)}"  # the user's group
        elif prefix == "~":
            annotation_of(key)
            if key not in GROUPS:  # a group is left at its default
                overrides[key] = f"++{key}=null"
        elif key in GROUPS and not value.startswith("{"):
            overrides[key] = f"{key}={_option(key, value, multirun, folders)}"
        else:
            overrides[key] = f"++{key}={_keep_null_map(key, _value(key, values, multirun))}"
    return list(overrides.values())


def quoted(text: str) -> str:
    """`text` as a string that Hydra and OmegaConf both take literally."""
    return _in_quotes(literal(text))


def _in_quotes(text: str) -> str:
    escaped = re.sub(r"(\\*)('|\Z)", lambda m: 2 * m[1] + (m[2] and "\\'"), text)
    return f"'{escaped}'"


def literal(value: Any) -> Any:
    """Plain values with OmegaConf's `${...}` switched off in all their text."""
    if isinstance(value, dict):
        return {key: literal(item) for key, item in value.items()}
    if isinstance(value, list):
        return [literal(item) for item in value]
    if isinstance(value, str):
        return re.sub(r"(\\*)\$\{", lambda m: 2 * m[1] + "\\${", value)
    return value


def _takes_no_text(key: str) -> bool:
    if key not in leaf_keys():
        return key in GROUPS
    annotation = annotation_of(key)
    return str not in (*alternatives(annotation), *alternatives(item_type(annotation)))


def _names_files(text: str) -> bool:
    path = expand_home(text)
    return os.path.lexists(path) or next(glob.iglob(path), None) is not None


def _option(group: str, value: str, multirun: bool, folders: Sequence[Path]) -> str:
    if multirun and _SWEEP_FUNCTION.fullmatch(value):
        return value
    names = [unquoted(name) for name in _split(value)] or [""]
    options = options_of(group, folders)
    for name in names:
        if name not in options and any((folder / f"{name}.yaml").is_file() for folder in folders):
            raise FoliationsError(f"move {name}.yaml into a subfolder {group}/ of --config-dir")
        check_option(group, name, options)
    if len(names) > 1 and not multirun:
        raise FoliationsError(f"{group}={value} names several options. Add -m to sweep over them")
    return ",".join(
        name if re.fullmatch(r"[a-zA-Z_]\w*", name, re.A) else quoted(name) for name in names
    )


def _value(key: str, values: list[str], multirun: bool) -> str:
    annotation = annotation_of(key)
    if len(values) > 1:
        return "[" + ",".join(quoted(value) for value in values if value) + "]"
    value = values[0]
    if not value:
        raise FoliationsError(f"{key}= has no value. Write it right after '=', with no space")
    if multirun and _SWEEP_FUNCTION.fullmatch(value):
        return value
    item = item_type(annotation)
    if str in alternatives(annotation) or item is str:
        if key == "output_dir" or (key in PATH_KEYS and _names_files(value)):
            return _text(key, value, annotation)
        # In a name, a comma is followed by a space. Between values, it is not.
        parts = _split(value, spaced=False)
        if multirun:
            return ",".join(_text_or_list(key, part, annotation) for part in parts)
        is_list = key not in PATH_KEYS or all(map(_names_files, parts))
        if item and len(parts) > 1 and is_list:
            value = f"[{value}]"
        return _text_or_list(key, value, annotation)
    if len(_split(value)) > 1 and not multirun:
        if item and not {int, float} & set(alternatives(annotation)):
            return f"[{value}]"
        as_list = f"write {key}=[{value}] for a list, " if item else ""
        raise FoliationsError(
            f"{key}={value} holds a comma. Use a point for decimals, {as_list}or add -m to sweep"
        )
    return value


def _keep_null_map(key: str, value: str) -> str:
    """As the kind of a map, `null` names the null map; `auto` leaves the kind open."""
    if re.fullmatch(r"conjugate_map\.kind|foliations\.\d+\.map", key):
        return re.sub(r"(?<![\w'\"])null\b", "'null'", value)
    return re.sub(r"\bmap\s*:\s*null\b", "map:'null'", value) if "foliations" in key else value


def _text_or_list(key: str, value: str, annotation: Any) -> str:
    item = item_type(annotation)
    bracketed = value.startswith("[") and value.endswith("]")
    if item and bracketed and not (key in PATH_KEYS and os.path.lexists(value)):
        return "[" + ",".join(_text(key, part, item) for part in _split(value[1:-1])) + "]"
    return _text(key, value, annotation)


def _text(key: str, value: str, annotation: Any) -> str:
    if key in PATH_KEYS and os.path.lexists(value):
        return quoted(value)
    is_column_number = int in alternatives(annotation) and re.fullmatch(r"0|-?[1-9][0-9]*", value)
    return value if is_column_number or value == "null" else quoted(unquoted(value))


def unquoted(text: str) -> str:
    """Drop the inner quotes that Hydra's users are used to adding."""
    if len(text) > 1 and text[0] == text[-1] and text[0] in "'\"":
        return text[1:-1].replace("\\" + text[0], text[0])
    return text


def _split(text: str, spaced: bool = True) -> list[str]:
    """Split at commas outside brackets and quotes; before a space only if `spaced`."""
    parts, start, depth, quote = [], 0, 0, ""
    for index, letter in enumerate(text):
        if quote:
            quote = "" if letter == quote and text[index - 1] != "\\" else quote
        elif letter in "'\"" and text[start:index].strip()[-1:] in ("", "[", ",", ":"):
            quote = letter  # anywhere else it is an apostrophe
        elif letter in "([{":
            depth += 1
        elif letter in ")]}":
            depth = max(depth - 1, 0)
        elif letter == "," and depth == 0 and (spaced or text[index + 1 : index + 2] != " "):
            parts.append(text[start:index])
            start = index + 1
    return [part.strip() for part in [*parts, text[start:]] if part.strip()]
