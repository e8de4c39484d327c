from math import comb

import numpy as np
import pytest

from foliations.bases.monomials import monomials


@pytest.mark.parametrize(("variables", "order"), [(0, 3), (1, 4), (3, 0), (3, 5)])
def test_every_monomial_comes_once_in_graded_order(variables, order):
    table, x = monomials(variables, order), np.random.default_rng(0).normal(size=(70, variables))
    degrees = table.exponents.sum(axis=1).tolist()
    assert len(set(map(tuple, table.exponents))) == len(table) == comb(variables + order, order)
    assert degrees == sorted(degrees)
    np.testing.assert_allclose(table.values(x), (x[:, None] ** table.exponents).prod(axis=2))
