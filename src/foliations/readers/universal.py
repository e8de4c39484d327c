"""Universal files: the time responses in data sets 58 and 58b."""

from collections import Counter, defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from foliations.readers.guards import import_reader, last_bytes, require_room_for
from foliations.readers.table import Axis, Request, Signal, Table, parse_heading, tables_of
from foliations.readers.vocabulary import seconds_in, split_run
from foliations.support.notes import Notes

# Codes of the format
_FUNCTION_SET = 58
_TIME_FUNCTIONS = (0, 1)  # general, and time response
_FREQUENCY_AXIS = 18


def read_uff(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A point and direction that comes again starts a new record, whatever its label."""
    pyuff = import_reader("pyuff", "pyuff", name)
    require_room_for(name, path.stat().st_size / 4)  # as single precision
    if not last_bytes(path).rstrip().endswith(b"    -1"):
        raise EOFError("its last data set is not closed")
    file = pyuff.UFF(str(path))
    indices = np.flatnonzero(np.asarray(file.get_set_types()) == _FUNCTION_SET)
    entries = list(filter(_is_time_response, (file.read_sets(int(index)) for index in indices)))
    places = [_place(entry) for entry in entries]
    labels = defaultdict(set)
    for place, entry in zip(places, entries, strict=True):
        labels[place].add(_label(entry))
    records: dict[str, list[Signal]] = defaultdict(list)
    for number, place, entry in zip(_record_numbers(places), places, entries, strict=True):
        signals = records[str(number)]
        label = _label(entry) if len(labels[place]) == 1 else ""
        if not label or any(signal.heading.label == label for signal in signals):
            label = f"{label or place[0]} {entry['rsp_node']}:{entry['rsp_dir']}".strip()
        heading = parse_heading(label, _text(entry["ordinate_axis_units_lab"]))
        signals.append(Signal(heading, np.asarray(entry["data"], dtype=float), _axis(entry)))
    return tables_of(name, records)


def _is_time_response(entry: dict[str, Any]) -> bool:
    if len(entry["data"]) < entry["num_pts"]:
        raise EOFError("a data set is shorter than its header says")
    return (
        entry["func_type"] in _TIME_FUNCTIONS
        and entry["abscissa_spec_data_type"] != _FREQUENCY_AXIS
        and not np.iscomplexobj(entry["data"])
    )


def _place(entry: dict[str, Any]) -> tuple[Any, ...]:
    """What tells one sensor from another. Without a point and a direction, only the label does."""
    is_located = entry["rsp_node"] and entry["rsp_dir"]
    name = _text(entry["rsp_ent_name"]) if is_located else _label(entry)
    kind = entry["ordinate_spec_data_type"], _text(entry["ordinate_axis_units_lab"])
    return split_run(parse_heading(name))[0].name, entry["rsp_node"], entry["rsp_dir"], kind


def _record_numbers(places: list[tuple[Any, ...]]) -> list[int]:
    """Sets come hit by hit or sensor by sensor. A roving hammer has a new place in each hit."""
    is_complete = len(set(Counter(places).values())) == 1
    numbers, seen, record = [], Counter[Any](), 1
    for place in places:
        if place in seen and not is_complete:
            record, seen = record + 1, Counter()
        numbers.append(record + seen[place])
        seen[place] += 1
    if not is_complete and numbers:
        # The new place may come before the sensor that repeats: then all hits have as many sets.
        size, rest = divmod(len(places), record)
        if not rest:
            return [index // size + 1 for index in range(len(places))]
    return numbers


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
