import numpy as np
import pytest
from saving import read

# The steps are those that the files or their sources state.
SAMPLES = {
    "building": (1 / 384.3406, ("floor_a", "floor_b", "floor_c"), 9),
    "brake_reuss_hammer.mat": (1 / 12800, ("acc1", "acc2", "acc3"), 1),
    "sloshing.mat": (0.0329992, ("1",), 3),
    "formats/Sample_UFF58_ascii.uff": (1 / 65536, ("Mic 01.0Scalar",), 1),
    "formats/Sample_UFF58b_bin.uff": (1 / 65536, ("Mic 01.0Scalar",), 1),
    "formats/long_single_header_multi_ch.lvm": (0.000977, ("m_1", "m_2"), 2),
    "formats/short.lvm": (1 / 25600, ("Excitation (Trigger)", "Response (Trigger)"), 1),
    "formats/phyphox_gyroscope.csv": (
        0.00996845,
        ("Gyroscope x", "Gyroscope y", "Gyroscope z"),
        1,
    ),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_step_channels_and_records(public_data, name):
    step, channels, records = SAMPLES[name]
    recordings, notes = read(public_data / name)
    assert recordings.dt == pytest.approx(step, rel=1e-5)
    assert (recordings.channels, len(recordings.records)) == (channels, records)
    is_no_decay = "UFF58" in name  # a microphone's bursts of sound
    assert ["burst(s) of loud motion" in text for text in notes.warnings] == [True] * is_no_decay


def test_tdms(public_data):
    recordings, _ = read(public_data / "formats/raw1.tdms")
    assert recordings.dt == pytest.approx(2e-5)
    assert recordings.records[0].values.shape == (2000, 7)


@pytest.mark.parametrize("name", ["building", "sloshing.mat"])
def test_decays_that_start_at_once_are_left_whole(public_data, name):
    recordings, notes = read(public_data / name)
    assert max(abs(record.start) for record in recordings.records) < recordings.dt / 100
    assert [choice.key for choice in notes.choices] == ["data.start"]


def test_the_beam_starts_just_after_its_impact(public_data):
    (record,) = read(public_data / "brake_reuss_hammer.mat")[0].records
    assert 0 < record.start < 0.002


def test_two_hits_are_split_and_their_force_is_recognised(public_data):
    recordings, notes = read(public_data / "formats/long_single_header_multi_ch.lvm")
    assert all(7900 < len(record.values) < 8192 for record in recordings.records)
    assert any("'F' was taken for the hammer's force" in remark for remark in notes.remarks)
    assert all(record.hit for record in recordings.records)


# The step, the number of channels and of records, and the strongest frequency in Hz
AS_SAVED = {
    "faults/abscissa_ms.uff": (1e-3, 1, 1, 12),
    "faults/cf_time.h5": (1e-3, 1, 1, 12),
    "faults/dspace.mat": (1e-3, 2, 1, 12),
    "faults/handheld.csv": (0.02, 1, 1, 0.627),
    "faults/offsets.tdms": (1e-3, 2, 1, 12),
    "faults/packed.h5": (1e-3, 1, 1, 12),
    "faults/runs.csv": (0.05, 1, 3, 0.7),
    "faults/serial_days.xlsx": (2e-3, 1, 1, 12),
    "faults/simulink_scope.mat": (1e-3, 2, 1, 12),
    "faults/temperature.mat": (1e-3, 1, 1, 12),
    "faults/testlab.mat": (1e-3, 2, 1, 12),
    "faults/three_hits.uff": (1e-3, 1, 3, 12),
    "faults/two_rates.lvm": (2e-3, 2, 1, 12),
    "field/bicycle_fork.mat": (1e-3, 1, 1, 0.63),
    "field/friction_pendulum.mat": (1e-4, 1, 1, 1.28),
}


@pytest.mark.parametrize("name", AS_SAVED)
def test_files_as_they_were_saved(public_data, name):
    step, channels, records, frequency = AS_SAVED[name]
    recordings, _ = read(public_data / name)
    assert recordings.dt == pytest.approx(step, rel=1e-5)
    assert (len(recordings.channels), len(recordings.records)) == (channels, records)
    signal = recordings.records[0].values[:, 0]
    peak = np.abs(np.fft.rfft(signal - signal.mean(), 8 * len(signal))).argmax()
    assert peak / (8 * len(signal) * step) == pytest.approx(frequency, rel=0.03)


def test_a_simulink_dataset(public_data):
    recordings, _ = read(public_data / "field/simulink_dataset.mat")
    assert (recordings.dt, recordings.channels) == (1e-3, ("Add2:1", "Product1:1"))
