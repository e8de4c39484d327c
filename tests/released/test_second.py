"""What the second release left on its users' disks still opens, and means what it meant."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from released import make, make_second, program

import foliations
from foliations.pipeline import run
from foliations.settings import from_keywords, from_plain
from foliations.settings.groups import read_yaml
from foliations.training.checkpoints import fingerprint
from foliations.training.datamodule import DecayDataModule

FACTS = json.loads((make_second.HERE / "facts.json").read_text())


@pytest.fixture(autouse=True)
def in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(make_second.HERE, tmp_path / "copy"))
    shutil.copytree(make.HERE / "hits", "hits")


def test_a_model_without_an_encoder_answers_and_encodes_as_it_did():
    model = foliations.load("joint")
    for name, values in program.answers(model).items():
        np.testing.assert_allclose(values, FACTS["loaded"][name], 1e-5, 1e-6, err_msg=name)
    encoded = model.encode(program.read_records()[3][20:])[::97]
    np.testing.assert_allclose(encoded, FACTS["encoded"], atol=1e-6)


@pytest.mark.parametrize("name", ["joint", "encoder"])
def test_a_config_repeats_the_fit_that_it_ran(name):
    result = run(from_plain(read_yaml(Path(name, "config.yaml"))))
    assert result.settings.training.joint == (name == "joint")
    assert make.curve_of(result) == pytest.approx(FACTS[name], rel=2e-3)
    assert result.metrics.keys() >= json.loads(Path(name, "metrics.json").read_text()).keys()


@pytest.mark.parametrize("name", ["joint", "simulated"])
def test_an_interrupted_run_goes_on(name):
    settings, folder = from_keywords(**make_second.RUNS[name]), Path(f"interrupted_{name}")
    (path,) = folder.glob("checkpoints/*.ckpt")
    stored, data = torch.load(path, weights_only=True), DecayDataModule(settings)
    # The last bits of the records, and so their digest, depend on the processor.
    stored["identity"]["data"] = fingerprint(data.recordings, settings)["data"]
    torch.save(stored, path)
    result = run(settings, folder=folder)
    assert torch.load(path, weights_only=True)["history"][:1] == stored["history"]
    assert not list(folder.glob("checkpoints/*.format2"))
    assert make.curve_of(result) == pytest.approx(FACTS[name], rel=1e-6)
    assert ("encoder" in result.metrics) == (name == "joint")


def test_a_run_that_an_encoder_had_sent_to_separate_foliations_finishes_with_them():
    result = run(from_keywords(**make_second.RUNS["encoder"]), folder=Path("interrupted_encoder"))
    assert result.settings.training.joint is False
    assert make.curve_of(result) == pytest.approx(FACTS["encoder"], rel=2e-3)
