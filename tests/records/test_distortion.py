import numpy as np
import pytest
from records.oscillators import ring

from foliations.records.entry import recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import Notes


def screened(*values, **settings):
    notes = Notes()
    return recordings_from_arrays(list(values), DataSettings(dt=1.0, **settings), notes), notes


def noise(samples, size):
    return size * np.random.default_rng(0).normal(size=samples)


def loud(period):
    samples = int(300 * period)
    return ring(samples, period, 0.002) + 0.3 * ring(samples, period / 2.76, 0.004)


@pytest.mark.parametrize("period", [21.7, 100.3])
@pytest.mark.parametrize("level", [0.15, 0.5, 0.75])
@pytest.mark.parametrize("roughness", [0, 2e-3])
def test_clipped_samples_are_marked_and_the_others_kept(period, level, roughness):
    motion = loud(period)
    recordings, notes = screened(
        np.clip(motion, -level, level) + noise(len(motion), level * roughness)
    )
    (record,) = recordings.records
    assert len(record.values) == len(motion)
    assert record.usable[np.abs(motion) > 1.05 * level].mean() < 0.03
    assert record.usable[np.abs(motion) < 0.85 * level].all()
    assert ["is clipped at" in warning for warning in notes.warnings] == [True]
    assert not notes.remarks


@pytest.mark.parametrize("period", [21.7, 100.3])
@pytest.mark.parametrize("level", [0.1, 0.5])
def test_what_a_limiter_distorts_is_cut_or_else_marked(period, level):
    motion = loud(period)
    values = np.clip(motion, -level, level) * np.linspace(1, 0.5, len(motion))
    last = np.flatnonzero(np.abs(motion) > 1.02 * level)[-1]
    recordings, notes = screened(values)
    assert last < recordings.records[0].start < last + 30 * period
    assert ["is clipped until" in warning for warning in notes.warnings] == [True]
    recordings, notes = screened(values, start=0.0)
    assert not recordings.records[0].usable[10:last].any()
    assert ["is clipped at" in warning for warning in notes.warnings] == [True]


@pytest.mark.parametrize("period", [14.3, 200])
@pytest.mark.parametrize("width", [1, 2, 3])
@pytest.mark.parametrize("size", [0.3, -3, 1000])
def test_spikes_are_marked_and_interpolated(period, width, size):
    clean = np.c_[ring(6000, period, 0.002), ring(6000, period, 0.002, 1) + noise(6000, 1e-3)]
    spikes = np.add.outer([12, 700, 4100], np.arange(width)).ravel()
    values = clean.copy()
    values[spikes, 1] += size
    recordings, notes = screened(values)
    (record,) = recordings.records
    np.testing.assert_array_equal(np.flatnonzero(~record.usable), spikes)
    np.testing.assert_allclose(record.values, clean, atol=0.03)
    assert [f"spikes at {3 * width} sample" in remark for remark in notes.remarks] == [True]
    assert not notes.warnings


def test_regular_spikes_beyond_any_range_are_interpolated():
    clean = ring(6000, 100, 0.004, 1) + noise(6000, 1e-3)
    values = clean.copy()
    values[25::50] += 1e4 * (-1) ** np.arange(120)  # the derivative of an angle that wraps
    (record,) = screened(values)[0].records
    np.testing.assert_allclose(record.values[:, 0], clean, atol=0.01)


def test_a_spike_stays_marked_when_its_record_is_resampled():
    time = np.arange(3000.0)
    values = np.c_[time / 2, ring(3000, 80, 0.005)]
    values[1001, 1] += 1
    slow = np.c_[time, ring(3000, 40, 0.005)]
    record = recordings_from_arrays([values, slow], DataSettings(time=1), Notes()).records[0]
    assert list(record.start + np.flatnonzero(~record.usable)) == pytest.approx([500, 501])


@pytest.mark.parametrize("period", [9.3, 20, 200])
@pytest.mark.parametrize("counts", [6, 30, 300])
@pytest.mark.parametrize("repeats", [1, 4])
def test_quantised_held_and_stuck_signals_raise_no_alarm(period, counts, repeats):
    samples = int(80 * period)
    for dither in (0, 0.3):
        values = np.round(counts * ring(samples, period, 0.01) + noise(samples, dither))
        recordings, notes = screened(np.repeat(values, repeats))
        (record,) = recordings.records
        assert record.usable is None
        assert record.start < period * repeats < 0.03 * len(record.values)
        assert not notes.warnings + notes.remarks


@pytest.mark.parametrize(("harmonic", "share"), [(2, 0.25), (2, 0.3), (3, -0.11), (3, -0.15)])
def test_crests_that_a_harmonic_flattens_are_not_clipped(harmonic, share):
    for period in (17.3, 64.1):
        values = ring(6000, period, 0.001) + share * ring(6000, period / harmonic, 0.001 / harmonic)
        assert not screened(values + noise(6000, 1e-4))[1].warnings
