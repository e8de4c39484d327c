import numpy as np
import pandas as pd
import pytest
from scipy.special import ellipe, ellipk
from studies.mechanics import COULOMB, CUBIC, DRAG, IWAN, Element, Mechanics
from studies.newtonian import random_structure
from studies.one_mode_decay import true_backbone
from studies.scoring import band_scores

ONE = np.ones(1)
AMPLITUDES = np.geomspace(0.05, 0.95, 20)


def single_mass(zeta, *elements, derivative=0, **parts):
    mechanics = Mechanics(ONE, zeta * ONE, elements, **parts)
    return true_backbone(mechanics, 0, ONE, derivative, 1.5, 0.02)


@pytest.mark.parametrize("derivative", [0, 1, 2])
@pytest.mark.parametrize("zeta", [0.002, 0.1])
def test_a_linear_mode_has_its_eigenvalue(zeta, derivative):
    frequency, damping = single_mass(zeta, derivative=derivative).at(AMPLITUDES)
    damped = np.sqrt(1 - zeta**2)
    np.testing.assert_allclose(2 * np.pi * frequency, damped, rtol=2e-6)
    np.testing.assert_allclose(damping, zeta / damped, rtol=1e-4)


def test_duffing_follows_the_elliptic_functions_and_its_action_decays_evenly():
    zeta, peak = 0.001, np.geomspace(0.06, 1, 400)
    m = peak**2 / (2 + 2 * peak**2)
    omega = np.pi * np.sqrt(1 + peak**2) / (2 * ellipk(m))
    square = peak**2 * (ellipe(m) / ellipk(m) - 1 + m) / m
    # By the virial theorem, the mean square speed is (4 E - mean x^2) / 3.
    action = (2 * peak**2 + peak**4 - square) / 3 / omega
    slope = np.gradient(np.log(square) / 2, np.log(action), edge_order=2)
    frequency, damping = single_mass(zeta, Element(CUBIC, ONE, 1.0)).at(np.sqrt(2 * square))
    np.testing.assert_allclose(2 * np.pi * frequency, omega, rtol=5e-6)
    np.testing.assert_allclose(damping, 2 * zeta * slope / omega, rtol=5e-4)


@pytest.mark.parametrize(
    ("element", "added"),
    [
        (Element(DRAG, ONE, 0.01), 0.04 / (3 * np.pi) * AMPLITUDES),
        (Element(COULOMB, ONE, 2e-4, 1e-3), 4e-4 / np.pi / AMPLITUDES),
    ],
)
def test_dampers_follow_their_averaged_laws(element, added):
    damping = single_mass(0.001, element).at(AMPLITUDES)[1]
    np.testing.assert_allclose(damping, 0.001 + added, rtol=4e-3)


def test_a_joint_dissipates_the_area_of_its_loop():
    limits, stiffness = np.geomspace(0.003, 2, 100), 0.004
    sliders = np.array([np.full(100, 0.01), limits])
    damping = single_mass(0.001, Element(IWAN, ONE, stiffness), sliders=sliders).at(AMPLITUDES)[1]
    area = 4 * stiffness * np.mean(limits * np.maximum(AMPLITUDES[:, None] - limits, 0), axis=1)
    np.testing.assert_allclose(damping, 0.001 + area / (2 * np.pi * AMPLITUDES**2), rtol=5e-3)


def test_a_slower_mode_does_not_ring_in_the_truth():
    """A mode's manifold is the same wherever its decay starts, and any ringing is not."""
    spring = Element(CUBIC, np.array([0.6, 1.0]), 2.0)
    mechanics = Mechanics(np.array([1.0, 2.2]), np.array([0.002, 0.02]), (spring,))
    first, second = (
        true_backbone(mechanics, 1, np.ones(2), 0, high, 0.002).at(np.geomspace(0.004, 0.8, 50))
        for high in (1.0, 1.2)
    )
    np.testing.assert_allclose(first[0], second[0], rtol=2e-5)
    np.testing.assert_allclose(first[1], second[1], rtol=2e-3)


def test_the_colour_changes_only_the_noise_and_bands_are_scored_against_the_truth():
    white, red = random_structure(3, "white"), random_structure(3, "red")
    difference = (white.records[0] - red.records[0]) / white.noise_floor
    assert 0.8 < difference.std() < 1.6

    amplitudes = np.geomspace(*white.amplitude_range(0), 300)
    frequency, damping = white.truth(0, amplitudes)
    table = pd.DataFrame(
        {
            "amplitude": amplitudes,
            "frequency_hz": 1.001 * frequency,
            "frequency_hz_low": 0.999 * frequency,
            "frequency_hz_high": 1.003 * frequency,
            "damping_ratio_secant": 1.04 * damping,
            "damping_ratio_secant_low": 1.03 * damping,
            "damping_ratio_secant_high": 1.05 * damping,
            "trusted": 1,
        }
    )
    assert red.worst_errors([table]) == pytest.approx((0.001, 0.04), rel=0.01)
    assert red.worst_errors([table, table]) == (np.inf, np.inf)
    (score,) = band_scores(red, [table])
    assert score.holds.mean(axis=1).tolist() == [1, 0]
    assert score.misfit.max(axis=1) == pytest.approx([0.5, 4], rel=0.01)
