"""Shaker tests, with no setting but the force's column."""

import json
from functools import cache

import numpy as np
import pandas as pd
import pytest
from shaker_tests import DT, FINER, STRUCTURES, force_of, shaken
from studies.one_mode_decay import true_backbone

import foliations
from foliations import FoliationsError, FoliationsWarning

LEVEL, SAMPLES, NAMES = 0.13, 6000, ["force", "x"]
pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::foliations.FoliationsWarning")]


def records_of(name, kind="multisine", derivative=0, seed=0):
    level = LEVEL * (0.45 if kind == "sweep" else 1)
    train = shaken(name, level * force_of(kind, SAMPLES, seed), derivative, 0.01, seed)
    return [train, shaken(name, 0.7 * LEVEL * force_of("multisine", 2000, seed + 9), derivative)]


@cache
def fitted(*case):
    records = records_of(*case)
    return foliations.fit(records, DT, names=NAMES, force="force", test=[2]), records[1]


def relative(found, expected):
    return np.linalg.norm(found.ravel() - expected) / np.linalg.norm(expected)


@pytest.mark.parametrize(
    ("name", "kind", "derivative", "seed", "limit"),
    [
        ("hardening", "multisine", 0, 0, 0.005),
        ("joint", "multisine", 1, 1, 0.02),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [
                ("two masses", "multisine", 2, 2, 0.03),
                ("hardening", "sweep", 0, 3, 0.005),
                ("joint", "sweep", 1, 4, 0.02),
                ("two masses", "sweep", 2, 5, 0.03),
                ("clearance", "multisine", 0, 6, 0.02),
                ("drag", "multisine", 1, 7, 0.02),
            ]
        ),
    ],
)
def test_another_force_is_predicted_and_the_backbone_is_the_free_one(
    name, kind, derivative, seed, limit
):
    model, test = fitted(name, kind, derivative, seed)
    predicted = model.predict(test[:64, 1:], len(test), signals=test[:, 0])
    assert relative(predicted, test[:, 1]) < limit
    figures, mechanics = model.metrics["shaker"], STRUCTURES[name]
    assert figures["test_error"] < figures["linear_test_error"] / 3
    assert len(model.metrics["modes"]) == len(mechanics.omega)
    true = true_backbone(mechanics, 0, np.ones(len(mechanics.omega)), derivative, 2.0, 0.003)
    table = model.backbone(1).query("trusted == 1")
    table = table[table.amplitude < 0.9 * table.amplitude.max()]
    hertz, damping = true.at(table.amplitude.to_numpy())
    assert table.frequency_hz.to_numpy() == pytest.approx(hertz, rel=0.003)
    assert table.damping_ratio_secant.to_numpy() == pytest.approx(damping, rel=0.1)


def test_a_linear_structure_gets_no_nonlinear_part():
    model, _ = fitted("linear", "multisine", 2, 0)
    (mode,) = model.metrics["modes"]
    assert mode["is_linear"] and model.metrics["shaker"]["nonlinear_parts"] == []
    table = model.backbone(1).iloc[100]
    assert table.frequency_hz_low < np.sqrt(1 - 0.02**2) / (2 * np.pi) < table.frequency_hz_high
    assert table.damping_ratio_secant_low < 0.02 < table.damping_ratio_secant_high


@pytest.mark.parametrize(
    ("case", "quantity"),
    [
        (("hardening", "multisine", 0, 0), "displacement"),
        (("joint", "multisine", 1, 1), "velocity"),
        (("two masses", "multisine", 2, 2), "acceleration"),
    ],
)
def test_simulate_and_response_need_no_gain(case, quantity):
    model, test = fitted(*case)
    assert relative(model.simulate(test[:, 0]), test[:, 1]) < 0.03
    table = model.response(0.01)
    assert table.attrs["quantity"] == quantity
    peak = table.loc[table.amplitude.idxmax()]
    sine = 0.01 * np.sin(2 * np.pi * peak.frequency_hz * DT / FINER * np.arange(3000 * FINER))
    steady = shaken(case[0], sine, case[2])[-800:, 1]
    assert peak.amplitude == pytest.approx(2**0.5 * steady.std(), rel=0.05)


def test_encode_gives_the_states_of_a_window():
    model, test = fitted("hardening", "multisine", 0, 0)
    z = model.encode(test[:, 1:], signals=test[:, 0])
    assert relative(model.decode(z, signals=test[:, 0])[64:-64], test[64:-64, 1]) < 0.02
    with pytest.raises(FoliationsError, match="needs `signals`"):
        model.predict(test[:64, 1:], 100)


def test_the_test_record_and_the_units_change_nothing():
    model, _ = fitted("hardening", "multisine", 0, 0)
    train = records_of("hardening")[0] * [1e3, 1e-6] + [50, 1e-5]
    other = foliations.fit([train], DT / 100, force=1)
    assert other.backbone(1).frequency_hz.to_numpy() == pytest.approx(
        100 * model.backbone(1).frequency_hz.to_numpy(), rel=1e-5
    )


def test_an_oversampled_test_with_two_forces():
    from scipy.signal import lsim, resample

    forces = np.column_stack([resample(force_of("multisine", 1200, s), 12_000) for s in (1, 2)])
    time, plants = 0.04 * np.arange(len(forces)), ([1, 0.04, 1], [1, 0.1, 4])
    modes = [
        lsim(([1], own), forces @ mix, time)[1]
        for own, mix in zip(plants, np.eye(2) + 0.3, strict=True)
    ]
    values = np.column_stack(modes) @ [[1, 0.5], [2, -3]]
    values += 0.003 * np.random.default_rng(0).normal(size=values.shape)
    model = foliations.fit(np.hstack([forces, values]), 0.04, force=[1, 2])
    assert model.settings["data"]["decimate"] > 3
    found = [2 * np.pi * mode["frequency_hz"] for mode in model.metrics["modes"]]
    assert found == pytest.approx([1, 2], rel=2e-3)
    assert relative(model.simulate(forces)[3000:], values[3000:].ravel()) < 0.01


@pytest.mark.parametrize(
    ("force", "message"),
    [
        (force_of("multisine", SAMPLES, 5)[::FINER], "does not explain the response"),
        (np.full(SAMPLES, 3.0), "is constant, so it cannot drive"),
        (np.sin(0.3 * np.arange(SAMPLES)), "too narrow to show a mode"),
    ],
    ids=["unrelated", "constant", "sine"],
)
def test_a_useless_force_is_refused(force, message):
    record = np.column_stack([force, records_of("linear")[0][:, 1]])
    with pytest.raises(FoliationsError, match=message):
        foliations.fit(record, DT, force=1)


def test_a_force_below_every_mode_is_refused():
    record = shaken("linear", force_of("multisine", SAMPLES, 0, top=0.5), noise=0.01)
    with pytest.raises(FoliationsError, match="no resonance lies within"):
        foliations.fit(record, DT, force=1)


def test_a_second_unmeasured_force_is_warned_of():
    known, other = (LEVEL * force_of("multisine", SAMPLES, seed) for seed in (0, 1))
    record = shaken("linear", known + 0.4 * other)
    record[:, 0] = known[::FINER]
    with pytest.warns(FoliationsWarning) as caught:
        foliations.fit(record, DT, force=1)
    assert any("something besides the force" in str(each.message) for each in caught)


def test_a_force_that_was_not_named_is_pointed_out():
    frame = pd.DataFrame(records_of("linear")[0][:1500], columns=["Force (N)", "x"])
    with pytest.raises(FoliationsError, match=r"set data\.force=Force"):
        foliations.fit(frame, DT)


def test_shaker_tests_and_decays_are_not_mixed():
    hit = np.zeros(1500 * FINER)
    hit[800:816] = 1
    with pytest.raises(FoliationsError, match="Fit shaker tests and free decays apart"):
        foliations.fit([records_of("linear")[0], shaken("linear", hit)], DT, force=1)


def test_a_run_writes_its_files_and_goes_on_from_its_checkpoint(tmp_path):
    records, options = records_of("hardening"), {"names": NAMES, "force": "force", "test": [2]}
    model = foliations.fit(records, DT, output_dir=str(tmp_path), **options)
    page = (tmp_path / "report.html").read_text()
    assert "Frequency response" in page and "The linear model" in page
    assert (tmp_path / "figures/frequency_response.png").exists()
    assert len(pd.read_csv(tmp_path / "modes.csv")) == 1
    force = records[1][:, 0]
    assert (foliations.load(tmp_path).simulate(force) == model.simulate(force)).all()
    (tmp_path / "metrics.json").unlink()
    again = foliations.fit(records, DT, output_dir=str(tmp_path), **options)
    assert (again.simulate(force) == model.simulate(force)).all()
    steps = json.loads((tmp_path / "metrics.json").read_text())["modes"][0]["steps"]
    assert steps == model.metrics["modes"][0]["steps"]
