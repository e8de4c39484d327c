"""One seed of each simulated example, against direct integrations and published exponents."""

import numpy as np
import pytest
from systems import references
from systems.presets import SHAW_PIERRE, SHAW_PIERRE_RAD_S

from foliations.analysis.backbones.mode_backbone import mode_curves
from foliations.pipeline import run
from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError


def fit(system, equations=False, **settings):
    backbone = {"equations": equations}
    return run(from_keywords(system=system, threads=1, backbone=backbone, **settings))


def assert_exponent(result, exponent, frequency=2e-4, damping=1e-2):
    mode = result.metrics["modes"][0]
    assert 2 * np.pi * mode["frequency_hz"] == pytest.approx(exponent.imag, rel=frequency)
    assert mode["damping_ratio"] == pytest.approx(-exponent.real / exponent.imag, rel=damping)


def held_out_error(result):
    return result.metrics["modes"][0]["test_error_mean"]


@pytest.mark.parametrize("encoder", ["generic", "reducible"])
@pytest.mark.parametrize(
    ("orders", "limits"),
    [
        pytest.param("cubic", [5e-4, 2e-2, 2e-3], marks=pytest.mark.slow),
        ("quintic", [5e-5, 1e-2, 4e-4]),
    ],
)
def test_shaw_pierre(encoder, orders, limits):
    # This seed has few records with the first mode loud and the second quiet.
    result = fit("shaw_pierre", encoder=encoder, orders=orders, seed=1)
    errors = references.errors(result.curves[0].fitted, references.backbone(), 0.6)
    np.testing.assert_array_less([*errors, held_out_error(result)], limits)
    assert not result.notes.warnings


def test_the_local_encoder_and_the_curves_from_equations():
    result = fit("shaw_pierre", encoder="local", equations=True)
    errors = references.errors(result.curves[0].fitted, references.backbone(), 0.6)
    np.testing.assert_array_less(errors, [1e-3, 3e-2])
    for own in result.curves:
        assert [curve.source for curve in own.from_equations] == ["ode", "map"]


@pytest.mark.slow
def test_halving_the_step_leaves_the_backbone():
    half = {"system.dt": SHAW_PIERRE.dt / 2, "samples": 2 * SHAW_PIERRE.samples, "segments": 900}
    coarse, fine = (
        fit("shaw_pierre", encoder="generic", **each).curves[0].fitted for each in ({}, half)
    )
    at = np.linspace(0, 0.6, 31)
    np.testing.assert_allclose(
        np.interp(at, fine.amplitude, fine.frequency_rad_s),
        np.interp(at, coarse.amplitude, coarse.frequency_rad_s),
        rtol=5e-5,
    )


@pytest.mark.slow
@pytest.mark.parametrize("encoder", [None, pytest.param("reducible", marks=pytest.mark.exhaustive)])
def test_forced_shaw_pierre(encoder):
    result = fit("shaw_pierre_forced", encoder=encoder)
    assert result.trainings[0].plan.autonomous == (encoder == "reducible")
    assert_exponent(result, -0.0244086 + 1.0080774j)
    exact = references.backbone(0.5, 0.04, SHAW_PIERRE_RAD_S, 0.45)
    errors = references.errors(result.curves[0].fitted, exact, 0.4)
    np.testing.assert_array_less([*errors, held_out_error(result)], [5e-4, 3e-2, 1e-3])


@pytest.mark.slow
def test_parametric_shaw_pierre():
    result = fit("shaw_pierre_parametric")
    curves = {0.48988: result.curves[0]}
    curves |= {a: mode_curves(result.reduced, 0, [0, 1, 2, 3], a) for a in (0.41, 0.58)}
    for alpha, own in curves.items():
        errors = references.errors(own.fitted, references.backbone(alpha), 0.6)
        np.testing.assert_array_less(errors, [5e-4, 3e-2])


def test_a_parametric_system_is_not_reducible():
    with pytest.raises(FoliationsError, match="reducible cannot work with a parameter"):
        fit("shaw_pierre_parametric", encoder="reducible", samples=200)


@pytest.mark.parametrize(
    ("system", "exponent"),
    [
        ("car_following", -0.01631 + 0.49715j),
        pytest.param("car_following_forced", -0.01657 + 0.49675j, marks=pytest.mark.exhaustive),
    ],
)
def test_car_following(system, exponent):
    result = fit(system)
    assert_exponent(result, exponent)
    assert held_out_error(result) < 5e-4


def test_too_many_cars_are_unstable():
    with pytest.raises(FoliationsError, match=r"unstable.*system\.parameters"):
        fit("car_following", **{"system.parameters.cars": 8})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rates", "beta", "nodes"),
    [((1.37, 1.37 * 2**0.5), 0.08, 5), ((1.31,), 0.07, 7)],
    ids=["two frequencies", "a period that is no multiple of the step"],
)
def test_other_forcing(rates, beta, nodes):
    forcing = {"forcing_rad_s": rates, "system.parameters.beta": beta, "nodes": nodes}
    smaller = {"radius": [0.3, 0.3], "samples": 700, "orders": "cubic", "encoder": "reducible"}
    exact = references.exponent(rates, beta)
    assert exact.imag > 1.003  # the forcing matters
    assert_exponent(fit("shaw_pierre_forced", **forcing, **smaller), exact)


@pytest.mark.slow
@pytest.mark.parametrize(
    "options",
    [
        {"encoder": "reducible"},
        {"encoder": "reducible", "conjugate_map": "spline"},
        {"encoder": "local", "constraint": "pointwise"},
        {"encoder": "local", "constraint": "mean"},
    ],
    ids=lambda options: "-".join(options.values()),
)
def test_other_forms_of_a_forced_fit(options):
    result = fit("shaw_pierre_forced", radius=[0.3, 0.3], samples=700, orders="cubic", **options)
    assert_exponent(result, -0.0244086 + 1.0080774j, 1e-3, 3e-2)
