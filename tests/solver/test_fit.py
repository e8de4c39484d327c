import numpy as np
import pytest
import torch
from training.problems import CUBIC, DIRECTION, GAINS, decays, gains_at_rest, make_fit

from foliations.model.parameters import Change
from foliations.settings.schema import TrainingSettings
from foliations.solver.normal_equations import NormalEquations
from foliations.support.workers import using_threads

KINDS = "generic", "local", "reducible"


def held_out_error(foliation, forced=False):
    return foliation.compare(decays(forced, seed=1)).nrmse


@pytest.mark.parametrize("forced", [False, True], ids=["autonomous", "forced"])
@pytest.mark.parametrize("rank", [0, 1], ids=["dense", "low rank"])
@pytest.mark.parametrize("kind", KINDS)
def test_the_exact_foliation_is_found(kind, rank, forced):
    mean = {"constraint": "mean", "autonomous": True} if kind == "reducible" else {}
    fit = make_fit(decays(forced, records=16), encoder=kind, rank=rank, **mean)
    foliation = fit.run()
    assert fit.progress.status == "converged"
    assert held_out_error(foliation, forced) < 1e-4
    if not forced:
        assert gains_at_rest(foliation) == pytest.approx(GAINS[:1], abs=1e-6)
    if rank:
        direction = foliation.encoder.terms.parameters
        assert abs(direction @ DIRECTION) == pytest.approx(np.linalg.norm(direction), rel=1e-6)


@pytest.mark.parametrize("rank", [0, 1], ids=["dense", "low rank"])
def test_a_spline_map_finds_the_exact_exponent_at_each_amplitude(rank):
    foliation = make_fit(decays(), map="spline", encoder="reducible", knots=14, rank=rank).run()
    radius = np.linspace(0.15, 0.55, 5)
    found, _ = foliation.conjugate_map.exponent(radius, np.ones(1))
    np.testing.assert_allclose(found, np.log(GAINS[0] * (1 + CUBIC * radius**2)), atol=5e-5)


@pytest.mark.parametrize("constraint", ["pointwise", "mean"])
def test_the_constraint_holds_after_training(constraint):
    data = decays(forced=True, noise=0.01)
    fit = make_fit(data, constraint=constraint, autonomous=constraint == "mean", encoder_order=2)
    linear = fit.run().encoder.coefficients[:6]
    products = np.einsum("cnk,cnl->nkl", linear, linear)
    assert np.abs(linear[2:]).max() > 0.01  # it has moved
    assert np.abs(products.mean(axis=0) - np.eye(2)).max() < 1e-12
    assert (np.abs(products - np.eye(2)).max() < 1e-12) == (constraint == "pointwise")


def test_the_linear_part_is_geotorchs_weight_and_stays_orthonormal_over_many_moves():
    parameters = make_fit(decays(forced=True), encoder_order=1).parameters
    orthogonal, rng = parameters.orthogonal, np.random.default_rng(0)
    still = np.zeros(parameters.conjugate_map.numel()), np.zeros(0)
    for step in rng.standard_normal((200, orthogonal.tangents().shape[2])):
        parameters.move(Change(step, *still))
    weight = orthogonal.weight.detach().numpy()[:, :, :2]
    np.testing.assert_allclose(orthogonal.coefficients(), weight.swapaxes(0, 1), atol=1e-15)
    assert np.abs(weight.transpose(0, 2, 1) @ weight - np.eye(2)).max() < 1e-14


def test_several_modes_share_one_foliation():
    foliation = make_fit(decays(), modes=[2, 3], encoder_order=1, map_order=1).run()
    assert gains_at_rest(foliation) == pytest.approx(GAINS[1:], abs=1e-9)
    foliation = make_fit(decays(records=16), modes=[1, 2]).run()
    assert gains_at_rest(foliation) == pytest.approx(GAINS[:2], abs=1e-4)
    assert held_out_error(foliation) < 1e-2


def test_a_null_map_gives_an_encoder_that_vanishes_on_the_manifold():
    data = decays()
    data.x[:, 4:] = np.column_stack([data.x[:, 0] ** 2, data.x[:, 1] * data.x[:, 2]])
    fit = make_fit(data, modes=[3], encoder="local", encoder_order=2, map="null", map_order=1)
    x = np.array([[0.3, -0.2, 0.5, 0.1, 0.09, -0.1], [0.3, -0.2, 0.5, 0.1, 0.19, -0.1]])
    on, off = np.linalg.norm(fit.run().encoder(x, np.ones((2, 1))), axis=1)
    assert on < 1e-7
    assert off == pytest.approx(0.1, rel=0.3)


@pytest.mark.parametrize("changes", [{"map": "spline"}, {"rank": 2}], ids=str)
def test_neither_threads_nor_the_global_generator_change_a_bit(changes):
    data, validation = decays(records=120, noise=0.01), decays(noise=0.01, seed=1)
    results = []
    for threads in 1, 3:
        torch.manual_seed(threads)
        state = torch.get_rng_state()
        with using_threads(threads):
            fit = make_fit(data, validation, TrainingSettings(max_steps=4), **changes)
            foliation = fit.run()
        assert torch.equal(state, torch.get_rng_state())
        results.append(
            np.append(foliation.encoder.coefficients, foliation.conjugate_map.parameters)
        )
    np.testing.assert_array_equal(*results)


@pytest.mark.parametrize("factor", [1e6, np.inf])
def test_a_step_that_overflows_is_rejected(factor, monkeypatch):
    solve, tried = NormalEquations.solve, []

    def wild_at_first(equations, damping):
        tried.append(damping)
        return tuple(s * (factor if len(tried) < 3 else 1) for s in solve(equations, damping))

    monkeypatch.setattr(NormalEquations, "solve", wild_at_first)
    fit = make_fit(decays())
    before = fit.solver.group["value"]
    assert fit.solver.step() < before
    assert tried[0] < tried[1] < tried[2]
    assert held_out_error(fit.run()) < 1e-4


def test_the_parameters_stay_when_every_step_is_rejected(monkeypatch):
    solve = NormalEquations.solve
    monkeypatch.setattr(NormalEquations, "solve", lambda *a: [s + 1e6 for s in solve(*a)])
    fit = make_fit(decays(), segments=[80])
    before = fit.parameters.snapshot()
    fit.run()
    assert all(torch.equal(before[key], value) for key, value in fit.parameters.snapshot().items())


def test_the_step_limit_is_a_status():
    fit = make_fit(decays(), settings=TrainingSettings(max_steps=2))
    fit.run()
    assert (fit.progress.status, fit.progress.steps) == ("max_steps", 2)


def test_a_fit_that_validation_stops_keeps_its_best_iterate():
    data, validation = decays(records=3, noise=0.03), decays(noise=0.03, seed=1)
    settings = TrainingSettings(patience=2, tolerance=1e-9)
    fit, scores = make_fit(data, validation, settings, segments=[80], map_order=7), []

    def step():
        fit.solver.step()
        scores.append(fit.parameters.foliation().compare(validation).score)

    while not fit.finished:
        fit.advance(step)
    assert fit.progress.status == "validation_stop"
    assert np.argmin(scores) == len(scores) - 3
    assert fit.parameters.foliation().compare(validation).score == min(scores)


def test_a_model_that_cannot_follow_long_segments_falls_back_to_short_ones():
    data = decays(samples=160)
    wander = np.random.default_rng(0).standard_normal((8, 160)).cumsum(axis=1).ravel()
    turned = (data.x[:, 0] + 1j * data.x[:, 1]) * np.exp(0.08j * wander)
    data.x[:, 0], data.x[:, 1] = turned.real, turned.imag
    fit = make_fit(data, encoder_order=1, map_order=1, segments=[6, 160])
    fit.run()
    assert (fit.progress.status, fit.segment_length) == ("converged", 6)


@pytest.mark.parametrize("changes", [{"map": "spline"}, {"rank": 2}], ids=str)
def test_a_restored_fit_goes_on_exactly(changes):
    data, validation = decays(noise=0.01), decays(noise=0.01, seed=1)
    first, second = (make_fit(data, validation, **changes) for _ in range(2))
    while not first.progress.stage:
        first.advance(first.solver.step)
    second.parameters.load_state_dict(first.parameters.snapshot())
    second.solver.load_state_dict(first.solver.state_dict())
    second.restore(first.state())
    expected, found = first.run(), second.run()
    np.testing.assert_array_equal(found.encoder.coefficients, expected.encoder.coefficients)
