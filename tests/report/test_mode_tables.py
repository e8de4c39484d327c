"""modes.csv, modes.uff and recorded.csv, against decays with a closed form."""

import closed_form as exact
import numpy as np
import pandas as pd
import pytest
from pages import hits, with_linear

from foliations.report.mode_files import MODE_COLUMNS, RECORDED_COLUMNS, write_modes, write_recorded
from foliations.report.subjects import mode_shapes


def modes_of(result, folder):
    write_modes(result.model, mode_shapes(result), folder)
    return pd.read_csv(folder / "modes.csv")


def shapes_in(table):
    values = table.to_numpy()[:, len(MODE_COLUMNS) :]
    return values[:, ::2] * np.exp(1j * values[:, 1::2])


def test_a_nonlinear_mode_is_given_at_its_least_trusted_amplitude(tmp_path):
    table = modes_of(hits(), tmp_path)
    assert list(table)[-2:] == [r"$\x$_magnitude", r"$\x$_phase_rad"]
    lows = [mode["trusted_amplitudes"][0] for mode in hits().metrics["modes"]]
    assert table.amplitude.tolist() == pytest.approx(lows) and not table.is_linear.any()
    rad_s = exact.OMEGA + exact.BEND * (table.amplitude / exact.SHAPES[:, 0]) ** 2
    assert table.frequency_hz.between(table.frequency_hz_low, table.frequency_hz_high).all()
    assert (rad_s / (2 * np.pi)).between(table.frequency_hz_low, table.frequency_hz_high).all()
    assert (exact.DECAY / rad_s).between(table.damping_ratio_low, table.damping_ratio_high).all()
    assert shapes_in(table) == pytest.approx(exact.SHAPES, abs=2e-3)


def test_a_linear_mode_is_given_as_in_the_metrics(tmp_path):
    row = modes_of(with_linear(hits(), [2]), tmp_path).iloc[1]
    assert row.is_linear == 1 and row.amplitude == 0
    for key in "frequency_hz", "damping_ratio":
        assert row[key] == pytest.approx(hits().metrics["modes"][1][key], rel=1e-12)
        assert row[f"{key}_low"] < row[key] < row[f"{key}_high"]


def test_separate_foliations_have_shapes_and_no_bands():
    table = pd.read_csv(exact.autonomous_run()[1] / "modes.csv")
    assert table.frequency_hz.tolist() == pytest.approx(exact.OMEGA / (2 * np.pi), rel=1e-3)
    assert table.filter(regex="_low|_high").isna().all(axis=None)
    assert shapes_in(table) == pytest.approx(exact.SHAPES, abs=0.01)


def test_the_universal_file_reads_back_as_the_table(tmp_path):
    pyuff = pytest.importorskip("pyuff")
    table = modes_of(hits(), tmp_path)
    sets = pyuff.UFF(str(tmp_path / "modes.uff")).read_sets()
    assert [(each["type"], each["mode_n"]) for each in sets] == [(55, 1), (55, 2)]
    poles = np.array([each["eig"] for each in sets])
    assert poles.imag / (2 * np.pi) == pytest.approx(table.frequency_hz, rel=1e-5)
    assert -poles.real == pytest.approx(exact.DECAY, rel=0.01)
    assert np.array([each["r1"] for each in sets]) == pytest.approx(shapes_in(table), abs=1e-5)
    assert sets[0]["node_nums"].tolist() == [1, 2]


def test_without_pyuff_there_is_only_the_table(tmp_path, monkeypatch):
    monkeypatch.setattr("foliations.report.mode_files.find_spec", lambda _: None)
    assert len(modes_of(hits(), tmp_path)) == 2 and not (tmp_path / "modes.uff").exists()


def test_the_recorded_motion_is_the_true_one_on_each_record_s_time_axis(tmp_path):
    write_recorded(hits(), tmp_path / "recorded.csv")
    table = pd.read_csv(tmp_path / "recorded.csv")
    assert tuple(table) == RECORDED_COLUMNS
    groups = table.groupby(["record", "mode"])
    assert list(groups.groups) == [(record, mode) for record in (1, 2, 3) for mode in (1, 2)]
    starts, hit_at = [(1.0, 0.6), (0.8, 0.8), (0.6, 0.5)], [1.5, 0, 0]
    for (record, mode), rows in groups:
        time, decay = rows.time.to_numpy() - hit_at[record - 1], exact.DECAY[mode - 1]
        size = starts[record - 1][mode - 1] * np.exp(-decay * time)
        rad_s = exact.OMEGA[mode - 1] + exact.BEND[mode - 1] * size**2
        assert 100 <= len(rows) <= 300 and np.ptp(time) > 3
        assert rows.amplitude.to_numpy() == pytest.approx(
            size * abs(exact.SHAPES[mode - 1, 0]), rel=5e-3
        )
        assert 2 * np.pi * rows.frequency_hz.to_numpy() == pytest.approx(rad_s, rel=3e-4)
        assert rows.damping_ratio_secant.to_numpy() == pytest.approx(decay / rad_s, rel=0.01)
