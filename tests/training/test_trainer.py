"""Resuming, signals and what a fit prints."""

import os
import random
import shutil
import signal
import sys
from copy import deepcopy

import numpy as np
import pytest
import torch
from hits import write_hits
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from training.runs import after_each_save, run_and_copy

from foliations.pipeline import run
from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError, Interrupted
from foliations.training import datamodule
from foliations.training.checkpoints import FORMAT_VERSION
from foliations.training.model_choice import Selector


def simulated(system="shaw_pierre", **changes):
    small = {"system.train": 4, "samples": 200, "segments": 60, "backbone.equations": False}
    return from_keywords(**{"system": system, "orders": "cubic", "threads": 1} | small | changes)


def assert_same(result, expected):
    assert result.settings == expected.settings
    assert result.notes == expected.notes
    assert result.score == pytest.approx(expected.score, rel=1e-9)
    for training, other in zip(result.trainings, expected.trainings, strict=True):
        assert (training.status, len(training.history)) == (other.status, len(other.history))
    assert expected.curves
    for own, other in zip(result.curves, expected.curves, strict=True):
        for name in "amplitude", "frequency_rad_s", "damping_ratio":
            np.testing.assert_allclose(getattr(own.fitted, name), getattr(other.fitted, name), 1e-9)


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    return run_and_copy(simulated(), tmp_path_factory.mktemp("run"))


@pytest.fixture
def begun(whole, tmp_path):
    """The folder of a run that was killed after two steps."""
    return shutil.copytree(whole[1][1], tmp_path / "begun")


def logged_steps(folder, tag):
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    return [scalar.step for scalar in events.Scalars(tag)]


def test_a_resumed_run_ends_alike_with_whole_curves(whole, tmp_path):
    expected, copies = whole
    folder = shutil.copytree(random.Random(0).choice(copies[:3]), tmp_path / "$HOME [1]")
    assert_same(run(simulated(), folder=folder), expected)
    steps = len(expected.trainings[0].history)
    assert logged_steps(folder, "mode_1/train_loss") == list(range(1, steps + 1))


def test_finished_foliations_are_neither_chosen_nor_fitted_again(whole, tmp_path, monkeypatch):
    expected, copies = whole
    folder = shutil.copytree(copies[-1], tmp_path / "run")
    monkeypatch.setattr(Selector, "choose", None)
    monkeypatch.setattr("foliations.solver.fit.Fit.advance", None)
    assert_same(run(simulated(), folder=folder), expected)


CASES = {
    "polynomial": simulated,
    "low rank, forced": lambda: simulated("shaw_pierre_forced", nodes=3, rank=3, max_steps=8),
    "parametric": lambda: simulated("shaw_pierre_parametric", degree=1, max_steps=8),
    "automatic": lambda: from_keywords(path="hits", test=[4], threads=1, joint=False),
}


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_a_run_resumes_exactly_from_any_step(case, tmp_path, monkeypatch):
    monkeypatch.chdir(write_hits(tmp_path / "hits").parent)
    settings = CASES[case]()
    expected, copies = run_and_copy(settings, tmp_path)
    assert len(copies) == sum(len(training.history) for training in expected.trainings)
    for folder in copies if case == "polynomial" else random.Random(0).sample(copies, 3):
        assert_same(run(settings, folder=folder), expected)


@pytest.mark.skipif(os.name == "nt", reason="os.kill ends a process outright")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_raises_and_leaves_the_handlers_as_they_were(number, tmp_path, monkeypatch):
    after_each_save(monkeypatch, lambda: os.kill(os.getpid(), number))
    handler = signal.default_int_handler if number == signal.SIGINT else signal.SIG_DFL
    before = signal.signal(number, handler)  # a background job starts with Ctrl-C ignored
    try:
        with pytest.raises(Interrupted) as caught:
            run(simulated(), folder=tmp_path)
        assert (caught.value.signal, signal.getsignal(number)) == (number, handler)
    finally:
        signal.signal(number, before)
    assert len(torch.load(tmp_path / "checkpoints/mode_1.ckpt", weights_only=True)["history"]) == 1


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"orders.map": 5}, r"other settings \(orders.map was 3\)"),
        ({"knots": 8}, "conjugate_map.knots was left open"),
        ({"foliations.1.map": "null"}, "foliations.1.map was linear"),
        ({"foliations": [{"modes": [1]}]}, "the list of foliations"),
    ],
)
def test_a_checkpoint_from_other_settings_is_refused_and_kept(begun, changes, message):
    before = (begun / "checkpoints/mode_1.ckpt").read_bytes()
    with pytest.raises(FoliationsError, match=message):
        run(simulated(**changes), folder=begun)
    assert (begun / "checkpoints/mode_1.ckpt").read_bytes() == before


def test_a_checkpoint_from_other_data_is_refused(whole, begun):
    recordings = deepcopy(whole[0].prepared.recordings)
    recordings.records[0].values[50, 0] += 1e-12
    with pytest.raises(FoliationsError, match="comes from other data"):
        run(simulated(), folder=begun, recordings=recordings)


def test_a_checkpoint_in_other_coordinates_is_refused(begun, monkeypatch):
    prepare = datamodule.prepare

    def with_another_sign(*arguments):
        prepared = prepare(*arguments)
        prepared.train.x[:, 2:] *= -1
        return prepared

    monkeypatch.setattr(datamodule, "prepare", with_another_sign)
    with pytest.raises(FoliationsError, match="other modal coordinates"):
        run(simulated(), folder=begun)


def test_what_does_not_decide_the_fit_may_change(whole, begun, capsys):
    result = run(simulated(threads=2, memory_gb=3, channel=1), folder=begun, progress=True)
    assert result.score == pytest.approx(whole[0].score, rel=1e-9)
    assert capsys.readouterr() == ("Resuming mode 1 (1 of 2)\nFitting mode 2 (2 of 2)\n", "")


@pytest.mark.parametrize(("step", "age"), [(1, "a newer"), (-FORMAT_VERSION, "an older")])
def test_a_checkpoint_of_another_format_is_refused(begun, step, age):
    path = begun / "checkpoints/mode_1.ckpt"
    torch.save({"identity": {"format_version": FORMAT_VERSION + step}}, path)
    with pytest.raises(FoliationsError, match=f"{age} release"):
        run(simulated(), folder=begun)


@pytest.mark.parametrize("damage", ["empty", "truncated", "one bit", "foreign", "not plain"])
def test_a_damaged_checkpoint_is_named(begun, damage):
    path = begun / "checkpoints/mode_1.ckpt"
    content, checkpoint = bytearray(path.read_bytes()), torch.load(path, weights_only=True)
    if damage == "one bit":
        weights = max(checkpoint["state_dict"].values(), key=torch.numel)
        content[content.index(weights.numpy().tobytes())] ^= 1
        path.write_bytes(content)
    elif damage == "foreign":
        torch.save({"state_dict": {}}, path)
    elif damage == "not plain":
        torch.save(checkpoint | {"object": random.Random()}, path)
    else:
        path.write_bytes(content[: len(content) // 2 if damage == "truncated" else 0])
    with pytest.raises(FoliationsError, match=r"mode_1\.ckpt is damaged"):
        run(simulated(), folder=begun)


def test_a_terminal_gets_a_bar_that_is_wiped(begun, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    run(simulated(), folder=begun, progress=True)
    out, err = capsys.readouterr()
    assert "Fitting mode 2 |██████████          | 1/2" in err
    assert "step 3, error" in err
    assert (out, "\n" in err, err.split("\r")[-2].strip()) == ("", False, "")
