"""Data frames and series: their columns, their names, and an index that is time."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.readers.stamps import is_ramp, is_time
from foliations.readers.table import Axis, Heading, Signal, parse_heading, typed_signal
from foliations.readers.vocabulary import time_mark
from foliations.support.notes import FoliationsError


def labels_of(records: Sequence[Any]) -> list[list[str] | None]:
    """Each record's column names. An array among data frames has those of the first frame.

    Numbers are no names if every frame has the same ones.
    """
    frames = [list(record.columns) for record in records if hasattr(record, "columns")]
    is_worded = any(isinstance(label, str) for labels in frames for label in labels)
    if not is_worded and all(labels == frames[0] for labels in frames):
        return [None] * len(records)
    return [list(map(str, getattr(record, "columns", frames[0]))) for record in records]


def frame_signals(name: str, frame: Any) -> list[Signal]:
    """The columns, as yet unnamed. Dates become seconds, and words are missing values."""
    is_pandas = hasattr(frame, "iloc")
    columns = (
        [each for _, each in frame.items()] if is_pandas else [frame[c] for c in frame.columns]
    )
    signals = []
    for column in columns:
        values = np.asarray(column.values if is_pandas else column)  # `values` drops a time zone
        if values.dtype.kind == "c":
            raise FoliationsError(f"{name} must hold real numbers, but some are complex.")
        if values.dtype.kind in "bO":
            import pandas as pd

            values = pd.to_numeric(pd.Series(values), errors="coerce").to_numpy(
                float, na_value=np.nan
            )
        signals.append(typed_signal("", values))
    return signals


def index_axis(record: Any, wanted: int | str | None, dt: float | None) -> Axis | None:
    """The index, if it is time and no column is `wanted` for that.

    Beside a given step `dt`, time counts from the first sample, as an array's does.
    """
    index = getattr(record, "index", None)
    if not hasattr(index, "dtype") or index is None:
        return None
    label = "" if index.name is None else str(index.name)
    if wanted is not None and wanted not in (label, parse_heading(label).name):
        return None
    signal = typed_signal(label, np.asarray(index.values))
    heading, stamps = signal.heading, signal.values
    is_unnamed_time = not label and dt is None and index.dtype.kind == "f" and is_ramp(stamps)
    if not (is_time(heading, stamps) or is_unnamed_time or wanted is not None):
        return None
    unit, _ = time_mark(heading) or (heading.unit, [])
    start = 0.0 if dt is None else np.nanmin(stamps)
    return Axis(stamps - start, unit=unit, heading=Heading(heading.name, unit, label))
