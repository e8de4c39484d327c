"""What is free is kept, and each kind of foreign sample is cut, over timings and sizes."""

import numpy as np
import pytest
from records.excitations import assert_left_whole, spans
from records.oscillators import LAWS, recorded, ring
from scipy.signal import butter, lfilter

from foliations.support.notes import Notes

# Between hard stops the velocity is a square wave and the acceleration a train of impacts, which
# the manual lists as limits.
SENSED = [(law, order) for law in LAWS for order in range(1 if law == "hard stops" else 3)]


def noise(samples, size, seed=0):
    return size * np.random.default_rng(seed).normal(size=samples)


def assert_one_decay(values, earliest, latest):
    notes = Notes()
    ((first, end),) = spans([values], notes=notes)
    assert earliest <= first <= latest
    assert end == len(values)
    assert not notes.warnings + notes.remarks


@pytest.mark.parametrize(("law", "derivative"), SENSED)
def test_nonlinear_and_self_excited_motion_is_left_whole(law, derivative):
    assert_left_whole([recorded(law, derivative, *each) for each in ((10, 1e-5), (40, 3e-3))])


@pytest.mark.parametrize(("law", "derivative"), SENSED)
def test_of_a_struck_nonlinear_structure_little_more_than_the_lead_in_is_cut(law, derivative):
    for period, lead_in in ((20, 31), (50, 400)):
        values = recorded(law, derivative, period, 1e-3, lead_in)
        assert_one_decay(values, lead_in, lead_in + 1.4 * period)


@pytest.mark.parametrize("samples", [20, 70, 88, 300])
def test_two_cycles_are_left_whole(samples):
    assert_left_whole([ring(samples, samples / 2, 0.05, phase) for phase in range(6)])


@pytest.mark.parametrize("lead_in", [5, 13, 51, 200])
@pytest.mark.parametrize("phase", [0, np.pi / 2])
def test_an_impact_within_the_first_period(lead_in, phase):
    modes = ((0.15, 260), (0.3, 41), (0.4, 14.4), (0.4, 4.6))
    values = np.r_[np.zeros(lead_in), sum(size * ring(8000, n, 0.012, phase) for size, n in modes)]
    assert_one_decay(values + noise(len(values), 1e-3), lead_in, lead_in + 20)


@pytest.mark.parametrize("periods", [1, 3, 30])
@pytest.mark.parametrize(("size", "deflection"), [(0.03, 1), (0.25, 1), (0.25, 0)])
def test_tremor_before_a_release(periods, size, deflection):
    held = 50 * periods
    shaking = lfilter(*butter(2, [0.12, 0.3], "band"), noise(held, 1))
    for tremor in (shaking / np.abs(shaking).max(), ring(held, 7, 1.5 / held)):
        values = np.r_[deflection + size * tremor, ring(3000, 50, 0.004)]
        assert_one_decay(values + noise(len(values), 2e-3), held, held + 75)


@pytest.mark.parametrize("share", [0.01, 0.04, 0.1])
@pytest.mark.parametrize("damping", [1e-4, 4e-4])
def test_a_fade_out_is_cut(share, damping):
    faded = int(share * 16_000)
    ramp = np.linspace(1, 0, faded)
    for gain in (ramp, np.sin(np.pi / 2 * ramp) ** 2, np.exp(6 * ramp - 6)):
        values = ring(16_000, 20.3, damping) + noise(16_000, 1e-3)
        values[-faded:] *= gain
        ((first, end),) = spans([values])
        assert first == 0
        assert 16_000 - 2.5 * faded < end < 16_000 - 0.85 * faded


@pytest.mark.parametrize("held_out", range(3))
@pytest.mark.parametrize("period", [12.3, 40.7])
def test_the_strength_of_one_hit_does_not_change_the_others(held_out, period):
    length, found = int(110 * period), []
    for strength in (1, 0.1, 5, 100):
        hits = [
            (strength if n == held_out else 1) * ring(length, period, 0.01, -1.6) for n in range(3)
        ]
        values = np.concatenate([np.zeros(200), *hits])
        found.append(np.delete(spans([values + noise(len(values), 2e-3)]), held_out, axis=0))
    assert found[0].shape == (2, 2)
    np.testing.assert_allclose(found, [found[0]] * 4, atol=1)  # an onset may show a sample later


@pytest.mark.parametrize("size", [0.5, 1, 2])
@pytest.mark.parametrize("phase", [0, 1.6, 2.1, 4.2])
def test_a_hit_on_a_ringing_structure_starts_a_record(size, phase):
    values = ring(6000, 20, 0.002)
    values[2000:] += size * np.exp(-0.002 * 2 * np.pi * 100) * ring(4000, 20, 0.002, phase)
    (_, end), (first, _) = spans([values + noise(6000, 1e-3)])
    assert 1900 < end <= 2000 <= first < 2030


@pytest.mark.parametrize("drift", [0.5, 20])
def test_drift_is_no_event(drift):
    wander = drift * np.sin(np.arange(5000) / 900 + 1)
    decay = ring(5000, 60, 0.006) + noise(5000, 2e-3)
    assert_left_whole([decay + wander])
    assert_left_whole([np.c_[decay, wander + 0.05 * decay + noise(5000, 2e-3, 1)]])


def test_cutting_the_loudest_motion_is_warned_of():
    values = np.r_[3 * np.cos(np.arange(1000) * np.pi / 10), ring(2000, 20, 0.005)]
    ((first, _),) = spans([values + noise(3000, 1e-3)], notes=(notes := Notes()))
    assert 1000 <= first < 1060
    assert "much of the loudest motion was cut" in notes.warnings[0]
