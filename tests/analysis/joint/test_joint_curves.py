"""The backbones of joint models that are written down, not fitted."""

from dataclasses import replace

import numpy as np
import pytest
from joint_parts import decoder_of, flow_of, plain_channels, plain_rates

from foliations.analysis.backbones.backbone import AMPLITUDE_PEAKS, backbone_from_flow
from foliations.analysis.backbones.trust import TRUSTED_FREQUENCY
from foliations.analysis.checks import verdict
from foliations.analysis.joint.joint_curves import joint_curves, joint_shape
from foliations.bases.forcing.fourier import ConstantBasis
from foliations.model.joint.flow import Term
from foliations.model.joint.flow_kernels import CONSTANT, LINEAR, SQUARE
from foliations.model.joint.joint_model import JointModel, Spread

DT, STRIDE = 0.002, 5
DUFFING = {Term(0, CONSTANT): -0.002, Term(0, SQUARE): -0.003}
DUFFING |= {Term(1, CONSTANT): 0.3, Term(1, SQUARE): 0.06}
PLAIN = {((0,), (0,), 0): [5.0, -7.0], ((1,), (0,), 0): [2.0, 1.5j]}
BENT = PLAIN | {
    ((0,), (2,), 0): [0.2, -0.1],
    ((1,), (2,), 0): [0, 0.4 + 0.3j],
    ((2,), (1,), 0): [0.1j, 0.2],
    ((3,), (2,), 0): [0.15 - 0.1j, 0.05],
}


def model_of(terms=DUFFING, tones=PLAIN, by_terms=None, by_tones=None):
    """One mode, recorded twice from amplitude 0.01 to 1, with one direction of uncertainty."""
    flow, decoder = flow_of(terms, modes=1), decoder_of(tones)
    directions = np.zeros((len(terms), 3)), np.zeros((len(tones), 2, 3), complex)
    directions[0][:, 0] = 1e-9 if by_terms is None else by_terms
    directions[1][..., 0] = 0 if by_tones is None else by_tones
    unseen = np.array([[0.0, 1.0], [0, 0], [0, 0]])
    spread = Spread(flow, decoder, *directions, unseen, scatter=2, lowest=0.01, noise=1e-4)
    sizes = np.ones(2), np.full(2, 1e-3), np.full(2, 10.0)
    return JointModel(DT, STRIDE, ConstantBasis(), np.zeros(1), flow, decoder, *sizes, (spread,))


@pytest.mark.parametrize(("channels", "gain"), [([0], 2.0), ([1], 1.5), ([0, 1], 2.5)])
def test_a_linear_decoder_gives_the_closed_form(channels, gain):
    curves = joint_curves(model_of(), 0, channels, None)
    curve, squares = curves.fitted, (curves.fitted.amplitude / gain) ** 2
    inside, omega = squares < 0.99, 0.3 + 0.06 * squares
    assert curve.amplitude[0] == 0 and len(squares) >= 200
    assert curves.largest_amplitude == pytest.approx(gain)
    assert curve.frequency_rad_s == pytest.approx(omega / (DT * STRIDE))
    secant, tangent = ((0.002 + n * 0.003 * squares) / omega for n in (1, 3))
    assert curve.damping_ratio_secant[inside] == pytest.approx(secant[inside])
    assert curve.damping_ratio[inside] == pytest.approx(tangent[inside], rel=1e-3)
    assert curves.trusted == pytest.approx((0.01 * gain, gain), rel=0.06)
    assert curves.cycles == ()


@pytest.mark.parametrize("rise", [0.001, 0.004])
def test_a_mode_that_only_decays_is_drawn_growing_only_with_a_warning(rise):
    model = model_of(DUFFING | {Term(0, SQUARE): rise})
    model = replace(model, spreads=(replace(model.spreads[0], only_decays=True),))
    curves = replace(joint_curves(model, 0, [0], None), cycles=())
    warning = verdict._turns_negative(model, verdict.Case(None, curves, [0]))
    assert (warning is None) == (rise < 0.002)
    assert warning is None or "negative between amplitudes 1.4" in warning


@pytest.mark.parametrize("channels", [[0], [1], [0, 1]])
def test_harmonics_and_a_bent_shape_give_the_backbone_of_the_sampled_manifold(channels):
    model, radius = model_of(tones=BENT), np.linspace(0, 1, 101)
    logarithms, angles = np.log(radius + 1e-12), np.linspace(0, 2 * np.pi, 16, endpoint=False)
    states = np.stack(np.meshgrid(logarithms, angles, indexing="ij"), axis=-1).reshape(-1, 2)
    observed = (plain_channels(model.decoder, states) - [5, -7]).reshape(101, 1, 16, 2)
    exponent = [complex(*plain_rates(model.flow, np.array([own, 0]))) for own in logarithms]
    expected = backbone_from_flow(radius, np.array(exponent) / model.step, observed[..., channels])

    curve = joint_curves(model, 0, channels, None).fitted
    amplitudes = np.linspace(0, 0.95, 20) * expected.amplitude[-1]
    for name, tolerance in (
        ("frequency_rad_s", 1e-5),
        ("damping_ratio_secant", 1e-4),
        ("damping_ratio", 1e-3),
    ):
        found, true = (
            np.interp(amplitudes, c.amplitude, getattr(c, name)) for c in (curve, expected)
        )
        assert found == pytest.approx(true, rel=tolerance)


def test_a_band_is_what_two_standard_errors_do_to_the_curve():
    by_terms, by_tones = np.array([1e-4, -5e-5, 4e-4, 1e-3]), np.zeros((len(BENT), 2), complex)
    by_tones[1, 1], by_tones[3, 1] = 2e-3j, 4e-3 - 6e-3j
    model = model_of(DUFFING, BENT, by_terms, by_tones)
    moved = model_of(
        dict(zip(DUFFING, model.flow.values + 1.96 * by_terms, strict=True)),
        dict(zip(BENT, model.decoder.coefficients + 1.96 * by_tones, strict=True)),
    )
    curve, other = (joint_curves(each, 0, [1], None).fitted for each in (model, moved))
    inside = curve.radius < 0.95
    least = joint_curves(model_of(tones=BENT), 0, [1], None).fitted.bands  # of an exact model
    for name, unit, rows in (
        ("frequency_rad_s", 2 * np.pi, slice(2)),
        ("damping_ratio_secant", 1, slice(2, 4)),
    ):
        own = getattr(curve, name)
        change = np.abs(np.interp(curve.amplitude, other.amplitude, getattr(other, name)) - own)
        half, floor = (unit * np.ptp(each[rows], axis=0) / 2 for each in (curve.bands, least))
        assert curve.bands[rows].mean(axis=0) == pytest.approx(own / unit)
        assert half[inside] == pytest.approx(np.hypot(change, floor)[inside], rel=0.05)


def test_a_wide_band_is_not_trusted():
    curves = joint_curves(model_of(by_terms=[0, 0, 0, 0.01]), 0, [0], None)
    too_wide = 2 * np.sqrt(TRUSTED_FREQUENCY * 0.3 / (1.96 * 0.01))
    assert too_wide / 2 < curves.trusted[1] < 1.05 * too_wide
    assert joint_curves(model_of(by_terms=[0, 0, 0.01, 0]), 0, [0], None).trusted is None


def test_each_zero_of_the_damping_is_a_cycle():
    # The growth rate is -0.01 (a - 0.3) (a - 0.8).
    growth = {Term(0, CONSTANT): -0.0024, Term(0, LINEAR): 0.011, Term(0, SQUARE): -0.01}
    model = model_of(DUFFING | growth)
    cycles = joint_curves(model, 0, [0], None).cycles
    assert [cycle.stable for cycle in cycles] == [False, True]
    for cycle, radius in zip(cycles, (0.3, 0.8), strict=True):
        assert cycle.amplitude == pytest.approx(2 * radius, rel=1e-4)
        hertz = (0.3 + 0.06 * radius**2) / (2 * np.pi * model.step)
        assert cycle.frequency_hz == pytest.approx(hertz, rel=1e-4)
    unreached = replace(model, peaks=np.full(2, 0.7))
    assert [cycle.stable for cycle in joint_curves(unreached, 0, [0], None).cycles] == [False]


def test_a_curve_ends_where_its_channel_stops_rising():
    curve = joint_curves(model_of(tones=PLAIN | {((1,), (2,), 0): [0, -1j]}), 0, [1], None).fitted
    assert curve.stopped == AMPLITUDE_PEAKS
    assert (np.diff(curve.amplitude) > 0).all()
    assert curve.amplitude[-1] == pytest.approx(0.5**0.5, rel=0.01)  # the peak of 1.5 a - a^3


def test_a_shape_follows_the_amplitude():
    model = model_of(tones=PLAIN | {((1,), (2,), 0): [0, 0.4]})
    shape = joint_shape(model, joint_curves(model, 0, [0], None), 1.0, None)
    assert shape == pytest.approx([1, (1.5j + 0.4 * 0.5**2) / 2])
