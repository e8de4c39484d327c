import numpy as np
import pytest

from foliations.analysis.manifolds.regression import Regression


def problem():
    random = np.random.default_rng(0)
    features, prior = random.normal(size=(200, 6)), random.uniform(0.5, 2, (6, 2))
    truth = np.outer([1, 2, -1, 0, 0, 0], [1, -1])
    targets = features @ truth + random.normal(size=(200, 2))
    return features, targets, Regression(features.T @ features, features.T @ targets, prior)


def test_shared_unknowns_match_one_large_least_squares_problem():
    features, targets, regression = problem()
    slopes = np.random.default_rng(1).normal(size=(200, 2, 3))
    rows = np.hstack([np.kron(features, np.eye(2)), slopes.reshape(400, 3)])
    ridge = np.diag(np.append(1 / regression.prior, np.ones(3)))
    expected = np.linalg.lstsq(np.vstack([rows, ridge]), np.append(targets, np.zeros(15)))[0]
    curvature = np.eye(3) + np.tensordot(slopes, slopes, ((0, 1), (0, 1)))
    crossed, pull = np.tensordot(features.T, slopes, 1), np.tensordot(targets, slopes, 2)
    assert np.append(*regression.with_shared(crossed, curvature, pull)) == pytest.approx(expected)


def test_a_group_that_explains_nothing_shrinks():
    regression = problem()[2]
    adapted = regression.adapted(regression.prior, np.array([0, 1, 1, 2, 2, 2]))
    sizes = (adapted.prior / regression.prior)[:, 0]
    assert sizes[0] == 1 and sizes[1] > 0.8 and sizes[3] < 0.2


def test_standard_errors_match_the_scatter_of_repeated_fits():
    features, _, regression = problem()
    noise, weights = np.random.default_rng(2).normal(size=(200, 2000)), np.ones((1, 6))
    scatter = np.std(weights @ np.linalg.lstsq(features, noise)[0])
    assert regression.standard_errors(weights) == pytest.approx(scatter, rel=0.05)
