"""Records with more channels than samples, as video gives."""

import numpy as np
import pytest
from saving import csv, read

from foliations.records.entry import recordings_from_arrays
from foliations.settings.schema import DataSettings
from foliations.support.notes import FoliationsError, Notes

DT = 0.002


def filmed(shapes="beam", samples=300, channels=600, damping=0.01):
    """Two modes (sample, channel), with noise on each point."""
    rng, time = np.random.default_rng(0), DT * np.arange(samples)
    place = {
        "beam": np.linspace(0, 1, channels),
        "image": np.arange(channels) % 25 / 24,
        "scattered": rng.random(channels),
    }[shapes]
    return 0.01 * rng.normal(size=(samples, channels)) + sum(
        np.outer(np.exp(2j * np.pi * hertz * (1 + 1j * damping) * time).real, np.sin(waves * place))
        for hertz, waves in ((17, 1.6), (63, 4.7))
    )


def cleaned(values):
    notes = Notes()
    return recordings_from_arrays([values], DataSettings(dt=DT), notes), notes


@pytest.mark.parametrize("shapes", ["beam", "image", "scattered"])
def test_time_is_found_along_either_side_of_a_saved_matrix(tmp_path, shapes):
    for values in (filmed(shapes), filmed(shapes, samples=600, channels=200)):
        for saved in (values, values.T)[: 1 + (len(values) > values.shape[1])]:
            np.save(tmp_path / "film.npy", saved)
            recordings, notes = read(tmp_path / "film.npy", dt=DT)
            assert np.array_equal(recordings.records[0].values, values)
            assert not notes.warnings + notes.remarks


@pytest.mark.parametrize("shapes", ["beam", "image", "scattered"])
def test_a_wide_array_is_taken_unless_time_runs_across_it(shapes):
    values = filmed(shapes)
    assert np.array_equal(cleaned(values)[0].records[0].values, values)
    for channels in (3, 200):
        with pytest.raises(FoliationsError, match="more channels than samples"):
            cleaned(filmed(shapes, samples=600, channels=channels).T)


def test_a_matrix_that_shows_no_direction_of_time_is_warned_of(tmp_path):
    np.save(tmp_path / "noise.npy", np.random.default_rng(0).normal(size=(100, 200)))
    assert "which way time runs" in read(tmp_path / "noise.npy", dt=DT)[1].warnings[0]


def test_a_time_column_states_the_layout(tmp_path):
    values, time = filmed(samples=80, channels=900), DT * np.arange(80)
    header = ",".join(["time", "frame", *(f"p{point}" for point in range(900))])
    csv(tmp_path / "film.csv", time, np.c_[np.arange(80), values], header)
    np.savez(tmp_path / "film.npz", t=time, x=values)
    np.save(tmp_path / "film.npy", np.c_[time, values])
    for path in tmp_path.iterdir():
        recordings, _ = read(path)
        np.testing.assert_allclose(recordings.records[0].values, values, atol=1e-10)
        assert recordings.dt == pytest.approx(DT)


def test_the_faults_of_many_channels_are_reported_together():
    values = filmed()
    values[:, 100:200] = 7.0
    values[50:53, 200:240] = np.nan
    values[:, 300:310] = values[:, 300:310].clip(-0.5, 0.5)
    values[150, 400] += 3
    recordings, notes = cleaned(values)
    (record,) = recordings.records
    assert record.values.shape == (300, 460)
    assert not record.usable[150]
    assert ["is clipped" in text for text in notes.warnings] == [True]
    constant, gapped, spiked = notes.remarks
    assert "97 more is constant" in constant
    assert "37 more lacks samples" in gapped
    assert "'401' has spikes" in spiked


def test_the_lead_in_of_a_field_with_a_still_background_is_cut():
    values = np.pad(filmed(), [(100, 0), (0, 900)])
    values += 0.01 * np.random.default_rng(1).normal(size=values.shape)
    (record,) = cleaned(values)[0].records
    assert 100 <= record.start / DT < 115
    assert record.values.shape[1] == 1500
