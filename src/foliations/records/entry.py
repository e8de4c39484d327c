"""The two ways in: files and arrays."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from foliations.readers import Axis, Request, Table, read_file
from foliations.readers.discovery import find_files
from foliations.readers.orientation import lean_to_rows
from foliations.readers.table import parse_heading
from foliations.records.assembly import assemble
from foliations.records.columns import as_list, input_columns
from foliations.records.recordings import Recordings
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
    sources = [
        source
        for name, path in find_files(data.path, notes).items()
        for table in read_file(path, name, request, notes)
        for source in sort_columns(table, data, notes)
    ]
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
    `parameter` one value.
    """
    arrays = _matrices("records", records)
    if data.dt is None and data.time is None:
        raise FoliationsError("Arrays have no time axis. Give dt, the step in seconds.")
    if parameter is not None:
        data = replace(data, parameter=_numbers("parameter", parameter).ravel().tolist())
    phases, inputs = _beside("phase", phase, arrays), _beside("signals", signals, arrays)
    sources = []
    for index, values in enumerate(arrays):
        name = f"record {index + 1}"
        width = values.shape[1]
        if lean_to_rows(values) < 0:
            raise FoliationsError(
                f"{name} has shape {values.shape}: more channels than samples, and time seems to "
                "run along the longer side. Give each record as (samples, channels)."
            )
        if names is not None and len(as_list(names)) != width:
            raise FoliationsError(
                f"{name} has {width} channel(s), but {len(as_list(names))} names were given."
            )
        headings = tuple(parse_heading(str(label)) for label in as_list(names))
        table = Table.of(name, values, headings, [Axis(step=data.dt, unit="s")] if data.dt else [])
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
    if isinstance(given, list | tuple):
        several = not given or not np.isscalar(given[0])
    else:
        several = np.ndim(given) == 3
    arrays = [_numbers(key, entry) for entry in (given if several else [given])]
    if not arrays or any(array.ndim not in (1, 2) or not array.size for array in arrays):
        raise FoliationsError(
            f"{key} must be a list of arrays (samples, channels), but the shapes are "
            f"{[array.shape for array in arrays[:5]]}."
        )
    return [array.reshape(len(array), -1) for array in arrays]


def _beside(key: str, given: Any, records: list[Array]) -> list[Array]:
    """Forcing variables (sample, variable) that match the records; no columns if not given."""
    if given is None:
        return [np.empty((len(record), 0)) for record in records]
    lengths = [len(record) for record in records]
    if isinstance(given, np.ndarray) and given.shape == (len(records), lengths[0]):
        given = list(given)
    arrays = _matrices(key, given)
    if [len(array) for array in arrays] != lengths or len({a.shape[1] for a in arrays}) > 1:
        raise FoliationsError(
            f"{key} needs one array for each record, with {lengths} samples and the same columns, "
            f"but the shapes are {[array.shape for array in arrays]}."
        )
    return arrays
