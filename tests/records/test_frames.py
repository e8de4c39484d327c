"""Data frames and series follow the rules of files."""

import decimal

import numpy as np
import pandas as pd
import pytest
from saving import DT, NAMES, TIME, VALUES

from foliations.records.entry import recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import FoliationsError, Notes

DELTAS = pd.to_timedelta(np.arange(len(TIME)) * 5, "ms")
INDICES = {
    "deltas": DELTAS,
    "dates": pd.Timestamp("2024-03-01 23:59:59") + DELTAS,
    "zoned dates": pd.Timestamp("2024-03-01", tz="UTC") + DELTAS,
    "seconds": pd.Index(TIME, name="t"),
    "milliseconds": pd.RangeIndex(0, 5 * len(TIME), 5, name="Time (ms)"),
    "unnamed seconds": pd.Index(TIME),
}


def cleaned(records, names=None, **settings):
    notes = Notes()
    recordings = recordings_from_arrays(records, DataSettings(**settings), notes, names=names)
    assert not notes.warnings
    return recordings


@pytest.mark.parametrize("index", INDICES)
def test_an_index_of_time_gives_the_step(index):
    frame = pd.DataFrame(VALUES, INDICES[index], NAMES)
    for records, values in (([frame, frame], VALUES), (frame["x2"], VALUES[:, 1:])):
        recordings = cleaned(records)
        assert recordings.dt == pytest.approx(DT, rel=1e-9)
        assert np.array_equal(recordings.records[0].values, values)


@pytest.mark.parametrize("index", INDICES)
def test_a_column_of_time_gives_the_step(index):
    frame = pd.DataFrame(VALUES, columns=NAMES).assign(**{"Time (ms)": INDICES["milliseconds"]})
    frame = frame if index == "milliseconds" else frame[list(NAMES)].assign(time=INDICES[index])
    recordings = cleaned(frame)
    assert (recordings.channels, recordings.dt) == (NAMES, pytest.approx(DT, rel=1e-9))


def test_row_numbers_are_no_time():
    frame = pd.DataFrame(VALUES, pd.RangeIndex(100, 500), NAMES)
    with pytest.raises(FoliationsError, match="Give dt"):
        cleaned(frame)
    assert cleaned(frame, dt=0.1).dt == 0.1


def test_beside_a_given_step_time_counts_from_the_first_row():
    frame = pd.DataFrame(VALUES, pd.Index(TIME + 7, name="time"), NAMES)
    assert np.array_equal(cleaned(frame, dt=DT, start=10 * DT).records[0].values, VALUES[10:])


@pytest.mark.parametrize("columns", [(["ref", "a"], ["ref", "c"]), ([101, 102], [101, 103])])
def test_frames_with_other_sensors_are_refused_by_name(columns):
    frames = [pd.DataFrame(VALUES, columns=each) for each in columns]
    with pytest.raises(FoliationsError, match=f"{columns[1][1]}, unlike .*{columns[0][1]}"):
        cleaned(frames, dt=DT)
    shared = cleaned(frames, dt=DT, channels=str(columns[0][0]))
    assert np.array_equal(shared.records[1].values, VALUES[:, :1])


def test_frames_in_other_units_are_refused():
    frames = [pd.DataFrame(VALUES[:, 0], columns=[f"tip ({unit})"]) for unit in ("mm", "m")]
    with pytest.raises(FoliationsError, match="same units"):
        cleaned(frames, dt=DT)


def test_words_and_derived_columns_are_left_out_and_every_kind_of_number_is_read():
    frame = pd.DataFrame({"note": "hit", "x1": pd.array(VALUES[:, 0], "Float64")}, range(400))
    frame["x2"] = [decimal.Decimal(value) for value in VALUES[:, 1]]
    frame["size"] = np.hypot(*VALUES.T)
    recordings = cleaned([frame, frame[["x2", "x1"]]], dt=DT)
    assert recordings.channels == NAMES
    for record in recordings.records:
        np.testing.assert_allclose(record.values, VALUES, atol=1e-15)


def test_given_names_and_arrays_go_by_position():
    frames = [pd.DataFrame(VALUES, columns=each) for each in (["a", "b"], ["c", "d"])]
    assert cleaned(frames, NAMES, dt=DT).channels == NAMES
    assert cleaned([VALUES, frames[0]], dt=DT).channels == ("a", "b")
