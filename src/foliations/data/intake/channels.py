"""Choose the channels that all records share, judging by the records that are not held out."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foliations.data.intake.columns import Source
from foliations.data.intake.faults import CONSTANT, channel_faults, clipped_samples
from foliations.data.readers import Heading
from foliations.notes import FoliationsError, Notes


def choose_channels(
    records: Sequence[Source], requested: bool, notes: Notes
) -> tuple[Heading, ...]:
    """The sound channels. Of those that the user `requested`, only constant ones are left out."""
    found: dict[str, list[tuple[str, str | None]]] = {}
    headings: dict[str, Heading] = {}
    for record in records:
        faults = channel_faults(record.values)
        if None not in faults and not (requested and set(faults) != {CONSTANT}):
            causes = "; ".join(
                f"{h.name!r} {f}" for h, f in zip(record.headings, faults, strict=True)
            )
            every = "every channel is constant" if set(faults) == {CONSTANT} else causes
            raise FoliationsError(
                f"{record.name} holds no vibration: {every}. Check the sensors, data.channels, "
                "data.start and data.stop, or leave it out of data.path."
            )
        for heading, fault in zip(record.headings, faults, strict=True):
            headings.setdefault(
                heading.name.casefold()
                if len({h.name.casefold() for h in record.headings}) == len(record.headings)
                else heading.name,
                heading,
            )
            found.setdefault(
                next(k for k in (heading.name, heading.name.casefold()) if k in headings), []
            ).append((record.name, fault))
    kept, reasons = [], []
    for key, verdicts in found.items():
        faulty = [(name, fault) for name, fault in verdicts if fault]
        everywhere = len(faulty) == len(verdicts)
        if not faulty:
            kept.append(headings[key])
            continue
        name, fault = faulty[0]
        text = f"{headings[key].name!r} {fault}" + ("" if everywhere else f" in {name}")
        if everywhere and (fault == CONSTANT or not requested):
            reasons.append(text)
            (notes.warn if requested else notes.remark)(f"Channel {text}, and was left out.")
        else:
            kept.append(headings[key])
            notes.warn(f"Channel {text}. If it is faulty, leave it out with data.channels.")
    if reasons and not requested:
        notes.choose("data.channels", [heading.name for heading in kept], "; ".join(reasons))
    return tuple(kept)


def select_channels(record: Source, headings: Sequence[Heading], others: str) -> Source:
    """The record with just these channels, in their order. `others` names a record that has them."""
    names = [heading.name for heading in record.headings]
    folded = [name.casefold() for name in names]
    if any(heading.name.casefold() not in folded for heading in headings):
        raise FoliationsError(
            f"{record.name} has the channels {', '.join(names)}, but the records together have "
            f"{', '.join(heading.name for heading in headings)} (see {others}). Leave it out of "
            "data.path, or set data.channels to channels that every file has."
        )
    columns = [
        names.index(h.name) if h.name in names else folded.index(h.name.casefold())
        for h in headings
    ]
    for column, heading in zip(columns, headings, strict=True):
        unit = record.headings[column].unit
        if unit and heading.unit and unit.casefold() != heading.unit.casefold():
            raise FoliationsError(
                f"{record.name} gives {heading.name!r} in {unit}, but {others} gives it in "
                f"{heading.unit}. Save all records in the same units."
            )
    return replace(record, values=record.values[:, columns], headings=tuple(headings))


def warn_of_clipping(record: Source, notes: Notes) -> None:
    """Warn of each channel that reaches the limit of its range."""
    for heading, column in zip(record.headings, record.values.T, strict=True):
        known = np.isfinite(column)
        if count := clipped_samples(column[known]):
            limits = (column == column[known].max()) | (column == column[known].min())
            notes.warn(
                f"{record.name}: channel {heading.name!r} is clipped at {count} samples, which "
                "distorts the largest amplitudes. Set data.start after "
                f"{record.time[limits][-1]:.6g} s, or leave the channel out with data.channels."
            )
