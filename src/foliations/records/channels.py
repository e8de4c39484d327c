"""Choose the channels that all records share, judging by the records that are not held out."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foliations.readers import Heading
from foliations.records.columns import Source
from foliations.records.faults import CONSTANT, EMPTY, GAPPED, NOISE, channel_faults
from foliations.records.fields import MOST_SENSORS, some_of
from foliations.records.sorting.derived import idle_channels
from foliations.support.notes import FoliationsError, Notes

_DERIVED = "is no measured motion in another record"


def choose_channels(
    records: Sequence[Source], requested: bool, notes: Notes
) -> tuple[Heading, ...]:
    """The sound channels. Of those that the user `requested`, only constant ones are left out."""
    found: dict[str, list[tuple[Heading, str, str | None]]] = {}
    derived = frozenset().union(*(record.derived for record in records))
    for record in records:
        faults = channel_faults(record.values)
        _require_vibration(record, faults, requested)
        faults = _with_idle(record, faults, derived)
        for key, heading, fault in zip(_keys(record), record.headings, faults, strict=True):
            found.setdefault(key, []).append((heading, record.name, fault))
    kept = {}
    alike: dict[tuple[str, bool, bool], list[str]] = defaultdict(list)
    for key, verdicts in found.items():
        heading = verdicts[0][0]
        faulty = [(name, fault) for _, name, fault in verdicts if fault]
        if not faulty:
            kept[key] = heading
            continue
        dead = [(name, fault) for name, fault in faulty if fault in (CONSTANT, EMPTY, GAPPED)]
        everywhere = len(faulty) == len(verdicts)
        name, fault = (dead or faulty)[0]
        is_left_out = bool((everywhere and fault == CONSTANT) if requested else everywhere or dead)
        fault += "" if everywhere else f" in {name}"
        alike[fault, is_left_out, everywhere].append(heading.name)
        if not is_left_out:
            kept[key] = heading
    reasons = []
    for (fault, is_left_out, everywhere), names in alike.items():
        text = f"{some_of(names)} {fault}"
        subject = "Channel" if len(names) == 1 else "Each of the channels"
        if is_left_out:
            reasons.append(text if len(names) == 1 else f"each of {text}")
            report = notes.remark if everywhere and not requested else notes.warn
            report(f"{subject} {text}, and was left out.")
        else:
            notes.warn(f"{subject} {text}. If it is faulty, leave it out with data.channels.")
    if not kept:
        raise FoliationsError(
            f"No channel is sound in every record: {'; '.join(reasons)}. "
            "Leave the faulty files out of data.path."
        )
    _require_same_channels(records, kept)
    if reasons and not requested:
        notes.choose("data.channels", [h.name for h in kept.values()], "; ".join(reasons))
    return tuple(kept.values())


def _with_idle(
    record: Source, faults: list[str | None], derived: frozenset[str]
) -> list[str | None]:
    """Add to the faults of single channels those that only other channels and records show."""
    if faults.count(None) < 2 or len(faults) > MOST_SENSORS:
        return faults
    sound = [fault is None for fault in faults]
    is_idle = np.zeros(len(faults), bool)
    is_idle[sound] = idle_channels(record.values[:, sound])
    return [
        fault or (_DERIVED if heading.name in derived else NOISE if idle else None)
        for fault, heading, idle in zip(faults, record.headings, is_idle, strict=True)
    ]


def _keys(record: Source) -> list[str]:
    """The channels' names, in which letter case matters only where it tells two apart."""
    names = [heading.name for heading in record.headings]
    folded = Counter(name.casefold() for name in names)
    return [name.casefold() if folded[name.casefold()] == 1 else name for name in names]


def _require_vibration(record: Source, faults: list[str | None], requested: bool) -> None:
    is_constant = set(faults) == {CONSTANT}
    if None in faults or (requested and not is_constant):
        return
    named = list(zip(record.headings, faults, strict=True))
    causes = "; ".join(
        f"{some_of([h.name for h, own in named if own == fault])} {fault}"
        for fault in dict.fromkeys(faults)
    )
    raise FoliationsError(
        f"{record.name} holds no vibration: "
        f"{'every channel is constant' if is_constant else causes}. Check the sensors, "
        "data.channels, data.start and data.stop, or leave it out of data.path."
    )


def _require_same_channels(records: Sequence[Source], kept: dict[str, Heading]) -> None:
    """Name the first record whose channels are not those of most."""
    sets = [frozenset(kept.keys() & _keys(record)) for record in records]
    usual = Counter(sets).most_common(1)[0][0]
    for record, channels in zip(records, sets, strict=True):
        if channels != usual:
            model = records[sets.index(usual)]
            raise _other_channels(record, model.headings, model.name)


def _other_channels(record: Source, headings: Sequence[Heading], others: str) -> FoliationsError:
    return FoliationsError(
        f"{record.name} has the channels {_listing(record.headings)}, unlike "
        f"{others} ({_listing(headings)}). Leave it out with data.path, or with "
        "data.variable if it is a sheet or a group; or set data.channels to channels that all have."
    )


def _listing(headings: Sequence[Heading]) -> str:
    names = [heading.name for heading in headings]
    return ", ".join(names) if len(names) <= MOST_SENSORS else some_of(names)


def select_channels(record: Source, headings: Sequence[Heading], others: str) -> Source:
    """The record with just these channels, in their order, as the record `others` has them."""
    if record.headings == headings:
        return record
    own = list(enumerate(record.headings))[::-1]  # so that the first of a name counts
    exact, folded = {h.name: c for c, h in own}, {h.name.casefold(): c for c, h in own}
    if any(heading.name.casefold() not in folded for heading in headings):
        raise _other_channels(record, headings, others)
    columns = [exact.get(h.name, folded[h.name.casefold()]) for h in headings]
    for column, heading in zip(columns, headings, strict=True):
        unit = record.headings[column].unit
        if unit and heading.unit and unit.casefold() != heading.unit.casefold():
            raise FoliationsError(
                f"{record.name} gives {heading.name!r} in {unit}, but {others} gives it in "
                f"{heading.unit}. Save all records in the same units."
            )
    values = record.values if columns == list(range(len(own))) else record.values[:, columns]
    return replace(record, values=values, headings=tuple(headings))
