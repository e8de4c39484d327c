"""Records in modal coordinates, laid end to end, with the paper's weights and their segments."""

from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.coordinates import ModalCoordinates
from foliations.records.recordings import Record
from foliations.support.arrays import Array, Indices

SHORTEST = 4  # steps; fewer say nothing once the initial state is free


@dataclass(frozen=True)
class Trajectories:
    """Trajectory j is rows `bounds[j]` to `bounds[j + 1]`."""

    x: Array  # (sample, coordinate)
    alpha: Array  # (sample, node)
    weight: Array  # (sample,): the paper's sigma
    bounds: Indices

    def __len__(self) -> int:
        return len(self.x)

    @property
    def spans(self) -> list[slice]:
        """The rows of each trajectory."""
        return [slice(int(first), int(last)) for first, last in pairwise(self.bounds)]

    def take(self, spans: list[slice]) -> "Trajectories":
        """The given rows, each span as a trajectory of its own."""
        if spans == self.spans:
            return self
        rows = np.concatenate([np.arange(0), *(np.arange(s.start, s.stop) for s in spans)])
        bounds = _bounds([span.stop - span.start for span in spans])
        return Trajectories(self.x[rows], self.alpha[rows], self.weight[rows], bounds)

    def focused(self, columns: tuple[int, ...], focus: float) -> "Trajectories":
        """Weighted towards where the coordinates outside `columns` are smaller than `focus`.

        A backbone is read where they vanish, and an encoder's truncation error grows with them.
        """
        if not focus:
            return self
        others = (np.delete(self.x, columns, axis=1) ** 2).sum(axis=1)
        return replace(self, weight=self.weight / (1 + others / focus**2) ** 2)

    def segmented(self, length: int) -> "Trajectories":
        """Each trajectory cut into equal segments of at most `length` steps."""
        starts = [
            np.linspace(first, last, -((first - last) // length), endpoint=False)
            for first, last in pairwise(self.bounds)
        ]
        return replace(self, bounds=np.concatenate([*starts, [len(self)]]).astype(np.int64))


def weight_function(distance: Array, epsilon: float) -> Array:
    """The paper's sigma: 1 at the steady state, and epsilon / (2 distance) beyond epsilon."""
    ratio = distance / epsilon
    near = np.minimum(ratio, 1.0)
    return 1 / np.where(ratio < 1, 1 + 2 * near**3 - near**4, 2 * ratio)


def usable(records: list[Record], coordinates: ModalCoordinates) -> list[Record]:
    """The records long enough to give a trajectory."""
    needed = coordinates.window + (SHORTEST - 1) * coordinates.stride
    return [record for record in records if len(record.values) >= needed]


def to_trajectories(
    records: list[Record], coordinates: ModalCoordinates, basis: ForcingBasis, epsilon: float
) -> Trajectories:
    """One trajectory for each record, which must be `usable`."""
    alphas = [basis.evaluate(r.forcing[coordinates.starts(len(r.values))]) for r in records]
    parts = [coordinates.transform(r.values, a) for r, a in zip(records, alphas, strict=True)]
    x = np.concatenate([np.empty((0, coordinates.projection.shape[1])), *parts])
    alpha = np.concatenate([np.empty((0, basis.size)), *alphas])
    weight = weight_function(np.linalg.norm(x, axis=1), epsilon)
    return Trajectories(x, alpha, weight, _bounds([len(part) for part in parts]))


def _bounds(lengths: list[int]) -> Indices:
    return np.cumsum([0, *lengths], dtype=np.int64)
