"""Curves from equations, against direct integrations and published exponents."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import references
from systems.presets import (
    CAR_FOLLOWING,
    CAR_FOLLOWING_FORCED,
    PRESETS,
    SHAW_PIERRE,
    SHAW_PIERRE_FORCED,
    SHAW_PIERRE_RAD_S,
)

from foliations.analysis.equations.exact_curves import equation_backbones
from foliations.support.notes import Notes
from foliations.systems.equations import load_equations


def curves_of(system, hint, amplitude, channels=None, parameter=None):
    equations, notes = load_equations(system), Notes()
    channels = channels or list(range(equations.dimension))
    curves = equation_backbones(equations, hint, channels, amplitude, parameter, notes)
    return curves, notes.remarks


def at_rest(curve):
    return curve.frequency_rad_s[0] * (1j - curve.damping_ratio[0])


@pytest.mark.parametrize("alpha", [0.5, 0.43])
def test_unforced_shaw_pierre(alpha):
    (ode, step), remarks = curves_of(PRESETS["shaw_pierre_parametric"], 1j, 1.1, parameter=alpha)
    assert (ode.source, step.source, remarks) == ("ode", "map", [])
    exact = references.backbone(alpha)
    np.testing.assert_array_less(references.errors(ode, exact, 0.6), [2e-6, 1e-4])
    np.testing.assert_array_less(references.errors(step, exact, 0.6), [1e-5, 2e-3])


@pytest.mark.slow
def test_forced_shaw_pierre():
    curves, _ = curves_of(SHAW_PIERRE_FORCED, 1j, 0.5)
    exact = references.backbone(0.5, 0.04, SHAW_PIERRE_RAD_S, 0.45)
    assert len(curves) == 2
    for curve in curves:
        assert at_rest(curve) == pytest.approx(-0.0244086 + 1.0080774j, abs=1e-7)
        np.testing.assert_array_less(references.errors(curve, exact, 0.4), [2e-6, 1e-4])


@pytest.mark.slow
def test_two_forcing_frequencies():
    rates = (1.37, 1.37 * 2**0.5)
    system = replace(SHAW_PIERRE, parameters={"beta": 0.08}, forcing_rad_s=list(rates))
    curves, _ = curves_of(system, 1j, 0.1)
    exact = references.exponent(rates, 0.08)
    assert [at_rest(curve) for curve in curves] == pytest.approx([exact] * 2, abs=5e-6)


@pytest.mark.parametrize(
    ("system", "exponent"),
    [(CAR_FOLLOWING, -0.01631 + 0.49715j), (CAR_FOLLOWING_FORCED, -0.01657 + 0.49675j)],
)
def test_car_following_starts_at_its_exponent(system, exponent):
    curves, _ = curves_of(system, 0.5j, 0.3)
    assert [at_rest(curve) for curve in curves] == pytest.approx([exponent] * 2, abs=1e-5)


def test_car_following_decays_along_its_curve():
    (ode, _), _ = curves_of(CAR_FOLLOWING, 0.5j, 0.9)
    equations = load_equations(CAR_FOLLOWING)
    wave = np.cos(2 * np.pi * np.r_[0:5, 1:5] / 5) * np.repeat([0.1, 0.7], [5, 4])
    times = np.linspace(0, 150, 3001)
    path = solve_ivp(
        lambda _, x: equations.derivative(x[:, None], np.empty((0, 1)))[:, 0],
        (0, 150),
        equations.equilibrium + wave,
        t_eval=times,
        rtol=1e-9,
        atol=1e-11,
    ).y
    # Each period after the transient gives one amplitude.
    moved = path - equations.equilibrium[:, None]
    rising = np.flatnonzero((moved[5, :-1] < 0) & (moved[5, 1:] >= 0) & (times[1:] > 15))
    periods = [slice(*pair) for pair in pairwise(rising)]
    amplitude = np.array([np.sqrt(2 * (moved[:, own] ** 2).sum(axis=0).mean()) for own in periods])
    middle = np.array([times[own].mean() for own in periods])
    between = np.sqrt(amplitude[1:] * amplitude[:-1])
    expected = np.interp(between, ode.amplitude, ode.damping_ratio_secant * ode.frequency_rad_s)
    assert between.max() > 0.4
    np.testing.assert_allclose(-np.diff(np.log(amplitude)) / np.diff(middle), expected, rtol=0.03)


def test_a_breakdown_ends_the_curve_and_is_reported():
    curves, remarks = curves_of(CAR_FOLLOWING, 0.5j, 4.0)
    assert len(curves) == len(remarks) == 2
    for curve, remark in zip(curves, remarks, strict=True):
        assert 0.9 < curve.amplitude[-1] < 4
        assert f"stops at amplitude {curve.amplitude[-1]:.3g}, where {curve.stopped}" in remark


@pytest.mark.parametrize(
    ("parameters", "channels", "reason"),
    [({}, [1], "does not move the chosen channels"), ({"c1": 9.0}, None, "does not oscillate")],
)
def test_says_why_there_is_no_curve(parameters, channels, reason):
    curves, remarks = curves_of(replace(SHAW_PIERRE, parameters=parameters), 1j, 0.5, channels)
    assert not curves
    assert reason in remarks[0]
