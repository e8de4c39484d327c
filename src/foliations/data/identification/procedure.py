"""The stages of identification, in order.

The modes are searched for in a long window that no setting but `data.decimate` shortens. The
window of the result, `data.delay`, is then the shortest whose filters still separate them.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array
from foliations.bases.forcing import ForcingBasis
from foliations.data.identification import embedding as windows
from foliations.data.identification.coordinates import modal_coordinates
from foliations.data.identification.filters import Filters, best_delay, design
from foliations.data.identification.noise import noise_floor
from foliations.data.identification.pursuit import pursue, separate
from foliations.data.identification.scales import (
    channel_mixing,
    check_delay,
    choose_stride,
    search_delay,
)
from foliations.data.identification.selection import select
from foliations.data.identification.spectrum import occupied_band
from foliations.data.identification.steady import steady_channels, steady_windows
from foliations.data.modal import Candidate, ModalCoordinates
from foliations.data.records import Recordings
from foliations.notes import FoliationsError, Notes
from foliations.settings.schema import DataSettings

FEWEST_SAMPLES = 32


@dataclass(frozen=True)
class Identification:
    """The modes of a set of recordings."""

    coordinates: ModalCoordinates
    basis: ForcingBasis  # for one step of the model
    candidates: tuple[Candidate, ...]
    noise_floor: Array  # (channel,): standard deviation, in the user's units
    coordinate_noise: Array  # (coordinate,): the same noise in modal coordinates


def identify(
    recordings: Recordings,
    data: DataSettings,
    make_basis: Callable[[int], ForcingBasis],
    notes: Notes,
) -> Identification:
    """Find the modes of the training records. `make_basis` takes the stride."""
    records = recordings.with_role("train")
    longest = max((len(record.values) for record in records), default=0)
    if longest < FEWEST_SAMPLES:
        raise FoliationsError(
            f"The longest training record has {longest} samples; finding modes needs at least "
            f"{FEWEST_SAMPLES}. Check data.start, data.stop and data.test."
        )
    check_delay(records, data.delay, data.decimate or 1, data.decimate or 1)
    records = [record for record in records if len(record.values) >= min(FEWEST_SAMPLES, longest)]
    basis = make_basis(1)
    rest = steady_channels(records, basis)
    deviations = [record.values - basis.evaluate(record.forcing) @ rest for record in records]
    noise = noise_floor(deviations, data.noise_floor, notes)
    mixing = channel_mixing(records, deviations, noise)
    signals = [deviation @ mixing for deviation in deviations]

    band = occupied_band(signals)
    stride = choose_stride(band, records, data, notes)
    taps = windows.anti_alias_taps(stride, band.highest)
    check_delay(records, data.delay, stride, len(taps))
    signals = [windows.decimate(signal, taps, stride) for signal in signals]
    delay = search_delay(band, stride, signals, data.delay)
    usable = [index for index, signal in enumerate(signals) if len(signal) > delay + 12]
    signals = [signals[index] for index in usable]
    embedding = windows.embed(signals, delay)
    alpha = np.concatenate(
        [
            basis.evaluate(records[index].forcing[embedding.starts[part] * stride])
            for index, part in zip(usable, embedding.parts, strict=True)
        ]
    )

    components = pursue(embedding, alpha)
    kept, candidates = select(components, data, stride * recordings.dt, notes)
    filters = _filters(signals, embedding, separate(components, kept, embedding), data, notes)
    folded = windows.fold_taps(
        np.concatenate([filters.weights.real, filters.weights.imag]) @ mixing.T, taps, stride
    )
    real, imaginary = np.split(folded, 2)
    steady_state = steady_windows(records, basis, rest, folded.shape[1])
    basis = make_basis(stride)
    coordinates, coordinate_noise = modal_coordinates(
        records, basis, real + 1j * imaginary, steady_state, stride, recordings.dt, noise
    )
    for mode, error in zip(coordinates.modes, filters.errors, strict=True):
        if error > 0.2:
            notes.warn(
                f"The mode at {mode.exponent.imag / (2 * np.pi):.4g} Hz is poorly separated from "
                f"other motion and noise ({error:.0%} of its signal). More channels or a longer "
                "data.delay may help."
            )
    return Identification(coordinates, basis, candidates, noise, coordinate_noise)


def _filters(
    signals: list[Array],
    embedding: windows.Embedding,
    modes: list[Array],
    data: DataSettings,
    notes: Notes,
) -> Filters:
    """The filters, with the delay and the components that the user left open."""
    delay = data.delay
    if delay is None:
        delay = best_delay(signals, embedding, modes)
        notes.choose("data.delay", delay, "the shortest window that separates the modes well")
    states = delay * signals[0].shape[1]
    if states < 2 * len(modes):
        raise FoliationsError(
            f"data.delay={delay} gives {states} independent values a window, but {len(modes)} "
            f"modes need {2 * len(modes)}. Raise data.delay or leave it open."
        )
    if data.components is not None and data.components < 2 * len(modes):
        raise FoliationsError(
            f"data.components={data.components} is too few for {len(modes)} modes, which need "
            f"{2 * len(modes)}. Raise data.components, or keep fewer with data.modes."
        )
    filters = design(signals, embedding, modes, delay, data.components)
    if data.components is None:
        notes.choose("data.components", filters.components, "those that stand above the noise")
    elif data.components > states:
        notes.remark(f"A window has only {states} principal components; all are used.")
    return filters
