"""The constant term that irregular forcing needs."""

import numpy as np

from foliations.model.polynomial_map import PolynomialMap

WEIGHTS = np.array([0.5, 0.7, -0.2])
DRIVES = (np.eye(3) - WEIGHTS)[:, :2]
TURN = 0.95 * np.array([[0.8, -0.6], [0.6, 0.8]])
BOUNDS = np.array([0, 30, 50])


def driven(nodes, order=3):
    rng = np.random.default_rng(0)
    start = PolynomialMap.from_linear(np.tile(TURN, (nodes, 1, 1)), order, drives=DRIVES)
    change = 0.02 * rng.standard_normal(start.parameters.size)
    return start.with_parameters(start.parameters + change), rng.dirichlet(np.ones(3), 50)


def test_the_push_vanishes_under_the_mean_forcing_alone():
    conjugate_map, alpha = driven(3)
    image = conjugate_map.step(np.zeros((2, 2)), np.array([WEIGHTS, alpha[0]]))[0]
    np.testing.assert_allclose(image[0], 0, atol=1e-16)
    assert np.abs(image[1]).min() > 1e-4


def test_sensitivities_and_rollouts_follow_the_step():
    for nodes in 1, 3:
        conjugate_map, alpha = driven(nodes)
        z = conjugate_map.iterate(np.array([[0.3, 0.1], [-0.2, 0.4]]), alpha, BOUNDS)
        image = conjugate_map.step(z, alpha)[0]
        np.testing.assert_allclose(image[30:-1], z[31:], atol=1e-14)
        # The map is linear in its parameters.
        sensitivity = conjugate_map.sensitivity(z, alpha)
        np.testing.assert_allclose(sensitivity @ conjugate_map.parameters, image, atol=1e-14)


def test_the_gains_are_recovered_without_joining_trajectories():
    start = PolynomialMap.from_linear(TURN[None], 1, drives=DRIVES)
    gains = np.array([0.1, -0.2, 0.05, 0.3])
    exact, alpha = start.with_parameters(np.append(TURN, gains)), driven(1)[1]
    z = exact.iterate(np.array([[0.3, 0.1], [-2.0, 4.0]]), alpha, BOUNDS)
    np.testing.assert_allclose(start.with_gains_from(z, alpha, BOUNDS).gains.ravel(), gains)
