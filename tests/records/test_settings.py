import numpy as np
import pytest
from saving import DT, TIME, VALUES, csv, read

from foliations import FoliationsError
from foliations.records.entry import recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import Notes

PHASE = (2 * np.pi * 7.3 * TIME + 0.4) % (2 * np.pi)


@pytest.fixture
def file(tmp_path):
    return csv(tmp_path / "hit.csv")


@pytest.mark.parametrize("pattern", ["", "*.csv", "hit_*"])
def test_folders_and_patterns_give_natural_order(tmp_path, monkeypatch, pattern):
    folder = tmp_path / "Größe [a=1], (b)"
    folder.mkdir()
    for name in ("hit_10.csv", "hit_2.csv", "~$hit_2.csv", ".hit_3.csv"):
        csv(folder / name)
    (folder / "README.txt").write_text("Two hits.")
    monkeypatch.setenv("HOME", str(tmp_path))
    recordings, _ = read(f"~/{folder.name}/{pattern}")
    assert [(r.number, r.name) for r in recordings.records] == [(1, "hit_2.csv"), (2, "hit_10.csv")]


@pytest.mark.parametrize("name", ["hti.csv", "*.mat"])
def test_a_missing_file_is_named(file, name):
    with pytest.raises(FoliationsError, match="no file matches") as error:
        read([file, file.parent / name])
    assert name in str(error.value)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channels": ["x11"]}, "no column 'x11'. Did you mean 'x1'"),
        ({"channels": [4]}, "no column 4.* 1 'time', 2 'x1', 3 'x2'"),
        ({"channels": [1, 2]}, "column 1 of hit.csv is the time"),
        ({"time": 1, "phase": "time"}, "data.phase: column 1 of hit.csv is the time"),
        ({"channels": "x1", "parameter": "x1"}, "already named in data.parameter"),
        ({"test": [2]}, "numbered from 1 to 1"),
        ({"test": [1]}, "Leave at least one for training"),
        ({"start": 5.0}, "runs from 0 to 1.995 s"),
        ({"start": [0.1, 0.2]}, "2 values for 1 record"),
        ({"parameter": [1.0, 2.0]}, "2 values for 1 record"),
    ],
)
def test_settings_that_do_not_fit_the_file(file, settings, message):
    with pytest.raises(FoliationsError, match=message):
        read(file, **settings)


def test_start_stop_and_scale(file):
    (record,) = read(csv(file, TIME + 10), start=10.5, stop=11.5, scale=200.0)[0].records
    assert record.start == pytest.approx(10.5)
    np.testing.assert_allclose(record.values, 200 * VALUES[100:301])


@pytest.mark.parametrize(
    ("label", "column"),
    [
        ("angle", PHASE),
        ("angle", np.unwrap(PHASE)),
        ("angle (rad)", np.angle(np.exp(1j * PHASE))),
        ("angle (deg)", np.degrees(PHASE)),
    ],
)
def test_phase_and_parameter_columns(file, label, column):
    csv(file, TIME, np.c_[column, VALUES, 0 * TIME + 0.5], f"time,{label},a,b,load")
    recordings, _ = read(file, phase="angle", parameter="load")
    assert (recordings.channels, recordings.variables) == (("a", "b"), ("phase", "parameter"))
    np.testing.assert_allclose(recordings.records[0].forcing, np.c_[PHASE, 0 * TIME + 0.5])


@pytest.mark.parametrize("column", [np.degrees(PHASE), PHASE / (2 * np.pi)])
def test_a_phase_that_is_not_in_radians_is_refused(file, column):
    with pytest.raises(FoliationsError, match="in radians"):
        read(csv(file, TIME, np.c_[column, VALUES], "time,angle,a,b"), phase="angle")


def test_a_phase_is_resampled_across_its_wraps(tmp_path):
    slow = csv(tmp_path / "a.csv", 1.5 * TIME, np.c_[VALUES, PHASE], "time,a,b,angle")
    fast = csv(tmp_path / "b.csv", TIME, np.c_[VALUES, PHASE], "time,a,b,angle")
    record = read([slow, fast], phase="angle")[0].records[1]
    time = record.start + 1.5 * DT * np.arange(len(record.values))
    error = np.angle(np.exp(1j * (record.forcing[:, 0] - 2 * np.pi * 7.3 * time - 0.4)))
    assert np.abs(error).max() < 1e-8


def test_forcing_frequencies_follow_the_records_own_time(tmp_path):
    files = [csv(tmp_path / "a.csv"), csv(tmp_path / "b.csv", TIME + 3)]
    recordings, _ = read(files, forcing_hz=[7.3, 2.1], parameter=[0.4, 0.6], start=[0.5, 3.0])
    assert recordings.variables == ("phase", "phase", "parameter")
    for record, time, load in zip(
        recordings.records, (TIME[100:], TIME + 3), (0.4, 0.6), strict=True
    ):
        true = np.exp(2j * np.pi * np.outer(time, [7.3, 2.1]))
        np.testing.assert_allclose(np.exp(1j * record.forcing[:, :2]), true, atol=1e-9)
        assert set(record.forcing[:, 2]) == {load}


def test_arrays_with_names_phase_and_parameter():
    given = VALUES.copy()
    recordings = recordings_from_arrays(
        [given, given[:300]],
        DataSettings(dt=DT, scale=2.0),
        Notes(),
        names=["a", "b"],
        phase=[PHASE, PHASE[:300]],
        parameter=[1, 2],
    )
    assert (recordings.channels, recordings.variables) == (("a", "b"), ("phase", "parameter"))
    np.testing.assert_allclose(recordings.records[1].forcing, np.c_[PHASE, 0 * TIME + 2][:300])
    np.testing.assert_array_equal(given, VALUES)


@pytest.mark.parametrize(
    ("records", "keywords", "message"),
    [
        ([], {}, "list of arrays"),
        ([VALUES.T], {}, "more channels than samples"),
        ([VALUES * 1j], {}, "complex"),
        ("hit.csv", {}, "real numbers"),
        ([VALUES[:5]], {}, "only 5 samples"),
        ([VALUES], {"names": ["a"]}, "1 names"),
        ([VALUES], {"phase": [PHASE[:9]]}, "one array for each record"),
    ],
)
def test_unusable_arrays(records, keywords, message):
    with pytest.raises(FoliationsError, match=message):
        recordings_from_arrays(records, DataSettings(dt=DT), Notes(), **keywords)
