"""LabVIEW's TDMS and LVM files, in which each channel has its own step and start."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice, takewhile
from pathlib import Path
from typing import Any

import numpy as np

from foliations.readers.delimited.decoding import find_encoding, read_lines
from foliations.readers.guards import (
    import_reader,
    last_bytes,
    logged_as_warnings,
    require_room_for,
)
from foliations.readers.table import (
    MIN_SAMPLES,
    Axis,
    Heading,
    Request,
    Signal,
    Table,
    parse_heading,
    tables_of,
    typed_signal,
)
from foliations.readers.vocabulary import seconds_in
from foliations.support.notes import Notes

_LVM_ROUNDING = 5e-7  # seconds: LabVIEW writes the step with six decimals
_NO_DATE = np.datetime64("1905")  # LabVIEW counts from 1904, and writes that for relative time


def read_tdms(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A TDMS file: each group is a record, and `data.variable` picks among them."""
    nptdms = import_reader("nptdms", "npTDMS", name)
    handlers = [nptdms.log.log_manager.console_handler]
    with logged_as_warnings(handlers, name, notes), nptdms.TdmsFile.open(path) as file:
        if file.file_status.incomplete_final_segment:
            raise EOFError("its last segment is incomplete")
        groups = {
            key: list(filter(_is_time_history, file[key].channels()))
            for key in request.choose(name, "group", [group.name for group in file.groups()])
        }
        require_room_for(name, sum(len(channel) for group in groups.values() for channel in group))
        return tables_of(name, {key: _tdms_signals(group) for key, group in groups.items()})


def _is_time_history(channel: Any) -> bool:
    is_spectrum = _is_frequency(channel.properties.get("wf_xname", ""))
    return len(channel) >= MIN_SAMPLES and channel.dtype.kind in "iufM" and not is_spectrum


def _is_frequency(dimension: object) -> bool:
    return str(dimension).casefold().startswith("freq")


def _tdms_signals(channels: list[Any]) -> list[Signal]:
    dates = [channel.properties.get("wf_start_time", _NO_DATE) for channel in channels]
    is_dated = all(isinstance(date, np.datetime64) and date > _NO_DATE for date in dates)
    signals = []
    for channel, date in zip(channels, dates, strict=True):
        tags = channel.properties
        axis = _axis(
            tags.get("wf_increment"), tags.get("wf_start_offset"), tags.get("wf_xunit_string")
        )
        if axis and is_dated:
            delay = (date - min(dates)) / np.timedelta64(1, "s")
            axis = replace(axis, start=axis.start + delay / (seconds_in(axis.unit) or 1))
        signals.append(
            typed_signal(channel.name, channel[:], str(tags.get("unit_string", "")), axis)
        )
    return signals


def _axis(step: float | None, start: float | None, unit: str | None) -> Axis | None:
    """LabVIEW counts in seconds, but writes a step of exactly 1 for data that have no timing."""
    unit = _time_unit(unit)
    if not step or not step > 0 or step == seconds_in(unit) == 1:
        return None
    return Axis(step=float(step), start=float(np.nan_to_num(start or 0)), unit=unit)


def _time_unit(label: str | None) -> str:
    return label if label and seconds_in(label) else "s"


def read_lvm(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A LabVIEW measurement file. Segments that continue each other's time are one record."""
    lvm_read = import_reader("lvm_read", "lvm_read", name)
    require_room_for(name, path.stat().st_size / 4)
    encoding = find_encoding(path, name, notes)
    head = "\n".join(takewhile(lambda line: "***" not in line, read_lines(path, encoding)))
    separator = "," if re.search(r"^Separator.Comma", head, re.M) else "\t"
    lines = (f"{line}\n" for line in read_lines(path, encoding))
    # Unlike lvm_read.read, this neither loads nor writes a pickled cache.
    file = lvm_read.read_lines(_without_blank_runs(lines), separator)
    segments = [file[index] for index in range(file["Segments"]) if "data" in file[index]]
    if not segments:
        raise EOFError("it ends before its data")
    if _is_cut_short(path, segments[-1]):
        raise EOFError("it ends in the middle of a line")
    runs: list[list[list[Signal]]] = []
    for signals in filter(None, map(_lvm_signals, segments)):
        if not runs or not _continues(runs[-1][-1], signals):
            runs.append([])
        runs[-1].append(signals)
    records = {
        str(number): [
            replace(parts[0], values=np.concatenate([part.values for part in parts]))
            for parts in zip(*run, strict=True)
        ]
        for number, run in enumerate(runs, 1)
    }
    tables = tables_of(name, records)
    step = axis.step if (axis := tables[0].signals[0].axis) else 0
    if step and float(f"{step:.3g}") == step and not round(1 / step, 6).is_integer():
        notes.remark(
            f"{name} gives its step to three digits only ({step:g} s, or {1 / step:.5g} Hz). "
            "If you know it better, set data.dt."
        )
    return tables


def _is_cut_short(path: Path, segment: dict[str, Any]) -> bool:
    """Under one header, LabVIEW appends whole blocks of samples, and it ends every line."""
    block = np.nanmax([1, *segment.get("Samples", [])])
    return bool(len(segment["data"]) % block) and not last_bytes(path).endswith((b"\n", b"\r"))


def _without_blank_runs(lines: Iterator[str]) -> Iterator[str]:
    """lvm_read opens a segment at every blank line, and fails on one that stays empty."""
    is_pending = False
    for line in lines:
        if line.strip("\t, \n"):
            yield from ["\n", line] if is_pending else [line]
        is_pending = not line.strip("\t, \n")


def _lvm_signals(segment: dict[str, Any]) -> list[Signal]:
    labels = [label for label in segment["Channel names"] if label != "Comment"]
    if len(segment["data"]) < np.nanmin(segment.get("Samples", [0])):
        raise EOFError("a segment is shorter than its header says")
    signals = []
    for column, (label, values) in enumerate(zip(labels, segment["data"].T, strict=False)):
        # The header's entries lie over the channels. An X column belongs to the next channel.
        position = column - (labels[0] == "X_Value") + (label == "X_Value")
        entry = {
            key: next(islice(segment.get(key, []), position, None), None)
            for key in ("Delta_X", "X0", "X_Unit_Label", "X_Dimension", "Y_Unit_Label")
        }
        axis = _axis(entry["Delta_X"], entry["X0"], entry["X_Unit_Label"])
        heading = parse_heading(label, entry["Y_Unit_Label"] or "")
        if label == "X_Value":
            is_count = axis is None and np.all(np.diff(values) == 1)
            heading = (
                Heading("sample")
                if is_count
                else Heading("time", _time_unit(entry["X_Unit_Label"]), label)
            )
        if not _is_frequency(entry["X_Dimension"]):
            # A slower channel fills fewer rows.
            filled = len(values) - int(np.argmax(np.isfinite(values[::-1])))
            signals.append(Signal(heading, values[:filled], axis))
    return signals


def _continues(earlier: list[Signal], later: list[Signal]) -> bool:
    if [signal.heading for signal in earlier] != [signal.heading for signal in later]:
        return False
    first, second, samples = earlier[0].axis, later[0].axis, len(earlier[0].values)
    if first is None or second is None or first.step != second.step:
        return False
    slip = second.start - first.start - samples * first.step
    return abs(slip) < first.step / 2 + samples * _LVM_ROUNDING
