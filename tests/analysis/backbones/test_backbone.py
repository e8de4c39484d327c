"""Backbones of a known spiral, whatever the polar form's scale of rho and origin of beta."""

import numpy as np
import pytest

from foliations.analysis.backbones.backbone import (
    AMPLITUDE_PEAKS,
    MANIFOLD_ENDS,
    backbone_from_flow,
    backbone_from_polar,
)
from foliations.analysis.manifolds.polar import PolarForm

RADIUS = np.linspace(0, 1, 80)
ANGLE = 2 * np.pi * np.arange(15) / 15
DECAY, CUBIC_DECAY, STIFFENING = 0.02, 0.03, 0.2


def observe(amplitude, shift=0.0):
    """One harmonic channel (radius, point, angle, channel)."""
    return (amplitude[:, None] * np.cos(ANGLE + np.reshape(shift, (-1, 1))))[:, None, :, None]


def exponent(amplitude):
    return -DECAY - CUBIC_DECAY * amplitude**2 + 1j * (1 + STIFFENING * amplitude**2)


def errors(curve):
    exact = exponent(curve.amplitude)
    secant, tangent = -exact.real, DECAY + 3 * CUBIC_DECAY * curve.amplitude**2
    found = curve.frequency_rad_s, curve.damping_ratio_secant, curve.damping_ratio
    expected = exact.imag, secant / exact.imag, tangent / exact.imag
    return np.abs(np.divide(found, expected) - 1).max(axis=1)


def stepped(dt):
    """The spiral's exact time-step map."""
    shrink = np.exp(-2 * DECAY * dt)
    factor = 1 + CUBIC_DECAY / DECAY * RADIUS**2 * (1 - shrink)
    rotation = dt + STIFFENING / (2 * CUBIC_DECAY) * np.log(factor)
    return PolarForm(RADIUS, RADIUS * np.sqrt(shrink / factor), rotation, np.empty(0))


@pytest.mark.parametrize("unit", [1.0, 1e-9])
def test_a_flow_in_stretched_and_twisted_coordinates(unit):
    amplitude, slope = RADIUS + 0.3 * RADIUS**3, 1 + 0.9 * RADIUS**2
    growth = exponent(amplitude).real * (1 + 0.3 * RADIUS**2) / slope
    turning = exponent(amplitude).imag - 1.4 * RADIUS**2 * growth
    observed = unit * observe(amplitude, 0.7 * RADIUS**2)
    curve = backbone_from_flow(RADIUS, growth + 1j * turning, observed)
    assert curve.stopped is None
    assert curve.amplitude[[0, -1]] == pytest.approx([0, 1.3 * unit], abs=1e-9 * unit)
    curve.amplitude[:] /= unit
    assert errors(curve).max() < 1e-4


def test_the_error_of_a_map_is_of_second_order_in_the_step():
    coarse, fine = (
        errors(backbone_from_polar(stepped(dt), observe(RADIUS), dt, "map")) for dt in (0.6, 0.3)
    )
    assert coarse.max() < 2e-3
    np.testing.assert_allclose(coarse / fine, 4, rtol=0.15)


def test_stops_where_the_manifold_ends():
    observed = observe(np.where(RADIUS < 0.5, RADIUS, np.nan))
    curve = backbone_from_polar(stepped(0.3), observed, 0.3, "data")
    assert curve.stopped == MANIFOLD_ENDS
    assert 0.47 < curve.amplitude[-1] < 0.5
    assert errors(curve).max() < 1e-3


def test_stops_before_the_amplitude_peaks():
    curve = backbone_from_flow(RADIUS, exponent(RADIUS), observe(RADIUS - 0.75 * RADIUS**3))
    assert curve.stopped == AMPLITUDE_PEAKS
    assert 0.6 < curve.radius[-1] < 2 / 3
    assert (np.diff(curve.amplitude) > 0).all()


def test_a_channel_at_a_node_gives_the_linear_mode_alone():
    curve = backbone_from_flow(RADIUS, exponent(RADIUS), observe(RADIUS**3))
    assert "does not move" in curve.stopped
    assert curve.amplitude.tolist() == [0]
    assert errors(curve).max() < 1e-9
