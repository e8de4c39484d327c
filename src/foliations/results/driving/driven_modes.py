"""A model's modes as oscillators, built from its backbones and its decoder."""

import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial

import numpy as np

from foliations.analysis.response.oscillator import oscillator_from, rising_rows
from foliations.analysis.response.quantities import (
    QUANTITIES,
    derivative_by_name,
    derivative_by_unit,
)
from foliations.analysis.response.time_history import DrivenMode, Structure
from foliations.analysis.response.waveforms import HARMONICS, RINGS, waveforms_of
from foliations.model.joint.flow_kernels import AVERAGED, CROSS, MIXING
from foliations.model.joint.joint_model import JointModel
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.results.fitted import FreeModel
from foliations.results.observation import backbone_channels
from foliations.settings.schema import Column
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes
from foliations.support.wording import channel_label


@contextmanager
def quietly() -> Iterator[None]:
    """The model's own warnings would be about amplitudes and samples that the user did not give."""
    with warnings.catch_warnings(action="ignore", category=FoliationsWarning):
        yield


def check_unforced(model: FreeModel) -> None:
    """Refuse a model whose backbones hold only under the forcing of its records."""
    if set(model._variables) - {"parameter"} and not isinstance(model._reduced, ShakenModel):
        raise FoliationsError(
            "this model was fitted under forcing, so its backbones hold only with that forcing. "
            "Fit a model to free decays to predict a forced response."
        )


def channel_indices(model: FreeModel, channel: Column | None) -> list[int]:
    """The channels whose amplitude a backbone gives for `channel`; by default as in the fit."""
    channel = model.settings["backbone"]["channel"] if channel is None else channel
    return backbone_channels(channel, model.channels, model.units)


def derivatives_of(
    model: FreeModel, quantity: str | Sequence[str] | None, used: Sequence[int], notes: Notes
) -> tuple[int, ...]:
    """Which derivative of a displacement each channel is. A guess for one in `used` is told."""
    if quantity is not None:
        names = [quantity] * len(model.channels) if isinstance(quantity, str) else list(quantity)
        if len(names) != len(model.channels) or not all(name in QUANTITIES for name in names):
            raise FoliationsError(
                f"quantity must be one of {', '.join(QUANTITIES)}, or a list with one for each of "
                f"the {len(model.channels)} channels, not {quantity!r}."
            )
        return tuple(map(QUANTITIES.index, names))
    stated = list(map(derivative_by_unit, model.units))
    found = tuple(
        derivative_by_name(name) if order is None else order
        for name, order in zip(model.channels, stated, strict=True)
    )
    guesses = [
        f"{name} for {', '.join(guessed)}"
        for order, name in enumerate(QUANTITIES)
        if (
            guessed := [
                channel_label(model.channels[index], model.units[index])
                for index in used
                if stated[index] is None and found[index] == order
            ]
        )
    ]
    if guesses:
        notes.warn(
            f"No unit tells what is measured, so we assumed {' and '.join(guesses)}. Give the "
            "quantity to confirm or change this."
        )
    return found


def reference_channel(model: FreeModel, mode: int, derivatives: Sequence[int]) -> str | None:
    """The channel to which a mode's gain refers by default: None for that of the backbones.

    Different quantities have no common amplitude, so among them it is the one that moves most.
    """
    if len({derivatives[index] for index in channel_indices(model, None)}) == 1:
        return None
    with quietly():
        shape = model.mode_shape(mode)
    omega = model.backbone(mode)["frequency_rad_s"].iloc[0]
    return model.channels[int(np.argmax(np.abs(shape) / omega ** np.array(derivatives)))]


def derivative_in(model: FreeModel, channel: Column | None, derivatives: Sequence[int]) -> int:
    """That of a channel, or of all those of the backbones."""
    orders = {derivatives[index] for index in channel_indices(model, channel)}
    if len(orders) > 1:
        listing = " and ".join(QUANTITIES[order] for order in sorted(orders))
        raise FoliationsError(f"the channels mix {listing}. Choose one channel.")
    return orders.pop()


def peers_of(model: FreeModel, channel: Column | None, derivatives: Sequence[int]) -> list[int]:
    """The channels that measure the same quantity as `channel`, in the same unit."""
    kinds = list(zip(derivatives, model.units, strict=True))
    own = {kinds[index] for index in channel_indices(model, channel)}
    return [index for index, kind in enumerate(kinds) if kind in own]


def driven_mode(
    model: FreeModel, mode: int, channel: Column | None, derivatives: Sequence[int]
) -> DrivenMode:
    """A mode against the displacement at a channel, and the way in which every channel follows."""
    order, columns = derivative_in(model, channel, derivatives), model.latent_columns(mode)
    with quietly():
        table = model.backbone(mode, channel=channel)
    rising_rows(table, order)  # a channel that does not see the mode has no waveform either
    rings = RINGS.ravel() * model._reduced.peaks[columns[0]]
    orbits = _decoded(model, columns, np.append(rings, 0).view(float).reshape(-1, 2))
    orbits = (orbits[:-1] - orbits[-1]).reshape(*RINGS.shape, -1)
    waveforms = waveforms_of(orbits, channel_indices(model, channel))
    peers = peers_of(model, channel, derivatives)
    shares = partial(waveforms.modal_share, peers), partial(waveforms.kinetic_share, peers, order)
    own = oscillator_from(table, order, *shares)
    # From the reference's amplitude and phase to those of its displacement.
    lead = np.exp(1j * order * np.angle(own.exponent)[:, None] * np.arange(HARMONICS))
    harmonics = waveforms.at(own.seen) * (lead * (own.seen / own.amplitude)[:, None])[..., None]
    middle = int(np.searchsorted(own.amplitude, own.recorded / 2))
    displacement = harmonics[middle, 1] / own.exponent[middle] ** np.array(derivatives)
    return DrivenMode(own, harmonics, np.where(np.equal(derivatives, 2), displacement, 0))


def driven_structure(
    model: FreeModel, channels: Mapping[int, Column | None], derivatives: Sequence[int]
) -> Structure:
    """Modes by their numbers, each against its channel, with a joint model's couplings."""
    modes = [driven_mode(model, *pair, derivatives) for pair in channels.items()]
    rows: dict[int, list[tuple[float, ...]]] = {CROSS: [], MIXING: []}
    if isinstance(joint := model._reduced, JointModel):
        indices = [number - 1 for number in channels]
        flow, parameter = joint.flow.of_modes(indices), joint.scaled(model._parameter)
        scale = joint.peaks[::2][indices] / [mode.oscillator.recorded for mode in modes]
        for term, value in zip(flow.listed(), flow.values, strict=True):
            if term.kind in rows:
                power = term.centre if term.kind == CROSS else 2
                unit = joint.step if term.kind == CROSS else scale[term.rate // 2] ** 2
                size = value * parameter**term.power * scale[term.source] ** power / unit
                # The simulation mixes radii, which for a cubic force takes twice the share.
                size *= 2 if term.kind == MIXING and term.centre == AVERAGED else 1
                width = term.width * scale[term.rate // 2] / scale[term.source]
                rows[term.kind].append((term.rate, term.source, power, size, width))
    cross, mixing = (np.array(own, dtype=float).reshape(-1, 5) for own in rows.values())
    return Structure(modes, cross, mixing)


def resting_level(model: FreeModel) -> Array:
    """Each channel (channel,) at rest."""
    return _decoded(model, [], np.zeros((1, 0)))[0]


def _decoded(model: FreeModel, columns: list[int], states: Array) -> Array:
    """The channels for latent states that are 0 outside `columns`."""
    z = np.zeros((len(states), len(model._reduced.peaks)))
    z[:, columns] = states
    if isinstance(shaken := model._reduced, ShakenModel):
        return shaken.decode(z, np.tile(shaken.scales.level, (len(z), 1)))[0]
    with quietly():
        return model.decode(z, parameter=model._parameter)
