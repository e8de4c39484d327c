"""All foliations together, tied to the user's channels."""

from dataclasses import dataclass

import numpy as np

from foliations.analysis.manifolds import manifold
from foliations.analysis.manifolds.readout import Readout
from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.coordinates import ModalCoordinates
from foliations.model.foliation import Foliation
from foliations.model.terms import interpolate
from foliations.support.arrays import Array
from foliations.support.workers import row_blocks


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
        values = self.linear_channels(x, alpha)
        return values if self.readout is None else values + self.readout(z, x, alpha), found

    def linear_channels(self, x: Array, alpha: Array) -> Array:
        """The channels (sample, channel) that the mode shapes give for modal coordinates."""
        shapes, values = self.coordinates.shapes, alpha @ self.coordinates.rest
        for rows in row_blocks(len(x), 2**20 // shapes[:, :, 0].size):
            values[rows] += interpolate(x[rows] @ shapes.reshape(-1, x.shape[1]).T, alpha[rows])
        return values

    def advance(self, initial: Array, alpha: Array) -> Array:
        """Map states (run, coordinate) to (run, step, coordinate), under alpha (step, node)."""
        runs, steps = len(initial), len(alpha)
        bounds, repeated = np.arange(runs + 1) * steps, np.tile(alpha, (runs, 1))
        z = np.empty((runs * steps, initial.shape[1]))
        for foliation in self.foliations:
            own = initial[:, foliation.columns]
            z[:, foliation.columns] = foliation.conjugate_map.iterate(own, repeated, bounds)
        return z.reshape(runs, steps, -1)
