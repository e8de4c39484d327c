"""The summary, the page and the figures of joint fits."""

import json
import re
import sys
from dataclasses import replace

import closed_form as exact
import numpy as np
import pytest
from matplotlib.figure import Figure
from pages import LEAD, Page, hits, written
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import foliations
from foliations.cli.sweep.gather import gather
from foliations.report.facts import findings
from foliations.report.figures.envelopes import decay_along
from foliations.report.figures.frequencies.spectrogram import short_time_power
from foliations.report.subjects import band_pass_dots
from foliations.report.summary import summary


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("sweep") / "joint"
    place.mkdir()
    written(hits(), place)
    return place


def test_the_summary_leads_with_the_result_and_keeps_only_the_cuts(tmp_path):
    result = hits()
    lines = summary(result, tmp_path).splitlines()
    assert lines[0].startswith("Mode") and max(map(len, lines[:5])) <= 80
    _, first, _, last, band, *_, low, _, high = lines[1].split()
    for hertz, amplitude in (first, low), (last, high):
        true = (exact.OMEGA[0] + exact.BEND[0] * float(amplitude) ** 2) / (2 * np.pi)
        assert float(hertz) == pytest.approx(true, rel=1e-3)
    table = result.model.backbone(1).query("trusted == 1")
    half = (table.frequency_hz_high - table.frequency_hz_low).median() / 2
    assert float(band.removeprefix("±")) == pytest.approx(half, rel=0.05)
    text = "\n".join(lines)
    (start,) = re.findall(r"data.start = \[([\d.]+), 0, 0, 0\]", text)
    assert float(start) == pytest.approx(result.recordings.records[0].start)
    assert "data.modes" not in text


def test_the_outline_holds_what_was_cut():
    first, *others = hits().recordings.records
    (lead,) = first.cut
    assert lead.time[0] == 0 and lead.time[-1] == pytest.approx(first.start - exact.DT)
    assert np.abs(lead.high[: LEAD - 1] - exact.REST).max() < 6 * exact.NOISE
    assert not any(record.cut for record in others)


def test_the_released_files_and_tags_are_kept(folder):
    kinds = "result", "prediction", "manifold"
    names = {"spectrum", *(f"mode_{mode}_{kind}" for mode in (1, 2) for kind in kinds)}
    found = {path.stem for path in (folder / "figures").iterdir()}
    assert found - {"stability"} == names | {"records", "spectrogram", "shapes"}
    assert (folder / "model.txt").read_text() == hits().model.equations() + "\n"
    tags = EventAccumulator(str(folder / "tensorboard")).Reload().Tags()
    assert {f"figures/{name}" for name in names} <= set(tags["images"])
    assert {"final/test_nmte", "final_mode_2/frequency_hz"} <= set(tags["scalars"])


def test_the_page_is_self_contained_and_its_names_stay_text(folder):
    page = Page(folder)
    assert page.values("id")[:5] == ["modes", "backbones", "interactions", "records", "spectrum"]
    assert page.values("href") == ["data:,", *(f"#{name}" for name in page.values("id"))]
    assert all(source.startswith("data:image/png") for source in page.values("src"))
    assert "<b>tip</b> (mm)" in page.text and "script" not in dict(page.tags)
    assert all(choice.reason in page.text for choice in hits().notes.choices)


def test_a_sweep_gathers_runs_with_and_without_bands(folder):
    (other := folder.parent / "separate").mkdir()
    for name in "backbone.csv", "metrics.json":
        (other / name).write_bytes((exact.autonomous_run()[1] / name).read_bytes())
    assert ",,,," in (other / "backbone.csv").read_text()
    text = gather(folder.parent)
    assert "joint" in text and "separate" in text and "backbones.png" in text


@pytest.mark.parametrize("most_channels", [32, 0])
def test_the_band_pass_dots_lie_on_the_true_backbones(monkeypatch, most_channels):
    monkeypatch.setattr("foliations.report.subjects._MOST_CHANNELS", most_channels)
    for mode, dots in enumerate(band_pass_dots(hits())[1]):
        size = dots.amplitude / abs(exact.SHAPES[mode, 0])
        rad_s = exact.OMEGA[mode] + exact.BEND[mode] * size**2
        assert len(size) > 10
        assert 2 * np.pi * dots.frequency_hz == pytest.approx(rad_s, rel=1e-3)
        assert dots.damping_ratio_secant == pytest.approx(exact.DECAY[mode] / rad_s, rel=0.05)


def test_a_backbone_alone_gives_the_true_envelope():
    time = np.linspace(0, 4, 100)
    found = decay_along(hits().curves[0], 0.9, time)
    assert found == pytest.approx(0.9 * np.exp(-exact.DECAY[0] * time), rel=5e-3)


def test_the_spectrogram_follows_a_chirp():
    samples = np.arange(8000)
    chirp = np.cos(2 * np.pi * (0.05 * samples + 0.05 * samples**2 / 8000))
    power = short_time_power(3 + chirp[:, None], 200, 0.2)
    ridge = 0.2 * (power.argmax(axis=1) + 0.5) / power.shape[1]
    assert ridge == pytest.approx(np.linspace(0.05, 0.15, len(ridge)), abs=1.5e-3)


def test_a_model_plots_its_backbones_and_bands_without_pyplot(folder):
    pyplot, model = sys.modules.get("matplotlib.pyplot"), foliations.load(folder)
    figure, table = model.plot(), model.backbone(2)
    assert isinstance(figure, Figure) and len(figure.axes) == 4 and len(model.plot(2).axes) == 2
    assert pyplot is sys.modules.get("matplotlib.pyplot") and figure.canvas.manager is None
    axes = figure.axes[2]
    hertz, amplitude = axes.lines[0].get_data()
    assert hertz == pytest.approx(np.interp(amplitude, table.amplitude, table.frequency_hz))
    assert axes.get_yscale() == "log" and axes.collections[0].get_label() == "95 % band"
    assert figure._repr_png_().startswith(b"\x89PNG")
    with pytest.raises(foliations.FoliationsError, match="no mode 3"):
        model.plot(3)


def test_a_model_of_separate_foliations_plots_no_bands():
    model = exact.autonomous_run()[0]
    assert not any(axes.collections or axes.patches for axes in model.plot().axes)
    assert "Band" not in model._repr_html_()


def test_a_notebook_shows_a_table_with_the_names_as_text():
    html = hits().model._repr_html_()
    assert html.count("<tr>") == 3 and "&lt;b&gt;tip" in html and "<b>" not in html


def with_findings():
    """The fit of `hits`, as if it had found a cycle, an onset and a resonance."""
    metrics, cycle = json.loads(json.dumps(hits().metrics)), {"amplitude": 0.5, "frequency_hz": 5.1}
    row = {"frequency_hz": 5.0, "cycles": [cycle | {"stable": False}]}
    keys = "damping_ratio", "damping_ratio_low", "damping_ratio_high"
    metrics["modes"][0] |= {
        "cycles": [cycle | {"stable": True}],
        "onset": {"parameter": 3.0, "low": 2.5, "high": None, "extrapolated": True},
        "against_parameter": [
            row | {"parameter": at} | dict.fromkeys(keys, 0.01 * (3 - at)) for at in (1.0, 2.0)
        ],
    }
    metrics["resonances"] = [{"modes": [1, 2], "orders": [3, -1], "ratio": "1:3"}]
    fitted = tuple(
        replace(each, record=replace(each.record, forcing=np.ones((len(each.record.values), 1))))
        for each in hits().fitted
    )
    return replace(hits(), model=replace(hits().model, metrics=metrics), fitted=fitted)


def test_cycles_onsets_and_resonances_are_told_and_drawn(tmp_path):
    result = with_findings()
    cycle, onset, resonance = findings(result.model)
    assert cycle == "Mode 1 has a stable cycle at amplitude 0.5000 and 5.1000 Hz."
    assert "parameter 3, beyond the recorded values (95 % band from 2.5 up)" in onset
    assert {"mode_1_parameter", "resonance_1"} <= written(result, tmp_path)
    page, text = Page(tmp_path).text, " ".join(summary(result, tmp_path).split())
    assert all(each in page and each in text for each in (cycle, onset, resonance))
