"""Tell runs saved side by side from channels that were measured together."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from foliations.readers import Heading, Signal
from foliations.readers.table import parse_heading
from foliations.readers.vocabulary import names_a_channel, split_run, time_mark

Run: TypeAlias = dict[int, Heading]  # its columns, named without the mark of the run


def split_runs(signals: Sequence[Signal], columns: list[int]) -> dict[str, Run]:
    """The runs among these columns, by name. One run, named "", if all are simultaneous."""
    whole = {column: signals[column].heading for column in columns}
    return _marked(signals, whole) or _repeated(signals, whole) or {"": whole}


def _marked(signals: Sequence[Signal], whole: Run) -> dict[str, Run]:
    """Columns with marks such as `Run #2`. One without a mark serves each run on its axis."""
    runs: dict[str, Run] = defaultdict(dict)
    shared: Run = {}
    for column, heading in whole.items():
        bare, mark = split_run(heading)
        axis = signals[column].axis
        mark = mark or (split_run(axis.heading)[1] if axis and axis.heading else "")
        (runs[mark] if mark else shared)[column] = bare
    if len(runs) == 1:  # a mark that time bears too is no part of a channel's name
        (run,) = runs.values()
        axes = [signals[column].axis for column in run]
        is_mark = all(axis and axis.heading and split_run(axis.heading)[1] for axis in axes)
        return {"": shared | run} if is_mark and not shared else {}
    for run in runs.values():
        keys = {_key(signals[column]) for column in run}
        run.update({c: heading for c, heading in shared.items() if _key(signals[c]) in keys})
    return runs


def _repeated(signals: Sequence[Signal], whole: Run) -> dict[str, Run]:
    """The same names under each of several time columns, but for the number that time bears."""
    if len({_key(signals[column]) for column in whole}) == 1:
        return {}
    groups: dict[Any, Run] = defaultdict(dict)
    for column, heading in whole.items():
        axis = signals[column].axis
        if axis is None or axis.heading is None:
            return {}
        _, mark = time_mark(axis.heading) or ("", [])
        if len(mark) == 1 and mark[0].isdigit():
            label = re.sub(rf"[ _.#-]*(?<![\d^]){mark[0]}(?!\d)", "", heading.label, count=1)
            bare = parse_heading(label, heading.unit)
            heading = replace(heading, name=bare.name, unit=bare.unit)
        groups[axis.key][column] = heading
    names = {tuple((h.name, h.unit) for h in run.values()) for run in groups.values()}
    if len(names) != 1:
        return {}
    if not all(name and not names_a_channel(name) for name, _ in names.pop()):
        return {}
    return {f"run {number}": run for number, run in enumerate(groups.values(), 1)}


def _key(signal: Signal) -> Any:
    return signal.axis and signal.axis.key
