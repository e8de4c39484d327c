"""Normal equations with blocks of unknowns that do not meet, and are eliminated first."""

import numpy as np

from foliations.support.arrays import Array, Indices
from foliations.support.cholesky import ROUNDING, STRIP
from foliations.support.compiled import compiled
from foliations.support.workers import in_parallel, row_blocks

CORE = -1  # in place of a block's number


class Arrow:
    """The curvature of the loss, without the priors. It starts at 0.

    `owners` (unknown,) holds each unknown's block. Blocks meet only the core, whose unknowns keep
    their order. Shorter blocks are padded to the longest.
    """

    def __init__(self, owners: Indices) -> None:
        sizes, order = np.bincount(owners - CORE), np.argsort(owners, kind="stable")
        self.owners, self.places = owners, np.empty_like(owners)
        self.places[order] = np.arange(len(order)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        self.in_core, self.in_blocks = np.split(order, sizes[:1])
        count, size = len(sizes) - 1, sizes[1:].max()
        self.core = np.zeros((sizes[0], sizes[0]))
        self.cross, self.blocks = np.zeros((count, size, sizes[0])), np.zeros((count, size, size))

    def add(self, rows: Indices, columns: Indices, values: Array) -> None:
        """Add the curvature between two sets of unknowns. Unless they are one and the same array,
        they have none in common, and the transpose is added too."""
        where, parts = (self.owners, self.places), (self.core, self.cross, self.blocks)
        _add(where, rows, columns, values, rows is not columns, parts)

    def diagonal(self) -> Array:
        """The curvature (unknown,) of each unknown alone."""
        return self.joined(np.diag(self.core), np.einsum("bii->bi", self.blocks))

    def by_blocks(self, values: Array, padding: float = 0.0) -> Array:
        """The blocks' part (block, place) of a vector."""
        result, own = np.full(self.blocks.shape[:2], padding), self.in_blocks
        result[self.owners[own], self.places[own]] = values[own]
        return result

    def joined(self, core: Array, blocks: Array) -> Array:
        """The vector (unknown,) of these parts."""
        result, own = np.empty(len(self.owners)), self.in_blocks
        result[self.in_core], result[own] = core, blocks[self.owners[own], self.places[own]]
        return result


@compiled()
def _add(
    where: tuple[Indices, Indices],
    rows: Indices,
    columns: Indices,
    values: Array,
    mirrored: bool,
    parts: tuple[Array, Array, Array],
) -> None:
    (owners, places), (core, cross, blocks) = where, parts
    for row in range(len(rows)):
        owner, place = owners[rows[row]], places[rows[row]]
        for column in range(len(columns)):
            other_owner, other = owners[columns[column]], places[columns[column]]
            value = values[row, column]
            if owner == other_owner == CORE:
                core[place, other] += value
                if mirrored:
                    core[other, place] += value
            elif owner == other_owner:
                blocks[owner, place, other] += value
                if mirrored:
                    blocks[owner, other, place] += value
            elif other_owner == CORE:
                cross[owner, place, other] += value
            elif mirrored:
                cross[other_owner, other, place] += value


class Eliminated:
    """An `Arrow` with priors (unknown,) and damping, whose blocks have been eliminated.

    `matrix` is what remains for the core, and `diagonal` the size of what it was computed from.
    """

    def __init__(self, arrow: Arrow, priors: Array, damping: float = 0.0) -> None:
        self._arrow, whole = arrow, arrow.diagonal() + priors
        diagonal, size = arrow.by_blocks(whole, 1.0), np.arange(arrow.blocks.shape[1])
        blocks, scale = arrow.blocks.copy(), 1 / np.sqrt(diagonal)
        blocks[:, size, size] = diagonal * (1 + damping + ROUNDING)
        outer = scale[:, :, None] * scale[:, None]
        blocks *= outer
        self._inverses, self._response = np.empty_like(blocks), np.empty_like(arrow.cross)

        def eliminate(own: slice) -> None:
            self._inverses[own] = np.linalg.inv(blocks[own]) * outer[own]
            by_row = scale[own, :, None]
            # Solving loses fewer digits than multiplying by the inverse.
            self._response[own] = by_row * np.linalg.solve(blocks[own], by_row * arrow.cross[own])

        list(in_parallel(eliminate, row_blocks(len(blocks), STRIP // len(size))))
        self.diagonal, flat = whole[arrow.in_core], (-1, len(arrow.core))
        taken = _symmetric_product(arrow.cross.reshape(flat), self._response.reshape(flat))
        self.matrix = np.subtract(arrow.core, taken, out=taken)
        self.matrix[np.diag_indices_from(taken)] += priors[arrow.in_core] + damping * self.diagonal

    def reduced(self, pull: Array) -> Array:
        """The core's right-hand side, from that of all the unknowns."""
        arrow = self._arrow
        return pull[arrow.in_core] - np.tensordot(arrow.by_blocks(pull), self._response, 2)

    def completed(self, core_step: Array, pull: Array) -> Array:
        """The step of all the unknowns."""
        alone = np.einsum("bij,bj->bi", self._inverses, self._arrow.by_blocks(pull))
        return self._arrow.joined(core_step, alone - self._response @ core_step)

    def covariance(self, of_core: Array, unknowns: Indices) -> Array:
        """That of some unknowns, from the core's."""
        owners, places = self._arrow.owners[unknowns], self._arrow.places[unknowns]
        with_core, inside = self._with_core(of_core, unknowns), owners != CORE
        owner, place = owners[inside, None], places[inside, None]
        result = np.empty((len(unknowns),) * 2)
        result[:, ~inside] = with_core[:, places[~inside]]
        result[:, inside] = -with_core @ self._response[owners[inside], places[inside]].T
        result[np.ix_(inside, inside)] += self._inverses[owner, place, place.T] * (owner == owner.T)
        return result

    def variances(self, of_core: Array, unknowns: Indices) -> Array:
        """The diagonal of `covariance`."""
        owners, places = self._arrow.owners[unknowns], self._arrow.places[unknowns]
        result, inside = np.empty(len(unknowns)), owners != CORE
        owner, place = owners[inside], places[inside]
        response = self._response[owner, place]
        result[~inside] = np.diag(of_core)[places[~inside]]
        result[inside] = np.einsum("uc,uc->u", response @ of_core, response)
        result[inside] += self._inverses[owner, place, place]
        return result

    def _with_core(self, of_core: Array, unknowns: Indices) -> Array:
        """The covariance (unknown, core) of these with the core."""
        owners, places = self._arrow.owners[unknowns], self._arrow.places[unknowns]
        result, inside = np.empty((len(unknowns), len(of_core))), owners != CORE
        result[~inside] = of_core[places[~inside]]
        result[inside] = -self._response[owners[inside], places[inside]] @ of_core
        return result


def _symmetric_product(left: Array, right: Array) -> Array:
    """left' right, where that is known to be symmetric: only its upper part is computed."""
    result = np.empty((left.shape[1],) * 2)

    def fill(rows: slice) -> None:
        result[rows, rows.start :] = left[:, rows].T @ right[:, rows.start :]
        result[rows.stop :, rows] = result[rows, rows.stop :].T

    list(in_parallel(fill, row_blocks(len(result), STRIP)))
    return result
