"""ASAM measurement data files (MDF 3 and 4)."""

import gc
import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np

from foliations.readers.guards import import_reader, logged_as_warnings, require_room_for
from foliations.readers.table import MIN_SAMPLES, Axis, Request, Table, tables_of, typed_signal
from foliations.support.notes import Notes

_TIME_MASTER = 1  # the format's code; other groups run over angle, distance or a count


def read_mdf(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """One record. Each channel group has its own clock, and conversions to units apply."""
    asammdf = import_reader("asammdf", "asammdf", name)
    signals, handlers = [], logging.getLogger("asammdf").handlers
    with logged_as_warnings(handlers, name, notes), _opened(asammdf, path) as file:
        sizes = [group.channel_group.cycles_nr * len(group.channels) for group in file.groups]
        require_room_for(name, sum(sizes))
        for index, group in enumerate(file.groups):
            master = file.masters_db.get(index)
            if master is None or group.channel_group.cycles_nr < MIN_SAMPLES:
                continue
            if getattr(group.channels[master], "sync_type", _TIME_MASTER) != _TIME_MASTER:
                continue
            stamps = np.array(file.get_master(index), dtype=float)
            if len(stamps) < group.channel_group.cycles_nr:
                raise EOFError("a channel group is shorter than its header says")
            axis = Axis(stamps, unit="s")
            for position in range(len(group.channels)):
                channel = file.get(group=index, index=position, ignore_invalidation_bits=True)
                if position != master and channel.samples.ndim == 1:
                    signal = typed_signal(channel.name, channel.samples.copy(), channel.unit, axis)
                    if channel.invalidation_bits is not None:
                        signal.values[np.asarray(channel.invalidation_bits, dtype=bool)] = np.nan
                    signals.append(signal)
    return tables_of(name, {"": signals})


def _opened(asammdf: Any, path: Path) -> Any:
    """The open file. What asammdf half builds of a damaged one prints a traceback as it goes."""
    hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        try:
            return asammdf.MDF(path)
        except Exception as error:
            cause = str(error) or type(error).__name__
        gc.collect()
        raise ValueError(cause)
    finally:
        sys.unraisablehook = hook
