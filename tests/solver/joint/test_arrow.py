import numpy as np
import pytest

from foliations.solver.joint.arrow import CORE, Arrow, Eliminated
from foliations.support.cholesky import Cholesky

OWNERS = np.array([CORE, 2, 0, CORE, 0, 1, 2, 2, CORE, 0, CORE, 2, 1])  # blocks of unlike sizes


def problem(decades):
    """An arrow, with its dense matrix, a pull, priors and the unknowns' sizes."""
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(0, decades, len(OWNERS))
    touched = (np.arange(60)[:, None] % 3 == OWNERS) | (OWNERS == CORE)
    jacobian = random.normal(size=touched.shape) * touched * sizes
    matrix, pull = jacobian.T @ jacobian, jacobian.T @ random.normal(size=len(jacobian))
    arrow = Arrow(OWNERS)
    for block in range(3):
        rows = jacobian[block::3]
        first, second = np.array_split(np.flatnonzero(touched[block]), 2)
        for left, right in (first, first), (first, second), (second, second):
            arrow.add(left, right, rows[:, left].T @ rows[:, right])
    return arrow, matrix, pull, random.random(len(sizes)) * sizes**2, sizes


@pytest.mark.parametrize("damping", [0.0, 0.3])
@pytest.mark.parametrize("decades", [0, 6])
def test_eliminating_the_blocks_gives_the_dense_solution(damping, decades):
    arrow, matrix, pull, priors, sizes = problem(decades)
    system = Eliminated(arrow, priors, damping)
    core = Cholesky(system.matrix, system.diagonal).solve(system.reduced(pull))
    dense = matrix + np.diag(priors + damping * (np.diag(matrix) + priors))
    expected = np.linalg.solve(dense / np.outer(sizes, sizes), pull / sizes)
    assert system.completed(core, pull) * sizes == pytest.approx(expected, abs=1e-9)


def test_the_covariance_is_a_part_of_the_dense_inverse():
    arrow, matrix, _, priors, _ = problem(0)
    system, some = Eliminated(arrow, priors), np.array([7, 3, 2, 12, 1, 10, 4])
    of_core = Cholesky(system.matrix, system.diagonal).inverse()
    expected = np.linalg.inv(matrix + np.diag(priors))[np.ix_(some, some)]
    assert system.covariance(of_core, some) == pytest.approx(expected)
    assert system.variances(of_core, some) == pytest.approx(np.diag(expected))
