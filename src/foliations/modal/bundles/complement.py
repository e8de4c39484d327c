"""Coordinates for the part of the state space that no well-determined bundle covers.

Fast modes show in few samples, so their bundles may be rough or nearly parallel. Together they
still have a good left bundle: whatever vanishes on the right vectors of the others.
"""

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.fourier import ConstantBasis
from foliations.bases.forcing.parameter import ParameterBasis
from foliations.modal.bundles.invariant import Bundle, invariant_bundles
from foliations.support.arrays import Array

MAX_ASPECT = 30.0  # an ellipse flatter than this counts as two real modes


def complement(matrix: Array, basis: ForcingBasis, known: list[Bundle]) -> list[Bundle]:
    """Bundles that complete `known`, from the mean of the dynamics that remains.

    Their span is invariant; each by itself is only approximately so.
    """
    frame, dual = _frame(matrix, known)
    if not frame.shape[1]:
        return []
    remaining = np.tensordot(basis.shift.T, frame, 1) @ matrix @ dual
    mean = np.tensordot(basis.weights, remaining, 1)[None]
    parts = invariant_bundles(mean, ConstantBasis())
    parts += _schur_parts(mean, parts)

    bundles = []
    for part in parts:
        left, right = part.left[0], part.right[0]
        multiplier = np.full(basis.size, part.multiplier[0])
        if isinstance(basis, ParameterBasis):
            at_nodes = (left @ remaining @ right).reshape(-1, basis.degree + 1)
            multiplier = np.tile(basis.motion.weights @ at_nodes, basis.motion.size)
        bundles.append(Bundle(left @ frame, dual @ right, multiplier))
    return bundles


def _frame(matrix: Array, known: list[Bundle]) -> tuple[Array, Array]:
    """Smooth rows (node, rest, state) that vanish on `known`, and dual columns."""
    nodes, states, _ = matrix.shape
    if not known:
        identity = np.tile(np.eye(states), (nodes, 1, 1))
        return identity, identity
    rows = np.concatenate([bundle.rows for bundle in known], axis=1)
    columns = np.concatenate([bundle.columns for bundle in known], axis=2)
    taken = rows.shape[1]
    projector = columns @ np.linalg.solve(rows @ columns, rows)
    fixed = np.linalg.svd(np.concatenate(list(projector), axis=1), False)[0][:, taken:].T
    frame = fixed - fixed @ projector
    return frame, np.linalg.pinv(np.concatenate([rows, frame], axis=1))[:, :, taken:]


def _schur_parts(matrix: Array, known: list[Bundle]) -> list[Bundle]:
    """Schur vectors in place of the nearly parallel eigenvectors of one matrix (1, n, n)."""
    from scipy.linalg import schur

    frame, dual = _frame(matrix, known)
    if not frame.shape[1]:
        return []
    form, vectors = schur((frame @ matrix @ dual)[0])
    rows, columns = vectors.T @ frame, (dual @ vectors).transpose(0, 2, 1)
    parts, index = [], 0
    while index < len(form):
        pair = index + 1 < len(form) and form[index + 1, index] != 0
        aspect = np.sqrt(-form[index, index + 1] / form[index + 1, index]) if pair else 0.0
        if 1 / MAX_ASPECT < aspect < MAX_ASPECT:
            turn = aspect * form[index + 1, index]
            stretch = np.sign(turn) * aspect
            left = rows[:, index] + 1j * stretch * rows[:, index + 1]
            right = (columns[:, index] - 1j / stretch * columns[:, index + 1]) / 2
            parts.append(Bundle(left, right, np.array([form[index, index] + 1j * abs(turn)])))
            index += 2
        else:
            parts.append(Bundle(rows[:, index], columns[:, index], form[index, index][None]))
            index += 1
    return parts
