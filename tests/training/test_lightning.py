"""The user's own callbacks, loggers, batches and Trainer."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from training.runs import ERRORS, STOPPING, own_trainer

from foliations.cli.main import main
from foliations.pipeline import run
from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError
from foliations.training.checkpoints import SafeCheckpoints
from foliations.training.datamodule import DecayDataModule
from foliations.training.module import FoliationModule

SMALL = {"system": "shaw_pierre", "orders": "cubic", "system.train": 4, "system.samples": 200}
SMALL |= {"training.segments": 60, "backbone.equations": False, "training.threads": 1}


def test_a_csv_logger_and_early_stopping_from_the_command_line(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("foliations.report.outputs.write_outputs", write_metrics)
    stopping = ",".join(f"{key}:{value}" for key, value in STOPPING.items())
    words = [f"{key}={value}" for key, value in SMALL.items()]
    words += ["output_dir=run", f"trainer.callbacks=[{{{stopping}}}]"]
    words += ["trainer.loggers=[{_target_:lightning.pytorch.loggers.CSVLogger,save_dir:logs}]"]
    assert main(words) == 0

    metrics = json.loads(Path("run/metrics.json").read_text())
    assert (metrics["modes"][0]["status"], metrics["modes"][0]["steps"]) == ("stopped", 3)
    assert any("callback stopped the fit of mode 1 at step 3" in w for w in metrics["warnings"])
    table = pd.read_csv("logs/lightning_logs/version_0/metrics.csv").groupby("step").first()
    events = EventAccumulator("run/tensorboard").Reload()
    names = [*ERRORS, "solver_damping", "segment_length"]
    tags = {f"mode_{mode}/{name}" for mode in (1, 2) for name in names}
    assert set(events.Tags()["scalars"]) == set(table) == tags
    for tag in "mode_1/train_loss", "mode_1/validation_loss":
        assert [scalar.step for scalar in events.Scalars(tag)] == [1, 2, 3]
        values = [scalar.value for scalar in events.Scalars(tag)]
        np.testing.assert_allclose(table[tag].dropna(), values, rtol=1e-6)


def write_metrics(result, folder):
    (folder / "metrics.json").write_text(json.dumps(result.metrics))


def test_a_run_with_callbacks_resumes_and_a_stopped_fit_stays_stopped(tmp_path, monkeypatch):
    keeping = {"_target_": "lightning.pytorch.callbacks.ModelCheckpoint", "monitor": "train_loss"}
    settings, copies = from_keywords(**SMALL, callbacks=[STOPPING, keeping]), []
    save = SafeCheckpoints.save_checkpoint

    def saving(self, checkpoint, path, **_):
        save(self, checkpoint, path)
        if Path(path).name == "mode_1.ckpt":
            copies.append(shutil.copytree(tmp_path / "whole", tmp_path / str(len(copies))))

    with monkeypatch.context() as patch:
        patch.setattr(SafeCheckpoints, "save_checkpoint", saving)
        expected = run(settings, folder=tmp_path / "whole").trainings[0]
    assert any(tmp_path.glob("whole/checkpoints/epoch=*.ckpt"))
    for folder in copies[1:]:
        resumed = run(settings, folder=folder).trainings[0]
        assert (resumed.status, resumed.history) == ("stopped", expected.history)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"callbacks": [{"monitor": "train_loss"}]}, r"callbacks\.0 needs a _target_"),
        ({"callbacks": [{"_target_": "lightning.Nothing"}]}, r"callbacks\.0 cannot make"),
        ({"callbacks": [STOPPING | {"patiense": 1}]}, "patiense"),
        ({"loggers": [STOPPING]}, r"loggers\.0 must be a Lightning Logger"),
        ({"callbacks": [STOPPING | {"monitor": "val_loss"}]}, "Choose among .*validation_loss"),
    ],
)
def test_a_mistake_in_a_lightning_object_is_named(given, message):
    with pytest.raises(FoliationsError, match=message):
        run(from_keywords(**SMALL, **given))


def test_the_users_own_trainer_gives_the_fit_of_a_run():
    data = DecayDataModule(from_keywords(**SMALL))
    module, trainer = FoliationModule.for_mode(data, 1), own_trainer(max_epochs=100)
    trainer.fit(module, data)
    expected = run(data.settings).reduced.foliations[0].encoder.coefficients
    np.testing.assert_allclose(module.foliation.encoder.coefficients, expected, atol=1e-9)
    assert trainer.test(module, data, verbose=False)[0]["mode_1/test_error_mean"] < 0.05


def test_the_training_step_fits_the_batch_that_it_is_given():
    class OneRecord(DecayDataModule):
        def batch(self, role):
            whole = super().batch(role)
            return whole.take(whole.spans[:1])

    data = OneRecord(from_keywords(**SMALL, **{"system.validation": 0}))
    module = FoliationModule.for_mode(data, 1)
    own_trainer(max_epochs=8).fit(module, data)
    train = data.prepared.train
    errors = [module.foliation.compare(train.take([s]).segmented(60)).score for s in train.spans]
    assert 3 * errors[0] < min(errors[1:])


def test_setup_simulates_and_decomposes_only_for_separate_foliations(monkeypatch):
    monkeypatch.setattr("foliations.training.datamodule.prepare", lambda *_: 1 / 0)
    data = DecayDataModule(from_keywords(**SMALL), joint=True)
    data.setup("fit")
    assert [len(batch) for batch in data.train_dataloader()] == [4]
    with pytest.raises(ZeroDivisionError):
        DecayDataModule(data.settings, data.recordings).setup("fit")


def test_the_manuals_example_of_an_own_trainer_runs(tmp_path, monkeypatch):
    page = (Path(__file__).parents[2] / "docs/lightning.md").read_text(encoding="utf-8")
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(page.partition("```python")[2].partition("```")[0], names)
    assert names["module"].fit.progress.status in ("converged", "validation_stop")
    assert names["latent"].shape == (len(names["test"]), 2)
    losses = pd.read_csv("logs/lightning_logs/version_0/metrics.csv")["mode_1/validation_loss"]
    assert losses.dropna().iloc[-1] < losses.dropna().iloc[0]
