"""Decide which samples make each record, from the decays found and `data.start`, `data.stop`."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foliations.records.columns import Source, as_list
from foliations.records.decays.distortion import Screened, screen
from foliations.records.decays.free_decays import Decay, find_decays
from foliations.records.decays.hammer import between_contacts, hit_before
from foliations.records.fields import loudest_in_each_part
from foliations.records.recordings import Hit
from foliations.records.timing import MIN_SAMPLES, SHORTEST_STRETCH
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_LIMITER = "clipping by a limiter"
_SLACK = 0.05  # of a step, so that a rounded time still names its sample


@dataclass(frozen=True)
class Window:
    """One numbered record: a decay in a source."""

    source: Source
    origin: int  # the index of the source
    decay: Decay
    since: int  # the sample at which the source's previous decay ends
    screened: Screened

    @property
    def with_excitation(self) -> Source:
        """The record and what leads up to it, where a hammer's force shows."""
        return self.source.rows(slice(min(self.since, self.decay.first), self.decay.end))

    @property
    def record(self) -> Source:
        return self.source.rows(slice(self.decay.first, self.decay.end))

    def unusable(self, channels: Sequence[str], notes: Notes) -> Array:
        """Which of the record's samples are clipped or spiked in these channels."""
        rows = slice(self.decay.first, self.decay.end)
        return self.screened.unusable(rows, channels, self.source.name, notes)

    def hit(self, start: float) -> Hit | None:
        """The hammer's force before the record, whose first sample is at the time `start`."""
        return hit_before(self.source, self.since, self.decay.end, start)


def find_windows(sources: Sequence[Source], data: DataSettings, notes: Notes) -> list[Window]:
    """The records in order. Each source is judged by its own content alone.

    One time, or one for each source, bounds the sources; given both bounds, a source is one
    record. A longer list has one time for each of the decays found.
    """
    starts, stops = (_for_each(setting, len(sources)) for setting in (data.start, data.stop))
    windows: list[Window] = []
    for origin, screened in enumerate(map(screen, sources)):
        source = screened.source
        forced = bool(source.phases.size or data.forcing_hz or data.forcing_signals)
        decays = [Decay(0, len(source.time))] if source.is_shaken else _decays(screened, forced)
        first = _first_sample(source, starts[origin]) if starts else None
        end = _end_sample(source, stops[origin]) if stops else None
        decays = _bounded(source, decays, first, end, notes)
        if len(decays) > 1:
            notes.remark(
                f"{source.name} holds {len(decays)} decays, which became records "
                f"{len(windows) + 1} to {len(windows) + len(decays)}."
            )
        for number, decay in enumerate(decays, 1):
            name = f"{source.name} (decay {number})" if len(decays) > 1 else source.name
            since = decays[number - 2].end if number > 1 else 0
            windows.append(Window(replace(source, name=name), origin, decay, since, screened))
    if data.start is not None and not starts:
        times = one_for_each_record("data.start", data.start, len(windows))
        windows = [
            replace(w, decay=replace(w.decay, first=_first_sample(w.source, time)))
            for w, time in zip(windows, times, strict=True)
        ]
    if data.stop is not None and not stops:
        times = one_for_each_record("data.stop", data.stop, len(windows))
        windows = [
            replace(w, decay=replace(w.decay, end=_end_sample(w.source, time)))
            for w, time in zip(windows, times, strict=True)
        ]
    for window in windows:
        _require_samples(window)
    _report(windows, data, notes)
    return windows


def one_for_each_record(key: str, setting: object, count: int) -> list[float]:
    """A setting's values, which must be one, or one for each of `count` records."""
    values = _for_each(setting, count)
    if not values:
        raise FoliationsError(
            f"{key} has {len(as_list(setting))} values for {count} record(s). "
            "Give one value for each record."
        )
    return values


def _for_each(setting: object, count: int) -> list[float]:
    values = [float(value) for value in as_list(setting)]
    if setting is not None and np.ndim(setting) == 0:  # type: ignore[arg-type]
        return values * count
    return values if len(values) == count else []


def _decays(screened: Screened, forced: bool) -> list[Decay]:
    """The decays in the source's sound channels, by the source's own sample numbers."""
    source = screened.source
    columns = loudest_in_each_part(source.values, screened.sound)
    sound = source.values if len(columns) == len(screened.sound) else source.values[:, columns]
    rows = np.flatnonzero(np.isfinite(sound).all(axis=1))
    if not sound.size or len(rows) < MIN_SAMPLES:
        return [Decay(0, len(sound))]
    values = sound if len(rows) == len(sound) else sound[rows]
    is_break = np.any(screened.clipped, axis=1)[rows]
    is_break[1:] |= np.diff(source.time[rows]) > 1.5 * source.step
    decays = [
        replace(decay, first=int(rows[decay.first]), end=int(rows[decay.end - 1]) + 1)
        for decay in find_decays(values, np.flatnonzero(is_break), forced)
    ]
    if source.force is not None:
        decays = between_contacts(source.force, sound, decays)
    limited = np.any(screened.clipped[:, screened.limited], axis=1)
    return [_after_limiter(decay, limited) for decay in decays]


def _after_limiter(decay: Decay, limited: Array) -> Decay:
    spoiled = decay.first + np.flatnonzero(limited[decay.first : decay.end])
    if not spoiled.size or decay.end - spoiled[-1] < 2 * SHORTEST_STRETCH:
        return decay
    return replace(decay, first=int(spoiled[-1]) + 1, before=_LIMITER)


def _first_sample(source: Source, time: float) -> int:
    return int(np.searchsorted(source.time, time - _SLACK * source.step))


def _end_sample(source: Source, time: float) -> int:
    return int(np.searchsorted(source.time, time + _SLACK * source.step))


def _bounded(
    source: Source, decays: list[Decay], first: int | None, end: int | None, notes: Notes
) -> list[Decay]:
    """The decays between the user's bounds, which replace the outer automatic ones."""
    low, high = first or 0, len(source.time) if end is None else end
    inside = [d for d in decays if min(d.end, high) - max(d.first, low) >= MIN_SAMPLES]
    if first is not None and end is not None and len(inside) > 1:
        notes.warn(
            f"{source.name} seems to be excited again at {source.time[inside[1].first]:.6g} s, "
            "between data.start and data.stop. Remove either to have it split there."
        )
    if not inside or (first is not None and end is not None):
        return [Decay(low, high)]
    if first is not None:
        earlier = [decay for decay in decays if decay.first < inside[0].first]
        if not earlier or first >= earlier[-1].end:
            inside[0] = replace(inside[0], first=first)
    if end is not None:
        later = [decay for decay in decays if decay.first > inside[-1].first]
        inside[-1] = replace(
            inside[-1], end=min([end, *(inside[-1].end for d in later if d.first < end)])
        )
    return inside


def _require_samples(window: Window) -> None:
    count, time = window.decay.end - window.decay.first, window.source.time
    if count < MIN_SAMPLES:
        since = time[0] if abs(time[0]) > _SLACK * window.source.step else 0
        raise FoliationsError(
            f"data.start and data.stop leave {max(count, 0)} samples of {window.source.name}, "
            f"whose time runs from {since:.9g} to {time[-1]:.9g} s. Give times in that range."
        )


def _report(windows: list[Window], data: DataSettings, notes: Notes) -> None:
    def stamp(window: Window, sample: int) -> float:
        """The sample's time, with no more digits than it takes to name the sample."""
        time = window.source.time
        nearest = np.diff(time[max(sample - 1, 0) : sample + 2]).min()
        digits = int(np.ceil(-np.log10(_SLACK * min(nearest, window.source.step))))
        return round(float(time[sample]), digits) + 0.0

    def reason(causes: list[str], preposition: str) -> str:
        groups = {
            cause: [str(number) for number, other in enumerate(causes, 1) if other == cause]
            for cause in causes
            if cause
        }
        return "; ".join(
            f"{preposition} {cause} in record{'s' * (len(numbers) > 1)} {', '.join(numbers)}"
            for cause, numbers in groups.items()
        )

    if data.start is None:
        starts = [stamp(window, window.decay.first) for window in windows]
        why = reason([window.decay.before for window in windows], "after")
        notes.choose("data.start", starts, why or "no lead-in, impact or shaker was found")
        for window, start in zip(windows, starts, strict=True):
            if window.decay.before == _LIMITER:
                notes.warn(
                    f"{window.source.name} is clipped until {start:.6g} s, at a level that moves "
                    "as a limiter's does. That part was cut, and with it the largest amplitudes. "
                    "Record with less gain to keep them."
                )
            elif bursts := window.decay.bursts:
                notes.warn(
                    f"{window.source.name}: {len(bursts)} burst(s) of loud motion beside the decay "
                    f"from {start:.6g} s were left out, the first at "
                    f"{stamp(window, bursts[0]):.6g} s. If they are free decays too, set "
                    "data.start and data.stop."
                )
            elif window.decay.is_outdone:
                notes.warn(
                    f"{window.source.name}: only {start:.6g} to "
                    f"{stamp(window, window.decay.end - 1):.6g} s was taken for a free decay, and "
                    "much of the loudest motion was cut. If that was free too, set data.start "
                    "and data.stop."
                )
    if data.stop is None and (why := reason([window.decay.after for window in windows], "before")):
        notes.choose("data.stop", [stamp(w, w.decay.end - 1) for w in windows], why)
