"""What release 0.1.0 left on its users' disks still opens, and their programs still run."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from released import make, program

import foliations
from foliations.cli.main import main
from foliations.pipeline import run
from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError
from foliations.training.checkpoints import fingerprint
from foliations.training.datamodule import DecayDataModule

FACTS = json.loads((make.HERE / "facts.json").read_text())


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(make.HERE, tmp_path / "copy"))


def change_identity(folder, **changes):
    path = folder / "checkpoints/mode_1.ckpt"
    checkpoint = torch.load(path, weights_only=True)
    checkpoint["identity"].update(changes)
    torch.save(checkpoint, path)
    return checkpoint


def test_an_interrupted_simulation_goes_on_to_the_same_end():
    settings, folder = from_keywords(**make.SIMULATED), Path("interrupted_simulated")
    # The last bits of a simulation, and so its digest, depend on the processor.
    digest = fingerprint(DecayDataModule(settings).prepared, settings)["data"]
    stored = change_identity(folder, data=digest)
    result = run(settings, folder=folder)
    assert result.trainings[0].history[:2] == stored["history"]
    assert not list(folder.glob("checkpoints/*.0.1.0"))
    assert make.curve_of(result) == pytest.approx(FACTS["simulated"], rel=1e-9)


def test_an_interrupted_run_on_recordings_begins_afresh_and_keeps_its_files():
    folder = Path("interrupted_recorded")
    before = (folder / "checkpoints/mode_1.ckpt").read_bytes()
    result = run(from_keywords(**make.RECORDED), folder=folder)
    assert result.settings.training.joint
    assert sum("began afresh" in remark for remark in result.metrics["remarks"]) == 1
    assert (folder / "checkpoints/mode_1.0.1.0").read_bytes() == before
    assert make.curve_of(result) == pytest.approx(FACTS["recorded"], rel=2e-3)


def test_an_interrupted_run_on_recordings_finishes_with_separate_foliations():
    result = run(from_keywords(**make.RECORDED, joint=False), folder=Path("interrupted_recorded"))
    assert make.curve_of(result) == pytest.approx(FACTS["recorded"], rel=2e-3)


def test_a_checkpoint_of_records_prepared_otherwise_is_set_aside():
    folder = Path("interrupted_simulated")
    change_identity(folder, coordinates=torch.zeros(16, 3))
    with pytest.raises(FoliationsError, match="other settings"):
        run(from_keywords(**make.SIMULATED, max_steps=9), folder=folder)
    result = run(from_keywords(**make.SIMULATED), folder=folder)
    assert any("began afresh" in remark for remark in result.notes.remarks)
    assert (folder / "checkpoints/mode_1.0.1.0").is_file()
    assert make.curve_of(result) == pytest.approx(FACTS["simulated"], rel=1e-9)


def test_a_finished_runs_model_answers_as_it_did():
    for name, values in program.answers(foliations.load("finished")).items():
        np.testing.assert_allclose(values, FACTS["loaded"][name], 1e-6, 1e-8, err_msg=name)


def test_a_finished_run_predicts_and_is_repeated_with_all_its_files_columns_and_keys(capsys):
    assert main(["predict", "finished", "hits/hit_4.csv", "output_dir=predicted"]) == 0
    assert main(["--config", "finished", "output_dir=finished"]) == 2
    assert "already holds a finished run" in capsys.readouterr().err
    assert main(["--config", "finished", "output_dir=again"]) == 0

    assert {path.name for path in Path("again").iterdir()} >= set(FACTS["files"])
    before, now = (pd.read_csv(f"{name}/backbone.csv") for name in ("finished", "again"))
    assert list(now)[: before.shape[1]] == list(before)
    before, now = (json.loads(Path(n, "metrics.json").read_text()) for n in ("finished", "again"))
    assert now.keys() >= before.keys()
    for old, new in zip(before["modes"], now["modes"], strict=True):
        assert new.keys() >= old.keys()
        assert new["frequency_hz"] == pytest.approx(old["frequency_hz"], rel=2e-3)


def test_a_program_gets_the_same_answers_within_the_accuracy_of_a_fit():
    # That release's decode missed the record by up to 0.035, so the record itself is the standard.
    record = program.read_records()[3][20:320:37].ravel()
    expected = FACTS["fitted"] | {"decoded": record}
    expected["first_mode"] = record - expected["second_mode"]
    for name, values in program.answers(program.fitted()).items():
        relative = 2e-3 if name.endswith(("hz", "dt")) else 0.1 if "damping" in name else 0
        absolute = 0 if relative else 0.02  # of a signal that reaches 0.7
        np.testing.assert_allclose(values, expected[name], relative, absolute, err_msg=name)
