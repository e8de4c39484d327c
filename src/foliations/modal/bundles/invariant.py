"""The invariant bundles of a linear model that its forcing basis resolves."""

from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.fourier import FourierBasis, harmonics
from foliations.bases.forcing.parameter import ParameterBasis
from foliations.modal.linear_model import transfer_matrix
from foliations.support.arrays import Array

MAX_CONDITION = 1e3  # of an eigenvalue, |left| |right| / |left . right|
MAX_CROSSTALK = 0.2  # the departure of left . right from the identity at any node
MIN_OVERLAP = 0.5  # of a bundle with itself at another parameter value


@dataclass(frozen=True)
class Bundle:
    """multiplier(theta) left(theta) = left(theta') A(theta), and its dual `right`.

    A complex bundle stands for its conjugate too.
    """

    left: Array  # (node, state)
    right: Array  # (node, state)
    multiplier: Array  # (node,)

    @property
    def oscillates(self) -> bool:
        """Whether it has two real dimensions."""
        return bool(np.iscomplexobj(self.multiplier))

    @property
    def rows(self) -> Array:
        """The real left vectors (node, coordinate, state)."""
        parts = [self.left.real, self.left.imag] if self.oscillates else [self.left]
        return np.stack(parts, axis=1)

    @property
    def columns(self) -> Array:
        """The real right vectors (node, state, coordinate), dual to `rows`."""
        parts = [2 * self.right.real, -2 * self.right.imag] if self.oscillates else [self.right]
        return np.stack(parts, axis=2)


def invariant_bundles(matrix: Array, basis: ForcingBasis) -> list[Bundle]:
    """The well-determined bundles of A (node, state, state), slowest first; maybe not all."""
    if isinstance(basis, ParameterBasis):
        return _follow(matrix, basis)
    if isinstance(basis, FourierBasis):
        return _floquet(matrix, basis)
    # Without a rigid rotation the bundles need not be smooth, so only the mean matrix's are used.
    mean = np.tensordot(basis.weights, matrix, 1)[None]
    everywhere = np.zeros(basis.size, dtype=int)
    return [
        Bundle(each.left[everywhere], each.right[everywhere], each.multiplier[everywhere])
        for each in _floquet(mean, FourierBasis((), ()))
    ]


def _floquet(matrix: Array, basis: FourierBasis) -> list[Bundle]:
    """Solve the eigenproblem on the torus and keep one copy of each bundle.

    Multiplying a bundle by a harmonic of the forcing gives another eigenvector, at a shifted
    frequency. The copy with the least share in high harmonics has the physical frequency.
    """
    from scipy.linalg import eig

    nodes, states, _ = matrix.shape
    values, lefts, rights = eig(transfer_matrix(matrix, basis.shift), left=True)
    lefts, rights = (each.T.reshape(-1, nodes, states) for each in (lefts.conj(), rights))
    products = np.einsum("pns,pns->p", lefts, rights)
    usable = np.flatnonzero((values.imag >= 0) & (np.abs(products) > 1 / MAX_CONDITION))
    roughness = _roughness(lefts[usable], rights[usable], basis.counts)
    usable, roughness = usable[np.isfinite(roughness)], roughness[np.isfinite(roughness)]

    distinct: list[Bundle] = []
    for index in usable[np.argsort(roughness, kind="stable")]:
        factor = np.sqrt(nodes / np.abs(products[index]))
        left = lefts[index] * nodes / products[index] / factor
        parts = left, factor * rights[index], np.full(nodes, values[index])
        bundle = Bundle(*(parts if values[index].imag else (part.real for part in parts)))
        if _crosstalk([bundle]) < MAX_CROSSTALK and not _is_copy(bundle, distinct):
            distinct.append(bundle)

    accepted: list[Bundle] = []
    for bundle in sorted(distinct, key=lambda each: -abs(each.multiplier[0])):
        if nodes == 1 or _crosstalk([*accepted, bundle]) < MAX_CROSSTALK:
            accepted.append(bundle)
    return accepted


def _roughness(lefts: Array, rights: Array, counts: tuple[int, ...]) -> Array:
    """The mean square harmonic of each eigenvector (vector, node, state).

    A harmonic's share is that of left . right, which no change of state variables alters.
    A vector that lies mostly in the highest harmonics is an artefact of the grid: infinite.
    """
    if not counts or not len(lefts):
        return np.zeros(len(lefts))
    shape, axes = (len(lefts), *counts, -1), tuple(range(1, len(counts) + 1))
    spectra = np.fft.ifftn(lefts.reshape(shape), axes=axes)
    spectra *= np.fft.fftn(rights.reshape(shape), axes=axes)
    shares = np.abs(spectra.sum(axis=-1)).reshape(len(lefts), -1)
    shares /= shares.sum(axis=1, keepdims=True)
    orders = np.reshape(np.meshgrid(*map(harmonics, counts), indexing="ij"), (len(counts), -1)).T
    highest = (np.abs(orders) == np.maximum(np.array(counts) // 2, 1)).any(axis=1)
    return np.where(shares @ highest < 0.5, shares @ (orders**2).sum(axis=1), np.inf)


def _crosstalk(bundles: list[Bundle]) -> float:
    rows = np.concatenate([bundle.rows for bundle in bundles], axis=1)
    columns = np.concatenate([bundle.columns for bundle in bundles], axis=2)
    return float(np.abs(rows @ columns - np.eye(rows.shape[1])).max())


def _overlap(first: Bundle, second: Bundle) -> Array:
    """The trace of the product of their projectors at each node: 1 if alike, 0 if distinct."""
    return (first.left * second.right).sum(axis=1) * (second.left * first.right).sum(axis=1)


def _is_copy(bundle: Bundle, others: list[Bundle]) -> bool:
    mirrored = Bundle(bundle.left.conj(), bundle.right.conj(), bundle.multiplier.conj())
    return any(
        np.abs(_overlap(each, other)).mean() > MIN_OVERLAP
        for other in others
        for each in (bundle, mirrored)
    )


def _follow(matrix: Array, basis: ParameterBasis) -> list[Bundle]:
    """Decompose at each parameter node and follow each bundle outwards from the middle one.

    Bundles are matched by shape, so frequencies may cross. One that is lost on the way, as when
    a pair turns into two real multipliers, is left out.
    """
    count = basis.degree + 1
    found = [invariant_bundles(matrix[node::count], basis.motion) for node in range(count)]
    middle, followed = count // 2, []
    for reference in found[middle]:
        path = {middle: reference}
        for node in [*range(middle + 1, count), *range(middle - 1, -1, -1)]:
            neighbour = path[node - 1 if node > middle else node + 1]
            alike = [each for each in found[node] if each.oscillates == reference.oscillates]
            overlaps = [np.abs(_overlap(each, neighbour).mean()) for each in alike]
            if max(overlaps, default=0.0) <= MIN_OVERLAP:
                break
            path[node] = alike[int(np.argmax(overlaps))]
            found[node] = [each for each in found[node] if each is not path[node]]
        else:
            followed.append(_join([path[node] for node in range(count)], basis))
    return followed


def _join(path: list[Bundle], basis: ParameterBasis) -> Bundle:
    """Interleave a bundle's parameter nodes, with factors that make it smooth between them."""
    # Any rule that is analytic in the parameter will do. This one holds the left vector's
    # product with a fixed vector constant, and picks the vector to be typical of them all.
    lefts = np.array([each.left.ravel() for each in path])
    typical = np.linalg.svd(lefts / np.linalg.norm(lefts, axis=1)[:, None], False)[2][0]
    factors = lefts @ typical.conj() / np.sqrt(basis.motion.size)
    left = np.stack([each.left for each in path], axis=1) / factors[:, None]
    right = np.stack([each.right for each in path], axis=1) * factors[:, None]
    multiplier = np.stack([each.multiplier for each in path], axis=1)
    return Bundle(left.reshape(basis.size, -1), right.reshape(basis.size, -1), multiplier.ravel())
