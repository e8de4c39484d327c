"""The stages of identification, in order.

Oscillations are tracked in each record, matched between records and judged. The delay window is
then the shortest whose filters separate the modes from each other and from everything else.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.bundles.driven import driven_coordinates
from foliations.modal.coordinates import Candidate, ModalCoordinates
from foliations.modal.embedding import delays as embedding
from foliations.modal.embedding.bandwidth import highest_frequency
from foliations.modal.embedding.filters import (
    MINOR,
    NOISE_KEPT,
    POOR,
    Filters,
    Signals,
    best_delay,
    design,
    without_stray_tracks,
)
from foliations.modal.embedding.noise import noise_floor
from foliations.modal.embedding.scales import channel_mixing, check_delay, choose_stride
from foliations.modal.embedding.scaling import modal_coordinates
from foliations.modal.embedding.steady import steady_channels, steady_windows
from foliations.modal.tracking.lines import Line, gather
from foliations.modal.tracking.pursuit import pursue
from foliations.modal.tracking.selection import Search, select
from foliations.modal.tracking.verdicts import Verdict, judge
from foliations.records.recordings import Record, Recordings
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes
from foliations.support.workers import in_parallel

FEWEST_SAMPLES = 32
MOST_STATES = 4000  # values in a window
_SEARCHED_RECORDS, _SEARCHED_SAMPLES, _SHORTEST_START = 16, 200_000, 4096
_HOPELESS = 0.9  # the error of a filter that passes next to nothing of its mode
_DRIFT, _PARAMETRIC_DRIFT = 0.03, 0.3  # of a mode's frequency between records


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
    signals = {index: embedding.decimate(each, taps, stride) for index, each in searched.items()}
    phases = [index for index, kind in enumerate(recordings.variables) if kind == "phase"]
    forcing = {index: records[index].forcing[::stride, phases] for index in signals}
    drift = _PARAMETRIC_DRIFT if "parameter" in recordings.variables else _DRIFT
    lines, unexplained, tracked = _lines(signals, forcing, drift)
    step = stride * recordings.dt
    filters, candidates = _separate(tracked, Search(lines, unexplained, step), data, notes)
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


def _lines(
    signals: dict[int, Array], forcing: dict[int, Array], drift: float
) -> tuple[list[Line], float, Signals]:
    """The lines of the records, and the energy above the noise that they leave."""
    quietened: dict[int, Array] = {}

    def examine(index: int) -> tuple[list[Verdict], float]:
        tracks, residual = pursue(signals[index])
        quietened[index] = signals[index] - (1 - NOISE_KEPT) * residual
        # Noise need not be white, so its level is taken from the quietest part.
        powers = [np.mean(part**2) for part in np.array_split(residual, 4)]
        left = residual.size * (np.mean(powers) - min(powers))
        return judge(tracks, residual, forcing[index]), left

    keys = [index for index, signal in signals.items() if len(signal) >= FEWEST_SAMPLES // 2]
    # A short record's search is mostly Python, which threads only slow down.
    is_long = max(map(len, signals.values())) > _SEARCHED_SAMPLES / 8
    results = in_parallel(examine, keys) if is_long else map(examine, keys)
    with np.errstate(over="ignore", invalid="ignore"):
        found = dict(zip(keys, results, strict=True))
    lines = gather({index: verdicts for index, (verdicts, _) in found.items()}, drift)
    both = Signals({key: signals[key] for key in keys}, {key: quietened[key] for key in keys})
    return lines, float(sum(left for _, left in found.values())), both


def _separate(
    signals: Signals, search: Search, data: DataSettings, notes: Notes
) -> tuple[Filters, tuple[Candidate, ...]]:
    """Select the modes and design their filters. A minor line with no clean filter is clutter."""
    modes = select(search, data, Notes())[0]
    filters = _filters(signals, modes, data, notes)
    if data.modes is None:
        minor = MINOR * max(mode.energy for mode in modes)
        limits = [POOR if mode.energy < minor else _HOPELESS for mode in modes]
        clean = filters.errors <= np.maximum(limits, filters.errors.min())
        search = replace(search, inseparable=list(compress(modes, ~clean)))
        filters = filters.take(clean)
    modes, candidates = select(search, data, notes)
    for mode, error in zip(modes, filters.errors, strict=True):
        if error > POOR:
            notes.warn(
                f"The mode at {search.hertz(mode):.4g} Hz is poorly separated from other motion "
                f"({error:.0%} of its signal). More channels or a longer data.delay may help."
            )
    return filters, candidates


def _filters(signals: Signals, modes: list[Line], data: DataSettings, notes: Notes) -> Filters:
    """The filters, with the delay and the components that the user left open."""
    modes, delay = without_stray_tracks(signals.quietened, modes), data.delay
    if delay is None:
        delay = best_delay(signals.quietened, modes)
        notes.choose("data.delay", delay, "the shortest window that separates the modes well")
    states, needed = delay * len(modes[0].shape), 2 * len(modes)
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
    filters = design(signals, modes, delay, data.components)
    if data.components is None:
        notes.choose("data.components", filters.components, "those that stand above the noise")
    elif data.components > states:
        notes.remark(f"A window has only {states} principal components; all are used.")
    return filters
