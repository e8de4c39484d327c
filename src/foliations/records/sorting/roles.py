"""Sort a table's columns into time, channels, forcing variables and forces."""

from collections import defaultdict
from dataclasses import replace

import numpy as np

from foliations.readers import Heading, Signal, Table
from foliations.readers.stamps import is_frequency_axis, known_steps
from foliations.records.columns import Source, as_list, input_columns, parameter_column
from foliations.records.decays.hammer import is_hammer, is_named_as_force
from foliations.records.decays.shaker import are_shakers, remark_on_shaker
from foliations.records.fields import MOST_SENSORS, some_of
from foliations.records.sorting.clocks import on_one_clock
from foliations.records.sorting.derived import SPECTRUM, derived_columns, names_a_spectrum, spectra
from foliations.records.sorting.names import Columns, with_names
from foliations.records.sorting.runs import Run, split_runs
from foliations.records.sorting.time_column import guess_times, named_times, with_axes
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_OVERLOAD = 9e37  # instruments write 9.9e37 for a value out of range
_JUMP = 0.1  # of a turn: more than a phase strays from its usual step


def sort_columns(
    table: Table, data: DataSettings, notes: Notes, *, as_given: bool = False
) -> list[Source]:
    """A source for each run. Without `data.channels`, every measured column is a channel.

    A table that is taken `as_given` is one run, and none of its columns counts as derived.
    """
    table = replace(table, signals=tuple(map(_without_overloads, table.signals)))
    filled = [c for c, signal in enumerate(table.signals) if np.isfinite(signal.values).any()]
    times, chosen = _time_columns(table, data, filled, notes)
    columns = [column for column in filled if column not in times]
    headings = with_names(table.signals, [{c: table.signals[c].heading for c in columns}])
    wanted = as_list(data.channels)
    is_stated = bool(chosen and wanted) and all(map(Columns(headings).matches, wanted))
    if as_given or (is_stated and len(chosen) == 1):
        signals, as_given = with_axes(table, (chosen or times)[:1], filled), True
    else:
        signals = with_axes(table, times, filled)
        keys = {axis.key for time in chosen if (axis := signals[time].axis)}
        own = [c for c in columns if (axis := signals[c].axis) and axis.key in keys]
        if chosen and not own:  # a second statement of time, to which no signal was given
            signals = with_axes(table, chosen, filled)
        columns = own or columns
    runs = {"": {c: headings[c] for c in columns}} if as_given else split_runs(signals, columns)
    headings = with_names(table.signals, list(runs.values()))
    table = replace(table, signals=tuple(map(_renamed, signals, headings)))
    roles = _roles(table, data, dict.fromkeys(times, "is the time"), filled, len(runs) > 1)
    if roles["data.channels"]:
        runs = {key: run for key, run in runs.items() if run.keys() & roles["data.channels"]}
    if not runs:
        raise FoliationsError(
            f"data.channels names no column of {table.name} that belongs to data.time. "
            "Remove data.time, or give both by number."
        )
    if len(runs) > 1:
        notes.remark(
            f"{table.name} holds {len(runs)} runs side by side, and each became a record. If they "
            "are channels of one record, set data.time to one time column and list data.channels."
        )
        names = [f"{table.name} ({key})" for key in runs]
    else:
        names = [table.name]
    return [
        _source(replace(table, name=name), run, roles, as_given, data, notes)
        for name, run in zip(names, runs.values(), strict=True)
    ]


def _source(
    table: Table,
    run: Run,
    roles: dict[str, list[int]],
    as_given: bool,
    data: DataSettings,
    notes: Notes,
) -> Source:
    signals = table.signals
    for key, columns in roles.items():
        if columns and not run.keys() & columns:
            raise FoliationsError(
                f"{key} names no column of {table.name}. Give a name that every run has: "
                f"{', '.join(signals[column].heading.name for column in run)}."
            )
    phases, parameter, inputs, force, channels = (
        [column for column in columns if column in run] for columns in roles.values()
    )
    others = parameter + inputs
    taken = {*channels, *phases, *others, *force}
    spare = [column for column in run if column not in taken]
    found = [] if force else _hammer(table, spare, channels, notes)
    force = force or found
    optional = [] if channels else [column for column in spare if column not in force]
    derived = _derived(table, optional, notes) if optional and not as_given else set()
    optional = [column for column in optional if column not in derived]
    channels = channels or optional
    if not channels:
        raise FoliationsError(
            f"{table.name} has no channel besides time and forcing. Its columns are: "
            f"{Columns([s.heading for s in signals]).listing}. Check the file and data.time."
        )
    needed = {column: signals[column] for column in (*channels, *others, *force)}
    needed |= {column: _in_radians(table, column) for column in phases}
    joined, order = on_one_clock(table, needed, optional, data, notes)
    position = {column: index for index, column in enumerate(order)}
    channels = [column for column in channels if column in position]

    def values(columns: list[int]) -> Array:
        positions = [position[column] for column in columns]
        return joined.values if columns == order else joined.values[:, positions]

    is_shaken = bool(force and not found) and are_shakers(
        table.name, values(force), values(channels), data, notes
    )
    if is_shaken:
        others, force = others + force, []
    elif not (force or inputs):
        remark_on_shaker([signals[column] for column in spare], values(channels), notes)
    return replace(
        joined,
        is_shaken=is_shaken,
        values=values(channels),
        headings=tuple(signals[column].heading for column in channels),
        derived=frozenset(signals[column].heading.name for column in (*derived, *found)),
        phases=values(phases),
        others=values(others),
        force=values(force).ravel() if force else None,
        force_unit=signals[force[0]].heading.unit if force else "",
    )


def _hammer(table: Table, spare: list[int], channels: list[int], notes: Notes) -> list[int]:
    """The one spare column that holds a hammer's force, if there is such a column."""
    signals = table.signals
    named = [column for column in spare if is_named_as_force(signals[column])]
    for candidates in (named, spare):
        found = []
        if len(candidates) > MOST_SENSORS:
            continue
        lines = spectra({column: signals[column] for column in candidates})
        for column in (column for column in candidates if column not in lines):
            signal = signals[column]
            responses = [
                signals[other].values
                for other in channels or spare
                if other != column and len(signals[other].values) == len(signal.values)
            ]
            found += [column] * bool(responses and is_hammer(signal, responses))
        if len(found) == 1:
            notes.remark(
                f"Column {signals[found[0]].heading.name!r} was taken for the hammer's force. It "
                "says where each contact ends, and is no channel."
            )
            return found
    return []


def _derived(table: Table, columns: list[int], notes: Notes) -> set[int]:
    """The columns that are no channels."""
    signals = table.signals
    reasons = derived_columns({column: signals[column] for column in columns})
    first = signals[columns[0]]
    is_timed = table.stated or any(signal.axis for signal in signals)
    if SPECTRUM in reasons.values() and (
        len(reasons) == len(columns)
        or (not is_timed and is_frequency_axis(first.heading, first.values))
    ):
        raise FoliationsError(
            f"{table.name} holds a spectrum, over {signals[min(reasons)].heading.name!r}. "
            "Export the time histories."
        )
    if all(names_a_spectrum(signals[column].heading) for column in columns):
        notes.warn(
            f"{table.name}: {first.heading.label!r} is named like a spectrum, but was read as a "
            "time history. If it is a spectrum, export the time histories."
        )
    alike = defaultdict(list)
    for column, reason in sorted(reasons.items()):
        alike[reason].append(signals[column].heading.name)
    for reason, names in alike.items():
        subject = "Column" if len(names) == 1 else "Each of the columns"
        notes.remark(
            f"{subject} {some_of(names)} {reason}, and was left out. "
            "To fit it, list it in data.channels."
        )
    return set(reasons)


def _without_overloads(signal: Signal) -> Signal:
    is_overload = np.abs(signal.values) > _OVERLOAD
    if not is_overload.any():
        return signal
    return replace(signal, values=np.where(is_overload, np.nan, signal.values))


def _renamed(signal: Signal, heading: Heading) -> Signal:
    return replace(signal, heading=heading)


def _time_columns(
    table: Table, data: DataSettings, filled: list[int], notes: Notes
) -> tuple[list[int], list[int]]:
    """Every column that holds time, and those of them that `data.time` names."""
    headings = [signal.heading for signal in table.signals]
    columns = Columns(headings)
    inputs = {column for each in input_columns(data) for column in columns.matches(each)}
    candidates = [column for column in filled if column not in inputs]
    named = named_times(table, candidates)
    if any(signal.axis and signal.axis.stamps is not None for signal in table.signals):
        return named if data.time is None else [], []  # the file keeps time apart
    if data.time is None:
        return named or guess_times(table, candidates, data.dt, notes), []
    chosen = columns.find(table.name, "data.time", data.time)
    # Naming the time settles which of two names, such as t and T, is meant.
    twins = {headings[column].name.swapcase() for column in chosen}
    return sorted({*chosen, *(c for c in named if headings[c].name not in twins)}), chosen


def _roles(
    table: Table, data: DataSettings, taken: dict[int, str], filled: list[int], has_runs: bool
) -> dict[str, list[int]]:
    """The columns that each setting names. A name may stand for a column in each run."""
    columns, is_filled = Columns([signal.heading for signal in table.signals]), set(filled)
    settings = {
        "data.phase": data.phase,
        "data.parameter": parameter_column(data),
        "data.forcing_signals": data.forcing_signals,
        "data.force": data.force,
        "data.channels": data.channels,
    }
    roles: dict[str, list[int]] = {key: [] for key in settings}
    for key, setting in settings.items():
        for each in as_list(setting):
            found = columns.find(table.name, key, each)
            for column in found if has_runs else found[:1]:
                if column in taken or column not in is_filled:
                    raise FoliationsError(
                        f"{key}: column {column + 1} of {table.name} "
                        f"{taken.get(column, 'holds no numbers')}. "
                        f"The columns are: {columns.listing}."
                    )
                taken[column] = f"is already named in {key}"
                roles[key].append(column)
    return roles


def _in_radians(table: Table, column: int) -> Signal:
    """A phase column, unwrapped. A phase that wraps must do so at a full turn."""
    signal = table.signals[column]
    in_degrees = signal.heading.unit.casefold() in ("deg", "degree", "degrees", "°")
    phase = np.radians(signal.values) if in_degrees else signal.values.copy()
    if (steps := known_steps(phase)).size:
        turns = np.abs(np.median(steps) - steps) / (2 * np.pi)
        wraps = turns[turns > _JUMP]
        if len(wraps) > 2 and abs(np.median(wraps) - 1) > _JUMP:
            raise FoliationsError(
                f"data.phase: column {column + 1} of {table.name} does not advance steadily and "
                "wrap at 2 pi. Give the phase in radians, or write (deg) in its header."
            )
    phase[np.isfinite(phase)] = np.unwrap(phase[np.isfinite(phase)])
    return replace(signal, values=phase)
