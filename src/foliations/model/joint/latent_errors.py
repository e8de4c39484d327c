"""The joint model's errors in each mode's latent coordinates."""

import math
from dataclasses import dataclass

import numpy as np

from foliations.modal.trajectories import weight_function
from foliations.model.joint.departure import Departure, departures
from foliations.model.joint.encoding import best_start
from foliations.model.joint.joint_model import JointModel, to_latent, to_states
from foliations.records.recordings import Record
from foliations.support.arrays import Array

QUIET = 0.2  # of the largest amplitude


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

    def misfit(self, train: "ModeErrors") -> float:
        """The relative error, less the level that it keeps in training where the mode is quiet.

        A test record's own tail is no measure of the noise: a free run that is wrong misses it too.
        """
        quiet = train.amplitude < QUIET * train.amplitude.max()
        noise = np.median(train.error[quiet] ** 2) / math.log(2) if quiet.any() else 0.0
        loud = self.amplitude >= QUIET * self.amplitude.max()
        excess = np.sum(self.error[loud] ** 2 - 2 * noise)
        return math.sqrt(max(excess, 0.0) / max(np.sum(self.amplitude**2), 1e-300))


def mode_errors(
    model: JointModel, records: list[list[Departure]], epsilon: float
) -> list[ModeErrors]:
    """For each mode. Amplitudes are scaled to the training records' largest."""
    result = []
    for mode, own in enumerate(zip(*records, strict=True)):
        amplitudes = np.vstack([each.amplitudes for each in own]) / model.peaks[::2]
        error = np.abs(np.hstack([each.errors[:, mode] for each in own])) / model.peaks[2 * mode]
        weight = 2 / epsilon * weight_function(np.linalg.norm(amplitudes, axis=1), epsilon)
        result.append(ModeErrors(amplitudes[:, mode], error, error * weight))
    return result


def held_out_departures(model: JointModel, record: Record, most: int | None) -> list[Departure]:
    """Of a record that the fit has not seen, from its best free run. As in the fit, clipped samples
    and spikes count for nothing."""
    values, alpha = record.values, model.basis.evaluate(record.forcing)
    initial = to_states(best_start(model, values, alpha, record.usable))
    path = model.path(initial, len(values), model.parameter(alpha))
    z = to_latent(path.at(np.arange(len(values)) / model.stride))
    residual = values - model.decode(z, alpha)[0]
    if record.usable is not None:
        residual[~record.usable] = 0
    return departures(model, path, residual, 1 / model.stride, most)
