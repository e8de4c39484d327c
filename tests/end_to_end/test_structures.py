"""Structures integrated from Newton's law, fitted with no settings.

Time is in units that make the first mode's angular frequency 1 at rest.
"""

import re
from functools import cache

import numpy as np
import pytest
from structures import decay, fitted_backbone, noisy, true_backbone, with_red_noise

import foliations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")]
DT, HERTZ = 2 * np.pi / 20, 1 / (2 * np.pi)
AMPLITUDES = np.linspace(0.1, 0.85, 16)


def assert_near(found, expected, frequency=0.002, damping=0.1):
    assert found[0] == pytest.approx(expected[0], rel=frequency)
    assert found[1] == pytest.approx(expected[1], rel=damping)


def assert_sound(model, modes=1):
    assert [mode["cycles"] for mode in model.metrics["modes"]] == [[]] * modes
    assert model.metrics["resonances"] == []
    assert model.metrics["warnings"] == []


def hardening(x, v):
    return -x - 0.3 * x**3 - 0.01 * v


@cache
def hardening_decays():
    records = [decay(hardening, release, 0.0, DT, 2000) for release in (1.0, 0.7)]
    return records, true_backbone(hardening, 1.15, DT, 2400)


@pytest.mark.parametrize(
    ("acceleration", "release", "dt", "samples"),
    [
        (lambda x, v: -x - 4.4 * x**3 - 0.01 * v, 1.0, DT / 2, 4000),
        (lambda x, v: -np.sin(x) - 0.006 * v - 0.003 * v * abs(v), np.radians(150), DT, 3000),
        (lambda x, v: -x - 2 * (x - np.clip(x, -0.4, 0.4)) - 0.008 * v, 1.0, DT / 2, 5000),
    ],
    ids=["a frequency that doubles", "a pendulum from 150 degrees", "a clearance"],
)
def test_a_strongly_nonlinear_oscillator_is_one_mode(acceleration, release, dt, samples):
    record = noisy(decay(acceleration, release, 0.0, dt, samples), 1e-3 * release)
    model = foliations.fit([record], dt)
    truth = true_backbone(acceleration, 1.17 * release, dt, samples)
    assert_near(fitted_backbone(model, release * AMPLITUDES), truth(release * AMPLITUDES))
    assert_sound(model)


@pytest.mark.parametrize("ratio", [0.1, 0.3])
def test_heavy_damping(ratio):
    hits = [decay(lambda x, v: -x - 2 * ratio * v, 0.0, v, DT / 3, 400) for v in (1.0, -0.8, 0.6)]
    model = foliations.fit([noisy(hit, 5e-4, seed) for seed, hit in enumerate(hits)], DT / 3)
    damped = np.sqrt(1 - ratio**2)
    assert_near(fitted_backbone(model, [0.05, 0.2, 0.5]), (damped * HERTZ, ratio / damped))
    assert_sound(model)


@pytest.mark.exhaustive
def test_two_hundred_records_of_two_cycles():
    random = np.random.default_rng(0)
    sizes, angles = random.uniform([0.05, 0], [1, 2 * np.pi], (200, 2)).T
    pieces = decay(hardening, sizes * np.cos(angles), sizes * np.sin(angles), DT, 40)
    model = foliations.fit(list(noisy(pieces, 1e-3).T[:, :, None]), DT)
    assert_near(fitted_backbone(model, AMPLITUDES), hardening_decays()[1](AMPLITUDES))
    assert_sound(model)


def test_a_loud_modes_pull_is_not_booked_to_the_others_backbone():
    """The potential's term in (x_1 x_2)^2 leaves each mode exactly linear while the other rests."""
    omega, damping, coupling = np.array([1.0, 2.6]), np.array([0.004, 0.003]), 0.4

    def acceleration(x, v):
        return -(omega**2) * x - 2 * damping * omega * v - coupling * x * x[::-1] ** 2

    starts = [1.0, 0.1], [0.8, 0.3], [0.5, 0.2], [0.25, 0.3]
    hits = [decay(acceleration, x, [0, 0], DT, 2000) @ [[1, 0.5], [1, -0.8]] for x in starts]
    records = [noisy(hit, 3e-4, seed) for seed, hit in enumerate(hits)]
    model = foliations.fit(records, DT, channel=1)
    for mode, top in enumerate([1.0, 0.3]):
        found = fitted_backbone(model, top * AMPLITUDES, mode + 1)
        assert_near(found, (omega[mode] * HERTZ, damping[mode]))
    pull = coupling / (4 * omega[1] ** 2)  # by averaging, with the first mode at amplitude 1
    assert model.metrics["modes"][1]["frequency_shift_by"][0] == pytest.approx(pull, rel=0.1)
    assert_sound(model, modes=2)


def test_a_mode_sixty_decibels_below_a_loud_one_is_found():
    (loud, _), truth = hardening_decays()
    weak = decay(lambda x, v: -(4.3**2) * x - 0.01 * v, 1e-3, 0.0, DT, len(loud))
    model = foliations.fit([noisy(loud + weak, 1e-5)], DT)
    assert_near(fitted_backbone(model, AMPLITUDES), truth(AMPLITUDES))
    assert_near(fitted_backbone(model, 1e-3 * AMPLITUDES, 2), (4.3 * HERTZ, 0.005 / 4.3))
    assert_sound(model, modes=2)


def test_a_fit_at_a_lower_rate_predicts_at_the_recorded_one():
    records = [decay(hardening, release, 0.0, DT / 4, 6000) for release in (1.0, 0.7, 0.8)]
    model = foliations.fit([noisy(each, 1e-3) for each in records[:2]], DT / 4, decimate=4)
    assert_near(fitted_backbone(model, AMPLITUDES), hardening_decays()[1](AMPLITUDES))
    assert model.predict(records[2][:200], 6000) == pytest.approx(records[2], abs=0.01)
    assert model.decode(model.encode(records[2])) == pytest.approx(records[2], abs=0.003)


def test_a_structure_that_changed_before_the_test_record_is_warned_of():
    changed = decay(lambda x, v: hardening(x, v) - 0.03 * x, 0.8, 0.0, DT, 2000)
    records = [noisy(each, 1e-3, n) for n, each in enumerate([*hardening_decays()[0], changed])]
    (warning,) = foliations.fit(records, DT, test=[3]).metrics["warnings"]
    assert warning.startswith("Mode 1") and "test records" in warning


def test_a_training_record_of_a_changed_structure_is_named():
    changed = decay(lambda x, v: hardening(x, v) - 0.03 * x, 0.8, 0.0, DT, 2000)
    same = [decay(hardening, start, 0.0, DT, 2000) for start in (1.0, 0.7, 0.5)]
    records = [noisy(each, 1e-3, n) for n, each in enumerate([*same, changed])]
    (warning,) = foliations.fit(records, DT).metrics["warnings"]
    assert re.search(r"its frequency differs between the records, by \+1\.\d% in [^,.]*4", warning)


def with_hum(record, seed):
    angle = 2.37 * DT * np.arange(len(record))[:, None] + 2 * seed
    return record + 0.05 * np.sin(angle) + 0.01 * np.sin(3 * angle)


def with_drift(record, seed):
    time = np.linspace(0, 1, len(record))[:, None]
    return np.hstack([0.8 * record, 0.6 * record + (-1) ** seed * (0.8 * time - 0.5 * time**2)])


@pytest.mark.parametrize("spoil", [with_hum, with_drift])
def test_what_is_not_the_structures_is_neither_a_mode_nor_amplitude(spoil):
    records, truth = hardening_decays()
    spoilt = [noisy(spoil(record, seed), 1e-3, seed) for seed, record in enumerate(records)]
    model = foliations.fit(spoilt, DT)
    assert_near(fitted_backbone(model, AMPLITUDES), truth(AMPLITUDES))
    assert model.metrics["modes"][0]["largest_amplitude"] == pytest.approx(1, rel=0.05)
    assert_sound(model)


def test_clipped_samples_do_not_bend_the_backbone_and_are_reported():
    records, truth = hardening_decays()
    clipped = [noisy(record, 1e-3, seed).clip(-0.8, 0.8) for seed, record in enumerate(records)]
    model = foliations.fit(clipped, DT)
    assert_near(fitted_backbone(model, 0.9 * AMPLITUDES), truth(0.9 * AMPLITUDES))
    (mode,) = model.metrics["modes"]
    assert mode["largest_amplitude"] < 0.81
    assert "clip" in " ".join(model.metrics["warnings"] + model.metrics["remarks"])


@pytest.mark.parametrize("add_noise", [noisy, with_red_noise], ids=["white", "red"])
def test_the_bands_are_narrow_and_hold_the_truth(add_noise):
    records, truth = hardening_decays()
    errors, widths = [], []
    for seed in range(0, 24, 2):
        spoilt = [add_noise(record, 0.01, own) for own, record in enumerate(records, start=seed)]
        table = foliations.fit(spoilt, DT).backbone().query("trusted == 1 and amplitude > 0.05")
        assert table.amplitude.min() < 0.15 and table.amplitude.max() > 0.85
        names = "frequency_hz", "damping_ratio_secant"
        found = np.array([table[name] for name in names])
        half = np.array([table[f"{name}_high"] - table[f"{name}_low"] for name in names]) / 2
        errors.append(np.abs(found - truth(table.amplitude)) / half)
        widths.append(half / found)
    errors, widths = np.hstack(errors), np.hstack(widths)
    # Twelve curves are some forty independent errors, so a true 95 % is seldom seen below 85 %.
    assert np.mean(errors < 1, axis=1).min() > 0.85
    assert errors.max() < 3
    assert (np.median(widths, axis=1) < [0.0005, 0.04]).all()


def test_crowded_modes_are_not_absorbed_by_products_of_the_others():
    """A shear building of eight storeys, whose high modes lie within 5 % of each other."""
    random, time, storey = np.random.default_rng(0), 1e-3 * np.arange(3000)[:, None], np.r_[1:9]
    hertz = 140 * np.sin((2 * storey - 1) * np.pi / 34)
    shapes = np.sin(np.outer(2 * storey - 1, storey) * np.pi / 17)
    turning = np.exp(2 * np.pi * hertz * (1j - 0.004 - 0.001 * storey) * time)
    starts = random.uniform(0.4, 1, (2, 8)) * np.exp(2j * np.pi * random.random((2, 8)))
    records = [(own * turning).real @ shapes + random.normal(0, 2e-3, (3000, 8)) for own in starts]
    found = [mode["frequency_hz"] for mode in foliations.fit(records, 1e-3).metrics["modes"]]
    assert found == pytest.approx(hertz, rel=0.002)
