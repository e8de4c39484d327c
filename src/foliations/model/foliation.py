"""An invariant foliation, and how closely it follows trajectories."""

from dataclasses import dataclass

import numpy as np

from foliations.modal.trajectories import Trajectories
from foliations.model.conjugate_map import ConjugateMap
from foliations.model.encoder import Encoder
from foliations.model.initial_states import follow
from foliations.support.arrays import Array


@dataclass(frozen=True)
class Foliation:
    """An encoder u and a conjugate map r, with r(u(x)) = u(x one step on)."""

    columns: tuple[int, ...]  # the modal coordinates that it started from
    encoder: Encoder
    conjugate_map: ConjugateMap

    @property
    def is_null(self) -> bool:
        """Whether the map sends every state to 0, so that the encoder is meant to vanish."""
        rest, alpha = np.zeros((1, len(self.columns))), np.ones((1, self.conjugate_map.nodes))
        is_fixed = not self.conjugate_map.parameters.size
        return is_fixed and not self.conjugate_map.step(rest, alpha)[1].any()

    def compare(self, segments: Trajectories) -> "Comparison":
        """Follow each segment from its best initial state."""
        encoded = self.encoder(segments.x, segments.alpha)
        predicted = follow(self.conjugate_map, encoded, segments)
        unencoded = segments.x[:, self.columns] if self.is_null else None
        return Comparison(encoded, predicted, segments.weight, unencoded)


@dataclass(frozen=True)
class Comparison:
    """Encoded data beside the conjugate map's trajectories, both (sample, latent)."""

    encoded: Array
    predicted: Array
    weight: Array
    unencoded: Array | None = None  # what `score` is relative to, if `encoded` should vanish

    @property
    def distance(self) -> Array:
        """The residual's norm at each sample."""
        residual = self.predicted - self.encoded
        return np.sqrt(np.einsum("sl,sl->s", residual, residual))

    def relative_error(self, epsilon: float) -> Array:
        """The paper's E_rel at each sample."""
        return 2 / epsilon * self.weight * self.distance

    @property
    def loss(self) -> float:
        """The paper's loss."""
        return _energy(self.predicted - self.encoded, self.weight) / 2

    @property
    def nrmse(self) -> float:
        """The residual's norm over the latent signal's."""
        signal = float(np.linalg.norm(self.encoded))
        return float(np.linalg.norm(self.distance)) / max(signal, 1e-300)

    @property
    def score(self) -> float:
        """`nrmse` under the loss' weights. A shrinking encoder does not improve it."""
        signal = _energy(self.encoded if self.unencoded is None else self.unencoded, self.weight)
        return (2 * self.loss / max(signal, 1e-300)) ** 0.5


def _energy(z: Array, weight: Array) -> float:
    return float((weight @ z**2).sum())
