from dataclasses import replace

import closed_form as exact
import numpy as np
import pandas as pd
import pytest

from foliations.cli.main import main

pytestmark = pytest.mark.slow

RECORD = exact.records()[3]
TIME = exact.DT * np.arange(exact.SAMPLES)


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(name, columns, time=TIME):
    pd.DataFrame({"time": time} | columns).to_csv(name, index=False)


def predict(*words, model=None):
    return main(["predict", str(model or exact.joint_run()[1]), *words, "output_dir=out"])


def table(name="prediction_1_new"):
    return pd.read_csv(f"out/{name}.csv")


@pytest.mark.parametrize("run", [exact.joint_run, exact.autonomous_run], ids=["joint", "separate"])
def test_it_gives_what_the_model_predicts_whatever_the_order_of_the_columns(run, tmp_path, capsys):
    model, folder = run()
    write(
        "new.csv", {"root": RECORD[:, 1], "spare": TIME % 0.3, "tip (mm)": RECORD[:, 0]}, TIME + 2
    )
    assert predict("new.csv", model=folder) == 0
    found, expected = table(), model.predict(RECORD[:64], len(RECORD))
    assert found["time (s)"].to_numpy() == pytest.approx(TIME + 2)
    assert found[["tip (mm)", "root (mm)"]].to_numpy() == pytest.approx(expected, abs=1e-9)
    assert found["tip measured (mm)"].to_numpy() == pytest.approx(RECORD[:, 0])
    assert found["tip error (mm)"].to_numpy() == pytest.approx((expected - RECORD)[:, 0], abs=1e-9)
    assert table("errors").nmte[0] == pytest.approx(model.metrics["test_nmte"], rel=1e-4)
    assert (tmp_path / "out/prediction_1_new.png").read_bytes().startswith(b"\x89PNG")
    assert "new.csv" in capsys.readouterr().out

    before = (tmp_path / "out/prediction_1_new.csv").read_bytes()
    assert predict("new.csv", "--steps", "9") == 2
    assert "overwrite=true" in capsys.readouterr().err
    assert (tmp_path / "out/prediction_1_new.csv").read_bytes() == before


def test_one_mode_can_run_on_beyond_a_record_in_other_names_and_units():
    metres = (exact.REST + exact.motion((0.7, 0.5)))[:200] / 1000
    write("new.csv", {"a (m)": metres[:, 0], "b (m)": metres[:, 1]}, TIME[:200])
    options = "data.channels=[a,b]", "data.scale=1000", "--mode", "2", "--steps", "500"
    assert predict("new.csv", *options, "--given", "30") == 0
    alone = exact.REST + exact.motion((0, 0.5))
    assert table().iloc[:, 1:3].to_numpy() == pytest.approx(alone, abs=3e-3)
    assert table()["tip measured (mm)"].count() == 200


def test_a_forced_model_reads_the_phase_and_names_stay_text(capsys):

    replace(exact.forced_model(), channels=("=1+1", "<b>x</b>")).save("forced.pt")
    record, phase = exact.forced((1.2, 0), seed=9)
    write("=new.csv", {"=1+1": record[:, 0], "<b>x</b>": record[:, 1], "angle": phase})
    assert predict("=new.csv", model="forced.pt") == 2
    assert "data.phase" in capsys.readouterr().err
    assert predict("=new.csv", "data.phase=angle", model="forced.pt") == 0
    assert "extrapolation" in capsys.readouterr().out
    assert list(table().columns[1:4]) == ["'=1+1", "<b>x</b>", "'=1+1 measured"]
    assert table("errors").name[0] == "'=new.csv"
    assert table("errors").nmte[0] < 0.02


@pytest.mark.parametrize("joint", [True, False], ids=["joint", "separate"])
def test_a_parametric_model_takes_a_value_and_unnamed_channels_go_by_position(joint):
    exact.parametric_model(joint).save("model.pt")
    record = exact.record((0.6, 0), seed=9, stiffer=1.01)
    write("new.csv", {"a": record[:, 0], "b": record[:, 1]})
    assert predict("new.csv", "data.parameter=[1.01]", model=".") == 0
    assert table("errors").nmte[0] < 0.005


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["absent.csv"], "absent.csv"),
        (["data.dt=0.01"], "name the recordings"),
        (["new.csv", "data.delay=3"], "data.delay"),
        (["new.csv", "data.start=[1"], "data.start"),
        (["new.csv", "--given", "0"], "--given"),
        (["new.csv", "--mode", "3"], "no mode 3"),
        (["new.csv", "data.channels=tip"], "the model has tip, root"),
        (["new.csv", "data.forcing_hz=2"], "takes 0 phase"),
        (["inches.csv"], "data.scale"),
        (["other.csv"], "data.channels"),
    ],
)
def test_a_mistake_exits_2_and_writes_nothing(words, message, capsys, tmp_path):
    for name, columns in {"new": "tip root", "inches": "tip(in) root", "other": "a b"}.items():
        write(f"{name}.csv", dict(zip(columns.split(), RECORD.T, strict=True)))
    assert predict(*words) == 2
    error = capsys.readouterr().err
    assert error.startswith("error:") and message in error
    assert not (tmp_path / "out").exists()
