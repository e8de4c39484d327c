from contextlib import suppress
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from saving import DT, TIME, VALUES, csv, decay, read

from foliations import FoliationsError
from foliations.records.entry import recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import Notes

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=100)


def take(time, values):
    notes = Notes()
    return recordings_from_arrays([np.c_[time, values]], DataSettings(time=1), notes), notes


@pytest.fixture
def file(tmp_path):
    return tmp_path / "hit.csv"


@seeded
@given(
    step=st.floats(-6, 1).map(lambda exponent: 10**exponent),
    origin=st.sampled_from([0, -37.3, 1234.5, 1e6]),
    digits=st.integers(0, 6),
    gap=st.sampled_from([0, 0, 20, 1000]),
)
def test_rounded_stamps_give_the_step_and_leave_the_values(step, origin, digits, gap):
    samples = np.arange(400) + gap * (np.arange(400) >= 250)
    decimals = digits - int(np.floor(np.log10(step)))
    values = decay(DT * samples)
    recordings, _ = take(np.round(step * (origin + samples), decimals), values)
    # A line through stamps that err by half a quantum tilts by at most 1.5 quanta over its length.
    assert recordings.dt == pytest.approx(step, abs=1.5 * 10.0**-decimals / 150)
    assert [len(record.values) for record in recordings.records] == ([250, 150] if gap else [400])
    np.testing.assert_array_equal(np.vstack([r.values for r in recordings.records]), values)


@seeded
@given(seed=st.integers(0, 1000), jitter=st.floats(0.02, 0.4), drift=st.floats(-0.1, 0.1))
@example(seed=144, jitter=0.25, drift=0.0625)  # a late sample that looks like a spike
def test_uneven_samples_are_resampled_to_their_true_times(seed, jitter, drift):
    offsets = np.random.default_rng(seed).uniform(-jitter, jitter, len(TIME))
    time = TIME + DT * offsets + drift * TIME**2 / 2
    recordings, notes = take(time, decay(time))
    for record in recordings.records:
        true = decay(record.start + recordings.dt * np.arange(len(record.values)))
        np.testing.assert_allclose(record.values, true, atol=1e-3)
    assert sum(len(record.values) for record in recordings.records) > 350
    assert any("resampled" in text for text in notes.remarks + notes.warnings)


@seeded
@given(
    edits=st.lists(
        st.tuples(
            st.integers(0, 120),
            st.integers(1, 120),
            st.sampled_from([0.0, 1.0, -1.0, 1e-9, 1e9]),
            st.sampled_from([0.0, DT, -DT, 0.3, -5.0, 1.7e9, 1e300, np.nan, np.inf]),
        ),
        max_size=4,
    )
)
def test_any_stamps_give_sound_records_or_a_message(edits):
    time = TIME[:120].copy()
    for first, length, factor, shift in edits:
        with np.errstate(all="ignore"):
            time[first : first + length] = factor * time[first : first + length] + shift
    with suppress(FoliationsError):
        recordings, _ = take(time, VALUES[:120])
        assert 0 < recordings.dt < np.inf
        assert all(np.isfinite(record.values).all() for record in recordings.records)


def test_even_samples_with_jittering_stamps_are_not_resampled():
    jitter = DT * np.random.default_rng(0).uniform(-0.2, 0.2, len(TIME))
    recordings, notes = take(TIME + jitter, VALUES)
    assert recordings.dt == pytest.approx(DT, rel=2e-4)
    np.testing.assert_array_equal(recordings.records[0].values, VALUES)
    assert "jitter" in notes.remarks[0]


@pytest.mark.parametrize(
    ("name", "scale", "origin"),
    [("Time (ms)", 1e3, 0), ("t [us]", 1e6, 0), ("TIME_MS", 1e3, 0), ("timestamp", 1, 1.7e9)],
)
def test_units_of_time(file, name, scale, origin):
    recordings, _ = read(csv(file, origin + scale * TIME, header=f"{name},a,b", fmt="%.15g"))
    assert recordings.dt == pytest.approx(DT, rel=1e-6)
    np.testing.assert_allclose(recordings.records[0].values, VALUES)


@pytest.mark.parametrize(
    "style",
    ["%H:%M:%S.%f", "%Y-%m-%dT%H:%M:%S.%fZ", "%d/%m/%Y %I:%M:%S.%f %p", "%M:%S,%f", "%x;%X.%f"],
)
def test_clock_stamps_across_midnight(file, style):
    first = datetime(2024, 12, 31, 23, 59, 59)
    stamps = [(first + timedelta(seconds=time)).strftime(style) for time in TIME]
    file.write_text("\n".join(f"{t};{x}" for t, x in zip(stamps, VALUES[:, 0], strict=True)))
    recordings, _ = read(file)
    assert recordings.dt == pytest.approx(DT)
    np.testing.assert_array_equal(recordings.records[0].values, VALUES[:, :1])


@pytest.mark.parametrize("header", ["index,a,b", "time,a,b", "0,1,2"])
def test_a_step_of_one_is_never_assumed(file, header):
    csv(file, np.arange(400), header=header)
    with pytest.raises(FoliationsError, match=r"data\.dt"):
        read(file)
    recordings, _ = read(file, dt=DT)
    assert recordings.dt == DT
    np.testing.assert_allclose(recordings.records[0].values, VALUES)


def test_dt_overrules_the_file_with_a_warning(file):
    recordings, notes = read(csv(file), dt=0.004)
    assert recordings.dt == 0.004
    assert "gives a step of 0.005 s" in notes.warnings[0]


def test_dt_replaces_stamps_that_give_no_step(file):
    csv(file, np.floor(TIME))
    with pytest.raises(FoliationsError, match="hardly change"):
        read(file)
    np.testing.assert_allclose(read(file, dt=DT)[0].records[0].values, VALUES)


def test_time_that_starts_again_starts_a_record(file):
    recordings, _ = read(csv(file, np.r_[TIME, TIME], np.r_[VALUES, VALUES / 2]))
    np.testing.assert_allclose([r.values for r in recordings.records], [VALUES, VALUES / 2])


def test_rows_out_of_order_are_refused(file):
    with pytest.raises(FoliationsError, match=r"time goes back .* at sample 102"):
        read(csv(file, TIME[np.r_[:100, 101, 100, 102:400]]))


def test_steps_that_differ_slightly_are_one(tmp_path):
    recordings, _ = read([csv(tmp_path / f"{n}.csv", TIME * (1 + 2e-5 * n)) for n in (-1, 0, 1)])
    assert recordings.dt == pytest.approx(DT)
    np.testing.assert_allclose([record.values for record in recordings.records], [VALUES] * 3)


def test_a_faster_record_is_resampled_without_aliasing(tmp_path):
    fine = np.arange(0, 2, DT / 2.56)
    tone = 0.05 * np.exp(-fine) * np.sin(2 * np.pi * 190 * fine)  # would fold to 10 Hz
    files = [csv(tmp_path / "a.csv"), csv(tmp_path / "b.csv", fine, decay(fine) + tone[:, None])]
    recordings, notes = read(files)
    record = recordings.records[1]
    true = decay(record.start + DT * np.arange(len(record.values)))
    np.testing.assert_allclose(record.values, true, atol=1e-4)
    assert "b.csv was resampled" in notes.warnings[0]
