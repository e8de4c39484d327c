"""A model's modes as oscillators, built from its public tables and shapes alone."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np

from foliations.analysis.response.oscillator import Oscillator, oscillator_from
from foliations.analysis.response.quantities import (
    QUANTITIES,
    derivative_by_name,
    derivative_by_unit,
)
from foliations.analysis.response.time_history import DrivenMode
from foliations.results.observation import backbone_channels
from foliations.settings.schema import Column
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes
from foliations.support.wording import channel_label

if TYPE_CHECKING:
    from foliations.results.fitted import Model

# Shapes are read at these shares of the recorded amplitude; further down, noise bends them.
_SHAPES_AT = np.linspace(0.2, 1, 5)


@contextmanager
def quietly() -> Iterator[None]:
    """The model's own warnings would be about amplitudes and samples that the user did not give."""
    with warnings.catch_warnings(action="ignore", category=FoliationsWarning):
        yield


def check_unforced(model: "Model") -> None:
    """Refuse a model whose backbones hold only under the forcing of its records."""
    if set(model._variables) - {"parameter"}:
        raise FoliationsError(
            "this model was fitted under forcing, so its backbones hold only with that forcing. "
            "Fit a model to free decays to predict a forced response."
        )


def channel_indices(model: "Model", channel: Column | None) -> list[int]:
    """The channels whose amplitude a backbone gives for `channel`; by default as in the fit."""
    channel = model.settings["backbone"]["channel"] if channel is None else channel
    return backbone_channels(channel, model.channels, model.units)


def derivatives_of(
    model: "Model", quantity: str | Sequence[str] | None, used: Sequence[int], notes: Notes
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


def reference_channel(model: "Model", mode: int, derivatives: Sequence[int]) -> str | None:
    """The channel to which a mode's gain refers by default: None for that of the backbones.

    Different quantities have no common amplitude, so among them it is the one that moves most.
    """
    if len({derivatives[index] for index in channel_indices(model, None)}) == 1:
        return None
    with quietly():
        shape = model.mode_shape(mode)
    omega = model.backbone(mode)["frequency_rad_s"].iloc[0]
    return model.channels[int(np.argmax(np.abs(shape) / omega ** np.array(derivatives)))]


def derivative_in(model: "Model", channel: Column | None, derivatives: Sequence[int]) -> int:
    """That of a channel, or of all those of the backbones."""
    orders = {derivatives[index] for index in channel_indices(model, channel)}
    if len(orders) > 1:
        listing = " and ".join(QUANTITIES[order] for order in sorted(orders))
        raise FoliationsError(f"the channels mix {listing}. Choose one channel.")
    return orders.pop()


def oscillator_of(
    model: "Model", mode: int, channel: Column | None, derivatives: Sequence[int]
) -> Oscillator:
    """A mode, against the displacement at a channel."""
    with quietly():
        table = model.backbone(mode, channel=channel)
    return oscillator_from(table, derivative_in(model, channel, derivatives))


def driven_mode(
    model: "Model", mode: int, channel: Column | None, derivatives: Sequence[int]
) -> DrivenMode:
    """The same, with the way in which every channel follows it."""
    oscillator, own = oscillator_of(model, mode, channel, derivatives), channel_indices(model, channel)
    shapes = np.ones((len(oscillator.amplitude), 1), dtype=complex)
    if len(model.channels) > 1:
        amplitudes = _SHAPES_AT * model.metrics["modes"][int(mode) - 1]["largest_amplitude"]
        with quietly():
            read = np.array([model.mode_shape(mode, amplitude) for amplitude in amplitudes])
            leading = own[int(np.abs(model.mode_shape(mode)[own]).argmax())]
        size = np.linalg.norm(read[:, own], axis=1)
        amplitudes *= size / np.linalg.norm(read[:, channel_indices(model, None)], axis=1)
        read /= (size * np.exp(1j * np.angle(read[:, leading])))[:, None]
        rising = np.maximum.accumulate(amplitudes)
        shapes = np.column_stack([np.interp(oscillator.seen, rising, each) for each in read.T])
    # A channel of another quantity differs by the exponent, which its shape holds already.
    shapes = shapes * oscillator.exponent[:, None] ** oscillator.derivative
    middle = int(np.searchsorted(oscillator.amplitude, oscillator.recorded / 2))
    displacement = shapes[middle] / oscillator.exponent[middle] ** np.array(derivatives)
    return DrivenMode(oscillator, shapes, np.where(np.equal(derivatives, 2), displacement, 0))


def resting_level(model: "Model") -> Array:
    """Each channel (channel,) at rest."""
    with quietly():
        return model.decode(np.zeros((1, len(model._reduced.peaks))), **at_parameter(model))[0]


def at_parameter(model: "Model") -> dict[str, Any]:
    """The keyword that reads a parametric model where its backbones are given."""
    return {} if model._parameter is None else {"parameter": model._parameter}
