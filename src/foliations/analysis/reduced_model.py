"""All foliations together, tied to the user's channels."""

from dataclasses import dataclass, replace

import numpy as np

from foliations.analysis import manifold
from foliations.analysis.readout import Readout
from foliations.arrays import Array
from foliations.bases.forcing import ForcingBasis
from foliations.data.modal import ModalCoordinates
from foliations.data.records import Record
from foliations.data.trajectories import Trajectories
from foliations.model.foliation import Foliation
from foliations.model.terms import interpolate
from foliations.workers import row_blocks

_REGRESSION_SAMPLES = 15_000


@dataclass(frozen=True)
class ReducedModel:
    """Encodes, advances and decodes latent states (sample, coordinate)."""

    dt: float
    basis: ForcingBasis
    coordinates: ModalCoordinates
    foliations: tuple[Foliation, ...]
    peaks: Array  # (coordinate,): the largest latent norm of each column's foliation in training
    readout: Readout | None
    misfit: Array  # (channel,): the typical error of `decode` on the training data

    @property
    def step(self) -> float:
        """One step of the conjugate maps, in seconds."""
        return self.dt * self.coordinates.stride

    def is_oscillatory(self, foliation: Foliation) -> bool:
        """Whether it holds exactly one oscillatory mode."""
        own = foliation.columns
        return len(own) == 2 and any(mode.columns == own for mode in self.coordinates.modes)

    def exponents(self, foliation: Foliation, parameter: float | None) -> Array:
        """The exponents (mode,) of its map at rest, per second, averaged over the phases."""
        alpha = self.basis.torus(parameter).alpha
        rest = np.zeros((len(alpha), len(foliation.columns)))
        gains = np.linalg.eigvals(foliation.conjugate_map.step(rest, alpha)[1].mean(axis=0))
        exponents = np.log(gains[(gains.imag >= 0) & (gains != 0)].astype(complex)) / self.step
        return exponents[np.lexsort((-exponents.real, exponents.imag, exponents.imag == 0))]

    def loudness(self, z: Array) -> float:
        """The largest ratio of a foliation's latent norm to that of the training records."""
        scaled = z / self.peaks
        return float(
            max(np.linalg.norm(scaled[:, f.columns], axis=1).max() for f in self.foliations)
        )

    def offset(self, alpha: Array) -> Array:
        """The channels' mean (channel,) in the steady state, under alpha (sample, node)."""
        return alpha.mean(axis=0) @ self.coordinates.rest

    def decode(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        """The channels (sample, channel), and where the manifold exists (sample,)."""
        x, found = manifold.intersect(self.foliations, z, alpha)
        shapes = self.coordinates.shapes
        values = alpha @ self.coordinates.rest
        for rows in row_blocks(len(x), 2**20 // shapes[:, :, 0].size):
            values[rows] += interpolate(x[rows] @ shapes.reshape(-1, x.shape[1]).T, alpha[rows])
        return values if self.readout is None else values + self.readout(z, alpha), found

    def advance(self, initial: Array, alpha: Array) -> Array:
        """Map states (run, coordinate) to (run, step, coordinate), under alpha (step, node)."""
        runs, steps = len(initial), len(alpha)
        bounds, repeated = np.arange(runs + 1) * steps, np.tile(alpha, (runs, 1))
        z = np.empty((runs * steps, initial.shape[1]))
        for foliation in self.foliations:
            own = initial[:, foliation.columns]
            z[:, foliation.columns] = foliation.conjugate_map.iterate(own, repeated, bounds)
        return z.reshape(runs, steps, -1)


def assemble(
    foliations: tuple[Foliation, ...],
    coordinates: ModalCoordinates,
    basis: ForcingBasis,
    dt: float,
    records: list[Record],
    train: Trajectories,
) -> ReducedModel:
    """`train` holds one trajectory for each of the `records`."""
    z = manifold.encode(foliations, train.x, train.alpha)
    peaks = np.empty(z.shape[1])
    for foliation in foliations:
        peaks[list(foliation.columns)] = np.linalg.norm(z[:, foliation.columns], axis=1).max()
    values = np.concatenate([r.values[coordinates.centres(len(r.values))] for r in records])
    # An exact decoder still needs a scale for each channel, which its size provides.
    least = 1e-4 * values.std(axis=0) + 1e-300
    model = ReducedModel(dt, basis, coordinates, foliations, peaks, None, least)
    if coordinates.projection.shape[1] == coordinates.projection.shape[2]:
        return model

    # Loud samples are few, and they alone show the harmonics.
    loudness = (z**2 / peaks**2).sum(axis=1) + 1e-3
    chance = np.minimum(_REGRESSION_SAMPLES * loudness / loudness.sum(), 1.0)
    chance = np.maximum(chance, min(_REGRESSION_SAMPLES / len(z), 1.0))
    rows = np.flatnonzero(np.random.default_rng(0).random(len(z)) < chance)
    z, alpha = z[rows], train.alpha[rows]
    missing = values[rows] - model.decode(z, alpha)[0]
    pairs = tuple(f.columns for f in foliations if model.is_oscillatory(f))
    sizes = np.empty((len(peaks), values.shape[1]))
    for own in (list(foliation.columns) for foliation in foliations):
        shape = np.linalg.norm(coordinates.shapes[:, :, own], axis=2).mean(axis=0)
        sizes[own] = peaks[own[0]] * shape
    readout = Readout(pairs, peaks, np.empty(0)).fitted(z, alpha, missing, sizes)
    left = missing - readout(z, alpha)
    misfit = np.sqrt(np.average(left**2, axis=0, weights=1 / chance[rows]))
    return replace(model, readout=readout, misfit=np.maximum(misfit, least))
