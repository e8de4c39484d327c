import base64
import io
import json

import closed_form as exact
import numpy as np
import pytest
import yaml
from pages import Page, result_of, written
from PIL import Image
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.plugins.hparams.metadata import parse_session_start_info_plugin_data

from foliations.report.figures import gallery as figures
from foliations.report.outputs import write_outputs
from foliations.report.summary import summary
from foliations.settings import from_plain, to_plain


def test_a_run_writes_its_files():
    model, folder = exact.autonomous_run()
    assert json.loads((folder / "metrics.json").read_text()) == model.metrics
    config = yaml.safe_load((folder / "config.yaml").read_text())
    assert to_plain(from_plain(config)) == model.settings
    assert config["data"]["delay"] and config["foliations"]
    assert (folder / "model.txt").read_text() == model.equations() + "\n"
    kinds = "result", "prediction", "manifold"
    expected = {"spectrum", "shapes", *(f"mode_{mode}_{kind}" for mode in (1, 2) for kind in kinds)}
    assert {path.stem for path in (folder / "figures").iterdir()} == expected
    files = [path for path in folder.rglob("*") if path.is_file() and path.name != ".lock"]
    assert max(p.stat().st_mtime_ns for p in files) == (folder / "metrics.json").stat().st_mtime_ns


def test_the_page_is_self_contained_and_in_order():
    page = Page(exact.autonomous_run()[1])
    sections = ["modes", "backbones", "spectrum", "shapes", "errors", "prediction", "manifolds"]
    assert page.values("id") == [*sections, "model", "settings"]
    assert set(page.values("href")) == {"data:,", *(f"#{name}" for name in page.values("id"))}
    assert "script" not in dict(page.tags)
    assert len(page.values("src")) == 11
    for source in page.values("src"):
        png = base64.b64decode(source.removeprefix("data:image/png;base64,"), validate=True)
        assert np.asarray(Image.open(io.BytesIO(png)).convert("L")).std() > 5
    assert "tip (mm)" in page.text and "data.delay" in page.text


def test_tensorboard_reads_the_curves_the_figures_and_the_hyperparameters():
    model, folder = exact.autonomous_run()
    events = EventAccumulator(str(folder / "tensorboard")).Reload()
    for mode in model.metrics["modes"]:
        for name in "train_loss", "test_loss", "test_error_max", "solver_damping":
            steps = [event.step for event in events.Scalars(f"{mode['name']}/{name}")]
            assert steps == list(range(1, mode["steps"] + 1))
        for name in "train_error_mean", "test_error_mean":
            last = events.Scalars(f"{mode['name']}/{name}")[-1].value
            assert last == pytest.approx(mode[name], rel=1e-2)
        (final,) = events.Scalars(f"final_mode_{mode['mode']}/frequency_hz")
        assert final.value == pytest.approx(mode["frequency_hz"])
    assert events.Scalars("final/test_nmte")[0].value == pytest.approx(model.metrics["test_nmte"])
    for path in (folder / "figures").iterdir():
        assert events.Images(f"figures/{path.stem}")[0].encoded_image_string == path.read_bytes()
    (content,) = events.PluginTagToContent("hparams").values()
    hyperparameters = parse_session_start_info_plugin_data(content).hparams
    assert hyperparameters["conjugate_map.kind"].string_value == "spline"
    assert hyperparameters["data.delay"].number_value == model.settings["data"]["delay"]


def test_channel_names_stay_text(tmp_path):
    names = [*exact.AWKWARD_NAMES, "</pre>{{ 7*7 }} 加速度 \x1b[31m"]
    mixing = np.array([[1, 0, 1, 2], [0, 1, 1, -1]])
    noise = exact.NOISE * np.random.default_rng(1).standard_normal((exact.SAMPLES, 4))
    record = exact.record((0.8, 0)) @ mixing + noise
    result = result_of([record], names, conjugate_map="spline", channel=names[1])
    result.notes.warn(f"Channel {names[3]} is doubtful.")
    assert "mode_1_prediction" in written(result, tmp_path)
    page = Page(tmp_path)
    assert f"Channels: {', '.join(names)}." in page.text
    assert "b" not in [tag for tag, _ in page.tags[: page.tags.index(("nav", {}))]]
    assert all(name in (tmp_path / "model.txt").read_text(encoding="utf-8") for name in names)
    text = summary(result, tmp_path)
    assert "\x1b" not in text and names[1] in text


def test_foliations_without_a_backbone_are_reported(tmp_path):
    result = result_of(exact.records(), foliations=[{"modes": [1, 2], "map": "linear"}])
    assert written(result, tmp_path) == {"spectrum", "foliation_1_result", "foliation_1_prediction"}
    assert (tmp_path / "backbone.csv").read_text().count("\n") == 1
    assert "no backbone" in Page(tmp_path).text and "no backbone" in summary(result, tmp_path)
    assert (tmp_path / "model.txt").read_text().count("Linear mode") == 2


@pytest.fixture(scope="module")
def one_channel():
    records = [exact.record((start, 0), seed)[:, 0] for seed, start in enumerate([0.9, 0.8, 0.7])]
    return result_of(records, conjugate_map="spline", test=[3])


def test_the_summary_leads_with_the_modes_and_ends_with_the_folder(one_channel, tmp_path):
    lines = summary(one_channel, tmp_path).splitlines()
    row = lines[1].split()
    top = (exact.OMEGA[0] + exact.BEND[0] * float(row[9]) ** 2) / (2 * np.pi)
    assert float(row[1]) == pytest.approx(one_channel.metrics["modes"][0]["frequency_hz"], rel=1e-4)
    assert float(row[3]) == pytest.approx(top, rel=5e-3)
    text = " ".join(" ".join(lines).split())
    assert not any(choice.reason in text for choice in one_channel.notes.choices)
    assert "NMTE" in text and str(tmp_path / "report.html") in text


def test_a_fault_in_a_figure_loses_no_result(tmp_path, monkeypatch):
    monkeypatch.setattr(figures, "draw_spectrum", lambda *_: 1 / 0)
    write_outputs(result_of([exact.record((0.8, 0))], conjugate_map="linear"), tmp_path)
    assert "ZeroDivision" in json.loads((tmp_path / "metrics.json").read_text())["warnings"][-1]
    assert (tmp_path / "model.pt").exists() and (tmp_path / "backbone.csv").exists()


@pytest.mark.slow
@pytest.mark.parametrize("fit", [exact.forced_model, exact.parametric_model])
def test_forced_and_parametric_runs_are_reported(fit, tmp_path):
    fit(output_dir=tmp_path, validation=2)
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload()
    assert events.Scalars("mode_1/validation_error_mean")[-1].value < 0.05
    assert len(Page(tmp_path).values("src")) == 6


@pytest.mark.slow
def test_a_null_map_has_errors_but_no_prediction(tmp_path):
    chosen = [{"modes": [1], "map": "spline"}, {"modes": [2], "map": "null"}]
    names = written(result_of(exact.records(), foliations=chosen), tmp_path)
    assert {name for name in names if name.startswith("foliation")} == {"foliation_2_result"}
    assert "null map" in (tmp_path / "model.txt").read_text()


@pytest.mark.slow
def test_the_page_stays_small_for_a_long_record(tmp_path):
    time = exact.DT * np.arange(300_000)
    noise = 1e-3 * np.random.default_rng(0).standard_normal(len(time))
    result = result_of([np.exp(-1e-3 * time) * np.cos(30 * time) + noise], conjugate_map="linear")
    written(result, tmp_path)
    assert (tmp_path / "report.html").stat().st_size < 300_000
