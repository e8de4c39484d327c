"""Whether records show modes trading energy, as an internal resonance makes them.

Under a resonance of the multiples k, a mode's energy obeys
d|z|^2/dt = (its own losses) + Re(c prod z_m^k_m), with a conjugate for a negative k. Without one,
the product turns quickly or c is 0, and the last term explains nothing.
"""

import math
from collections.abc import Sequence

import numpy as np

from foliations.modal.trajectories import Trajectories
from foliations.support.arrays import Array, Indices

_STRETCHES = 40  # of a record: short against an exchange, and long against the noise
_LEAST_PERIODS = 2  # of the slowest mode, over which terms that are not resonant average out
_LEVEL = 1e-4  # of the F test; low, as neighbouring stretches are not quite independent
_LEAST_SHARE = 0.5  # of what the losses leave unexplained: the exchange must be its main cause


def trades_energy(train: Trajectories, columns: Sequence[int], multiples: Sequence[int]) -> bool:
    """`columns` has the first of each mode's two modal coordinates."""
    z = train.x[:, columns] + 1j * train.x[:, np.add(columns, 1)]
    z = z / np.maximum(np.abs(z).max(axis=0), 1e-300)
    if sum(map(abs, multiples)) == 2:  # a linear mixing of two modes would pass for z1 conj(z2)
        multiples = [2 * each for each in multiples]
    product = np.prod(np.where(np.less(multiples, 0), z.conj(), z) ** np.abs(multiples), axis=1)
    turn = np.abs(np.angle(np.sum(z[1:] * z[:-1].conj(), axis=0))).min()
    shortest = math.ceil(_LEAST_PERIODS * math.tau / max(turn, 1e-9))
    edges = [
        np.arange(span.start, span.stop, max((span.stop - span.start) // _STRETCHES, shortest))
        for span in train.spans
    ]
    size = np.abs(z)
    return any(_gains_by(product, own, size, edges) for own in size.T)


def _gains_by(product: Array, own: Array, sizes: Array, edges: list[Indices]) -> bool:
    """Whether the product explains how a mode's mean energy changes from stretch to stretch."""
    factors = np.column_stack([np.ones(len(own)), sizes, sizes**2])
    terms = np.column_stack([own[:, None] ** 2 * factors, own, product.real, product.imag])
    table, rows = np.column_stack([own**2, np.cumsum(terms, axis=0)]), []
    for ends in (each for each in edges if len(each) > 2):
        means = table[ends[0] : ends[-1]].reshape(len(ends) - 1, -1, table.shape[1]).mean(axis=1)
        noise = np.sqrt(means[1:, :1] + means[:-1, :1]) + 1e-300  # grows with the amplitude
        rows += list(np.diff(means, axis=0) / noise)
    if (freedom := len(rows) - terms.shape[1]) < 1:
        return False
    change, terms = np.array(rows)[:, 0], np.array(rows)[:, 1:]
    without, with_it = (
        np.sum((change - each @ np.linalg.lstsq(each, change)[0]) ** 2)
        for each in (terms[:, :-2], terms)
    )
    left = with_it / max(without, 1e-300)
    return bool(left < 1 - _LEAST_SHARE and left ** (freedom / 2) < _LEVEL)
