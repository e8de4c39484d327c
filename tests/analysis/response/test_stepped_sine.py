import numpy as np
import pandas as pd
import pytest
from stepped_sines import exact_table, peak_error_and_distance, sweep
from studies.mechanics import COULOMB, CUBIC, IWAN, Element, Mechanics

from foliations.analysis.response.oscillator import oscillator_from
from foliations.analysis.response.point_fit import Points, distance_to_path, gain_from_points
from foliations.analysis.response.stepped_sine import Drive

ONE = np.ones(1)
DUFFING = Mechanics(ONE, 0.01 * ONE, (Element(CUBIC, ONE, 0.75),))  # 25 % stiffer at amplitude 1


def linear_table(zeta, **bands):
    omega, amplitude = np.sqrt(1 - zeta**2), np.linspace(0, 1, 50)
    columns = {"frequency_rad_s": omega, "frequency_hz": omega / (2 * np.pi), "extrapolated": 0}
    damping = {"damping_ratio_secant": zeta / omega}
    return pd.DataFrame({"amplitude": amplitude} | columns | damping | bands)


@pytest.mark.parametrize("base", [False, True])
@pytest.mark.parametrize("zeta", [1e-4, 0.02, 0.3])
@pytest.mark.parametrize("level", [1e-12, 0.01, 1.0])
def test_a_linear_mode_gives_its_transfer_function(zeta, level, base):
    (branch,) = Drive(oscillator_from(linear_table(zeta), 0), level, base).branches()
    omega = branch.frequency
    exact = level * omega ** (2 * base) / (1 - omega**2 + 2j * zeta * omega)
    np.testing.assert_allclose(branch.amplitude * np.exp(1j * branch.phase), exact, rtol=1e-5)
    assert branch.amplitude.max() == pytest.approx(level / (2 * zeta * np.sqrt(1 - zeta**2)))
    assert branch.stable.all() and (np.diff(omega) > 0).all()
    assert omega[0] < 0.55 and omega[-1] > 1.4


@pytest.mark.parametrize("derivative", [0, 1])
def test_duffing_jumps_at_the_folds(derivative):
    up = np.arange(0.9, 1.35, 0.002)
    rising, falling = (sweep(DUFFING, 0.025, w, 150, derivative=derivative) for w in (up, up[::-1]))
    own = oscillator_from(exact_table(DUFFING, 1.25, derivative), derivative)
    (branch,) = Drive(own, 0.025, False).branches()
    peak, distance = peak_error_and_distance(
        np.r_[up, up[::-1]],
        np.r_[rising, falling],
        branch.frequency,
        branch.amplitude * branch.frequency**derivative,
    )
    print(f"Duffing {derivative}: peak {peak:.2%}, distance {distance:.2%}")
    assert peak < 0.01 and distance < 0.001
    jumps = up[np.diff(rising).argmin()], up[::-1][np.diff(falling).argmax()]
    folds = branch.frequency[np.flatnonzero(np.diff(branch.stable))]
    assert folds == pytest.approx(jumps, abs=0.004)
    assert (np.diff(branch.frequency)[~branch.stable[1:] & ~branch.stable[:-1]] < 0).all()


def test_base_excitation_of_a_softening_spring():
    soft = Mechanics(ONE, 0.02 * ONE, (Element(CUBIC, ONE, -0.2),))
    down = np.arange(1.1, 0.85, -0.002)
    found = sweep(soft, 0.04, down, 100, base=True)
    (branch,) = Drive(oscillator_from(exact_table(soft, 1.1), 0), 0.04, True).branches()
    peak, distance = peak_error_and_distance(down, found, branch.frequency, branch.amplitude)
    assert peak < 0.01 and distance < 0.003


def test_an_iwan_joint():
    limits = np.linspace(0.01, 1, 50)
    joint = Mechanics(
        ONE, 0.005 * ONE, (Element(IWAN, ONE, 0.2),), sliders=np.array([0.02 + 0 * limits, limits])
    )
    own, up = oscillator_from(exact_table(joint, 1.5), 0), np.arange(0.85, 1.1, 0.002)
    for level in 0.005, 0.05:
        omegas = np.r_[up, up[::-1]]
        (branch,) = Drive(own, level, False).branches()
        found = sweep(joint, level, omegas, 80)
        peak, distance = peak_error_and_distance(omegas, found, branch.frequency, branch.amplitude)
        print(f"Iwan {level}: peak {peak:.2%}, distance {distance:.2%}")
        assert peak < 0.04 and distance < 0.008


def test_an_isolated_branch_holds_a_motion_that_no_sweep_from_rest_finds():
    """Friction that weakens with speed lets a small force hold a large motion."""
    weakening = Element(COULOMB, ONE, 0.02, 0.1), Element(COULOMB, ONE, -0.02, 0.4)
    mechanics = Mechanics(ONE, 0.002 * ONE, weakening)
    own = oscillator_from(exact_table(mechanics, 3.0), 0)
    main, isolated = Drive(own, 0.009, False).branches()
    omegas = np.linspace(0.98, 1.02, 41)
    assert sweep(mechanics, 0.009, omegas, 60).max() == pytest.approx(
        main.amplitude.max(), rel=0.01
    )

    start = np.array([0.0, isolated.amplitude.max()])
    omegas = np.linspace(1, 1 + 0.8 * (isolated.frequency.max() - 1), 5)
    found = sweep(mechanics, 0.009, omegas, 1500, start=start)
    upper = isolated.stable & (isolated.frequency >= 1 - 1e-4)
    order = np.argsort(isolated.frequency[upper])
    expected = np.interp(omegas, isolated.frequency[upper][order], isolated.amplitude[upper][order])
    print(f"isolated branch: {np.abs(found / expected - 1).max():.2%}")
    np.testing.assert_allclose(found, expected, rtol=0.01)
    assert found.min() > 10 * main.amplitude.max()
    assert not isolated.stable[isolated.amplitude.argmin()]
    assert len(Drive(own, 0.005, False).branches()) == len(Drive(own, 0.02, False).branches()) == 1


def test_the_backbone_is_continued_by_its_trend():
    short, long = (oscillator_from(exact_table(DUFFING, top), 0) for top in (0.4, 1.2))
    amplitudes = np.linspace(0.3, 1, 30)
    np.testing.assert_allclose(short.at(amplitudes)[0], long.at(amplitudes)[0], rtol=0.003)
    assert np.abs(np.diff(short.k)).max() < 0.002


def test_bands_follow_from_those_of_the_backbone():
    bands = {"damping_ratio_secant_low": 0.008, "damping_ratio_secant_high": 0.0125}
    drive = Drive(oscillator_from(linear_table(0.01, **bands), 0), 0.004, False)
    (branch,) = drive.branches()
    omega = branch.frequency
    exact = [0.004 / np.hypot(1 - omega**2, 2 * zeta * omega) for zeta in (0.0125, 0.008)]
    np.testing.assert_allclose(drive.amplitude_band(branch), exact, rtol=1e-3)
    plain = Drive(oscillator_from(linear_table(0.01), 0), 0.004, False)
    assert np.isnan(plain.amplitude_band(branch)).all()


@pytest.mark.parametrize("steps", [[25], [0, 20, 50, 70, 90]])
def test_measured_points_give_the_gain(steps):
    up = np.arange(0.95, 1.2, 0.002)
    found = sweep(DUFFING, 0.02, up, 100)[steps]
    points = Points(np.full(len(steps), 4.0), up[steps], found, np.full(len(steps), np.nan))
    gain, distance = gain_from_points(oscillator_from(exact_table(DUFFING, 1.2), 0), points, False)
    assert gain == pytest.approx(0.005, rel=0.01) and distance < 0.005


def test_the_distance_to_a_path():
    path = np.array([[0.0, 0], [2, 0], [2, 0], [2, 2]])
    points = np.array([[1, 0.5], [-3, -4], [5, np.nan]])
    assert distance_to_path(points, path) == pytest.approx([0.5, 5, 3])
