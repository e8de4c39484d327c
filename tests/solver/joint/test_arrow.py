import numpy as np
import pytest
from scipy.linalg import block_diag

from foliations.solver.joint.arrow import Arrow, Cholesky, Eliminated

RECORDS, LOCAL, SHARED = 5, 3, 4


@pytest.mark.parametrize("damping", [0.0, 0.3])
@pytest.mark.parametrize("decades", [0, 6])
def test_eliminating_the_records_gives_the_dense_solution(damping, decades):
    random = np.random.default_rng(0)
    sizes = 10 ** random.uniform(0, decades, SHARED + RECORDS * LOCAL)
    own = block_diag(*random.normal(size=(RECORDS, 20, LOCAL)))
    jacobian = np.hstack([random.normal(size=(len(own), SHARED)), own]) * sizes
    matrix, pull = jacobian.T @ jacobian, jacobian.T @ random.normal(size=len(own))
    priors = random.random(len(sizes)) * sizes**2
    places = SHARED + np.arange(RECORDS * LOCAL).reshape(RECORDS, LOCAL)
    blocks = matrix[places[:, :, None], places[:, None]]
    pulls = pull[:SHARED], pull[places]
    arrow = Arrow(matrix[:SHARED, :SHARED], matrix[places, :SHARED], blocks, *pulls)

    system = Eliminated(arrow, priors[:SHARED], priors[places], damping)
    shared = Cholesky(system.matrix, system.diagonal).solve(system.reduced(*pulls))
    found = np.append(shared, system.completed(shared, pulls[1]))
    dense = matrix + np.diag(priors + damping * (np.diag(matrix) + priors))
    expected = np.linalg.solve(dense / np.outer(sizes, sizes), pull / sizes)
    assert found * sizes == pytest.approx(expected, abs=1e-9)


def test_a_singular_matrix_is_solved_and_an_indefinite_one_refused():
    singular = np.ones((3, 3))
    assert singular @ Cholesky(singular, np.ones(3)).solve(np.ones(3)) == pytest.approx(np.ones(3))
    with pytest.raises(FloatingPointError):
        Cholesky(np.array([[1.0, 9.0], [9.0, 1.0]]), np.ones(2))
