import subprocess
import sys
from pathlib import Path

import closed_form as exact
import numpy as np
import pytest
import torch

import foliations
from foliations import FoliationsError
from foliations.results.model_file import FORMAT_VERSION

STORED = Path(__file__).parents[1] / "stored_models"
IN_A_NEW_PROCESS = """
import sys, numpy as np, foliations
given = np.load("given.npz")
spline = foliations.load("spline").predict(given["spline"], 700)
joint = foliations.load("joint.pt").predict(given["spline"], 700)
forced = foliations.load("forced.pt").predict(given["forced"], 700, phase=given["phase"])
np.savez("predicted.npz", spline=spline, joint=joint, forced=forced)
print(*{name.partition(".")[0] for name in sys.modules})
"""


@pytest.fixture
def saved():
    return exact.autonomous_run()[1] / "model.pt"


@pytest.mark.slow
def test_a_new_process_predicts_bit_for_bit_without_lightning(tmp_path):
    spline, forced = exact.autonomous_run()[0], exact.forced_model()
    spline.save(f"{tmp_path}/spline/")
    forced.save(tmp_path / "forced.pt")
    joint = exact.joint_run()[0]
    joint.save(tmp_path / "joint.pt")
    record, (driven, phase) = exact.records()[3][:64], exact.forced((0.6, 0), seed=9)
    np.savez(tmp_path / "given.npz", spline=record, forced=driven[:64], phase=phase[:64])
    command = [sys.executable, "-c", IN_A_NEW_PROCESS]
    imported = subprocess.check_output(command, cwd=tmp_path, text=True).split()
    assert "foliations" in imported
    assert not {"lightning", "pytorch_lightning", "hydra", "matplotlib"} & set(imported)
    predicted = np.load(tmp_path / "predicted.npz")
    assert np.array_equal(predicted["spline"], spline.predict(record, 700))
    assert np.array_equal(predicted["joint"], joint.predict(record, 700))
    assert np.array_equal(predicted["forced"], forced.predict(driven[:64], 700, phase=phase[:64]))


@pytest.mark.parametrize("run", [exact.joint_run, exact.autonomous_run], ids=["joint", "separate"])
def test_a_loaded_model_has_everything(run):
    model, saved = run()[0], run()[1] / "model.pt"
    loaded = foliations.load(saved)
    assert loaded.backbone(1, channel="root").equals(model.backbone(1, channel="root"))
    assert (loaded.metrics, loaded.settings) == (model.metrics, model.settings)
    assert loaded.equations() == model.equations()
    assert loaded.backbone(2).equals(model.backbone(2))
    assert torch.load(saved, weights_only=True)["format_version"] == FORMAT_VERSION


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_the_files_of_every_format_version_still_work(version):
    spline, record = foliations.load(STORED / f"spline_{version}.pt"), exact.record((0.7, 0.5), 9)
    assert spline.predict(record[:64], len(record)) == pytest.approx(record, abs=3e-3)
    assert spline.mode_shape(2) == pytest.approx(exact.SHAPES[1], abs=5e-3)
    forced, (record, phase) = (
        foliations.load(STORED / f"forced_{version}.pt"),
        exact.forced((0.6, 0), 9),
    )
    assert forced.predict(record[:64], len(record), phase=phase[0]) == pytest.approx(
        record, abs=3e-3
    )
    assert forced.backbone().frequency_hz[0] == pytest.approx(5, rel=1e-3)


@pytest.mark.parametrize("version", range(2, FORMAT_VERSION + 1))
def test_the_joint_models_of_every_format_version_still_work(version):
    model, record = foliations.load(STORED / f"joint_{version}.pt"), exact.record((0.7, 0.5), 9)
    assert model.predict(record[:64], len(record)) == pytest.approx(record, abs=3e-3)
    assert model.decode(model.encode(record)) == pytest.approx(record, abs=3e-3)
    assert model.mode_shape(2) == pytest.approx(exact.SHAPES[1], abs=5e-3)
    trusted = model.backbone(1, channel="tip").query("trusted == 1")
    hertz = (exact.OMEGA[0] + exact.BEND[0] * trusted.amplitude**2) / (2 * np.pi)
    assert len(hertz) > 100 and np.allclose(trusted.frequency_hz, hertz, rtol=1e-4)
    assert hertz.between(trusted.frequency_hz_low, trusted.frequency_hz_high).all()


def with_one_number_changed(contents):
    place = contents.index(exact.autonomous_run()[0]._curves[0].fitted.amplitude.tobytes()) + 100
    return contents[:place] + bytes([contents[place] ^ 1]) + contents[place + 1 :]


@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda whole: whole[:-200],
        lambda _: b"time,x\n0,1\n",
        with_one_number_changed,
    ],
)
def test_a_damaged_file_is_refused(saved, tmp_path, damage):
    (tmp_path / "model.pt").write_bytes(damage(saved.read_bytes()))
    with pytest.raises(FoliationsError, match=r"model\.pt is damaged"):
        foliations.load(tmp_path)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"format_version": FORMAT_VERSION + 1}, f"version {FORMAT_VERSION + 1}.*Upgrade"),
        ({"format": "weights"}, "not a model"),
        ({"model": {}}, "not a model"),
        ({"model": Path()}, "not a model"),
    ],
)
def test_a_newer_or_foreign_file_is_refused(saved, tmp_path, changes, message):
    torch.save(torch.load(saved, weights_only=True) | changes, tmp_path / "other.pt")
    with pytest.raises(FoliationsError, match=message):
        foliations.load(tmp_path / "other.pt")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(FoliationsError, match="no model at"):
        foliations.load(tmp_path)
