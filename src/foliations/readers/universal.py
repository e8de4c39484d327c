"""Universal files: the time responses in data sets 58 and 58b."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from foliations.readers.guards import import_reader, last_bytes, require_room_for
from foliations.readers.table import Axis, Request, Signal, Table, parse_heading, tables_of
from foliations.readers.vocabulary import names_a_channel, seconds_in, split_run
from foliations.support.notes import Notes

# Codes of the format
_FUNCTION_SET = 58
_TIME_FUNCTIONS = (0, 1)  # general, and time response
_FREQUENCY_AXIS = 18
_EXCITATION = 13

Place: TypeAlias = tuple[Any, ...]


def read_uff(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A point and direction that comes again starts a new record, whatever its label."""
    pyuff = import_reader("pyuff", "pyuff", name)
    require_room_for(name, path.stat().st_size / 4)  # as single precision
    if not last_bytes(path).rstrip().endswith(b"    -1"):
        raise EOFError("its last data set is not closed")
    file = pyuff.UFF(str(path))
    indices = np.flatnonzero(np.asarray(file.get_set_types()) == _FUNCTION_SET)
    entries = list(filter(_is_time_response, (_counted(file, int(index)) for index in indices)))
    places = _places(entries, request)
    labels = defaultdict(set)
    for place, entry in zip(places, entries, strict=True):
        labels[place].add(_label(entry))
    for differing in labels.values():
        if len(differing) > 1 and not all(split_run(parse_heading(each))[1] for each in differing):
            notes.remark(
                f"{name}: {', '.join(sorted(differing))} were measured at one point, and became "
                "separate records. If they are simultaneous, list them in data.channels."
            )
    records: dict[str, list[Signal]] = defaultdict(list)
    seen: Counter[Place] = Counter()
    for place, entry in zip(places, entries, strict=True):
        seen[place] += 1
        signals = records[str(seen[place])]
        label = _label(entry) if len(labels[place]) == 1 else ""
        if not label or any(signal.heading.label == label for signal in signals):
            label = f"{label or place[0]} {entry['rsp_node']}:{entry['rsp_dir']}".strip()
        heading = parse_heading(label, _text(entry["ordinate_axis_units_lab"]))
        signals.append(Signal(heading, np.asarray(entry["data"], dtype=float), _axis(entry)))
    return tables_of(name, records)


def _counted(file: Any, index: int) -> dict[str, Any]:
    """A data set with as many points as its header says: writers fill the last line with zeros."""
    entry = file.read_sets(index)
    if len(entry["data"]) < entry["num_pts"]:
        raise EOFError("a data set is shorter than its header says")
    return dict(entry, **{key: entry[key][: entry["num_pts"]] for key in ("x", "data")})


def _is_time_response(entry: dict[str, Any]) -> bool:
    return (
        entry["func_type"] in _TIME_FUNCTIONS
        and entry["abscissa_spec_data_type"] != _FREQUENCY_AXIS
        and not np.iscomplexobj(entry["data"])
    )


def _places(entries: list[dict[str, Any]], request: Request) -> list[Place]:
    """What tells one sensor from another: the point, if each hit has them all, or else the label.

    Writers do not always fill in the points, and a roving hammer has a new one in each hit.
    """
    labels = [parse_heading(_label(entry)) for entry in entries]
    points = [(entry["rsp_node"], entry["rsp_dir"]) for entry in entries]
    by_point = list(map(_point, entries))
    by_label: list[Place] = [(split_run(label)[0].name,) for label in labels]
    by_both: list[Place] = [(*name, *point) for name, point in zip(by_label, points, strict=True)]
    asked = {label.label for label in labels if label.name.casefold() in request.names}
    if len(asked) > 1 and len(set(by_point)) < len({label.label for label in labels}):
        return [(label.label, *point) for label, point in zip(labels, points, strict=True)]
    is_located = all(map(all, points)) and not all(names_a_channel(each.name) for each in labels)
    for places in [by_point] * is_located + [by_both]:
        if len(set(Counter(places).values())) == 1:
            return places
    return by_label if len(set(Counter(by_label).values())) == 1 else by_both


def _point(entry: dict[str, Any]) -> Place:
    kind, unit = entry["ordinate_spec_data_type"], _text(entry["ordinate_axis_units_lab"])
    if kind == _EXCITATION:
        return "force", entry["rsp_dir"], unit
    name = split_run(parse_heading(_text(entry["rsp_ent_name"])))[0].name
    return name, entry["rsp_node"], entry["rsp_dir"], kind, unit


def _axis(entry: dict[str, Any]) -> Axis:
    unit = parse_heading("", _text(entry["abscissa_axis_units_lab"])).unit
    unit = unit if seconds_in(unit) else ""  # the field is free text
    if entry["abscissa_spacing"]:
        return Axis(step=entry["abscissa_inc"], start=entry["abscissa_min"], unit=unit)
    return Axis(np.asarray(entry["x"], dtype=float), unit=unit)


def _label(entry: dict[str, Any]) -> str:
    return _text(entry["id1"]) or _text(entry["rsp_ent_name"])


def _text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()
