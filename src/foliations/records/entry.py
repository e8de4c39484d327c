"""The two ways in: files and arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from foliations.readers import Axis, Request, Signal, Table, read_file
from foliations.readers.discovery import find_files
from foliations.readers.frames import frame_signals, index_axis, labels_of
from foliations.readers.orientation import lean_to_rows
from foliations.readers.stamps import is_time
from foliations.readers.table import parse_heading
from foliations.records.assembly import assemble
from foliations.records.columns import as_list, input_columns
from foliations.records.recordings import Recordings
from foliations.records.sorting.computed import without_computed
from foliations.records.sorting.roles import sort_columns
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes


def read_recordings(
    data: DataSettings, notes: Notes, *, as_recorded: bool = False, step: float | None = None
) -> Recordings:
    """Read and clean the files of `data.path`.

    To apply a saved model, `as_recorded` keeps the requested channels whatever they hold, and
    `step` resamples to the model's step.
    """
    columns = as_list(data.channels) + input_columns(data)
    request = Request(
        data.variable,
        data.time if isinstance(data.time, str) else None,
        frozenset(str(column).casefold() for column in columns),
    )
    tables = [
        table
        for name, path in find_files(data.path, notes).items()
        for table in read_file(path, name, request, notes)
    ]
    tables = without_computed(tables, notes)[::-1]
    sources = []
    while tables:  # each is let go as soon as it is copied
        sources += sort_columns(tables.pop(), data, notes)
    return assemble(sources, data, notes, as_recorded, step)


def recordings_from_arrays(
    records: Any,
    data: DataSettings,
    notes: Notes,
    *,
    names: Sequence[str] | None = None,
    phase: Any = None,
    parameter: Any = None,
    signals: Any = None,
    as_recorded: bool = False,
    step: float | None = None,
) -> Recordings:
    """Clean arrays (sample, channel) as `read_recordings` cleans files.

    `names` are the channels' names. `phase` and `signals` have one array for each record, and
    `parameter` one value. Data frames with named columns are sorted and matched as files are.
    """
    given = _each(records)
    if not given:
        raise FoliationsError("records must be a list of arrays (samples, channels), but is empty.")
    labels = labels_of(given) if names is None else [as_list(names)] * len(given)
    tables = [
        _table(f"record {number}", record, own, data)
        for number, (record, own) in enumerate(zip(given, labels, strict=True), 1)
    ]
    lengths = [len(table.signals[0].values) for table in tables]
    if parameter is not None:
        data = replace(data, parameter=_numbers("parameter", parameter).ravel().tolist())
    phases, inputs = _beside("phase", phase, lengths), _beside("signals", signals, lengths)
    is_like_file = names is None and phase is None and signals is None and all(labels)
    sources = []
    for index, table in enumerate(tables):
        if is_like_file:
            sources += sort_columns(table, data, notes)
            continue
        (source,) = sort_columns(table, data, notes, as_given=True)
        rows = slice(len(source.time))  # without last rows that have no time
        sources.append(
            replace(
                source,
                phases=np.hstack([source.phases, phases[index][rows]]),
                others=np.hstack([source.others, inputs[index][rows]]),
            )
        )
    if signals is not None:
        data = replace(data, forcing_signals=data.forcing_signals or ["signals"])
    return assemble(sources, data, notes, as_recorded, step)


def _table(name: str, record: Any, labels: list[str] | None, data: DataSettings) -> Table:
    """The table of an array, a series or a data frame."""
    if hasattr(record, "columns") and 0 not in record.shape:
        signals = frame_signals(name, record)
    else:
        (values,) = _matrices("records", [_numbers("records", record)])
        signals = list(Table.of(name, values).signals)
    if labels is not None:
        if len(labels) != len(signals):
            raise FoliationsError(
                f"{name} has {len(signals)} channel(s), but {len(labels)} names were given."
            )
        signals = [_labelled(*each) for each in zip(signals, map(str, labels), strict=True)]
    axis = index_axis(record, data.time, data.dt)
    has_time = axis or data.time is not None or any(is_time(s.heading, s.values) for s in signals)
    shape = len(signals[0].values), len(signals)
    if not has_time and shape[0] < shape[1] and lean_to_rows(_side_by_side(signals)) < 0:
        raise FoliationsError(
            f"{name} has shape {shape}: more channels than samples, and time seems to run along "
            "the longer side. Give each record as (samples, channels)."
        )
    if not has_time and data.dt is None:
        raise FoliationsError(
            f"{name} has no time axis. Give dt, the step in seconds, or a data frame with a "
            "column or an index of time."
        )
    signals = [replace(signal, axis=axis) for signal in signals] if axis else signals
    return Table(name, tuple(signals), (Axis(step=data.dt, unit="s"),) if data.dt else ())


def _labelled(signal: Signal, label: str) -> Signal:
    heading = parse_heading(label, signal.heading.unit)
    return replace(signal, heading=replace(heading, clock=signal.heading.clock))


def _side_by_side(signals: list[Signal]) -> Array:
    return np.array([signal.values for signal in signals]).T


def _each(given: Any) -> list[Any]:
    """One record, or several, as a list."""
    if isinstance(given, list | tuple):
        several = not given or not np.isscalar(given[0])
    else:
        several = not hasattr(given, "columns") and np.ndim(given) == 3
    return list(given) if several else [given]


def _numbers(key: str, values: Any) -> Array:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if np.ma.isMaskedArray(values):
            return np.ma.filled(values.astype(float), np.nan)
        return np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise FoliationsError(f"{key} must be arrays of real numbers: {error}.") from error


def _matrices(key: str, given: Any) -> list[Array]:
    """One array, or several, as a list of (sample, column)."""
    arrays = [_numbers(key, entry) for entry in _each(given)]
    if not arrays or any(array.ndim not in (1, 2) or not array.size for array in arrays):
        raise FoliationsError(
            f"{key} must be a list of arrays (samples, channels), but the shapes are "
            f"{[array.shape for array in arrays[:5]]}."
        )
    return [array.reshape(len(array), -1) for array in arrays]


def _beside(key: str, given: Any, lengths: list[int]) -> list[Array]:
    """Forcing variables (sample, variable) that match the records; no columns if not given."""
    if given is None:
        return [np.empty((length, 0)) for length in lengths]
    if isinstance(given, np.ndarray) and given.shape == (len(lengths), lengths[0]):
        given = list(given)
    arrays = _matrices(key, given)
    if [len(array) for array in arrays] != lengths or len({a.shape[1] for a in arrays}) > 1:
        raise FoliationsError(
            f"{key} needs one array for each record, with {lengths} samples and the same columns, "
            f"but the shapes are {[array.shape for array in arrays]}."
        )
    return arrays
