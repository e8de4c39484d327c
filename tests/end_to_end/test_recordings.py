"""Whole fits with no settings, against backbones that were found another way."""

from dataclasses import replace
from functools import cache

import closed_form
import numpy as np
import pytest
import stand_ins
from structures import cycle_by_cycle, decay, noisy
from studies.rigs import random_rig
from studies.scoring import band_scores

import foliations
from foliations.analysis.checks import bandpass
from foliations.pipeline import run
from foliations.settings import from_keywords
from foliations.support.notes import Notes

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")]
DT = 2 * np.pi / 20
each_path = pytest.mark.parametrize("joint", [True, False], ids=["joint", "separate"])
mostly_joint = pytest.mark.parametrize(
    "joint", [True, pytest.param(False, marks=pytest.mark.slow)], ids=["joint", "separate"]
)


def tables(model):
    return [model.backbone(mode["mode"]) for mode in model.metrics["modes"]]


@pytest.mark.parametrize(
    ("acceleration", "samples"),
    [
        (lambda x, v: -x - 0.5 * x**3 - 0.01 * v, 2000),
        (lambda x, v: -np.sin(1.5 * x) / 1.5 - 0.02 * v, 1200),
        (lambda x, v: -x - 0.004 * np.tanh(v / 0.002) - 0.002 * v, 1200),
        (lambda x, v: -x * (1 + 0.5 * (x > 0)) - 0.01 * v, 2000),
    ],
    ids=["hardening", "pendulum", "dry friction", "bilinear"],
)
@mostly_joint
def test_an_oscillator_matches_its_own_cycles(acceleration, samples, joint):
    record = noisy(decay(acceleration, 1.0, 0.0, DT, samples), 1e-3)
    model = foliations.fit([record], DT, joint=joint)
    fine = decay(acceleration, 1.1, 0.0, DT / 10, 10 * samples)[:, 0]
    fine = fine[: np.flatnonzero(np.abs(fine) > 0.02)[-1]]
    amplitude, hertz, damping = cycle_by_cycle(fine, DT / 10)
    inside = (amplitude > 0.1) & (amplitude < 0.9 * model.metrics["modes"][0]["largest_amplitude"])
    (curve,) = tables(model)
    for column, truth, tolerance in (
        ("frequency_hz", hertz, 0.002),
        ("damping_ratio_secant", damping, 0.1),
    ):
        fitted = np.interp(amplitude, curve["amplitude"], curve[column])
        assert fitted[inside] == pytest.approx(truth[inside], rel=tolerance)
    assert model.metrics["warnings"] == []


@pytest.mark.parametrize("fitted", [closed_form.joint_run, closed_form.autonomous_run])
def test_the_values_at_rest_do_not_wander_below_the_data(fitted):
    modes = fitted()[0].metrics["modes"]
    hertz, damping = closed_form.OMEGA / (2 * np.pi), closed_form.DECAY / closed_form.OMEGA
    assert [mode["frequency_hz"] for mode in modes] == pytest.approx(hertz, rel=1e-3)
    assert [mode["damping_ratio"] for mode in modes] == pytest.approx(damping, rel=0.02)


@pytest.mark.parametrize(
    "seed",
    [2, 34, 36, *(pytest.param(seed, marks=pytest.mark.exhaustive) for seed in (12, 15, 16, 28))],
)
@mostly_joint
def test_a_simulated_rig_is_recovered(seed, joint):
    rig = random_rig(seed)
    model = foliations.fit(list(rig.records), rig.dt, channel=rig.channel + 1, joint=joint)
    frequency, damping = rig.worst_errors(tables(model))
    assert frequency < 0.002 and damping < 0.1


def test_a_rig_that_noise_leaves_undetermined_gets_bands_that_say_so():
    rig = random_rig(35)
    model = foliations.fit(list(rig.records), rig.dt)
    for table, true in zip(tables(model), rig.modes, strict=True):
        rows = table.query("trusted == 1")
        assert len(rows) < len(table.query("extrapolated == 0"))
        truths = true.backbone(rows.amplitude.to_numpy(), 0)
        for name, truth in zip(("frequency_hz", "damping_ratio_secant"), truths, strict=True):
            assert (abs(rows[name] - truth) < 3 * (rows[f"{name}_high"] - rows[name])).all()


def test_separate_foliations_warn_of_that_rig():
    rig = random_rig(35)
    with pytest.warns(foliations.FoliationsWarning, match="fix the frequency only"):
        foliations.fit(list(rig.records), rig.dt, joint=False)


@mostly_joint
def test_units_offsets_and_channel_scales_change_nothing(joint):
    records, scales = closed_form.records()[:3], np.array([1e-6, -3e4])
    plain = foliations.fit(records, closed_form.DT, channel=1, joint=joint)
    other = foliations.fit(
        [(each + 50) * scales for each in records], 1e3 * closed_form.DT, channel=1, joint=joint
    )
    for one, two in zip(tables(plain), tables(other), strict=True):
        for column, factor in (
            ("amplitude", 1e6),
            ("frequency_hz", 1e3),
            ("damping_ratio_secant", 1),
        ):
            assert np.array(two[column] * factor) == pytest.approx(np.array(one[column]), rel=1e-3)


@mostly_joint
def test_test_records_influence_nothing(joint):
    training = closed_form.records()[:2]
    models = [
        foliations.fit([*training, held_out], closed_form.DT, test=[3], joint=joint)
        for held_out in (closed_form.record((0.5, 0.5)), 3 * closed_form.record((1, 0), 9, 1.2))
    ]
    assert models[0].settings == models[1].settings
    assert all(one.equals(two) for one, two in zip(*map(tables, models), strict=True))
    assert models[0].metrics["test_nmte"] < 0.01 < models[1].metrics["test_nmte"]


@each_path
def test_an_internal_resonance_in_one_record_is_modelled_or_warned_of(joint):
    def acceleration(x, v):
        return -np.array([1, 4]) * x - 0.006 * v - np.array([0.2 * x[0] * x[1], 0.1 * x[0] ** 2])

    record = noisy(decay(acceleration, [0.7, 0], [0, 0], 0.3, 5000) @ [1, 0.7], 1e-3)
    metrics = foliations.fit([record], 0.3, joint=joint).metrics
    modelled = [each["ratio"] for each in metrics.get("resonances", [])] == ["1:2"]
    assert modelled or "1:2 internal resonance" in " ".join(metrics["warnings"])


@pytest.mark.exhaustive
def test_a_nonlinear_encoder_is_chosen_where_modes_act_on_each_other():
    stiffness, random = np.array([[2, -1, 0], [-1, 2, -1], [0, -1, 1]]), np.random.default_rng(0)

    def acceleration(x, v):
        return -stiffness @ (x + 0.006 * v) - 0.004 * v - [0.5 * x[0] ** 3, 0, 0]

    hits = [
        decay(acceleration, np.zeros(3), random.normal(size=3) / 2, 0.3, 4000) for _ in range(6)
    ]
    records = [noisy(hit, 1e-3, seed) for seed, hit in enumerate(hits)]
    chosen = foliations.fit(records, 0.3, test=[6], joint=False).metrics
    linear = foliations.fit(records, 0.3, test=[6], joint=False, orders={"encoder": 1}).metrics
    assert chosen["modes"][0]["test_nrmse"] < 0.7 * linear["modes"][0]["test_nrmse"]
    assert any("Other modes act on this one" in text for text in linear["warnings"])


@cache
def checked():
    rig = random_rig(36)
    settings = from_keywords(channel=rig.channel + 1, joint=False)
    return rig, run(settings, recordings=rig.recordings())


def test_the_band_pass_dots_lie_on_the_true_backbone():
    rig, result = checked()
    dots = result.checks[0]
    hertz, damping = rig.modes[0].backbone(dots.amplitude, rig.channel)
    assert len(hertz) > 20
    assert np.median(np.abs(dots.frequency_hz / hertz - 1)) < 1e-3
    assert np.median(np.abs(dots.damping_ratio_secant / damping - 1)) < 0.05


@pytest.mark.parametrize(
    ("field", "factor", "expected"),
    [
        ("frequency_rad_s", 1, []),
        ("frequency_rad_s", 1.01, ["frequency"]),
        ("damping_ratio_secant", 1.3, ["damping"]),
    ],
)
def test_the_band_pass_check_notices_a_wrong_curve(field, factor, expected):
    result, notes = checked()[1], Notes()
    curve = result.curves[0].fitted
    wrong = replace(curve, **{field: factor * getattr(curve, field)})
    bandpass.compare("It", replace(result.curves[0], fitted=wrong), result.checks[0], notes)
    assert [text.split()[2] for text in notes.warnings] == expected


def test_the_forced_plate_as_measured_records_has_bands_that_hold(tmp_path):
    path, rig = stand_ins.plate(tmp_path, forced=True)
    given = {"dt": 0.002, "test": [1, 5, 10], "phase": "phase", "channel": rig.channel + 1}
    found = tables(run(from_keywords(path=str(path), **given)).model)
    frequency, damping = rig.worst_errors(found)
    assert len(found) == 3 and frequency < 2e-4 and damping < 0.03
    assert all(score.holds.mean() > 0.95 for score in band_scores(rig, found))


@pytest.mark.exhaustive
@pytest.mark.parametrize("system", ["titanium_beam", "plate", "plate_forced"])
def test_a_preset_recovers_its_stand_in(system, tmp_path):
    if system == "titanium_beam":
        path, rig = stand_ins.titanium_beam(tmp_path)
    else:
        path, rig = stand_ins.plate(tmp_path, forced=system == "plate_forced")
    found = tables(run(from_keywords(system=system, path=str(path), channel=rig.channel + 1)).model)
    assert len(found) == len(rig.modes)
    frequency, damping = rig.worst_errors(found)
    print(f"{system}: frequency {frequency:.4%}, damping {damping:.1%}")
    assert frequency < 0.002 and damping < 0.1
