"""An invariant foliation, and how closely it follows trajectories."""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array
from foliations.data.trajectories import Trajectories
from foliations.model.conjugate_map import ConjugateMap
from foliations.model.encoder import Encoder
from foliations.model.initial_states import follow


@dataclass(frozen=True)
class Foliation:
    """An encoder u and a conjugate map r, with r(u(x)) = u(x one step on)."""

    columns: tuple[int, ...]  # the modal coordinates that it started from
    encoder: Encoder
    conjugate_map: ConjugateMap

    def compare(self, segments: Trajectories) -> "Comparison":
        """Follow each segment from its best initial state."""
        encoded = self.encoder(segments.x, segments.alpha)
        return Comparison(encoded, follow(self.conjugate_map, encoded, segments), segments.weight)


@dataclass(frozen=True)
class Comparison:
    """Encoded data beside the conjugate map's trajectories, both (sample, latent)."""

    encoded: Array
    predicted: Array
    weight: Array

    @property
    def distance(self) -> Array:
        """The residual's norm at each sample."""
        return np.linalg.norm(self.predicted - self.encoded, axis=1)

    def relative_error(self, epsilon: float) -> Array:
        """The paper's E_rel at each sample."""
        return 2 / epsilon * self.weight * self.distance

    @property
    def loss(self) -> float:
        """The paper's loss."""
        return float(self.weight @ self.distance**2) / 2

    @property
    def nrmse(self) -> float:
        """The residual's norm over the latent signal's."""
        return float(np.linalg.norm(self.distance) / max(np.linalg.norm(self.encoded), 1e-300))

    @property
    def score(self) -> float:
        """`nrmse` under the loss' weights. A shrinking encoder does not improve it."""
        signal = float(self.weight @ (self.encoded**2).sum(axis=1))
        return (2 * self.loss / max(signal, 1e-300)) ** 0.5
