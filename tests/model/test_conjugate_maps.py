"""The contract of `ConjugateMap`, against plain PyTorch under autograd."""

from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy.interpolate import BSpline

from foliations.bases.splines import RadialSpline, locate
from foliations.modal.trajectories import Trajectories
from foliations.model.initial_states import follow
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.sensitivities import Sensitivity, segment_starts
from foliations.model.spline_map import SplineMap

BOUNDS = np.array([0, 7, 8, 13])
ROTATION = 0.93 * np.array([[0.8, -0.6], [0.6, 0.8]])
DRIVES = np.array([[1.0], [-2.0], [1.0]])


def linear(latent, nodes):
    return np.stack([np.kron(np.eye(latent // 2), ROTATION)] * nodes)


MAPS = {
    "polynomial": lambda: PolynomialMap.from_linear(linear(2, 1), 5),
    "forced polynomial": lambda: PolynomialMap.from_linear(linear(2, 3), 3),
    "driven polynomial": lambda: PolynomialMap.from_linear(linear(2, 1), 2, drives=DRIVES),
    "two modes": lambda: PolynomialMap.from_linear(linear(4, 1), 2),
    "large linear": lambda: PolynomialMap.from_linear(linear(10, 1), 1),
    "null": lambda: PolynomialMap.from_linear(0 * linear(2, 1), 1, fixed=True),
    "spline": lambda: SplineMap.from_linear(linear(2, 1), RadialSpline(7, 0.02, 0.5)),
    "forced spline": lambda: SplineMap.from_linear(linear(2, 3), RadialSpline(5, 0.02, 0.5)),
}


@pytest.fixture(params=MAPS)
def case(request):
    """A map off its linear start, initial states, and forcing on three nodes."""
    rng, start = np.random.default_rng(0), MAPS[request.param]()
    moved = start.parameters + 0.02 * rng.standard_normal(start.parameters.size)
    latent = 2 if isinstance(start, SplineMap) else len(start.coefficients)
    initial = rng.uniform(-0.3, 0.3, (len(BOUNDS) - 1, latent))
    initial[0, :2] = 0.45, -0.4  # beyond the last knot
    return start.with_parameters(moved), initial, rng.dirichlet(np.ones(3), BOUNDS[-1])


def polynomial_step(form, parameters, z, alpha):
    values = torch.prod(z ** torch.tensor(form.table.exponents[1:]), dim=1)
    coefficients, push = torch.tensor(form.coefficients), 0
    if not form.fixed:
        coefficients = parameters[: coefficients.numel()].view_as(coefficients)
    if form.gains.size:
        gains = parameters[coefficients.numel() :].view(form.gains.shape)
        push = gains @ (alpha @ torch.tensor(form.drives))
    return coefficients @ (alpha if form.nodes > 1 else alpha.sum()[None]) @ values + push


def spline_step(form, parameters, z, alpha):
    """SciPy's B-splines, and a numerical slope of the knots' warp, enter by their tangent line."""
    spline, at_nodes = form.spline, torch.view_as_complex(parameters.view(form.nodes, -1, 2))
    values = alpha.to(at_nodes.dtype) @ at_nodes if form.nodes > 1 else at_nodes[0]
    mu, state = values[-1], torch.complex(*z)
    zeta = state + mu * state.conj()
    basis = BSpline(np.arange(-3, spline.size + 1), np.eye(spline.size), 3)

    def heights(radius):
        return basis(sum(locate(radius, spline.size, spline.floor, spline.largest)[:2]))

    radius = zeta.abs().item()
    slopes = (heights(radius + 1e-6) - heights(radius - 1e-6)) / 2e-6
    local = torch.tensor(heights(radius)) + torch.tensor(slopes) * (zeta.abs() - radius)
    zeta = zeta * torch.exp((local * values[:-1]).sum())
    return torch.view_as_real((zeta - mu * zeta.conj()) / (1 - (mu * mu.conj()).real))


def plain_rollout(form, parameters, initial, alpha):
    step, states = spline_step if isinstance(form, SplineMap) else polynomial_step, []
    for state, (first, last) in zip(initial, pairwise(BOUNDS), strict=True):
        states.append(state)
        for sample in range(first, last - 1):
            states.append(step(form, parameters, states[-1], torch.tensor(alpha[sample])))
    return torch.stack(states)


def test_rollouts_and_sensitivities_match_autograd(case):
    form, initial, alpha = case
    inputs = [torch.tensor(each, requires_grad=True) for each in (form.parameters, initial)]
    plain, z = plain_rollout(form, *inputs, alpha), form.iterate(initial, alpha, BOUNDS)
    np.testing.assert_allclose(z, plain.detach(), atol=1e-13)

    jacobian, source = form.step(z, alpha)[1], form.sensitivity(z, alpha)
    starts, ones = segment_starts(BOUNDS), np.ones(len(z))
    by_state, by_map = np.empty(jacobian.shape), np.empty(source.shape)
    Sensitivity(np.eye(z.shape[1])).advance(jacobian, None, starts, ones, by_state)
    carried = Sensitivity(np.zeros(source.shape[1:]))
    for rows in slice(3), slice(3, None):
        carried.advance(jacobian[rows], source[rows], starts[rows], ones[rows], by_map[rows])
    for probe in np.random.default_rng(1).standard_normal((3, *z.shape)):
        expected = torch.autograd.grad(
            plain, inputs, torch.tensor(probe), retain_graph=True, materialize_grads=True
        )
        np.testing.assert_allclose(np.einsum("sl,slp->p", probe, by_map), expected[0], atol=1e-8)
        by_segment = np.add.reduceat(np.einsum("sl,slk->sk", probe, by_state), BOUNDS[:-1])
        np.testing.assert_allclose(by_segment, expected[1], atol=1e-8)


def test_a_step_is_one_step_of_the_rollout(case):
    form, initial, alpha = case
    z = form.iterate(initial, alpha, BOUNDS)
    np.testing.assert_allclose(form.step(z[:6], alpha[:6])[0], z[1:7], atol=1e-14)


def test_the_origin_is_at_rest_under_the_mean_forcing(case):
    form, initial, _ = case
    image, jacobian = form.step(0 * initial[:1], np.full((1, 3), 1 / 3))
    assert np.abs(image).max() < 1e-15
    assert np.isfinite(jacobian).all()


def test_parameters_go_in_and_come_out(case):
    form = case[0]
    before = form.parameters.copy()
    np.testing.assert_array_equal(form.with_parameters(before + 1).parameters, before + 1)
    np.testing.assert_array_equal(form.parameters, before)
    assert form.roughness().shape[1] == before.size


def test_a_trajectory_that_escapes_spoils_no_other(case):
    form, initial, alpha = case
    expected = form.iterate(initial, alpha, BOUNDS)
    initial[0] = np.inf
    z = form.iterate(initial, alpha, BOUNDS)
    assert np.isnan(z[1:7]).all()
    np.testing.assert_array_equal(z[7:], expected[7:])


def test_following_recovers_a_trajectory_whose_first_sample_is_wrong(case):
    form, initial, alpha = case
    z = form.iterate(initial[:1], alpha, BOUNDS[[0, -1]])
    target, weight = z.copy(), np.ones(len(z))
    target[0], weight[0] = 1.2 * z[0], 1e-12
    found = follow(form, target, Trajectories(target, alpha, weight, BOUNDS[[0, -1]]))
    np.testing.assert_allclose(found[1:], z[1:], atol=1e-6)


def test_following_stays_finite_where_the_map_blows_up(case):
    form, initial, alpha = case
    wild = form.with_parameters(30 * form.parameters)
    target = 100 * form.iterate(initial, alpha, BOUNDS)
    found = follow(wild, target, Trajectories(target, alpha, np.ones(len(alpha)), BOUNDS))
    assert np.isfinite(found).all()
