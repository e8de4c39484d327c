"""The sums over samples that make up the normal equations. No Jacobian is ever whole.

F holds the weighted features. Z is the weighted residual's Jacobian by the initial states, and K
that by the parameters of the map and of the terms, with the residual itself as a last column.
"""

from dataclasses import dataclass

import numpy as np

from foliations.model.foliation import Foliation
from foliations.model.sensitivities import Sensitivity, segment_products, segment_starts
from foliations.solver.features import Features
from foliations.support.arrays import Array, Indices
from foliations.support.workers import row_blocks

CHUNK = 1024  # samples at a time: enough for BLAS, and few enough for the processor's cache


@dataclass
class Sums:
    """Of a run of whole segments."""

    moments: Array  # K^T K (column, column)
    crossed: Array  # F^T K (feature * node, latent * column)
    by_features: Array  # Z^T F (segment, output * latent, feature * node)
    by_parameter: Array  # Z^T K (segment, latent, column)
    initial: Array  # Z^T Z (segment, latent, latent)


def flat(foliation: Foliation) -> Array:
    """The encoder's coefficients (feature * node, latent)."""
    return foliation.encoder.coefficients.reshape(-1, len(foliation.columns))


def accumulate(foliation: Foliation, source: Features, z: Array, bounds: Indices) -> Sums:
    """The sums over the segments between `bounds`, along the trajectories z of all the data."""
    encoder, conjugate_map, data = foliation.encoder, foliation.conjugate_map, source.data
    segments, latent, in_map = len(bounds) - 1, z.shape[1], conjugate_map.parameters.size
    count = in_map + encoder.terms.parameters.size + 1
    sums = Sums(
        np.zeros((count, count)),
        np.zeros((source.width, latent * count)),
        np.zeros((segments, latent * latent, source.width)),
        np.zeros((segments, latent, count)),
        np.zeros((segments, latent, latent)),
    )
    by_state, by_map = Sensitivity(np.eye(latent)), Sensitivity(np.zeros((latent, in_map)))
    starts = segment_starts(bounds - bounds[0])
    for own in row_blocks(len(starts), CHUNK):
        rows = slice(bounds[0] + own.start, bounds[0] + own.stop)
        states, alpha, root = z[rows], data.alpha[rows], source.root_weight[rows]
        block, jacobian = source[rows], conjugate_map.step(states, alpha)[1]
        initial = by_state.advance(jacobian, None, starts[own], root, np.empty(jacobian.shape))
        shared = np.empty((len(states), latent, count))
        by_map.advance(
            jacobian, conjugate_map.sensitivity(states, alpha), starts[own], root, shared
        )
        if encoder.terms.parameters.size:
            by_terms = encoder.terms.sensitivity(data.x[rows], alpha, encoder.nonlinear)
            np.multiply(by_terms, -root[:, None, None], out=shared[:, :, in_map:-1])
        shared[:, :, -1] = states * root[:, None] - block.times(flat(foliation))

        tall = shared.reshape(-1, count)
        sums.moments += tall.T @ tall
        sums.crossed += block.products(shared.reshape(len(states), -1))
        first = np.searchsorted(bounds, rows.start, "right") - 1
        last = np.searchsorted(bounds, rows.stop)
        cuts = bounds[first : last + 1] - rows.start
        cuts[0], cuts[-1] = 0, len(states)
        by_output = initial.reshape(len(states), -1)
        sums.by_features[first:last] += block.segment_products(by_output, cuts)
        sums.by_parameter[first:last] += segment_products(initial, shared, cuts)
        sums.initial[first:last] += segment_products(initial, initial, cuts)
    return sums
