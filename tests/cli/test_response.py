from dataclasses import replace

import closed_form as exact
import numpy as np
import pandas as pd
import pytest

from foliations.cli.main import main


@pytest.fixture
def model(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    model = exact.autonomous_run()[0]
    model.save("model.pt")
    return model


def respond(*words):
    return main(["response", "model.pt", *words, "output_dir=out"])


def test_it_writes_the_model_s_curves_and_keeps_earlier_ones(model, tmp_path, capsys):
    words = "--gain", "2", "--mode", "2", "--channel", "2", "--level", "30", "10"
    assert respond(*words) == 0
    table = pd.read_csv("out/response.csv")
    assert table["level"].unique().tolist() == [10, 30] and set(table["mode"]) == {2}
    expected = model.response(30, gain=2, mode=2, channel="root")
    found = table[table["level"] == 30][expected.columns]
    np.testing.assert_allclose(found.to_numpy(float), expected.to_numpy(float), atol=1e-12)
    assert (tmp_path / "out/response.png").stat().st_size > 10_000
    assert "amplitudes of displacement" in capsys.readouterr().out
    assert respond(*words) == 2
    assert "overwrite=true" in capsys.readouterr().err
    assert respond(*words, "overwrite=true") == 0


def test_points_give_the_mode_the_levels_and_the_gain(model, capsys):
    curves = [model.response(10, gain=2, mode=2), model.response(20, gain=2.5, mode=2)]
    points = pd.concat(
        curve.iloc[[400, 500, 600]].assign(level=level)
        for curve, level in zip(curves, (10, 20), strict=True)
    )
    points[["level", "frequency_hz", "amplitude"]].to_csv("p.csv", sep=";", decimal=",")
    assert respond("--points", "p.csv", "--calibrate-on", "10") == 0
    assert "Gain 2, from 3 of the 6 points" in capsys.readouterr().out
    peaks = pd.read_csv("out/response.csv").groupby(["mode", "level"])["amplitude"].max()
    assert peaks[2, 10] == pytest.approx(curves[0]["amplitude"].max(), rel=1e-3)
    assert peaks[2, 20] == pytest.approx(2 * peaks[2, 10], rel=0.01)


def test_the_hammer_s_gains_need_no_options(model, capsys):
    hit = {"record": 1, "channel": None, "amplitude": 0.1, "phase_rad": -1.57, "impulse": 1.0}
    modes = [entry | {"gain": 1.0, "hits": [hit]} for entry in model.metrics["modes"]]
    hammer = {"unit": r"$\N$", "records": [1], "elsewhere": [2]}
    replace(model, metrics=model.metrics | {"modes": modes, "hammer": hammer}).save("model.pt")
    assert respond() == 0
    assert "different points" in capsys.readouterr().out
    peaks = pd.read_csv("out/response.csv").groupby(["mode", "level"])["amplitude"].max()
    for entry in modes:
        shares = peaks[entry["mode"]].to_numpy() / entry["largest_amplitude"]
        assert shares == pytest.approx([0.25, 0.5, 0.95], rel=0.06)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ([], "there is no gain"),
        (["--gain", "1", "--level", "-1"], "level must be a positive number"),
        (["--gain", "1", "--mode", "0"], "no mode 0"),
        (["--points", "missing.csv"], "missing.csv"),
        (["--points", "model.pt"], "model.pt: "),
        (["--points", "p.csv", "--calibrate-on", "3"], "no points at level 3"),
        (["--calibrate-on", "3"], "Give --points too"),
        (["--gain", "1", "colour=red"], "colour=red"),
    ],
)
def test_a_mistake_is_named_and_leaves_nothing(model, tmp_path, capsys, words, message):
    (tmp_path / "p.csv").write_text("level (N),frequency_hz,amplitude\n1,5,0.1\n")
    assert respond(*words) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
