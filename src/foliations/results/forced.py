"""The calls of a model that predict its response to a force."""

import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from foliations.analysis.response.stepped_sine import force_needed
from foliations.analysis.response.time_history import channels_of, force_history, modal_states
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.results.driving import driven_modes as driven
from foliations.results.driving.calibration import from_points, from_stretch
from foliations.results.driving.gains import (
    Calibration,
    Gain,
    ModalGain,
    as_calibration,
    is_base,
    is_number,
)
from foliations.results.driving.hammer_gains import hammer_calibration
from foliations.results.driving.response_table import response_table, warn_above
from foliations.results.driving.shaker_gains import measured_derivatives, shaker_calibration
from foliations.results.fitted import FreeModel, reduced_model
from foliations.results.guarded import checked_decode
from foliations.results.observation import as_samples
from foliations.settings.schema import Column
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes

if TYPE_CHECKING:
    import pandas as pd


Excitation: TypeAlias = Literal["force", "base"]
Quantity: TypeAlias = Literal["displacement", "velocity", "acceleration"]


class DrivenModel(FreeModel):
    """The part of `Model` that needs a gain: how strongly a force drives each mode."""

    def calibrate(
        self,
        points: Any = None,
        *,
        force: ArrayLike | None = None,
        record: ArrayLike | None = None,
        mode: int = 1,
        excitation: Excitation = "force",
        channel: Column | None = None,
        quantity: Quantity | Sequence[Quantity] | None = None,
    ) -> Gain:
        """Find the gain from points of a stepped sine, or from a stretch of forced motion.

        Parameters
        ----------
        points : pandas.DataFrame or dict, optional
            One or more steady responses of `mode`, with the columns `level`, `frequency_hz`,
            `amplitude` and, if known, `phase_rad`.
        force, record : array_like (samples,) and (samples, channels), optional
            A force and the motion under it, `dt` apart. They give the gains of all the modes that
            the force drives. The motion need not start from rest.
        mode : int
        excitation : {"force", "base"}
            With "base", a level or `force` is the base's displacement.
        channel : str or int, optional
            The channel to which the points and the number refer. By default as in the fit.
        quantity : {"displacement", "velocity", "acceleration"} or a list of them, optional
            What the channels measure. By default their units tell.

        Returns
        -------
        float
            The gain of `mode`. Pass it on unchanged: it also carries its channel, the
            excitation and the other modes' gains.
        """
        with _predicting(self, mode) as notes:
            base = is_base(excitation)
            if (points is None) == (force is None) or (force is None) != (record is None):
                raise FoliationsError("give either points, or both force and record, to calibrate.")
            used = driven.channel_indices(self, channel)
            everything = range(len(self.channels))
            orders = driven.derivatives_of(
                self, quantity, used if force is None else everything, notes
            )
            if points is None:
                known = from_stretch(self, force, record, base, channel, orders, notes)
                _gain_of(known, mode)
            else:
                known = from_points(self, mode, points, base, channel, orders, notes)
            return Gain.of(replace(known, excitation=excitation, derivatives=orders), mode)

    def response(
        self,
        level: float,
        *,
        gain: float | None = None,
        mode: int = 1,
        excitation: Excitation | None = None,
        channel: Column | None = None,
        quantity: Quantity | Sequence[Quantity] | None = None,
    ) -> "pd.DataFrame":
        """One mode's steady response to a sine, against its frequency.

        Parameters
        ----------
        level : float
            The amplitude of the force, or of the base's displacement.
        gain : float, optional
            From `calibrate`, or a number: at small amplitude, the displacement at `channel` then
            obeys y'' + ... = gain level cos(Omega t), times Omega^2 for a base. By default the
            gain that `data.force` gave.
        mode : int
        excitation : {"force", "base"}, optional
            By default as calibrated, or else a force.
        channel : str or int, optional
            The channel whose amplitude is given. By default as in the fit.
        quantity : str or list of str, optional
            As for `calibrate`. The table's `attrs` say which was taken.

        Returns
        -------
        pandas.DataFrame
            Rows along the curve, with `branch` (1, then isolated ones), `frequency_hz`,
            `amplitude`, `phase_rad` (the displacement's: -pi/2 at resonance), `stable`,
            `extrapolated`, and bands on frequency and amplitude where the backbone has them.
        """
        with _predicting(self, mode) as notes:
            if not is_number(level) or level <= 0:
                raise FoliationsError(f"level must be a positive number, not {level!r}.")
            used = driven.channel_indices(self, channel)
            known, orders = _resolve(self, gain, [mode], channel, quantity, used, notes)
            base, own = is_base(excitation, known.excitation), _gain_of(known, mode)
            if not own.value:
                raise FoliationsError(f"with a gain of 0, mode {mode} does not respond.")
            return response_table(self, mode, float(level), own, base, channel, orders, notes)

    def simulate(
        self,
        force: ArrayLike,
        *,
        gain: float | Sequence[float] | None = None,
        excitation: Excitation | None = None,
        channel: Column | None = None,
        quantity: Quantity | Sequence[Quantity] | None = None,
    ) -> Array:
        """The response of all the modes to a force history, from rest.

        Parameters
        ----------
        force : array_like (samples,)
            The force, or the base's displacement, `dt` apart. It is taken as smooth in between.
            After a shaker test with several forces, it has a column for each.
        gain : float or list of float, optional
            As for `response`; a list has one for each mode. A shaker test's model needs none.
        excitation, quantity : optional
            As for `response`.
        channel : str or int, optional
            The channel to which plain numbers refer. By default as in the fit.

        Returns
        -------
        ndarray (samples, channels)
            With the channels' resting level, as `predict` gives it.
        """
        with _predicting(self, 1) as notes:
            if gain is None and isinstance(shaken := self._reduced, ShakenModel):
                is_base(excitation, "force")
                u = as_samples("force", force, shaken.map.forces)
                return checked_decode(
                    shaken, shaken.free_run(np.zeros(shaken.map.size), u), u, notes
                )
            u, numbers = (
                as_samples("force", force, 1)[:, 0],
                range(1, len(self.metrics["modes"]) + 1),
            )
            everything = range(len(self.channels))
            known, orders = _resolve(self, gain, numbers, channel, quantity, everything, notes)
            base = is_base(excitation, known.excitation)
            moving = [number for number in numbers if number in known.modes]
            _gain_of(known, moving[0] if moving else 1)
            if missing := [str(number) for number in numbers if number not in moving]:
                notes.warn(
                    f"There is no gain for mode(s) {', '.join(missing)}, which stay at rest."
                )
            channels = {number: known.modes[number].channel for number in moving}
            structure = driven.driven_structure(self, channels, orders)
            modes = structure.modes
            gains = np.array([known.modes[number].value for number in moving], dtype=complex)
            history = force_history(u, self.dt, modes, base)
            z = modal_states(structure, history, gains, np.zeros(len(modes)))
            values = channels_of(modes, z, history, gains) + driven.resting_level(self)
            if known.direct:
                values += np.outer(history.sampled, known.direct)
            if not np.isfinite(values).all():
                raise FoliationsError("the response overflows. Check the units of force and gain.")
            for number, mode, peak in zip(moving, modes, np.abs(z).max(axis=0), strict=True):
                warn_above(peak / mode.oscillator.recorded, f"Mode {number}", notes)
            return values


def usual_levels(
    model: FreeModel,
    mode: int,
    gain: float | None = None,
    *,
    excitation: Excitation | None = None,
    channel: Column | None = None,
    quantity: Quantity | Sequence[Quantity] | None = None,
) -> list[float]:
    """Round levels whose peaks reach about a quarter, a half and all of the recorded amplitude."""
    with driven.quietly(), _predicting(model, mode) as notes:
        known, orders = _resolve(model, gain, [mode], channel, quantity, (), notes)
        own = _gain_of(known, mode)
        oscillator = driven.driven_mode(model, mode, own.channel, orders).oscillator
        peaks = oscillator.recorded * np.array([0.25, 0.5, 0.95])
        omega = oscillator.at(peaks)[0]
        levels = force_needed(oscillator, peaks, omega) / (abs(own.value) or 1)
        levels /= omega ** (2 * is_base(excitation, known.excitation))
        return sorted({float(f"{level:.2g}") for level in levels})


@contextmanager
def _predicting(model: FreeModel, mode: int) -> Iterator[Notes]:
    """Check that a model has the mode and is unforced, and pass a call's warnings to the caller."""
    notes = Notes()
    driven.check_unforced(model)
    model.latent_columns(mode)
    with np.errstate(over="ignore", invalid="ignore"):
        yield notes
    for text in notes.warnings:
        warnings.warn(text, FoliationsWarning, stacklevel=4)


def _resolve(
    model: FreeModel,
    gain: Any,
    modes: Sequence[int],
    channel: Column | None,
    quantity: Any,
    used: Sequence[int],
    notes: Notes,
) -> tuple[Calibration, tuple[int, ...]]:
    """The gains, and the derivative that each channel measures."""
    known = None if gain is None else as_calibration(gain, modes, channel)
    if known is None and isinstance(shaken := reduced_model(model), ShakenModel):
        stated = quantity and driven.derivatives_of(model, quantity, used, notes)
        orders = stated or measured_derivatives(model, shaken)
        return shaker_calibration(model, shaken, orders), orders
    calibrated = None if known is None else known.derivatives
    if calibrated is not None and len(calibrated) != len(model.channels):
        raise FoliationsError("the gain was calibrated on another model. Calibrate on this one.")
    if calibrated is None or quantity is not None:
        orders = driven.derivatives_of(model, quantity, used, notes)
        if calibrated not in (None, orders):
            raise FoliationsError(
                "the gain was calibrated for another quantity. Give it there too."
            )
    else:
        orders = calibrated
    return known or hammer_calibration(model, modes, orders, notes), orders


def _gain_of(known: Calibration, mode: int) -> ModalGain:
    if mode not in known.modes:
        others = ", ".join(map(str, known.modes)) or "none"
        raise FoliationsError(
            f"there is no gain for mode {mode}: the measured force or points did not reach it "
            f"(modes with a gain: {others}). Calibrate near its frequency, or give a number."
        )
    return known.modes[mode]
