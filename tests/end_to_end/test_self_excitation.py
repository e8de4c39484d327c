"""Oscillations that grow to a cycle, and driven ones that only look like them."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from structures import cycle_by_cycle, decay, noisy

import foliations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")]
DT = 2 * np.pi / 20


def releases(acceleration, positions, samples):
    motion = decay(acceleration, positions, np.zeros(len(positions)), DT, samples)
    return list(noisy(motion, 1e-3).T[:, :, None])


def settled(acceleration, position, duration):
    """The amplitude and frequency of the cycle that a release reaches."""
    fine = decay(acceleration, position, 0.0, DT / 10, int(10 * duration / DT))[:, 0]
    amplitude, hertz, _ = cycle_by_cycle(fine, DT / 10)
    return amplitude[-1], hertz[-1]


def van_der_pol(x, v):
    return -x - 0.1 * x**3 + 0.03 * (1 - 4 * x**2) * v


@pytest.mark.parametrize(
    "positions", [[0.02, 1.6], [0.02], [1.6]], ids=["both sides", "from rest", "from above"]
)
def test_a_van_der_pol_oscillator_has_one_stable_cycle(positions):
    model = foliations.fit(releases(van_der_pol, positions, 1600), DT)
    amplitude, hertz = settled(van_der_pol, 1.0, 400)
    (mode,) = model.metrics["modes"]
    (cycle,) = mode["cycles"]
    assert cycle["stable"]
    assert cycle["amplitude"] == pytest.approx(amplitude, rel=0.003)
    assert cycle["frequency_hz"] == pytest.approx(hertz, rel=2e-4)
    assert model.metrics["warnings"] == []


def test_a_subcritical_oscillator_has_an_unstable_cycle_inside_a_stable_one():
    def acceleration(x, v):
        """Averaging gives a decay rate of 0.02 (a^2 - 0.25) (a^2 - 1)."""
        return -x - 0.04 * (0.25 - 5 * x**2 + 8 * x**4) * v

    model = foliations.fit(releases(acceleration, [0.45, 0.55, 1.3], 2500), DT)
    (mode,) = model.metrics["modes"]
    assert [cycle["stable"] for cycle in mode["cycles"]] == [False, True]
    assert [cycle["amplitude"] for cycle in mode["cycles"]] == pytest.approx([0.5, 1], rel=0.02)
    assert model.metrics["warnings"] == []


def test_a_shift_of_the_mean_that_every_record_repeats_is_no_drift():
    def mean_field(_, state):
        """A wake's: the oscillation feeds a shift, which saturates its growth."""
        x, y, shift = state
        return (0.02 - 0.02 * shift) * x - y, (0.02 - 0.02 * shift) * y + x, x**2 + y**2 - shift

    time, records = DT * np.arange(1200), []
    for seed, angle in enumerate([0.0, 1.0, 2.5, 4.0]):
        start = 0.02 * np.cos(angle), 0.02 * np.sin(angle), 4e-4
        motion = solve_ivp(mean_field, time[[0, -1]], start, t_eval=time, rtol=1e-9, atol=1e-12).y
        records.append(noisy(motion.T, 1e-4, seed))
    model = foliations.fit(records, DT, test=[4])
    assert model.decode(np.zeros((1, 2)))[0] == pytest.approx([0, 0, 0], abs=0.01)
    assert model.metrics["test_nmte"] < 0.01


def test_the_onset_of_flutter_is_predicted_from_decays_below_it():
    onset, speeds = 20.0, np.array([10.0, 12.0, 14.0, 16.0, 18.0])

    def acceleration(x, v):
        return -(1 - 0.004 * speeds) * x - (0.04 * (1 - speeds / onset) + 0.02 * x**2) * v

    model = foliations.fit(releases(acceleration, np.ones(5), 1500), DT, parameter=speeds)
    (mode,) = model.metrics["modes"]
    found = mode["onset"]
    assert found["parameter"] == pytest.approx(onset, rel=0.02)
    assert found["low"] < onset < found["high"] and found["extrapolated"]
    for row in mode["against_parameter"]:
        speed = row["parameter"]
        damping = 0.02 * (1 - speed / onset) / np.sqrt(1 - 0.004 * speed)
        assert row["damping_ratio"] == pytest.approx(damping, rel=0.1)
        assert row["cycles"] == []


def run_up(rad_s):
    """A linear oscillator, from the moment that a shaker starts."""

    def rates(time, state):
        return state[1], 0.03 * np.cos(rad_s * time) - state[0] - 0.03 * state[1]

    times = DT * np.arange(1500)
    return solve_ivp(rates, times[[0, -1]], [0, 0], "DOP853", times, rtol=1e-8).y[0]


@pytest.mark.parametrize(
    "signal",
    [lambda: np.sin(DT * np.arange(1500)), lambda: run_up(1.0), lambda: run_up(1.01)],
    ids=["a steady tone", "a run-up", "a run-up beside the resonance"],
)
def test_driven_motion_is_not_taken_for_self_excitation_without_a_word(signal):
    try:
        said = " ".join(foliations.fit([noisy(signal(), 1e-3)], DT).metrics["warnings"])
    except foliations.FoliationsError as refusal:
        said = str(refusal)
    assert any(word in said for word in ("steady oscillation", "shaker", "drive"))
