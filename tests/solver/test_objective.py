from dataclasses import replace

import numpy as np
import pytest
from training.problems import decays, make_fit

from foliations.model.parameters import Change
from foliations.solver import features, objective, sums
from foliations.solver.objective import Point

CASES = {
    "generic": (False, {}),
    "spline": (False, {"map": "spline", "encoder": "reducible"}),
    "two modes": (False, {"modes": [1, 3], "encoder_order": 2, "map_order": 1}),
    "pointwise": (True, {"encoder": "local", "encoder_order": 2, "map_order": 2}),
    "pointwise, autonomous": (True, {"encoder_order": 2, "autonomous": True}),
    "null": (False, {"map": "null", "map_order": 1, "rank": 2}),
    "mean": (True, {"encoder": "reducible", "constraint": "mean", "autonomous": True}),
    "forced spline": (True, {"map": "spline", "encoder_order": 2, "knots": 5}),
    "low rank": (False, {"rank": 2}),
    "low-rank spline": (False, {"rank": 2, "map": "spline", "encoder": "reducible"}),
    "forced low rank": (True, {"rank": 1, "encoder": "local", "map_order": 1}),
}


def stepped(case, segments=(16,), noise=0.02):
    """A fit one step away from its symmetric start."""
    forced, changes = CASES[case]
    data = decays(forced, records=5, samples=50, noise=noise)
    fit = make_fit(data, ridge=1e-4, segments=list(segments), **changes)
    fit.solver.step()
    return fit


def point_of(fit, moved=0.0):
    group = fit.solver.group
    initial = group["initial_states"].numpy() + moved
    return Point(fit.parameters.foliation(), initial, group["bounds"].numpy(), group["smoothing"])


def equations_of(fit):
    return fit.objective.linearise(point_of(fit), fit.parameters.orthogonal.tangents())


@pytest.mark.parametrize("case", CASES)
def test_the_gradient_is_that_of_the_projected_objective(case):
    fit = stepped(case)
    equations, before = equations_of(fit), fit.parameters.snapshot()
    data, foliation = fit.objective.data, fit.parameters.foliation()
    own = data.x[:, foliation.columns]
    kept = data.weight @ (foliation.encoder(data.x, data.alpha) * own).sum(axis=1)
    kept = 1.0 if foliation.is_null else kept / fit.objective.energy
    sizes = fit.parameters.orthogonal.tangents().shape[2], fit.parameters.conjugate_map.numel()
    shared = equations.gradient[equations.whitened :]
    gradient = 2 / kept**2 * np.append(shared, equations.initial_gradient)

    def value(step):
        orthogonal, in_map, in_terms, moved = np.split(step, [*np.cumsum(sizes), len(shared)])
        fit.parameters.load_state_dict(before)
        fit.parameters.move(Change(orthogonal, in_map, in_terms))
        return fit.objective.project(point_of(fit, moved.reshape(-1, own.shape[1])))[0]

    for group in np.split(np.arange(len(gradient)), [*np.cumsum(sizes), len(shared)]):
        step = np.zeros(len(gradient))
        step[group] = 1e-7 * np.random.default_rng(0).standard_normal(len(group))
        expected = (value(step) - value(-step)) / 2
        assert gradient @ step == pytest.approx(expected, rel=1e-4, abs=1e-14)
    assert np.abs(equations.gradient[: equations.whitened]).max() < 1e-9


def test_the_value_is_the_papers_loss_over_the_square_of_the_signal_kept():
    data = decays(noise=0.02)
    fit = make_fit(data, ridge=0.0, segments=[16])
    fit.solver.step()
    comparison, own = fit.solver.comparison(), data.x[:, :2]
    kept = data.weight @ (comparison.encoded * own).sum(axis=1)
    kept /= data.weight @ (own**2).sum(axis=1)
    assert fit.solver.group["value"] == pytest.approx(2 * comparison.loss / kept**2, rel=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_both_eliminations_solve_the_whole_system(case):
    equations = equations_of(stepped(case))
    segments, latent, size = equations.coupling.shape
    count, damping = equations.whitened, 0.3
    added = np.linspace(0.1, 1, size - count)
    whole = np.eye(size + segments * latent)
    whole[:size, count:size], whole[count:size, :size] = equations.shared, equations.shared.T
    whole[count:size, count:size] += np.diag(added)
    whole[size:, :size] = equations.coupling.reshape(-1, size)
    whole[:size, size:] = whole[size:, :size].T
    for segment, block in enumerate(equations.initial):
        rows = slice(size + segment * latent, size + (segment + 1) * latent)
        whole[rows, rows] = block + damping * np.diag(np.diag(block))
    expected = -np.linalg.solve(whole, np.append(equations.gradient, equations.initial_gradient))
    for route in equations.without_coefficients, equations.without_initial_states:
        route(2 * added, 1.0)  # an earlier trial leaves no trace
        np.testing.assert_allclose(np.append(*route(added, damping)), expected[count:], atol=1e-10)


@pytest.mark.parametrize("case", ["generic", "mean", "low rank"])
def test_streamed_features_and_cut_segments_change_nothing(case, monkeypatch):
    whole = stepped(case, [50])
    expected = equations_of(whole)
    monkeypatch.setattr(features, "CACHE_BYTES", 0)
    monkeypatch.setattr(sums, "CHUNK", 17)
    monkeypatch.setattr(objective, "GROUP", 90)
    streamed = stepped(case, [50])
    found = equations_of(streamed)
    assert streamed.objective.source.is_streamed and not whole.objective.source.is_streamed
    assert streamed.solver.group["value"] == pytest.approx(whole.solver.group["value"], rel=1e-8)
    for name in "shared", "coupling", "initial", "gradient", "initial_gradient":
        scale = np.abs(getattr(expected, name)).max()
        np.testing.assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-6 * scale)


def test_an_overflowing_rollout_has_an_infinite_value():
    fit = stepped("generic")
    point = point_of(fit)
    wild = point.foliation.conjugate_map
    wild = replace(point.foliation, conjugate_map=wild.with_parameters(50 * wild.parameters))
    assert fit.objective.project(replace(point, foliation=wild))[0] == np.inf
    assert fit.objective.project(point)[0] == pytest.approx(fit.solver.group["value"])
