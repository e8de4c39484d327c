import numpy as np
import pytest

from foliations.support.cholesky import Cholesky


def test_a_singular_matrix_is_solved_and_an_indefinite_one_refused():
    singular = np.ones((3, 3))
    assert singular @ Cholesky(singular, np.ones(3)).solve(np.ones(3)) == pytest.approx(np.ones(3))
    with pytest.raises(FloatingPointError):
        Cholesky(np.array([[1.0, 9.0], [9.0, 1.0]]), np.ones(2))
