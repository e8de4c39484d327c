"""The gains that the hammer's channel gives: finding them in a fit, and reading them back."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from foliations.analysis.dynamics import free_run
from foliations.analysis.response.hammer_gain import Impact, at_one_point, gain_at_rest, impact_on
from foliations.analysis.response.time_history import DrivenMode
from foliations.records.recordings import Record
from foliations.results.driving.driven_modes import (
    derivatives_of,
    driven_mode,
    peers_of,
    reference_channel,
)
from foliations.results.driving.gains import Calibration, ModalGain
from foliations.results.fitted import FreeModel, reduced_model
from foliations.results.guarded import checked_state
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_BEATS = 10  # of the closest modes, or periods of the lowest, fix the state after a hit
_CYCLES = 2  # of a mode's own decay give its amplitude and phase


def add_hammer_gains(
    model: FreeModel,
    records: Sequence[Record],
    starts: Mapping[int, tuple[int, Array]],
    notes: Notes,
) -> None:
    """Add `hammer`, and each mode's `gain` and `hits`, to the metrics, if a record has a hit.

    `starts` holds a sample and the state there, for the numbers of the records that the fit knows.
    """
    struck = [(record, record.hit) for record in records if record.hit is not None]
    entries = model.metrics["modes"]
    if not struck or not entries or model._variables:
        return
    derivatives = derivatives_of(model, None, (), notes)
    modes: dict[int, tuple[DrivenMode, str | None]] = {}
    for index, entry in enumerate(entries):
        entry["gain"], entry["hits"] = None, []
        try:
            channel = reference_channel(model, entry["mode"], derivatives)
            modes[index] = driven_mode(model, entry["mode"], channel, derivatives), channel
        except FoliationsError:  # its backbone does not leave the steady state
            continue

    gains = np.full((len(struck), len(entries)), np.nan)
    for row, (record, _) in enumerate(struck):
        start = starts.get(record.number) or _state_after_hit(model, record, notes)
        for index, (mode, channel) in modes.items():
            peers = peers_of(model, channel, derivatives)
            if start and (impact := _impact(model, index + 1, mode, peers, record, *start)):
                gains[row, index] = gain = impact.gain(mode.oscillator)
                entries[index]["hits"].append(
                    {"record": record.number, "gain": gain, "channel": channel, **asdict(impact)}
                )
    # A mode counts by the amplitude that a unit of impulse gives it, over its recorded one.
    weights = np.zeros(len(entries))
    for index, (mode, _) in modes.items():
        weights[index] = 1 / mode.oscillator.speed(mode.oscillator.recorded)
    together = at_one_point(gains, weights)
    numbers = np.array([record.number for record, _ in struck])
    model.metrics["hammer"] = {
        "unit": struck[0][1].unit,
        "records": numbers[together].tolist(),
        "elsewhere": numbers[~together & np.isfinite(gains).any(axis=1)].tolist(),
    }
    for index, (mode, _) in modes.items():
        if hits := _agreeing_hits(model, entries[index]):
            entries[index]["gain"] = _gain(mode, hits)
    if model.metrics["hammer"]["elsewhere"]:
        notes.remark(_disagreement(model.metrics["hammer"]))


def hammer_calibration(
    model: FreeModel, modes: Sequence[int], derivatives: tuple[int, ...], notes: Notes
) -> Calibration:
    """The stored gains of these modes, for channels that measure these derivatives. If one has
    none, they are those of all the others, for the error to list."""
    hammer, found = model.metrics.get("hammer"), {}
    if hammer is None:
        raise FoliationsError(
            "there is no gain, which says how strongly the force drives a mode. Give a number, "
            "calibrate on a measured response, or fit with the hammer's column as data.force."
        )
    if hammer["elsewhere"]:
        notes.warn(_disagreement(hammer))
    wanted = [entry for entry in model.metrics["modes"] if entry["mode"] in modes]
    is_whole = all(_agreeing_hits(model, entry) for entry in wanted)
    for entry in wanted if is_whole else model.metrics["modes"]:
        if hits := _agreeing_hits(model, entry):
            channel = hits[0]["channel"]
            mode = driven_mode(model, entry["mode"], channel, derivatives)
            found[entry["mode"]] = ModalGain(_gain(mode, hits), channel)
    return Calibration(found, "force", derivatives)


def _agreeing_hits(model: FreeModel, entry: dict[str, Any]) -> list[dict[str, Any]]:
    return [hit for hit in entry["hits"] if hit["record"] in model.metrics["hammer"]["records"]]


def _gain(mode: DrivenMode, hits: list[dict[str, Any]]) -> float:
    impacts = [Impact(hit["amplitude"], hit["phase_rad"], hit["impulse"]) for hit in hits]
    return gain_at_rest(mode.oscillator, impacts)


def _disagreement(hammer: dict[str, Any]) -> str:
    used, others = (", ".join(map(str, hammer[key])) for key in ("records", "elsewhere"))
    return (
        f"The hits give different gains, as hits at different points do. The gains are those of "
        f"record(s) {used}, not {others}, so a response is that to a force at their point."
    )


def _state_after_hit(model: FreeModel, record: Record, notes: Notes) -> tuple[int, Array] | None:
    """A sample, and all the modes' state there. None if the model cannot follow the record."""
    hertz = np.array([entry["frequency_hz"] for entry in model.metrics["modes"]])
    length = int(_BEATS / max(np.diff(hertz, prepend=0).min(), 1e-9 / model.dt) / model.dt) + 1
    first = 0
    if record.usable is not None and not record.usable[:length].all():
        # Clipping at the start is skipped, and the first sound stretch is used.
        ends = np.r_[-1, np.flatnonzero(~record.usable[: 2 * length]), 2 * length]
        longest = int(np.minimum(np.diff(ends), length).argmax())
        first, length = ends[longest] + 1, min(ends[longest + 1] - ends[longest] - 1, length)
    values, doubts = record.values[first : first + length], Notes()
    try:
        with np.errstate(over="ignore", invalid="ignore"):
            state = checked_state(reduced_model(model), values, np.ones((len(values), 1)), doubts)
    except (FoliationsError, FloatingPointError):
        return None
    if doubts.warnings:
        notes.warn(f"The model does not follow the start of {record.name}, so it gives no gain.")
        return None
    return int(first), state


def _impact(
    model: FreeModel,
    number: int,
    mode: DrivenMode,
    channels: list[int],
    record: Record,
    first: int,
    state: Array,
) -> Impact | None:
    assert record.hit is not None
    reduced, hertz = reduced_model(model), model.metrics["modes"][number - 1]["frequency_hz"]
    alpha = np.ones((int(np.ceil(_CYCLES / hertz / model.dt)) + 2, 1))
    alone = state * np.isin(np.arange(len(state)), model.latent_columns(number))
    if not np.isfinite(z := free_run(reduced, alone, alpha)).all():
        return None
    motion = reduced.decode(z, alpha)[0]
    own = mode.oscillator
    middle = int(np.searchsorted(own.amplitude, own.recorded / 2))
    shape = mode.harmonics[middle, 1, channels] / own.exponent[middle] ** own.derivative
    return impact_on(own, record.hit, motion[:, channels], shape, model.dt, first)
