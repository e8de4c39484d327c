"""Formats that acquisition systems write: WAV, universal file 58, and LabVIEW's TDMS and LVM."""

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from foliations.readers.delimited.decoding import find_encoding, read_lines
from foliations.readers.guards import import_reader, require_memory
from foliations.readers.layouts import Request
from foliations.readers.table import Heading, Table, parse_heading
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_UFF_TIME_FUNCTIONS = (0, 1)  # general, and time response
_UFF_FREQUENCY_AXIS = 18
_LVM_ROUNDING = 5e-7  # seconds: LabVIEW writes the step with six decimals


@dataclass(frozen=True)
class _Signal:
    """A channel of a format in which each has its own time axis."""

    heading: Heading
    values: Array
    step: float | None = None
    start: float = 0.0
    time: Array | None = None


def _join(name: str, signals: list[_Signal], request: Request, notes: Notes) -> Table:
    """The table of the signals that are sampled like the first requested, or the longest, one."""
    named = [signal for signal in signals if signal.heading.name.casefold() in request.names]
    lead = max(named or signals, key=lambda signal: len(signal.values))
    kept = []
    for signal in signals:
        if signal.step == lead.step and 2 * len(signal.values) > len(lead.values):
            kept.append(signal)
        else:
            notes.warn(
                f"{name}: {signal.heading.name} is not sampled like {lead.heading.name} and was "
                "left out. Name it in data.channels to read it instead."
            )
    values = np.full((max(len(signal.values) for signal in kept), len(kept)), np.nan)
    for column, signal in enumerate(kept):
        values[: len(signal.values), column] = signal.values
    time = lead.time if lead.time is not None and len(lead.time) == len(values) else None
    return Table(name, values, tuple(s.heading for s in kept), time, lead.step, lead.start)


def _join_records(
    name: str, records: dict[str, list[_Signal]], request: Request, notes: Notes
) -> list[Table]:
    records = {key: signals for key, signals in records.items() if signals}
    if not records:
        raise FoliationsError(f"{name} holds no time signal. Export the time histories.")
    tables = [_join(f"{name}:{key}", signals, request, notes) for key, signals in records.items()]
    return [replace(tables[0], name=name)] if len(tables) == 1 else tables


def _last_bytes(path: Path) -> bytes:
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 256))
        return file.read()


def read_wav(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A WAV file. Integer samples become fractions of full scale."""
    from scipy.io import wavfile

    require_memory(name, 4 * path.stat().st_size)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        rate, samples = wavfile.read(path)
    if any("prematurely" in str(warning.message) for warning in caught):
        raise EOFError("it is shorter than its header says")
    values = samples.reshape(len(samples), -1).astype(float)
    if samples.dtype.kind in "iu":
        values = values / 2.0 ** (8 * samples.dtype.itemsize - 1) - (samples.dtype.kind == "u")
    return [Table(name, values, (Heading(),) * values.shape[1], step=1 / rate)]


def read_uff(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """The time responses of a universal file. A channel that comes again starts a new record."""
    pyuff = import_reader("pyuff", "pyuff", name)
    require_memory(name, 2 * path.stat().st_size)
    if not _last_bytes(path).rstrip().endswith(b"    -1"):
        raise EOFError("its last data set is not closed")
    file = pyuff.UFF(str(path))
    records: dict[str, list[_Signal]] = {}
    seen: list[tuple[Any, ...]] = []
    for index in np.flatnonzero(np.asarray(file.get_set_types()) == 58):
        entry = file.read_sets(int(index))
        is_spectrum = entry["abscissa_spec_data_type"] == _UFF_FREQUENCY_AXIS
        if (
            entry["func_type"] not in _UFF_TIME_FUNCTIONS
            or is_spectrum
            or np.iscomplexobj(entry["data"])
        ):
            continue
        if len(entry["data"]) < entry["num_pts"]:
            raise EOFError("a data set is shorter than its header says")
        label = _uff_text(entry["id1"]) or _uff_text(entry["rsp_ent_name"])
        place = (label, entry["rsp_node"], entry["rsp_dir"])
        seen.append(place)
        signals = records.setdefault(str(seen.count(place)), [])
        if not label or any(signal.heading.label == label for signal in signals):
            label = f"{label} {entry['rsp_node']}:{entry['rsp_dir']}".strip()
        heading = parse_heading(label, _uff_text(entry["ordinate_axis_units_lab"]))
        if entry["abscissa_spacing"]:
            signal = _Signal(heading, entry["data"], entry["abscissa_inc"], entry["abscissa_min"])
        else:
            signal = _Signal(heading, entry["data"], time=entry["x"])
        signals.append(signal)
    return _join_records(name, records, request, notes)


def _uff_text(field: str) -> str:
    return "" if field.strip().upper() == "NONE" else field.strip()


def read_tdms(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A TDMS file: each group is a record, and `data.variable` picks one."""
    nptdms = import_reader("nptdms", "npTDMS", name)
    with _logged_as_warnings(nptdms, name, notes), nptdms.TdmsFile.open(path) as file:
        if file.file_status.incomplete_final_segment:
            raise EOFError("its last segment is incomplete")
        groups = [group for group in file.groups() if request.variable in (None, group.name)]
        if request.variable is not None and not groups:
            raise FoliationsError(
                f"{name} has no group {request.variable!r}. Set data.variable to one of: "
                f"{', '.join(group.name for group in file.groups())}."
            )
        require_memory(name, 8.0 * sum(len(c) for group in groups for c in group.channels()))
        records = {
            group.name: [
                _tdms_signal(channel)
                for channel in group.channels()
                if len(channel) > 1 and channel.dtype.kind in "iufM"
            ]
            for group in groups
        }
    return _join_records(name, records, request, notes)


def _tdms_signal(channel: Any) -> _Signal:
    properties, values = channel.properties, channel[:]
    heading = parse_heading(channel.name, str(properties.get("unit_string", "")))
    if values.dtype.kind == "M":
        heading = replace(heading, clock=True)
        values = (values - values[0]) / np.timedelta64(1, "s")
    start = float(properties.get("wf_start_offset", 0.0))
    return _Signal(heading, values, _labview_step(properties.get("wf_increment")), start)


def _labview_step(stated: float | None) -> float | None:
    """LabVIEW writes a step of exactly 1 for data that have no timing."""
    return float(stated) if stated is not None and stated > 0 and stated != 1 else None


@contextmanager
def _logged_as_warnings(nptdms: Any, name: str, notes: Notes) -> Iterator[None]:
    """npTDMS prints its doubts; pass them to the notes instead."""

    def divert(record: logging.LogRecord) -> bool:
        notes.warn(f"{name}: {record.getMessage()}")
        return False

    handler = nptdms.log.log_manager.console_handler
    handler.addFilter(divert)
    try:
        yield
    finally:
        handler.removeFilter(divert)


def read_lvm(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """A LabVIEW measurement file. Segments that continue each other's time are one record."""
    lvm_read = import_reader("lvm_read", "lvm_read", name)
    require_memory(name, 2 * path.stat().st_size)
    encoding = find_encoding(path, name, notes)
    head = "\n".join(islice(read_lines(path, encoding), 20))
    separator = "," if re.search(r"^Separator.Comma", head, re.M) else "\t"
    lines = (f"{line}\n" for line in read_lines(path, encoding))
    # Unlike lvm_read.read, this neither loads nor writes a pickled cache.
    file = lvm_read.read_lines(_without_blank_runs(lines), separator)
    segments = [file[index] for index in range(file["Segments"]) if "data" in file[index]]
    if segments and _is_cut_short(path, segments[-1]):
        raise EOFError("it ends in the middle of a line")
    runs: list[list[Table]] = []
    for segment in segments:
        table = _lvm_table(name, segment)
        if not runs or not _continues(runs[-1][-1], table):
            runs.append([])
        runs[-1].append(table)
    tables = [
        replace(run[0], name=f"{name}:{number}", values=np.vstack([part.values for part in run]))
        for number, run in enumerate(runs, 1)
    ]
    if not tables:
        raise EOFError("it ends before its data")
    step = tables[0].step
    if step and float(f"{step:.3g}") == step and abs(1 / step - round(1 / step)) > 1e-6:
        notes.remark(
            f"{name} gives its step to three digits only ({step:g} s, or {1 / step:.5g} Hz). "
            "If you know it better, set data.dt."
        )
    return [replace(tables[0], name=name)] if len(tables) == 1 else tables


def _is_cut_short(path: Path, segment: dict[str, Any]) -> bool:
    """Under one header, LabVIEW appends whole blocks of samples, and it ends every line."""
    block = np.nanmax([1, *segment.get("Samples", [])])
    return bool(len(segment["data"]) % block) and not _last_bytes(path).endswith((b"\n", b"\r"))


def _without_blank_runs(lines: Iterator[str]) -> Iterator[str]:
    """lvm_read opens a segment at every blank line, and fails on one that stays empty."""
    is_pending = False
    for line in lines:
        if line.strip("\t, \n"):
            yield from ["\n", line] if is_pending else [line]
        is_pending = not line.strip("\t, \n")


def _lvm_table(name: str, segment: dict[str, Any]) -> Table:
    labels = [label for label in segment["Channel names"] if label != "Comment"]
    values = segment["data"][:, : len(labels)]
    labels = labels[: values.shape[1]]
    units = segment.get("Y_Unit_Label", [])
    if len(values) < np.nanmin(segment.get("Samples", [0])):
        raise EOFError("a segment is shorter than its header says")
    # The header's entries lie over the file's columns, from the second on.
    units = ["", *units] if labels[0] == "X_Value" else units
    headings = tuple(
        Heading("time", "s", label) if label == "X_Value" else parse_heading(label, unit)
        for label, unit in zip(labels, [*units, *[""] * len(labels)], strict=False)
    )
    step = _labview_step(segment.get("Delta_X", [None])[0])
    if step is None and labels[0] == "X_Value" and np.all(np.diff(values[:, 0]) == 1):
        headings = (Heading("sample"), *headings[1:])
    return Table(name, values, headings, step=step, start=float(segment.get("X0", [0.0])[0]))


def _continues(earlier: Table, later: Table) -> bool:
    if earlier.headings != later.headings or not later.step or earlier.step != later.step:
        return False
    samples = len(earlier.values)
    slip = later.start - earlier.start - samples * later.step
    return abs(slip) < later.step / 2 + samples * _LVM_ROUNDING
