import os
import signal

import closed_form as exact
import numpy as np
import pandas as pd
import pytest
import torch
from hydra.core.global_hydra import GlobalHydra

import foliations
from foliations import FoliationsError, FoliationsWarning

LINEAR = {"conjugate_map": "linear"}
each_path = pytest.mark.parametrize(
    "path", [exact.JOINT, {"conjugate_map": "spline"}], ids=["joint", "separate"]
)


def process_state():
    return (
        os.getcwd(),
        torch.get_num_threads(),
        torch.get_default_dtype(),
        torch.get_rng_state().tolist(),
        np.random.get_state()[1].tolist(),
        [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)],
        GlobalHydra.instance().is_initialized(),
    )


@each_path
def test_fit_repeats_itself_and_leaves_no_trace(path, tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    records, before = exact.records(), process_state()
    first, second = (exact.quietly(records, **path) for _ in range(2))
    assert process_state() == before
    assert not list(tmp_path.iterdir())
    assert capfd.readouterr() == ("", "")
    assert np.array_equal(records, exact.records())
    assert first.backbone(2).equals(second.backbone(2))
    assert np.array_equal(first.predict(records[0][:64], 99), second.predict(records[0][:64], 99))


def test_data_frames_are_matched_by_their_column_names():
    frames = [pd.DataFrame(record, columns=["tip (mm)", "root"]) for record in exact.records()]
    frames[1] = frames[1][["root", "tip (mm)"]]
    model = exact.quietly(frames, **exact.JOINT)
    assert (model.channels, model.units) == (("tip", "root"), ("mm", ""))
    assert model.mode_shape(1) == pytest.approx(exact.SHAPES[0], abs=0.01)
    assert np.array_equal(
        model.predict(frames[1][:64], 9), model.predict(exact.records()[1][:64], 9)
    )


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (
            {"training": {"max_steps": 1, "threads": 1}, "conjugate_map": "spline"},
            "training.max_steps",
        ),
        (exact.JOINT | {"modes": 3}, "show only 2"),
    ],
    ids=["separate", "joint"],
)
def test_the_warnings_of_a_fit_reach_the_caller(settings, message):
    with pytest.warns(FoliationsWarning, match=message) as caught:
        model = foliations.fit(exact.records()[0], exact.DT, **exact.QUICK | settings)
    assert [str(each.message) for each in caught] == model.metrics["warnings"]
    assert {each.filename for each in caught} == {__file__}


def test_a_finished_folder_is_not_written_over():
    folder = exact.autonomous_run()[1]
    before = (folder / "model.pt").read_bytes()
    with pytest.raises(FoliationsError, match="overwrite"):
        exact.quietly(exact.records(), output_dir=folder, **LINEAR)
    assert (folder / "model.pt").read_bytes() == before


@pytest.mark.parametrize(
    ("records", "settings", "message"),
    [
        (exact.records(), {}, "dt"),
        (exact.records(), {"dt": 0.01, "dealy": 3}, "delay"),
        (exact.records(), {"dt": 0.01, "path": "hits"}, "arrays"),
        (exact.records(), {"dt": 0.01, "names": ["x"]}, "names"),
        ([exact.records()[0].T], {"dt": 0.01}, r"\(samples, channels\)"),
        ([], {"dt": 0.01}, "list of arrays"),
        ("hits.csv", {"dt": 0.01}, "arrays"),
    ],
)
def test_a_mistake_is_named(records, settings, message):
    with pytest.raises(FoliationsError, match=message):
        foliations.fit(records, **settings)
