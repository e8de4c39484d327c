import numpy as np
import pytest
from saving import DT, TIME, VALUES, csv, decay, read

from foliations import FoliationsError
from foliations.records.entry import read_recordings, recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import Notes

NOISE = np.random.default_rng(0).normal(size=len(TIME))
FAULTY = {
    "is constant": 0 * TIME + 3,
    "only rises": np.arange(400) % 256,
    "holds only noise": NOISE,
    "holds only short pulses": 1e-3 * NOISE + np.exp(-((np.arange(400) - 200.0) ** 2)),
    "is mostly empty": np.where(TIME < 0.5, VALUES[:, 0], np.nan),
}


@pytest.fixture
def file(tmp_path):
    return tmp_path / "hit.csv"


@pytest.mark.parametrize("fault", FAULTY)
def test_a_faulty_channel_is_left_out(file, fault):
    recordings, notes = read(csv(file, TIME, np.c_[FAULTY[fault], VALUES], "time,bad,a,b"))
    np.testing.assert_allclose(recordings.records[0].values, VALUES)
    assert f"'bad' {fault}" in notes.remarks[0]
    assert {choice.key: choice.value for choice in notes.choices}["data.channels"] == ["a", "b"]


def test_a_requested_channel_is_kept_with_a_warning(file):
    csv(file, TIME, np.c_[NOISE, VALUES], "time,bad,a,b")
    recordings, notes = read(file, channels=["A", 2])
    assert recordings.channels == ("a", "bad")
    assert "'bad' holds only noise" in notes.warnings[0]


def test_a_channel_that_is_dead_in_one_training_record_is_left_out(tmp_path):
    recordings, notes = read(
        [csv(tmp_path / "a.csv"), csv(tmp_path / "b.csv", TIME, VALUES * [1, 0])]
    )
    assert recordings.channels == ("x1",)
    assert "'x2' is constant in b.csv" in notes.warnings[0]


def test_test_records_decide_nothing(tmp_path):
    train, slow = csv(tmp_path / "a.csv"), 2 * TIME
    odd = csv(tmp_path / "b.csv", slow, np.c_[decay(slow) * [1, 0], NOISE], "time,x1,x2,x3")
    alone, both = read(train)[0], read([odd, train], test=[1])[0]
    assert (both.dt, both.channels) == (alone.dt, alone.channels)
    np.testing.assert_array_equal(both.with_role("train")[0].values, alone.records[0].values)


def test_as_recorded_keeps_every_channel_and_takes_a_step(file):
    data = DataSettings(path=str(csv(file, TIME, VALUES * [1, 0])))
    (record,) = read_recordings(data, Notes(), as_recorded=True, step=DT / 2).records
    np.testing.assert_allclose(record.values, decay(DT / 2 * np.arange(799)) * [1, 0], atol=1e-4)


@pytest.mark.parametrize("odd", [0, 2])
@pytest.mark.parametrize("header", ["time,x1", "time,x1,y", "time,x1,x2,x3"])
def test_the_file_whose_channels_differ_is_named(tmp_path, odd, header):
    files = [csv(tmp_path / f"{number}.csv") for number in range(3)]
    csv(files[odd], TIME, np.c_[VALUES, -VALUES][:, : header.count(",")], header)
    with pytest.raises(FoliationsError, match=f"^{odd}.csv has the channels"):
        read(files)


def test_channels_are_matched_by_name_and_must_share_units(tmp_path):
    first = csv(tmp_path / "a.csv", header="time,a (mm),b (mm)")
    second = csv(tmp_path / "b.csv", TIME, VALUES[:, ::-1], "time,B (mm),A (mm)")
    np.testing.assert_allclose(read([first, second])[0].records[1].values, VALUES)
    with pytest.raises(FoliationsError, match="same units"):
        read([first, csv(second, header="time,a (m),b (m)")])


def test_a_record_is_split_at_missing_values(file):
    values = VALUES.copy()
    values[150:153, 1] = np.nan, np.inf, 9.9e37
    recordings, notes = read(csv(file, TIME, values))
    assert [(r.number, len(r.values)) for r in recordings.records] == [(1, 150), (1, 247)]
    assert recordings.records[1].start == pytest.approx(TIME[153])
    assert "split at 1 gap" in notes.remarks[-1]


def test_scattered_missing_values_are_interpolated_with_a_warning(file):
    values = VALUES.copy()
    values[10::20] = np.nan
    recordings, notes = read(csv(file, TIME, values))
    np.testing.assert_allclose(recordings.records[0].values, VALUES, atol=1e-3)
    assert "lacks scattered samples" in notes.warnings[0]


def test_clipping_is_told_from_quantised_or_repeating_peaks(file):
    (warning,) = read(csv(file, TIME, np.clip(VALUES, [-0.5, -1], [0.5, 1])))[1].warnings
    assert "'x1' is clipped" in warning
    assert not read(csv(file, TIME, np.round(100 * VALUES)))[1].warnings
    sine = np.cos(2 * np.pi * np.arange(2000) / 20)
    recordings_from_arrays([sine], DataSettings(dt=DT), notes := Notes())
    assert not notes.warnings


def test_a_constant_is_refused(file):
    with pytest.raises(FoliationsError, match="every channel is constant"):
        read(csv(file, TIME, 0 * VALUES + 2))
