"""The compiled flow against its formulas, SciPy's integrator and finite differences."""

from dataclasses import replace

import numpy as np
import pytest
from joint_parts import (
    LINEAR,
    NONLINEAR,
    START,
    central_differences,
    flow_of,
    flow_with,
    plain_rates,
    plain_states,
)

from foliations.model.joint import flow_kernels as kinds
from foliations.model.joint.flow import Term, mixing_term
from foliations.model.joint.flow_sensitivities import sensitivities

SAMPLES, PARAMETER, SHIFT = 800, -0.6, np.array([1e-4, -2e-4, -1e-4, 3e-4])
each_kind = pytest.mark.parametrize(
    "flow",
    [*map(flow_with, NONLINEAR), flow_with(*NONLINEAR)],
    ids=[*NONLINEAR, "all together"],
)


def test_the_cases_hold_every_kind_of_term():
    assert set(flow_with(*NONLINEAR).kind) == set(range(kinds.RESONANT_IMAG + 1))


@each_kind
def test_the_rates_and_their_slopes_follow_the_formulas_also_above_the_data(flow):
    states = np.random.default_rng(0).uniform([-1.5, 0, -1.5, 0], [0.4, 7, 0.4, 7], (12, 4))
    rates, slopes, _ = kinds.rates_at(states, flow.table(PARAMETER))
    for state, own, slope in zip(states, rates, slopes, strict=True):
        assert own == pytest.approx(plain_rates(flow, state, PARAMETER), abs=5e-7)
        by_state = central_differences(lambda s: plain_rates(flow, s, PARAMETER), state, 1e-6)
        assert slope == pytest.approx(by_state[range(4), [0, 0, 2, 2]], abs=2e-6)


@each_kind
def test_a_trajectory_is_that_of_scipy(flow):
    times = np.linspace(0, SAMPLES, 41)
    expected = plain_states(flow, START, times, PARAMETER, SHIFT)
    path = flow.run(START, SAMPLES, PARAMETER, SHIFT)
    assert path.at(times) == pytest.approx(expected, abs=1e-4)
    assert path.counts.sum() == SAMPLES and len(path.times) < SAMPLES / 4


@each_kind
def test_the_sensitivities_are_the_trajectorys_derivatives(flow):
    path, count = flow.run(START, SAMPLES, PARAMETER, SHIFT), len(flow.values)

    def states(unknowns):
        values, start, shift = np.split(unknowns, [count, count + 4])
        return replace(flow, values=values).run(start, SAMPLES, PARAMETER, shift).at(path.centres)

    expected = central_differences(states, np.concatenate([flow.values, START, SHIFT]), 1e-7)
    found = sensitivities(flow, path, PARAMETER, SHIFT).dense([0, 1, 2, 3])
    errors = np.abs(found - expected).max(axis=(0, 1))
    # Within a step they are interpolated along a line.
    assert (errors < 0.01 * np.abs(expected).max(axis=(0, 1))).all()


@each_kind
def test_sensitivities_by_some_unknowns_are_those_columns_of_all(flow):
    path, some = flow.run(START, SAMPLES, PARAMETER, SHIFT), np.array([1, len(flow.values) + 2])
    expected = sensitivities(flow, path, PARAMETER, SHIFT).dense([0, 1, 2, 3])
    expected *= np.isin(np.arange(expected.shape[2]), some)
    found = sensitivities(flow, path, PARAMETER, SHIFT, some).dense([0, 1, 2, 3])
    assert expected.any() and found == pytest.approx(expected)


@each_kind
def test_products_with_the_sensitivities_are_those_of_dense_matrices(flow):
    sparse = sensitivities(flow, flow.run(START, SAMPLES, PARAMETER, SHIFT), PARAMETER, SHIFT)
    dense, rng = sparse.dense([0, 1, 2, 3]), np.random.default_rng(0)
    change, right = rng.normal(size=sparse.count), rng.normal(size=(len(dense), 4, 7))
    curvature = right @ right.swapaxes(1, 2)
    assert sparse.times(change) == pytest.approx(dense @ change)
    expected = np.einsum("sru,src->uc", dense, curvature @ dense)
    assert sparse.normal_matrix(curvature) == pytest.approx(expected)
    pulls = right[:, :, 0]
    assert sparse.pulled_back(pulls) == pytest.approx(np.einsum("sru,sr->u", dense, pulls))


@pytest.mark.parametrize("other", [0.05, 0.4, 0.9, 3.0])
def test_the_phase_average_is_the_force_that_dry_friction_leaves_on_one_of_two_tones(other):
    own, first, second = 0.5, *np.meshgrid(*2 * [np.linspace(0, 2 * np.pi, 400, endpoint=False)])
    force = np.sign(own * np.cos(first) + other * np.cos(second + 0.001))
    expected = np.mean(force * np.cos(first)) / own / (2 / np.pi)  # 1 / a for one tone
    flow = flow_of({Term(0, kinds.FRICTION): 1e4, mixing_term(0, 1): 1.0})
    flow = replace(flow, ranges=np.array([[1e-4, 10.0]] * 2))
    rates = kinds.rates_at(np.log([[own, 1, other, 1]]), flow.table(0.0))[0]
    assert rates[0, 0] == pytest.approx(expected, rel=0.01)


def test_a_resonance_carries_an_amplitude_past_zero():
    flow = flow_with("resonance")
    start, times = np.array([0.0, 0.0, -3.0, 1.2]), np.linspace(0, SAMPLES, 201)
    start[3] = np.angle(-(-0.0003 + 0.0008j))  # the force opposes the second mode
    expected = plain_states(flow, start, times)
    assert expected[:, 2].min() < start[2] - 1
    found = flow.run(start, SAMPLES, 0.0).at(times)
    z, true = (np.exp(each[:, ::2] + 1j * each[:, 1::2]) for each in (found, expected))
    assert z == pytest.approx(true, abs=2e-3)


def test_growth_settles_on_the_cycle_of_the_closed_form():
    terms = {Term(0, kinds.CONSTANT): 0.01, Term(0, kinds.SQUARE): -0.04}
    flow = flow_of(terms | {Term(1, kinds.CONSTANT): 0.3}, modes=1)
    times = np.linspace(0, 5000, 101)
    squares = 0.25 / (1 + (0.25 / 1e-6 - 1) * np.exp(-0.02 * times))
    found = flow.run(np.array([np.log(1e-3), 0]), 5000, 0.0).at(times)
    assert np.exp(2 * found[:, 0]) == pytest.approx(squares, rel=1e-3)


def test_a_flow_that_runs_away_says_so():
    flow = flow_of(LINEAR | {Term(0, kinds.SQUARE): 5.0})
    with pytest.raises(FloatingPointError):
        flow.run(START, SAMPLES, 0.0)


@pytest.mark.parametrize("mode", [0, 1])
def test_a_mode_alone_feels_no_coupling(mode):
    flow, amplitudes = flow_with(*list(NONLINEAR)[:-1]), np.array([0.02, 0.3, 0.9])
    states = np.full((3, 4), -30.0)
    states[:, 2 * mode] = np.log(amplitudes)
    expected = np.array([plain_rates(flow, s, PARAMETER)[2 * mode :][:2] for s in states])
    rates, _, by_terms = flow.alone(mode, amplitudes, PARAMETER)
    assert rates == pytest.approx(expected, abs=1e-12)
    assert by_terms @ flow.values == pytest.approx(expected, abs=1e-12)
    assert flow.of_modes([mode]).alone(0, amplitudes, PARAMETER)[0] == pytest.approx(expected)


def test_the_order_of_the_modes_changes_nothing():
    flow, swap, times = flow_with(*NONLINEAR), [2, 3, 0, 1], np.linspace(0, SAMPLES, 9)
    swapped = flow.of_modes([1, 0]).run(START[swap], SAMPLES, PARAMETER).at(times)
    assert swapped[:, swap] == pytest.approx(flow.run(START, SAMPLES, PARAMETER).at(times))
