"""Valid files that are written in a less usual way, and those that are not supported."""

import decimal
import io
import struct

import numpy as np
import pytest
from saving import DT, NAMES, TIME, VALUES, csv, decay, read, save, workbook
from scipy.io import netcdf_file, wavfile

from foliations.support.notes import FoliationsError


def assert_reads(path, values=VALUES, dt=DT, tolerance=1e-11):
    recordings, notes = read(path)
    (record,) = recordings.records
    assert recordings.dt == pytest.approx(dt, rel=1e-6)
    np.testing.assert_allclose(record.values, values, atol=tolerance)
    assert not notes.warnings


@pytest.mark.parametrize("samples", [397, 398, 1001])
@pytest.mark.parametrize("is_even", [True, False])
def test_the_header_of_a_universal_file_counts_its_samples(tmp_path, samples, is_even):
    time = DT * np.arange(samples)
    values = decay(time)[:, :1] + 0.5
    numbers = (values if is_even else np.c_[time, values]).ravel()
    rows = np.pad(numbers, (0, -len(numbers) % 6)).reshape(-1, 6)
    lines = ["    -1", "    58", "tip", *["NONE"] * 4]
    lines += [f"{1:5}{1:10}{1:5}{0:10} {'NONE':10}{1:10}{3:4} {'NONE':10}{1:10}{3:4}"]
    lines += [f"{2:10}{samples:10}{is_even:10d}{0:13.5e}{DT * is_even:13.5e}{0:13.5e}"]
    lines += [f"{kind:10}{0:5}{0:5}{0:5} {'NONE':20} {'NONE':20}" for kind in (17, 8, 0, 0)]
    lines += ["".join(f"{number:13.5e}" for number in row) for row in rows]
    (tmp_path / "hit.uff").write_text("\n".join([*lines, "    -1", ""]))
    assert_reads(tmp_path / "hit.uff", values, tolerance=1e-5)


@pytest.mark.parametrize("coding", ["ULAW", "ALAW"])
@pytest.mark.parametrize("container", ["WAV", "WAVEX"])
def test_companded_sound(tmp_path, coding, container):
    import soundfile

    soundfile.write(tmp_path / "hit.wav", VALUES, 8000, coding, format=container)
    assert_reads(tmp_path / "hit.wav", dt=1 / 8000, tolerance=2**-5)


def test_sound_that_is_coded_with_loss_is_warned_of(tmp_path):
    import soundfile

    soundfile.write(tmp_path / "hit.wav", decay(np.arange(8000) / 8000), 8000, "IMA_ADPCM")
    assert "compressed with loss" in read(tmp_path / "hit.wav")[1].warnings[0]


@pytest.mark.parametrize("size", [0, 0x7FFFF000, 0xFFFFFFFF])
@pytest.mark.parametrize("stray", [b"", b"\x01"])
def test_sound_that_was_written_as_a_stream(tmp_path, size, stray):
    wavfile.write(stream := io.BytesIO(), 200, np.round(VALUES * 2**15).astype(np.int16))
    content = bytearray(stream.getvalue())
    for offset in (4, 40):
        struct.pack_into("<I", content, offset, size)
    (tmp_path / "hit.wav").write_bytes(content + stray)
    assert_reads(tmp_path / "hit.wav", tolerance=2**-16)


def test_parquet_with_a_range_for_its_index(tmp_path):
    import pandas as pd

    index = pd.RangeIndex(0, 5 * len(TIME), 5, name="time_ms")
    pd.DataFrame(VALUES, index, NAMES).to_parquet(tmp_path / "hit.parquet")
    assert_reads(tmp_path / "hit.parquet")


def test_parquet_with_decimal_columns(tmp_path):
    import pyarrow as pa
    import pyarrow.parquet

    columns = [[decimal.Decimal(f"{x:.9f}") for x in column] for column in (TIME, *VALUES.T)]
    pyarrow.parquet.write_table(pa.table(columns, ["time", *NAMES]), tmp_path / "hit.parquet")
    assert_reads(tmp_path / "hit.parquet", tolerance=1e-9)


@pytest.mark.parametrize("size", [512, 1024, 65536])
def test_hdf5_behind_a_user_block(tmp_path, size):
    import h5py

    with h5py.File(tmp_path / "hit.h5", "w", userblock_size=size) as file:
        file["t"], file["x"] = TIME, VALUES
    with (tmp_path / "hit.h5").open("r+b") as file:
        file.write(b"time,x\n0,1\n")
    assert_reads(tmp_path / "hit.h5")


COMPUTED = {
    "Autocorrelation": ("Time shift (s)", "Autocorrelation x"),
    "FFT Spectrum": ("Frequency (Hz)", "Absolute amplitude"),
    "Peak History": ("Time (s)", "Peak-Frequency (Hz)"),
    "Resonance": ("Frequency (Hz)", "Rel. amplitude (a.u.)"),
}


def test_sheets_and_files_that_were_computed_from_the_recording_are_left_out(tmp_path):
    results = np.c_[TIME, np.exp(-TIME) * np.cos(30 * TIME)]
    tables = {title: (header, results) for title, header in COMPUTED.items()}
    tables["Resonance test"] = ("Time (s)", *NAMES), np.c_[TIME, VALUES]
    sheets = {title: [header, *rows.tolist()] for title, (header, rows) in tables.items()}
    assert_reads(workbook(tmp_path / "phone.xlsx", **sheets))
    (folder := tmp_path / "export").mkdir()
    for title, (header, rows) in tables.items():
        csv(folder / f"{title}.csv", rows[:, 0], rows[:, 1:], ",".join(header))
    assert_reads(folder)
    assert "Peak History.csv" in read(folder)[1].remarks[-1]


def test_a_first_sample_of_0_and_1_under_a_header_is_data(tmp_path):
    values = (np.exp(-TIME) * np.cos(30 * TIME))[:, None]
    assert_reads(csv(tmp_path / "hit.csv", TIME, values, "time,x"), values)


def test_a_row_of_units_that_starts_with_its_title(tmp_path):
    header = "Sampling Rate(Hz),200\nCH No.,CH2,CH3\nRange,20,10\nUnit,cm/s2,cm/s2"
    recordings, _ = read(csv(tmp_path / "hit.csv", header=header))
    assert (recordings.channels, recordings.units) == (("CH2", "CH3"), ("cm/s2", "cm/s2"))


def test_a_column_that_is_named_like_a_spectrum_is_warned_of(tmp_path):
    csv(tmp_path / "hit.csv", TIME, VALUES[:, 0], "time,Acceleration (FFT - (RMS))")
    assert "named like a spectrum" in read(tmp_path / "hit.csv")[1].warnings[0]


def netcdf3(path):
    with netcdf_file(path, "w") as file:
        file.createDimension("time", len(TIME))
        file.createVariable("x", "d", ("time",))[:] = VALUES[:, 0]


def feather(path):
    import pyarrow as pa

    table = pa.table({"x": VALUES[:, 0]})
    with pa.ipc.new_file(str(path), table.schema) as file:
        file.write(table)


def blosc(path):
    import h5py

    with h5py.File(path, "w") as file:
        options = {"chunks": (400,), "compression": 32001, "allow_unknown_filter": True}
        file.create_dataset("x", (400,), float, **options).id.write_direct_chunk((0,), bytes(99))


def wma_in_wav(path):
    content = bytearray(save(path.parent, "hit.wav").read_bytes())
    struct.pack_into("<H", content, 20, 0x161)
    path.write_bytes(content)


@pytest.mark.parametrize(
    ("write", "message"),
    [
        (netcdf3, "not supported: netCDF-3. Convert"),
        (feather, "not supported: Feather. Save"),
        (blosc, "unsupported filter 32001.*gzip"),
        (wma_in_wav, r"not supported \(format 0x161\). Export it as a PCM"),
    ],
)
def test_what_is_not_supported_is_named_and_not_called_damaged(tmp_path, write, message):
    write(tmp_path / "hit.dat")
    with pytest.raises(FoliationsError, match=message) as caught:
        read(tmp_path / "hit.dat")
    assert "damaged" not in str(caught.value)
