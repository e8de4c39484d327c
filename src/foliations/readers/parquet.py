"""Parquet tables."""

import json
from contextlib import suppress
from pathlib import Path

import numpy as np

from foliations.readers.guards import import_reader, require_room_for
from foliations.readers.table import Request, Signal, Table, parse_heading, typed_signal
from foliations.readers.vocabulary import stated_axis, time_mark
from foliations.support.notes import Notes


def read_parquet(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """The one table, with the units of its fields and a rate among its metadata."""
    parquet = import_reader("pyarrow.parquet", "pyarrow", name)
    arrow = import_reader("pyarrow", "pyarrow", name)
    with path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        require_room_for(name, file.metadata.num_rows * file.metadata.num_columns)
        table = file.read(use_threads=False)
    signals: list[Signal] = []
    for field, column in zip(table.schema, table.columns, strict=True):
        tags = field.metadata or {}
        unit = tags.get(b"unit", tags.get(b"units", b"")).decode(errors="replace")
        if arrow.types.is_decimal(field.type):
            column = column.cast(arrow.float64())
        if field.name.startswith("__index_level_"):  # pandas saves an unnamed index last
            signals.insert(0, typed_signal("", column.to_numpy()))
        else:
            signals.append(typed_signal(field.name, column.to_numpy(), unit))
    for index in (table.schema.pandas_metadata or {}).get("index_columns", []):
        # Of an even index of whole numbers, pandas saves only the rule.
        if isinstance(index, dict) and time_mark(parse_heading(label := str(index["name"]))):
            stamps = index["start"] + index["step"] * np.arange(table.num_rows)
            signals.append(typed_signal(label, stamps))
    tags = {key.decode(errors="replace"): tag for key, tag in (table.schema.metadata or {}).items()}
    stated = []
    for key, value in (tags | json.loads(tags.get("PANDAS_ATTRS", "{}"))).items():
        with suppress(ValueError, TypeError):
            stated.append(stated_axis(key, float(value)))
    return [Table(name, tuple(signals), tuple(filter(None, stated)))]
