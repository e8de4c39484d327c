"""The joint model's errors in each mode's latent coordinates."""

from dataclasses import dataclass

import numpy as np

from foliations.modal.trajectories import weight_function
from foliations.model.joint.encoding import Departure, departure, fit_state
from foliations.model.joint.joint_model import JointModel, to_states
from foliations.support.arrays import Array


@dataclass(frozen=True)
class ModeErrors:
    """One mode against some records. Arrays are (window,)."""

    amplitude: Array  # latent
    error: Array  # the norm of the latent residual
    relative: Array  # E_rel: over the distance from rest, levelled off near the noise

    @property
    def nrmse(self) -> float:
        """The norm of the residual over that of the signal."""
        return float(np.linalg.norm(self.error) / (np.linalg.norm(self.amplitude) + 1e-300))

    @property
    def loss(self) -> float:
        """Half the mean of the error times E_rel."""
        return float(np.mean(self.error * self.relative) / 2)


def mode_errors(model: JointModel, departures: list[Departure], epsilon: float) -> list[ModeErrors]:
    """For each mode. Amplitudes are scaled to the training records' largest."""
    amplitudes = np.vstack([each.amplitudes for each in departures]) / model.peaks[::2]
    errors = np.abs(np.vstack([each.errors for each in departures])) / model.peaks[::2]
    weight = 2 / epsilon * weight_function(np.linalg.norm(amplitudes, axis=1), epsilon)
    pairs = zip(amplitudes.T, errors.T, strict=True)
    return [ModeErrors(amplitude, error, error * weight) for amplitude, error in pairs]


def held_out_departure(model: JointModel, values: Array, parameter: float) -> Departure:
    """Of a record that the fit has not seen, from its best free run."""
    path = model.path(to_states(fit_state(model, values, parameter)), len(values), parameter)
    fitted = model.decoder(path.at(np.arange(len(values)) / model.stride), parameter)
    return departure(model, path, values - fitted, 1 / model.stride)
