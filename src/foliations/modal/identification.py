"""The stages of identification, in order.

The steady state is taken away, and the search finds each mode's motion in what is left. The delay
window is then the shortest whose filters part the modes from each other and from everything else.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.bundles.driven import driven_coordinates
from foliations.modal.coordinates import Candidate, ModalCoordinates
from foliations.modal.embedding import delays as embedding
from foliations.modal.embedding.bandwidth import highest_frequency
from foliations.modal.embedding.filters import (
    MINOR,
    POOR,
    Filters,
    best_delay,
    design,
)
from foliations.modal.embedding.noise import noise_floor
from foliations.modal.embedding.scales import channel_mixing, check_delay, choose_stride
from foliations.modal.embedding.scaling import modal_coordinates
from foliations.modal.embedding.steady import steady_channels, steady_windows
from foliations.modal.found_modes import FoundModes, ModeFinder, unforced_modes
from foliations.records.recordings import Record, Recordings
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

FEWEST_SAMPLES = 32
MOST_STATES = 4000  # values in a window
_SEARCHED_RECORDS, _SEARCHED_SAMPLES, _SHORTEST_START = 16, 200_000, 4096
_HOPELESS = 0.9  # the error of a filter that passes next to nothing of its mode
_INSEPARABLE = "a mode, but too faint among its neighbours for any filter to isolate"


@dataclass(frozen=True)
class Identification:
    """The modes of a set of recordings."""

    coordinates: ModalCoordinates
    basis: ForcingBasis  # for one step of the model
    candidates: tuple[Candidate, ...]
    noise_floor: Array  # (channel,): standard deviation, in the user's units
    coordinate_noise: Array  # (coordinate,): noise and clutter in modal coordinates


def identify(
    recordings: Recordings,
    data: DataSettings,
    make_basis: Callable[[int], ForcingBasis],
    find: ModeFinder,
    notes: Notes,
) -> Identification:
    """Find the modes of the training records. `make_basis` takes the stride."""
    records = _long_enough(recordings.with_role("train"), data)
    basis = make_basis(1)
    if basis.drives.size:
        coordinates, noise, coordinate_noise = driven_coordinates(recordings, basis, data, notes)
        return Identification(coordinates, basis, (), noise, coordinate_noise)
    rest = steady_channels(records, basis)
    deviations = [record.values - basis.evaluate(record.forcing) @ rest for record in records]
    noise = noise_floor(deviations, data.noise_floor, notes)
    mixing = channel_mixing(records, deviations, noise)
    searched = _to_search(deviations, mixing)
    del deviations

    highest = highest_frequency(list(searched.values()))
    stride = choose_stride(highest, records, data, notes)
    taps = embedding.anti_alias_taps(stride, highest)
    check_delay(records, data.delay, stride, len(taps))
    lowered = _lowered(recordings, records, searched, taps, stride)
    signals = [record.values for record in lowered.records]
    found = _search(lowered, replace(data, decimate=1, noise_floor=1.0), find, notes)
    filters, found = _separate(signals, found, lowered.dt, data, notes)
    candidates = tuple(sorted(found.modes + found.left_out, key=lambda each: each.frequency_hz))
    folded = embedding.fold_taps(filters.weights @ mixing.T, taps, stride)
    passed = np.sqrt(np.sum(np.abs(folded * noise) ** 2, axis=(1, 2)) / 2)
    steady_state = steady_windows(records, basis, rest, folded.shape[1])
    basis = make_basis(stride)
    coordinates, coordinate_noise = modal_coordinates(
        records,
        basis,
        folded,
        steady_state,
        stride,
        recordings.dt,
        np.maximum(passed, filters.clutter),
    )
    return Identification(coordinates, basis, candidates, noise, coordinate_noise)


def _long_enough(records: list[Record], data: DataSettings) -> list[Record]:
    stride = data.decimate or 1
    check_delay(records, data.delay, stride, stride)
    longest, needed = max((len(r.values) for r in records), default=0), FEWEST_SAMPLES * stride
    if longest < needed:
        raise FoliationsError(
            f"The longest training record has {longest} samples; finding modes needs at least "
            f"{needed}. Check data.start, data.stop, data.decimate and data.test."
        )
    return [record for record in records if len(record.values) >= needed]


def _to_search(deviations: list[Array], mixing: Array) -> dict[int, Array]:
    """The loudest records, as many as time allows, and the loud start of the others."""
    loudness = [np.linalg.norm(each[:_SHORTEST_START] @ mixing) for each in deviations]
    spread = np.linspace(0, len(deviations) - 1, _SEARCHED_RECORDS).round().astype(int)
    ranked = np.argsort(loudness)[::-1][np.unique(spread)].tolist()
    lengths = np.cumsum([len(deviations[index]) for index in ranked])
    whole = max(int(np.searchsorted(lengths, _SEARCHED_SAMPLES)), 1)
    start = max(_SEARCHED_SAMPLES // (2 * len(ranked)), lengths[0] // 20, _SHORTEST_START)
    ends = {index: None if rank < whole else start for rank, index in enumerate(ranked)}
    return {index: deviations[index][: ends[index]] @ mixing for index in sorted(ranked)}


def _lowered(
    recordings: Recordings,
    records: list[Record],
    searched: dict[int, Array],
    taps: Array,
    stride: int,
) -> Recordings:
    """The `searched` signals of some of the `records` at the model's rate, numbered afresh."""
    lowered: list[Record] = []
    for index, signal in searched.items():
        record, values = records[index], embedding.decimate(signal, taps, stride)
        usable = record.usable
        if usable is not None:
            usable = (
                embedding.decimate(~usable[: len(signal), None], np.abs(taps), stride)[:, 0] == 0
            )
        forcing = record.forcing[::stride][: len(values)]
        if len(values):
            lowered.append(Record(len(lowered) + 1, record.name, values, forcing, usable=usable))
    blank = ("",) * values.shape[1]
    return Recordings(tuple(lowered), stride * recordings.dt, blank, blank, recordings.variables)


def _search(lowered: Recordings, data: DataSettings, find: ModeFinder, notes: Notes) -> FoundModes:
    """Of the forcing, the search sees only a parameter."""
    kinds = np.array(lowered.variables, str)
    phases = [record.forcing[:, kinds == "phase"] for record in lowered.records]
    records = tuple(replace(r, forcing=r.forcing[:, kinds == "parameter"]) for r in lowered.records)
    variables = tuple(kind for kind in lowered.variables if kind == "parameter")
    unforced = replace(lowered, records=records, variables=variables)
    return unforced_modes(find, unforced, phases, data, notes)


def _separate(
    signals: list[Array], found: FoundModes, step: float, data: DataSettings, notes: Notes
) -> tuple[Filters, FoundModes]:
    """Design the modes' filters. A minor mode with no clean filter is left out."""
    filters = _filters(signals, found, step, data, notes)
    if data.modes is None:
        limits = np.where(found.energies < MINOR * found.energies.max(), POOR, _HOPELESS)
        clean = filters.errors <= np.maximum(limits, filters.errors.min())
        found = found.without(dict.fromkeys(np.flatnonzero(~clean).tolist(), _INSEPARABLE))
        filters, hertz = filters.take(clean), [float(f"{m.frequency_hz:.6g}") for m in found.modes]
        notes.choose("data.modes", hertz, "the modes that were found and have a filter, in Hz")
    for mode, error in zip(found.modes, filters.errors, strict=True):
        if error > POOR:
            notes.warn(
                f"The mode at {mode.frequency_hz:.4g} Hz is poorly separated from other motion "
                f"({error:.0%} of its signal). More channels or a longer data.delay may help."
            )
    return filters, found


def _filters(
    signals: list[Array], found: FoundModes, step: float, data: DataSettings, notes: Notes
) -> Filters:
    """The filters, with the delay and the components that the user left open."""
    modes, delay = found.modes, data.delay
    if delay is None:
        delay = best_delay(signals, found, step)
        notes.choose("data.delay", delay, "the shortest window that separates the modes well")
    states, needed = delay * signals[0].shape[1], 2 * len(modes)
    if states > MOST_STATES:
        raise FoliationsError(
            f"data.delay={delay} makes windows of {states} values; the limit is {MOST_STATES}. "
            "Lower data.delay, and raise data.decimate to span the same time."
        )
    if states < needed:
        raise FoliationsError(
            f"data.delay={delay} gives {states} independent values a window, but {len(modes)} "
            f"modes need {needed}. Raise data.delay or leave it open."
        )
    if data.components is not None and data.components < needed:
        raise FoliationsError(
            f"data.components={data.components} is too few for {len(modes)} modes, which need "
            f"{needed}. Raise data.components, or keep fewer with data.modes."
        )
    filters = design(signals, found, delay, data.components)
    if data.components is None:
        notes.choose("data.components", filters.components, "those that stand above the noise")
    elif data.components > states:
        notes.remark(f"A window has only {states} principal components; all are used.")
    return filters
