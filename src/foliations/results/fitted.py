"""The calls of a fitted model on its backbones and its free motion."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from os import PathLike, sep
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from foliations.analysis import dynamics
from foliations.analysis.backbones import readable
from foliations.analysis.backbones.mode_backbone import ModeCurves, backbone_columns
from foliations.analysis.dynamics import Dynamics
from foliations.bases.forcing.basis import VariableKind
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.results import model_file
from foliations.results.guarded import (
    check_amplitude,
    checked_decode,
    checked_state,
    finite,
    warning_of,
)
from foliations.results.observation import (
    as_record,
    as_samples,
    backbone_channels,
    backbone_parameter,
    check_parameter,
    forcing_series,
)
from foliations.settings.schema import Column
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes
from foliations.support.wording import amplitude_label, channel_label

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class FreeModel:
    """The part of `Model` that describes free motion."""

    channels: tuple[str, ...]
    units: tuple[str, ...]
    metrics: dict[str, Any]
    settings: dict[str, Any]
    _reduced: Dynamics
    _curves: tuple[ModeCurves, ...]
    _variables: tuple[VariableKind, ...]
    _phase_rates: Array

    def __repr__(self) -> str:
        modes = ", ".join(f"{mode['frequency_hz']:.5g} Hz" for mode in self.metrics["modes"])
        return f"Model(modes=[{modes}], channels={list(self.channels)}, dt={self.dt:.6g})"

    @property
    def dt(self) -> float:
        """The time between samples, in seconds."""
        return self._reduced.dt

    def backbone(
        self,
        mode: int = 1,
        *,
        channel: Column | None = None,
        parameter: float | None = None,
        source: str = "data",
    ) -> "pd.DataFrame":
        """One mode's frequency and damping against its amplitude.

        Parameters
        ----------
        mode : int
        channel : str or int, optional
            The name or number of the channel whose amplitude is given. By default as in the fit.
        parameter : float, optional
            The value at which a parametric model is read. By default as in the fit.
        source : {"data", "ode", "map"}
            The fitted curve, or one computed from a simulated system's equations.

        Returns
        -------
        pandas.DataFrame
            With the columns of backbone.csv.
        """
        import pandas as pd

        curves, fitted_for = self._mode(mode), self.settings["backbone"]
        if channel is not None or parameter is not None:
            with warning_of() as notes:
                channel = fitted_for["channel"] if channel is None else channel
                parameter = fitted_for["parameter"] if parameter is None else parameter
                curves = dynamics.curves_of(
                    self._reduced,
                    curves.foliation,
                    backbone_channels(channel, self.channels, self.units),
                    backbone_parameter(parameter, self._reduced.basis, notes),
                )
        for curve in curves.fitted, *curves.from_equations:
            if curve.source == source:
                return pd.DataFrame(backbone_columns(mode, curve, curves))
        raise FoliationsError(f"mode {mode} has no curve from the source {source!r}.")

    def encode(
        self,
        record: ArrayLike,
        *,
        phase: ArrayLike | None = None,
        parameter: ArrayLike | None = None,
        signals: ArrayLike | None = None,
    ) -> Array:
        """Map a record to latent coordinates.

        Parameters
        ----------
        record : array_like (samples, channels)
        phase, parameter, signals : array_like, optional
            The forcing, as for `predict`.

        Returns
        -------
        ndarray (samples, latent)
        """
        with warning_of() as notes:
            values = as_record(record, self.channels)
            alpha = self._alpha(len(values), phase, parameter, signals, notes)
            z = dynamics.encode(self._reduced, values, alpha)
            finite(z**2)
            check_amplitude(self._reduced, z, notes)
            return z

    def decode(
        self,
        z: ArrayLike,
        *,
        phase: ArrayLike | None = None,
        parameter: ArrayLike | None = None,
        signals: ArrayLike | None = None,
    ) -> Array:
        """Map latent coordinates to the measured channels.

        Parameters
        ----------
        z : array_like (samples, latent)
            With all columns zero but `latent_columns(mode)`, the result lies on that mode's
            invariant manifold, and likewise for any set of modes.
        phase, parameter, signals : array_like, optional
            The forcing, as for `predict`.

        Returns
        -------
        ndarray (samples, channels)
        """
        with warning_of() as notes:
            states = as_samples("z", z, len(self._reduced.peaks))
            alpha = self._alpha(len(states), phase, parameter, signals, notes)
            return checked_decode(self._reduced, states, alpha, notes)

    def predict(
        self,
        record: ArrayLike,
        steps: int,
        *,
        mode: int | Sequence[int] | None = None,
        phase: ArrayLike | None = None,
        parameter: ArrayLike | None = None,
        signals: ArrayLike | None = None,
    ) -> Array:
        """Run the model freely from the state that fits a stretch of free decay best.

        Parameters
        ----------
        record : array_like (samples, channels)
            All of it goes into the initial state. A data frame is matched by its column names.
        steps : int
            The number of samples to give.
        mode : int or sequence of int, optional
            Leave the other modes at rest.
        phase : array_like, optional
            For a forced model: radians at the first sample, or at as many as are known.
        parameter : float, optional
            For a parametric model.
        signals : array_like (steps, signals), optional
            The forces of a shaker test's model, or the variables of a forcing library.

        Returns
        -------
        ndarray (steps, channels)
            Row 0 is at the time of `record[0]`.
        """
        if isinstance(steps, bool) or not isinstance(steps, int | np.integer) or steps < 1:
            raise FoliationsError(f"steps must be a whole number of at least 1, not {steps!r}.")
        with warning_of() as notes:
            values = as_record(record, self.channels)
            alpha = self._alpha(max(steps, len(values)), phase, parameter, signals, notes)
            initial = checked_state(self._reduced, values, alpha[: len(values)], notes)
            if mode is not None:
                kept = [
                    c for number in np.ravel(mode).tolist() for c in self.latent_columns(number)
                ]
                initial = np.where(np.isin(np.arange(len(initial)), kept), initial, 0.0)
            z = finite(dynamics.free_run(self._reduced, initial, alpha[:steps]))
            return checked_decode(self._reduced, z, alpha[:steps], notes)

    def equations(self, mode: int | None = None) -> str:
        """The text of model.txt: each mode's equations, shape and map.

        Parameters
        ----------
        mode : int, optional
            Give only this mode's part.
        """
        if mode is not None:
            self._mode(mode)
        with warning_of():
            texts = list(model_texts(self).items())
        return readable.as_document(dict(texts if mode is None else [texts[int(mode) - 1]]))

    def mode_shape(self, mode: int = 1, amplitude: float | None = None) -> Array:
        """Each channel's complex share of the mode, with the largest at 1.

        Parameters
        ----------
        mode : int
        amplitude : float, optional
            By default a third of the largest training amplitude, which is clear of the noise.

        Returns
        -------
        ndarray (channels,)
        """
        curves = self._mode(mode)
        amplitude = readable.SHAPE_AT * curves.largest_amplitude if amplitude is None else amplitude
        reach = curves.fitted.amplitude[-1]
        if not 0 <= amplitude <= reach or not reach:
            raise FoliationsError(f"mode {mode} has a shape at amplitudes from 0 to {reach:.4g}.")
        with warning_of() as notes:
            if amplitude > curves.largest_amplitude:
                notes.warn(
                    f"The training amplitudes end at {curves.largest_amplitude:.4g}, so this "
                    "shape is an extrapolation."
                )
            return dynamics.shape_of(self._reduced, curves, amplitude, self._parameter)

    def latent_columns(self, mode: int) -> list[int]:
        """The two columns of the latent coordinates that belong to a mode."""
        return dynamics.columns_of(self._reduced, self._mode(mode).foliation)

    def save(self, path: str | PathLike[str]) -> None:
        """Write a file that `foliations.load` opens.

        Parameters
        ----------
        path : str or path-like
            The file, or a folder in which to write model.pt.
        """
        contents = {field.name: getattr(self, field.name) for field in fields(self)}
        file = model_path(path)
        model_file.write(file, {name.lstrip("_"): value for name, value in contents.items()})

    @property
    def _parameter(self) -> float | None:
        return self.settings["backbone"]["parameter"]

    def _mode(self, mode: int) -> ModeCurves:
        if mode not in range(1, len(self._curves) + 1):
            raise FoliationsError(
                f"there is no mode {mode!r}: this model has {len(self._curves)}, numbered from 1."
            )
        return self._curves[int(mode) - 1]

    def _alpha(self, samples: int, phase: Any, parameter: Any, signals: Any, notes: Notes) -> Array:
        given: dict[VariableKind, Any] = {"phase": phase, "parameter": parameter, "signal": signals}
        basis = self._reduced.basis
        is_free = basis.size == 1 and not isinstance(self._reduced, ShakenModel)
        if is_free and all(value is None for value in given.values()):
            return np.ones((samples, 1))
        theta = forcing_series(self._variables, self._phase_rates, samples, given)
        if "parameter" in self._variables:
            check_parameter(theta[:, self._variables.index("parameter")], basis, notes)
        return basis.evaluate(theta)


def reduced_model(model: FreeModel) -> Dynamics:
    """What lies behind a model, for the rest of the package."""
    return model._reduced


def backbone_curves(model: FreeModel) -> tuple[ModeCurves, ...]:
    """Each mode's curves, by rising frequency."""
    return model._curves


def forcing_variables(model: FreeModel) -> tuple[VariableKind, ...]:
    """The kind of each forcing variable that its records had."""
    return model._variables


def model_texts(model: FreeModel, shapes: dict[int, Array] | None = None) -> dict[str, str]:
    """Each foliation in readable form, by its title."""
    channels = backbone_channels(model.settings["backbone"]["channel"], model.channels, model.units)
    amplitude = amplitude_label(model.channels, model.units, channels)
    names = list(map(channel_label, model.channels, model.units))
    reduced, curves = model._reduced, model._curves
    return dynamics.describe(reduced, curves, names, amplitude, model._parameter, shapes)


def model_path(path: str | PathLike[str]) -> Path:
    """The file itself, or model.pt in a folder."""
    given = Path(path).expanduser()
    return given / "model.pt" if given.is_dir() or str(path).endswith(("/", sep)) else given
