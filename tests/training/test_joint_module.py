"""The joint fit under Lightning: when it is chosen, its checkpoints, loggers and callbacks."""

import shutil
import tracemalloc
from dataclasses import replace
from pathlib import Path

import closed_form as exact
import geotorch
import numpy as np
import pandas as pd
import pytest
import torch
from lightning import Callback
from structures import fitted_backbone, noisy
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from torch.nn.utils import parametrize
from training.runs import ERRORS, STOPPING, job, own_trainer, run_and_copy

import foliations
from foliations.pipeline import run
from foliations.pipeline.which_fit import is_joint
from foliations.settings import from_keywords
from foliations.solver.joint.joint_fit import JointFit
from foliations.support.notes import FoliationsError
from foliations.training.checkpoints import FORMAT_VERSION, fingerprint
from foliations.training.datamodule import DecayDataModule
from foliations.training.joint_module import JointModule
from foliations.training.progress_bar import ProgressBar


@pytest.fixture(scope="module", autouse=True)
def three_steps():
    """The search leaves these records all but fitted, and the tests need steps to interrupt."""
    advance = JointFit.advance

    def going_on(fit, step):
        advance(fit, step)
        if fit.progress.steps < 3:
            fit.progress = replace(fit.progress, status="running")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(JointFit, "advance", going_on)
        yield


def assert_identical(result, expected):
    assert (result.settings, result.notes) == (expected.settings, expected.notes)
    assert result.history == expected.history
    assert result.metrics | {"fit_seconds": 0} == expected.metrics | {"fit_seconds": 0}
    assert all(result.model.backbone(m).equals(expected.model.backbone(m)) for m in (1, 2))


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_and_copy(place=tmp_path_factory.mktemp("run"), **job(test=[4]))


@pytest.fixture
def begun(whole, tmp_path):
    return shutil.copytree(whole[1][0], tmp_path / "begun")


def test_a_run_resumes_exactly_from_every_step_without_a_new_search(whole, tmp_path, monkeypatch):
    expected, copies = whole
    assert len(copies) == len(expected.history) > 1
    monkeypatch.setattr("foliations.training.joint_module.find_modes", None)
    for copy in copies:
        folder = shutil.copytree(copy, tmp_path / copy.name)
        assert_identical(run(**job(test=[4]), folder=folder), expected)
        events = EventAccumulator(str(folder / "tensorboard")).Reload()
        steps = [scalar.step for scalar in events.Scalars("joint/train_loss")]
        assert steps == list(range(1, len(copies) + 1))


def test_neither_a_folder_nor_the_number_of_threads_changes_the_fit(whole):
    result = run(**job(test=[4], threads=3))
    assert all(result.model.backbone(m).equals(whole[0].model.backbone(m)) for m in (1, 2))


def test_the_resolved_settings_repeat_the_fit(whole):
    first = whole[0]
    again = run(first.settings, recordings=first.recordings)
    assert again.settings == first.settings and first.settings.training.joint is True
    assert all(again.model.backbone(m).equals(first.model.backbone(m)) for m in (1, 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"modes": 1}, r"other settings \(data.modes was left open\)"),
        ({"joint": False}, "training.joint was left open"),
        ({"records": exact.records()[::-1]}, "other data"),
    ],
)
def test_a_checkpoint_of_another_run_is_refused_and_kept(begun, changes, message):
    before = (begun / "checkpoints/joint.ckpt").read_bytes()
    with pytest.raises(FoliationsError, match=message):
        run(**job(test=[4], **changes), folder=begun)
    assert (begun / "checkpoints/joint.ckpt").read_bytes() == before


def test_a_checkpoint_holds_plain_values_and_a_damaged_one_is_named(begun):
    path = begun / "checkpoints/joint.ckpt"
    assert len(torch.load(path, weights_only=True)["history"]) == 1
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(FoliationsError, match=r"joint\.ckpt is damaged"):
        run(**job(test=[4]), folder=begun)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_the_checkpoints_of_every_format_version_still_go_on(version, tmp_path, monkeypatch):
    path, given = Path(__file__).parents[1] / f"stored_models/joint_{version}.ckpt", job()
    stored = torch.load(path, weights_only=True)
    # The last bits of the records, and so their digest, depend on the processor.
    stored["identity"]["data"] = fingerprint(given["recordings"], given["settings"])["data"]
    stored["progress"]["fields"]["status"] = "running"
    (tmp_path / "checkpoints").mkdir()
    torch.save(stored, tmp_path / "checkpoints/joint.ckpt")
    monkeypatch.setattr("foliations.training.joint_module.find_modes", None)
    result = run(**given, folder=tmp_path)
    assert result.history[:1] == stored["history"] != result.history
    for mode, omega, bend in zip((1, 2), exact.OMEGA, exact.BEND, strict=True):
        hertz = fitted_backbone(result.model, 0.5, mode, channel=mode)[0]
        assert 2 * np.pi * hertz == pytest.approx(omega + bend * 0.5**2, rel=1e-4)


def test_a_csv_logger_and_early_stopping(tmp_path):
    logger = {"_target_": "lightning.pytorch.loggers.CSVLogger", "save_dir": str(tmp_path)}
    given = job(test=[4], validation=[3], callbacks=[STOPPING | {"patience": 1}], loggers=[logger])
    result = run(**given, folder=tmp_path / "run")
    assert {(mode["status"], mode["steps"]) for mode in result.metrics["modes"]} == {("stopped", 2)}
    assert any("callback stopped the fit at step 2" in text for text in result.notes.warnings)

    table = pd.read_csv(tmp_path / "lightning_logs/version_0/metrics.csv").groupby("step").first()
    events = EventAccumulator(str(tmp_path / "run/tensorboard")).Reload()
    names = [*ERRORS, "solver_damping", "segment_length"]
    tags = {f"{label}/{name}" for label in ("joint", "mode_1", "mode_2") for name in names}
    assert set(events.Tags()["scalars"]) == set(table)
    assert set(table) >= {tag for tag in tags if "/test_" not in tag}
    for tag in "joint/train_loss", "mode_2/validation_loss":
        assert [scalar.step for scalar in events.Scalars(tag)] == [1, 2]
        values = [scalar.value for scalar in events.Scalars(tag)]
        np.testing.assert_allclose(table[tag].dropna(), values, rtol=1e-6)
    assert run(**given, folder=tmp_path / "run").history == result.history


def test_no_callback_can_monitor_the_test_records():
    with pytest.raises(FoliationsError, match=r"monitors 'test_loss'.*Choose among .*train_loss"):
        run(**job(test=[4], callbacks=[STOPPING | {"monitor": "test_loss"}]))


def test_the_users_own_trainer_gives_the_fit_of_a_run(whole):
    data, trainer = DecayDataModule(**job(test=[4]), joint=True), own_trainer(max_epochs=100)
    module = JointModule.searched(data, None, ProgressBar(1, False))
    trainer.fit(module, data)
    assert np.array_equal(module.fit.model().flow.values, whole[0].joint.flow.values)
    tested = trainer.test(module, data, verbose=False)[0]["mode_1/test_error_mean"]
    assert tested == pytest.approx(whole[0].metrics["modes"][0]["test_error_mean"], rel=1e-3)


@pytest.fixture
def path_taken(monkeypatch):
    """Runs as far as the choice of a fit, and gives that choice and the notes."""
    monkeypatch.setattr(
        "foliations.pipeline.whole_run._run", lambda data, *_: (is_joint(data, None), data.notes)
    )
    return run


SEPARATE_SETTINGS = [
    ({"conjugate_map": "spline"}, "conjugate_map.kind"),
    ({"knots": 8}, "conjugate_map.knots"),
    ({"orders": "cubic"}, "orders.map"),
    ({"rank": 1}, "encoder.rank"),
    ({"components": 6}, "data.components"),
    ({"segments": 60}, "training.segments"),
    ({"foliations": [{"modes": [1]}]}, "foliations"),
    ({"forcing_hz": 1.7, "forcing": "library"}, "forced irregularly"),
    ({"forcing_hz": 5.1}, "close to resonance"),
]


@pytest.mark.parametrize(("given", "cause"), SEPARATE_SETTINGS)
def test_what_only_separate_foliations_have_chooses_them_and_says_so(path_taken, given, cause):
    joint, notes = path_taken(**job(**given))
    (choice,) = (choice for choice in notes.choices if choice.key == "training.joint")
    assert (joint, choice.value) == (False, False) and cause in choice.reason
    with pytest.raises(FoliationsError, match=f"training.joint is true, but .*{cause}"):
        path_taken(**job(**given, joint=True))


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        ({}, True),
        ({"modes": 2, "decimate": 1, "channel": 1, "max_steps": 5}, True),
        ({"encoder": "local", "orders": {"encoder": 3}, "delay": 16}, True),
        ({"joint": False}, False),
    ],
)
def test_recordings_are_fitted_jointly_unless_that_is_turned_off(path_taken, given, expected):
    assert path_taken(**job(**given))[0] == expected


@pytest.mark.parametrize("phases", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_steadily_forced_records_get_the_joint_fit_with_their_sidebands(phases, tmp_path):
    def shaken(amplitudes, seed):
        time = exact.DT * np.arange(exact.SAMPLES)
        theta = (np.outer(time, [10.7, 45.5]) + np.multiply(seed, [1.3, 2.9]))[:, :phases]
        free, wave = exact.record(amplitudes, seed), np.cos(theta).sum(axis=1, keepdims=True)
        return free + wave * (0.4 + 0.1 * (free - exact.REST)), theta

    values, theta = zip(*(shaken((0.8, 0.0), seed) for seed in range(4)), strict=True)
    result = run(**job(list(values), list(theta), test=[4], nodes=3, channel=1))
    assert result.is_joint and len(result.curves) == 1 and not result.notes.warnings
    # The amplitude is a mean over the forcing's phase, so the sidebands add to it.
    curve = result.model.backbone().query("trusted == 1")
    bent = exact.BEND[0] * curve.amplitude**2 / (1 + phases * 0.1**2 / 2)
    hertz = (exact.OMEGA[0] + bent) / (2 * np.pi)
    assert len(curve) > 100 and np.allclose(curve.frequency_hz, hertz, rtol=1e-4)
    assert hertz.between(curve.frequency_hz_low, curve.frequency_hz_high).all()
    assert result.metrics["test_nmte"] < 1e-3 and result.metrics["modes"][0]["test_nrmse"] < 1e-2

    result.model.save(tmp_path)
    model, (record, phase) = foliations.load(tmp_path), shaken((0.7, 0.0), 9)
    decoded = model.decode(model.encode(record, phase=phase), phase=phase)
    predicted = model.predict(record[:64], len(record), phase=phase[:64])
    np.testing.assert_allclose([decoded, predicted], [record, record], atol=3e-3)


def test_a_simulated_preset_keeps_the_papers_path(path_taken):
    assert path_taken(from_keywords(system="shaw_pierre"))[0] is False


def test_a_memory_limit_is_refused_if_it_would_be_broken_and_not_if_it_is_ample(whole):
    time = np.arange(20_000)[:, None]
    records = [noisy(np.exp(-time / 7e3) * np.cos(0.3 * time + [0, 1]), 1e-3)]
    given = job(records)
    tracemalloc.start()
    try:
        run(**given)
        peak = tracemalloc.get_traced_memory()[1] / 1e9
    finally:
        tracemalloc.stop()
    DecayDataModule(**job(records, memory_gb=4 * peak), joint=True).setup()
    with pytest.raises(FoliationsError, match=r"GB are available: raise data\.decimate"):
        run(**job(records, memory_gb=0.7 * peak))


def test_a_callback_finds_the_encoders_linear_part_under_geotorch():
    weights = []

    class Looking(Callback):
        def on_train_epoch_end(self, trainer, module):
            (part,) = filter(parametrize.is_parametrized, module.modules())
            assert isinstance(part.parametrizations.weight[0], geotorch.Stiefel)
            weights.append(part.weight[0].detach().numpy())

    data = DecayDataModule(**job(delay=30), joint=True)
    module = JointModule.searched(data, None, ProgressBar(1, False))
    own_trainer(max_epochs=100, callbacks=[Looking()]).fit(module, data)
    used = module.model().encoder.orthogonal
    np.testing.assert_array_equal(weights[-1][:, :4], used.reshape(60, 4))


def test_errors_that_nobody_logs_are_not_computed_and_no_validation_gives_no_score(whole):
    quiet = run(**job(test=[4]))
    assert "train_loss" in whole[0].history[0] and "train_loss" not in quiet.history[0]
    assert quiet.metrics["modes"] == whole[0].metrics["modes"]
    assert quiet.metrics["validation_score"] is None


def test_held_out_errors_leave_out_what_the_fit_would():
    given = job(test=[4], validation=[3])
    clean, records = run(**given).metrics, list(given["recordings"].records)
    for index in 2, 3:
        usable = np.arange(len(records[index].values)) % 37 != 5
        spiked = np.where(usable[:, None], records[index].values, 3.0)
        records[index] = replace(records[index], values=spiked, usable=usable)
    found = run(given["settings"], recordings=replace(given["recordings"], records=records)).metrics
    for name in "test_nmte", "validation_score":
        assert found[name] == pytest.approx(clean[name], rel=0.3)
