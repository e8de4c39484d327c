"""Telling a shaker's force, which goes on, from a hammer's."""

from collections.abc import Sequence

import numpy as np

from foliations.readers import Signal
from foliations.readers.vocabulary import words
from foliations.records.decays.envelope import dies_away
from foliations.records.decays.hammer import is_named_as_force
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

LIKE_A_SHAKER = "looks like a shaker's force"
_NAMES = {"shaker", "excitation", "input", "drive"}
_ACTIVE = 0.05  # of the peak, as for a hammer's contact
_MOST_OF_A_HAMMER = 0.25  # the share of a record that its contacts may take
_PARTS = 10
_RINGING = 5.0  # the fall of the motion, from the loudest part to the last, that shows a free decay


def are_shakers(name: str, forces: Array, values: Array, data: DataSettings, notes: Notes) -> bool:
    """Of the columns (sample, force) that `data.force` names in a table with these channels."""
    if data.forcing_signals or data.phase or data.forcing_hz:  # those settings ask for another fit
        is_driven = False
    else:
        is_driven = any(goes_on(force, values) for force in forces.T)
    if not is_driven and forces.shape[1] > 1:
        raise FoliationsError(
            f"data.force names {forces.shape[1]} columns of {name}, which only a shaker test can "
            "have: forces that go on, with no other forcing. For a hammer, name one."
        )
    if not is_driven and not np.nanmax(forces) > np.nanmin(forces):
        text = f"data.force names a column of {name} that is constant"
        if not dies_away(np.nansum((values - np.nanmean(values, axis=0)) ** 2, axis=1)):
            raise FoliationsError(f"{text}, so it cannot drive the response. Name another column.")
        notes.warn(f"{text}, so it gives no gain. Check the hammer's sensor.")
    return is_driven


def remark_on_shaker(signals: Sequence[Signal], values: Array, notes: Notes) -> None:
    """Name the setting for a column that has a force's name, and goes on while the motion does."""
    for signal in (each for each in signals if len(each.values) == len(values)):
        name = signal.heading.name
        if (is_named_as_force(signal) or _NAMES & {*words(name)}) and goes_on(
            signal.values, values
        ):
            power = np.nan_to_num(signal.values - np.nanmean(signal.values)) ** 2
            if not dies_away(power):  # as the force on a support would
                notes.remark(
                    f"Column {name!r} {LIKE_A_SHAKER}. If it is one, set data.force={name}."
                )


def goes_on(force: Array, values: Array) -> bool:
    """Whether a force (sample,) drives the channels (sample, channel) through much of the record.

    A dead sensor's noise does not, nor a sine that is switched off to leave a free decay.
    """
    known = np.isfinite(force) & np.isfinite(values).all(axis=1)
    if known.sum() < _PARTS**2:
        return False
    force, values = force[known] - np.median(force[known]), values[known]
    if np.mean(np.abs(force) > _ACTIVE * np.abs(force).max()) < _MOST_OF_A_HAMMER:
        return False
    scaled = values / (values.std(axis=0) + 1e-300)
    motion = [np.linalg.norm(part.std(axis=0)) for part in np.array_split(scaled, _PARTS)]
    if max(motion) < _RINGING * motion[-1]:
        return True
    sizes = np.array([part.std() for part in np.array_split(force, _PARTS)])
    power = np.abs(np.fft.rfft(force - force.mean())) ** 2
    low, middle, high = np.searchsorted(np.cumsum(power) / power.sum(), [0.1, 0.5, 0.9])
    is_dead = middle > len(power) / 4 and sizes.max() < 2 * sizes.min()
    is_released = high < 1.2 * low and sizes[-1] < _ACTIVE * sizes.max()
    return not (is_dead or is_released)
