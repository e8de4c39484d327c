import numpy as np
import pytest

from foliations.analysis.checks.resonances import (
    FoliationSpectrum,
    check_resonances,
    spectral_interval,
    spectral_quotient,
)
from foliations.bases.forcing.fourier import ConstantBasis, FourierBasis, grid_angles
from foliations.bases.forcing.parameter import ParameterBasis
from foliations.support.notes import Notes

CARS = [-0.01631 + 0.49715j, -0.22766 + 0.74798j, -0.52234 + 0.74798j, -0.73369 + 0.49715j, -0.75]
STRETCH = 4 * np.sin(np.arange(1, 21) * np.pi / 42) ** 2
CHAIN = list(-0.01 - 0.015 * STRETCH + 1j * np.sqrt(1 + 9 * STRETCH))


def warnings_for(exponents, forcing=(), order=5):
    notes = Notes()
    first, rest = exponents[:1], exponents[1:]
    spectra = [
        FoliationSpectrum("mode 1", first, order),
        FoliationSpectrum("the rest", rest, order),
    ]
    check_resonances(spectra, forcing, notes)
    return notes.warnings


def test_intervals_of_constant_and_null_maps():
    matrix = np.array([[[0.3, 1, 0], [0, 0.6, -0.6], [0, 0.6, 0.6]]])
    expected = [[0.72**0.5] * 2, [0.3] * 2]
    np.testing.assert_allclose(spectral_interval(matrix, ConstantBasis()), expected)
    assert spectral_interval(np.zeros((1, 2, 2)), ConstantBasis()) == [(0, 0), (0, 0)]


def test_a_rotation_averages_the_logarithm():
    gain = 0.9 * np.exp(0.2 * np.cos(grid_angles((11,))))
    intervals = spectral_interval(gain[:, :, None], FourierBasis((11,), (0.7,)))
    np.testing.assert_allclose(intervals, [[0.9, 0.9]], atol=1e-8)


def test_a_parameter_sweeps_out_an_interval():
    basis = ParameterBasis(0.5, 0.8, 2)
    matrix = basis.nodes[:, None, None] * np.array([[0.6, -0.8], [0.8, 0.6]])
    np.testing.assert_allclose(spectral_interval(matrix, basis), [[0.5, 0.8]])


def test_quotients_of_car_following():
    intervals = [(abs(np.exp(exponent)),) * 2 for exponent in CARS]
    assert spectral_quotient(intervals[:1], intervals) == 1
    assert spectral_quotient(intervals[1:], intervals) == pytest.approx(45.99, abs=0.01)
    assert spectral_quotient([(0, 0)], intervals) == np.inf
    assert spectral_quotient(intervals, [(1, 1)]) == np.inf


@pytest.mark.parametrize(
    ("exponents", "forcing"),
    [
        ([-0.025 + 0.999687j, -0.035 + 2.765642j], []),
        ([-0.0244086 + 1.0080774j, -0.035 + 2.765642j], [2**0.25]),
        (CARS, []),
        (CARS, [0.63246]),
        (CHAIN, []),
    ],
)
def test_the_built_in_systems_are_quiet(exponents, forcing):
    assert not warnings_for(exponents, forcing)


@pytest.mark.parametrize("unit", [1e-3, 1.0, 1e4])
@pytest.mark.parametrize(
    ("exponents", "forcing", "words"),
    [
        ([-0.01 + 1j, -0.02 + 3.01j], [], "1:3 internal resonance"),
        ([-0.01 + 1j, -0.01 + 2j], [], "1:2 internal resonance"),
        ([-0.01 + 1j, -0.012 + 1.004j], [], "1:1 internal resonance"),
        ([-0.01 + 1j, -0.01 + 2.7j], [0.7], "with the forcing"),
        ([-0.002 + 1j, -0.002 + 1.7j, -0.004 + 2.7j], [], "combination resonance"),
        ([-1e-4 + 1j, -0.1 + 7.3j], [], "hardly decays"),
        ([-1.0, -2.01], [], "nearly a multiple"),
    ],
)
def test_resonances_are_named_once_with_a_remedy(exponents, forcing, words, unit):
    (warning,) = warnings_for(unit * np.array(exponents), unit * np.array(forcing))
    assert words in warning
    assert "foliations=[{modes: [1, 2" in warning


def test_resonances_within_a_foliation_or_above_its_order_are_harmless():
    exponents, notes = [-0.01 + 1j, -0.02 + 3j], Notes()
    check_resonances([FoliationSpectrum("both", exponents, 5)], [], notes)
    assert not notes.warnings
    assert not warnings_for(exponents, order=2)
