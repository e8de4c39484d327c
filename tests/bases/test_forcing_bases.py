import numpy as np
import pytest

from foliations.bases.forcing.basis import POWER_RATIO
from foliations.bases.forcing.factory import basis_from_state, make_basis
from foliations.bases.forcing.fourier import grid_angles
from foliations.bases.forcing.rotation import fit_rotation
from foliations.settings.schema import ForcingSettings
from foliations.support.notes import FoliationsError, Notes


def turning(rates, values=None, records=6, samples=400):
    starts = np.random.default_rng(0).uniform(0, 2 * np.pi, (records, len(rates)))
    series = [(start + np.outer(np.arange(samples), rates)) % (2 * np.pi) for start in starts]
    if values is None:
        return series
    return [np.c_[each, np.full(samples, v)] for each, v in zip(series, values, strict=False)]


def standard_map(samples=3000):
    theta = np.empty((samples, 2))
    angle, momentum = 1.0, 2.0
    for row in theta:
        momentum = (momentum + 7 * np.sin(angle)) % (2 * np.pi)
        angle = (angle + momentum) % (2 * np.pi)
        row[:] = angle, momentum
    return [theta]


def build(variables, series, stride=1, **settings):
    notes = Notes()
    return make_basis(ForcingSettings(**settings), variables, series, stride, notes), notes


VALUES = [2e-6, 3e-6, 3.5e-6, 5e-6, 6.5e-6, 7e-6]
CIRCLE = [np.c_[np.cos(each), 40 + np.sin(each)] for each in turning([0.3])]
CASES = {
    "autonomous": ((), turning([]), {}),
    "ignored": (("phase",), turning([0.3]), {"kind": "none"}),
    "periodic": (("phase",), turning([0.3]), {}),
    "torus": (("phase", "phase"), turning([0.3, -0.77]), {"nodes": [5, 3]}),
    "parameter": (("parameter",), turning([], VALUES), {"kind": "polynomial"}),
    "product": (("phase", "parameter"), turning([0.3], VALUES), {}),
    "library": (("phase", "phase"), turning([0.3, 0.77]), {"kind": "library"}),
    "dependent signals": (("signal", "signal"), CIRCLE, {}),
    "library product": (("phase", "parameter"), turning([0.3], VALUES), {"kind": "library"}),
}


@pytest.mark.parametrize("stride", [1, 3])
@pytest.mark.parametrize("name", CASES)
def test_contract(name, stride):
    variables, series, settings = CASES[name]
    basis, notes = build(variables, series, stride, **settings)
    alpha = basis.evaluate(series[1])
    assert not notes.warnings
    assert alpha.shape == (400, basis.size)
    assert basis.evaluate(series[1][:0]).shape == (0, basis.size)
    np.testing.assert_allclose(alpha.sum(axis=1), 1, atol=1e-10)
    np.testing.assert_allclose(alpha[stride:], alpha[:-stride] @ basis.shift.T, atol=1e-9)
    np.testing.assert_allclose(basis.weights.sum(), 1)
    np.testing.assert_allclose(basis.torus().alpha.sum(axis=1), 1)
    np.testing.assert_allclose(basis.roughness.sum(), 1, rtol=1e-6)
    assert np.linalg.eigvalsh(basis.roughness)[0] > 0
    np.testing.assert_allclose(basis.torus().alpha @ basis.drives, 0, atol=1e-10)
    assert bool(basis.drives.size) == ("library" in name or "signals" in name)

    chosen = {choice.key.removeprefix("forcing."): choice.value for choice in notes.choices}
    repeated, again = build(variables, series, stride, **settings | chosen)
    assert not again.choices
    for twin in (repeated, basis_from_state(basis.state())):
        np.testing.assert_array_equal(twin.evaluate(series[1]), alpha)
        np.testing.assert_array_equal(twin.shift, basis.shift)


def test_a_product_interpolates_and_averages_exactly():
    basis, _ = build(("phase", "parameter"), turning([0.3], range(1, 7)), nodes=5, degree=3)
    angles, values = np.meshgrid(grid_angles((5,)), basis.nodes, indexing="ij")
    at_nodes = (np.sin(angles) ** 2 * values**3).ravel()
    assert basis.evaluate(np.array([[0.4, 2.5]])) @ at_nodes == pytest.approx(
        np.sin(0.4) ** 2 * 2.5**3
    )
    assert basis.weights @ at_nodes == pytest.approx(0.5 * (6**4 - 1) / 4 / 5)
    np.testing.assert_allclose(
        basis.torus(2.0).alpha @ at_nodes, 8 * np.sin(grid_angles((5,))[:, 0]) ** 2, atol=1e-11
    )
    assert basis.parameter_range == (1, 6)


def test_roughness_grows_with_the_harmonic_and_the_degree():
    torus, _ = build(("phase", "phase"), turning([0.3, -0.77]), nodes=[5, 3])
    wave = np.cos(grid_angles((5, 3)) @ [2, -1] + 0.4)
    assert wave @ torus.roughness @ wave == pytest.approx(POWER_RATIO**3 / 2)
    line, _ = build(("parameter",), turning([], [-1, -0.3, 0.4, 1]))
    second = 2 * line.nodes**2 - 1
    assert second @ line.roughness @ second == pytest.approx(POWER_RATIO**2)


@pytest.mark.parametrize("rate", [0.01, -1.3, 3.0])
def test_the_rate_of_a_wrapped_noisy_phase(rate):
    rng = np.random.default_rng(1)
    noisy = [(each[:, 0] + rng.normal(0, 0.2, 400)) % (2 * np.pi) for each in turning([rate])]
    fit = fit_rotation(noisy)
    assert fit.rate == pytest.approx(rate, abs=1.5e-4)
    assert fit.jitter == pytest.approx(0.2, rel=0.1)
    assert fit.wander < 0.06


@pytest.mark.parametrize(
    "series",
    [turning([0.3]) + turning([0.31]), [np.degrees(each) for each in turning([0.31])]],
    ids=["two frequencies", "degrees"],
)
def test_a_phase_that_is_not_rigid_gets_a_warning(series):
    assert "constant rate" in build(("phase",), series)[1].warnings[0]


@pytest.mark.parametrize("noise", [0.0, 0.1])
def test_nodes_never_outnumber_the_distinct_phases(noise):
    phase = 2 * np.pi / 4 * np.arange(900) + np.random.default_rng(0).normal(0, noise, 900)
    assert build(("phase",), [phase[:, None]])[0].size == 3
    basis, notes = build(("phase",), [phase[:, None]], stride=4)
    assert basis.size == 1
    assert "is ignored" in notes.warnings[0]


@pytest.mark.parametrize(("values", "degree"), [([1, 1], 0), ([1, 2, 2, 1], 1), ([1, 1.001, 2], 1)])
def test_the_degree_never_outruns_the_parameter_values(values, degree):
    basis, notes = build(("parameter",), turning([], values))
    assert basis.degree == degree
    assert bool(notes.warnings) == (degree == 0)


def test_noise_on_one_parameter_value_is_not_taken_for_many():
    series = list(np.random.default_rng(0).normal(5, 0.01, (6, 400, 1)))
    assert build(("parameter",), series)[0].size == 1


def test_chaos_gets_a_nodal_library_and_a_measure_preserving_shift():
    series = standard_map()
    basis, notes = build(("phase", "phase"), series, shift="measure_preserving")
    assert notes.choices[0].value == "library"
    np.testing.assert_allclose(basis.evaluate(basis.nodes), np.eye(basis.size), atol=1e-10)
    alpha = basis.evaluate(series[0])
    assert np.abs(alpha).max() < 2
    gram = alpha.T @ alpha
    np.testing.assert_allclose(basis.shift @ gram @ basis.shift.T, gram, atol=1e-8)
    np.testing.assert_allclose(basis.weights, alpha.mean(axis=0), atol=1e-12)


@pytest.mark.parametrize(
    ("variables", "series", "settings", "message"),
    [
        ((), turning([]), {"kind": "fourier"}, "data.phase"),
        ((), turning([]), {"kind": "library"}, "data.forcing_signals"),
        (("phase",), turning([0.3]), {"kind": "chebyshev"}, "data.parameter"),
        (("phase",), turning([0.3]), {"nodes": 4}, "odd"),
        (("phase",), turning([0.3]), {"nodes": [3, 3]}, "2 entries"),
        (("phase",), turning([0.3]), {"nodes": 100001}, "Lower"),
        (("phase",), turning([np.pi / 2], records=1), {"nodes": 5}, "distinct phases"),
        (("phase",), turning([np.nan]), {}, "missing"),
        (("phase",), turning([0.3], samples=1), {}, "longer"),
        (("phase", "signal"), turning([0.3, 1]), {"kind": "fourier"}, "forcing=library"),
        (("parameter",), turning([], [1, 2]), {"degree": 2}, "2 distinct"),
        (("parameter",), turning([], [1, 2]), {"degree": -1}, "0 or more"),
        (("phase", "phase"), turning([0.3, 1]), {"kind": "library", "degree": 10**6}, "too many"),
    ],
)
def test_impossible_settings(variables, series, settings, message):
    with pytest.raises(FoliationsError, match=message):
        build(variables, series, **settings)
