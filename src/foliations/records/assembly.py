"""From sorted columns to `Recordings`: the steps that files and arrays share."""

from collections.abc import Sequence

import numpy as np

from foliations.bases.forcing.basis import VariableKind
from foliations.readers import Heading
from foliations.records.channels import choose_channels, select_channels
from foliations.records.columns import Source, as_list, parameter_column
from foliations.records.recordings import Outline, Record, Recordings, Role
from foliations.records.resampling import common_step, even_stretches, usable_samples
from foliations.records.timing import fit_time
from foliations.records.windows import Window, find_windows, one_for_each_record
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_OUTLINE_BINS = 400  # about half a figure's width in pixels


def assemble(
    sources: Sequence[Source],
    data: DataSettings,
    notes: Notes,
    as_recorded: bool,
    step: float | None,
) -> Recordings:
    """Clean the sources. The channels and the step are decided without the test records."""
    timed = [part for source in sources for part in fit_time(source, data.dt, notes)]
    if len(kinds := {source.is_shaken: source.name for source in timed}) > 1:
        raise FoliationsError(
            f"The force goes on through {kinds[True]}, as a shaker's does, but not through "
            f"{kinds[False]}. Fit shaker tests and free decays apart."
        )
    windows = find_windows(timed, data, notes)
    roles = _roles(data, len(windows))
    deciding = [window for window, role in zip(windows, roles, strict=True) if role != "test"]
    if as_recorded:
        headings = deciding[0].source.headings
    else:
        requested = bool(as_list(data.channels))
        headings = choose_channels([w.with_excitation for w in deciding], requested, notes)
    step = step or common_step([window.source.step for window in deciding], notes)
    parameters = _parameters(data, windows)
    records = []
    for number, (window, role) in enumerate(zip(windows, roles, strict=True), 1):
        record = select_channels(window.record, headings, deciding[0].source.name)
        unusable = window.unusable([heading.name for heading in record.headings], notes)
        for index, stretch in enumerate(even_stretches(record, step, notes)):
            forcing = _forcing(stretch, data, parameters[number - 1])
            values = np.ascontiguousarray(stretch.values * data.scale)
            start = float(stretch.time[0])
            hit = None if index else window.hit(start)
            usable = usable_samples(record, unusable, stretch)
            cut = () if index else _outlines(windows[number - 1 : number + 1], headings, data.scale)
            facts = start, role, usable, hit, cut
            records.append(Record(number, record.name, values, forcing, *facts))
    # The header's unit no longer describes a scaled channel.
    units = tuple(heading.unit if abs(data.scale) == 1 else "" for heading in headings)
    names = tuple(heading.name for heading in headings)
    return Recordings(
        tuple(records), step, names, units, _variables(timed[0], data), timed[0].is_shaken
    )


def _outlines(
    windows: list[Window], headings: Sequence[Heading], scale: float
) -> tuple[Outline, ...]:
    """Of what leads up to the first window, and of its tail unless the next shares its source."""
    window, outlines = windows[0], []
    end = window.decay.end if windows[1:] and windows[1].origin == window.origin else None
    for rows in slice(window.since, window.decay.first), slice(window.decay.end, end):
        part = select_channels(window.source.rows(rows), headings, window.source.name)
        if count := len(part.time):
            starts = np.arange(0, count, -(-count // _OUTLINE_BINS))
            ends = [scale * each.reduceat(part.values, starts) for each in (np.fmin, np.fmax)]
            outlines.append(Outline(part.time[starts], np.minimum(*ends), np.maximum(*ends)))
    return tuple(outlines)


def _roles(data: DataSettings, count: int) -> list[Role]:
    test, validation = as_list(data.test), as_list(data.validation)
    for key, numbers in (("data.test", test), ("data.validation", validation)):
        if unknown := [number for number in numbers if number not in range(1, count + 1)]:
            raise FoliationsError(
                f"{key} names record {unknown[0]}, but the records are numbered from 1 to {count}."
            )
    if shared := sorted(set(test) & set(validation)):
        raise FoliationsError(
            f"Record {shared[0]} is in both data.test and data.validation. Remove it from one."
        )
    if len({*test, *validation}) == count:
        raise FoliationsError(
            f"data.test and data.validation hold out all {count} record(s). "
            "Leave at least one for training."
        )
    return [
        "test" if number in test else "validation" if number in validation else "train"
        for number in range(1, count + 1)
    ]


def _parameters(data: DataSettings, windows: list[Window]) -> list[list[float]]:
    """Each record's given parameter value, in a list that is empty if there is none."""
    if data.parameter is None or parameter_column(data):
        return [[] for _ in windows]
    values = as_list(data.parameter)
    if len(values) == windows[-1].origin + 1:  # the hits in one file share its value
        return [[float(values[window.origin])] for window in windows]
    return [
        [value] for value in one_for_each_record("data.parameter", data.parameter, len(windows))
    ]


def _forcing(stretch: Source, data: DataSettings, parameter: list[float]) -> Array:
    """The forcing variables (sample, variable), with phases in [0, 2 pi)."""
    turns = np.outer(stretch.time, as_list(data.forcing_hz))
    phases = np.hstack([stretch.phases, 2 * np.pi * turns]) % (2 * np.pi)
    return np.hstack([phases, np.tile(parameter, (len(phases), 1)), stretch.others])


def _variables(source: Source, data: DataSettings) -> tuple[VariableKind, ...]:
    phases: list[VariableKind] = ["phase"]
    parameters: list[VariableKind] = ["parameter"]
    signals: list[VariableKind] = ["signal"]
    return (
        *phases * (source.phases.shape[1] + len(as_list(data.forcing_hz))),
        *parameters * (data.parameter is not None),
        *signals * (source.others.shape[1] - len(parameter_column(data))),
    )
