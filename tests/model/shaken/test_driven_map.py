"""The driven map against its formulas and finite differences."""

import numpy as np
import pytest
from joint_parts import central_differences

from foliations.model.shaken.driven_map import DrivenMap, Rollout
from foliations.model.shaken.force_laws import LAWS, LIMIT, SIZES, forces
from foliations.model.shaken.sampling import Sampling

RNG = np.random.default_rng(0)
INPUTS, START = RNG.normal(size=(60, 3)), RNG.normal(size=4)


def map_with(*laws):
    rng, parts = np.random.default_rng(1), len(laws)
    used = np.array([LAWS[law] for law in laws]).reshape(parts, len(SIZES))
    return DrivenMap(
        np.array([-0.02 + 0.3j, -0.03 + 0.7j]),
        0.05 * rng.normal(size=(2, 2 + 2 * parts)).view(complex),
        rng.normal(size=(2, 8 + parts)),
        0.3 * rng.normal(size=(parts, 7)),
        0.3 * rng.normal(size=used.shape) * used,
        laws,
        1,
    )


def test_a_run_follows_the_formulas():
    driven, z, expected = map_with("cubic"), START.view(complex), []
    for inputs in INPUTS:
        known = np.append(z.view(float), inputs)
        stretch = np.clip(driven.stretches[0] @ known, -LIMIT, LIMIT)
        force = driven.weights[0, :2] @ [stretch**3, stretch**2]
        expected.append(driven.readout @ [*known, 1, force])
        z = np.exp(driven.exponents) * z + driven.drives @ [inputs[0], force]
    run = Rollout(driven, START, every=2)
    found = np.vstack([run.advance(part)[1] for part in np.split(INPUTS, [20])])
    assert found == pytest.approx(np.array(expected[::2]))


@pytest.mark.parametrize("is_observed", [False, True])
@pytest.mark.parametrize("laws", [(), ("quintic",), ("joint", "piecewise linear")])
def test_the_derivatives_are_those_of_the_run(laws, is_observed):
    driven = map_with(*laws)
    observer = (np.ones((30, 2)), np.full((4, 2), 0.02)) if is_observed else ()

    def readings(values):
        return Rollout(driven.with_values(values[:-4]), values[-4:], 2).advance(INPUTS, *observer)[
            1
        ]

    expected = central_differences(readings, np.append(driven.values, START), 1e-7)
    slopes = Rollout(driven, START, 2, differentiated=True).advance(INPUTS, *observer)[2]
    assert slopes == pytest.approx(expected, abs=1e-5 * np.abs(expected).max())


def test_a_slider_dissipates_what_dry_friction_does():
    stretch, weights = 0.9 * np.sin(np.linspace(0, 4 * np.pi, 4001)), np.eye(len(SIZES))[[-4]]
    force = forces(stretch[None, :, None], weights)[0, 2000:, 0]
    loop = -np.trapezoid(force, stretch[2000:])
    assert loop == pytest.approx(4 * SIZES[-4] * (0.9 - SIZES[-4]), rel=1e-3)


def test_a_run_stays_bounded_under_any_force():
    states = Rollout(map_with("quintic"), START).advance(1e6 * np.tile(INPUTS, (50, 1)))[0]
    assert np.abs(states).max() < 1e8


@pytest.mark.parametrize("sampling", [Sampling(1, 1), Sampling(1, 3), Sampling(5, 1)])
def test_a_slow_signal_comes_back_from_the_steps(sampling):
    values = np.sin(0.05 * np.arange(403.0))[:, None]
    steps = sampling.at_steps(values)
    times = np.arange(len(steps)) * sampling.stride / sampling.substeps
    assert steps[times < 403, 0] == pytest.approx(np.sin(0.05 * times[times < 403]), abs=0.02)
    back = sampling.at_samples(steps[:: sampling.substeps], len(values))
    assert back[60:-60] == pytest.approx(values[60:-60], abs=1e-3)
