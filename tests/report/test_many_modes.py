"""The summary and the page where modes, left-out lines or channels are many."""

from dataclasses import replace

import numpy as np
import pytest
from pages import Page, hits, with_linear, written

from foliations.modal.dmd.stability import Stability
from foliations.report.facts import channel_list, mode_table
from foliations.report.figures.frequencies.spectrum import label_places
from foliations.report.figures.real_modes import assurance, holds
from foliations.report.summary import left_out_lines, merged_warnings, summary


def lines_of(reasons):
    return [{"frequency_hz": hertz, "reason": reason} for hertz, reason in reasons.items()]


def test_a_linear_mode_has_one_value_in_the_table():
    _, nonlinear, linear = mode_table(with_linear(hits(), [2]).model)
    assert " to " in nonlinear[1] and " to " in nonlinear[3]
    assert float(linear[1]) == pytest.approx(13, rel=1e-3) and linear[2].startswith("±")
    assert float(linear[3]) == pytest.approx(100 * 1.1 / (2 * np.pi * 13), rel=0.02)


def test_the_summary_names_each_left_out_line(tmp_path):
    left_out = lines_of({150.0: "steady hum", 50.0: "steady hum", 71.25: "a part of mode 2"})
    model = replace(hits().model, metrics=hits().metrics | {"left_out": left_out})
    lines = summary(replace(hits(), model=model), tmp_path).splitlines()
    assert "  50, 150 Hz: steady hum" in lines and "  71.25 Hz: a part of mode 2" in lines


def test_many_reasons_of_one_kind_share_a_line():
    reasons = {10.0 * n: f"a part of the mode at {10 * n + 0.5} Hz" for n in range(1, 21)}
    parts, hum = left_out_lines(lines_of(reasons | {50.5: "steady hum at 50 Hz"}))
    assert parts.startswith(", ".join(f"{hertz:.0f}" for hertz in reasons) + " Hz: a part of")
    assert hum == "50.5 Hz: steady hum at 50 Hz"


def test_a_warning_of_many_modes_is_given_once():
    shared = [f"Mode {n} ({n}.5 Hz): it is faint." for n in (1, 2, 5, 9)]
    others = ["Mode 3 (3.5 Hz): it is driven.", "A record is clipped."]
    assert merged_warnings(shared + others) == [
        "Each of the modes 1, 2, 5, 9: it is faint.",
        *others,
    ]
    assert merged_warnings(shared[:2]) == shared[:2]
    alike = [f"Mode {n} ({n}.5 Hz): it misses {n}0%." for n in (1, 2, 5, 9)]
    assert merged_warnings(alike) == [
        f"{alike[0]} Likewise modes 2, 5, 9, as metrics.json details."
    ]


def test_thousands_of_channels_are_not_listed():
    names = tuple(f"pixel {n}" for n in range(1, 4001))
    model = replace(hits().model, channels=names, units=("mm",) * 4000)
    assert channel_list(model) == "4,000, from pixel 1 (mm) to pixel 4000 (mm)"


@pytest.mark.parametrize("linear", [[2], [1, 2]])
def test_among_many_modes_only_the_nonlinear_get_figures(tmp_path, monkeypatch, linear):
    for module in "subjects", "page":
        monkeypatch.setattr(f"foliations.report.{module}.FEW_MODES", 1)
    names = written(with_linear(hits(), linear), tmp_path)
    drawn = {int(name.split("_")[1]) for name in names if name.startswith("mode_")}
    assert drawn == {1, 2} - set(linear)
    page = Page(tmp_path)
    assert ("backbones" in page.values("id")) == bool(drawn) and "is linear" in page.text
    assert page.values("href") == ["data:,", *(f"#{name}" for name in page.values("id"))]


def test_among_few_modes_the_linear_keep_their_figures_and_the_poles_are_drawn(tmp_path):
    poles = np.array([[-0.7, 31.4, rank] for rank in (0, 2, 4)])
    result = replace(with_linear(hits(), [1, 2]), find_stability=lambda: Stability(poles))
    assert {"mode_1_result", "mode_2_manifold", "stability", "shapes"} <= written(result, tmp_path)


def test_records_without_steady_poles_still_get_their_report(tmp_path):
    result = replace(hits(), find_stability=Stability)
    assert "stability" in written(result, tmp_path) and not result.notes.warnings


def test_a_pole_holds_only_if_most_other_sets_have_it():
    steady = [[-2.0, 100 + 0.1 * rank, rank] for rank in range(4)]
    wandering = [[-2.0, 200 + 3.0 * rank, rank] for rank in range(4)]
    assert holds(np.array(steady + wandering), 0.25, 0.1).tolist() == [True] * 4 + [False] * 4


def test_the_mac_ignores_scale_and_phase():
    mac = assurance(np.array([[1, 1j], [2j, -2], [1, -1j], [1, 0]]))
    assert mac[0] == pytest.approx([1, 1, 0, 0.5]) and mac == pytest.approx(mac.T)


def test_a_hundred_labels_are_thinned_and_stay_at_their_lines():
    places = np.sort(np.random.default_rng(0).random(100))
    named, shifted = label_places(places, 0.02)
    assert len(named) > 20 and np.diff(shifted).min() >= 0.02
    assert shifted.tolist() == places[named].tolist()
