"""Every format's time goes through the same checks."""

import re

import numpy as np
import pytest
from saving import DT, TIME, VALUES, csv, decay, read, save, workbook
from scipy.io import savemat

from foliations import FoliationsError


def as_csv(folder, name, unit, stamps, values):
    label = f"{name} ({unit})" if unit else name
    return csv(folder / "a.csv", stamps, values, f"{label},a,b", "%.17g")


def as_sheet(folder, name, unit, stamps, values):
    header = [f"{name} [{unit}]" if unit else name, "a", "b"]
    return workbook(folder / "a.xlsx", hit=[header, *np.c_[stamps, values].tolist()])


def as_mat(folder, name, unit, stamps, values):
    savemat(folder / "a.mat", {f"{name}_{unit}".strip("_").replace(" ", ""): stamps, "x": values})
    return folder / "a.mat"


def as_hdf5(folder, name, unit, stamps, values):
    import h5py

    with h5py.File(folder / "a.h5", "w") as file:
        file["x"], file[name] = values, stamps
        file[name].attrs["units"] = unit and f"{unit} since 2024-01-01"
    return folder / "a.h5"


def as_parquet(folder, name, unit, stamps, values):
    import pandas as pd

    columns = [f"{name}_{unit}".strip("_"), "a", "b"]
    pd.DataFrame(np.c_[stamps, values], columns=columns).to_parquet(folder / "a.parquet")
    return folder / "a.parquet"


every_writer = pytest.mark.parametrize("write", [as_csv, as_sheet, as_mat, as_hdf5, as_parquet])


def assert_read(path, step, values=VALUES, **settings):
    recordings, notes = read(path, **settings)
    assert recordings.dt == pytest.approx(step, rel=1e-5)
    np.testing.assert_allclose(recordings.records[0].values, values, atol=1e-9)
    assert not notes.warnings


@every_writer
@pytest.mark.parametrize(
    ("name", "unit", "seconds", "step"),
    [
        ("t", "ms", 1e-3, 1e-3),
        ("TIME", "us", 1e-6, 4e-5),
        ("Time Stamp", "ns", 1e-9, 0.02),
        ("zeit", "days", 86400, 0.5),
        ("time", "s", 1, 1.0),
    ],
)
def test_a_stated_unit_applies(tmp_path, write, name, unit, seconds, step):
    assert_read(write(tmp_path, name, unit, np.arange(400) * step / seconds, VALUES), step)


@every_writer
@pytest.mark.parametrize(("ticks", "unit", "step"), [(1, "ms", 1e-3), (1876, "us", 1.876e-3)])
def test_whole_steps_without_a_unit_are_asked_for(tmp_path, write, ticks, unit, step):
    path = write(tmp_path, "t", "", 5000.0 + ticks * np.arange(400), VALUES)
    with pytest.raises(FoliationsError, match=r"Set data\.dt") as error:
        read(path)
    advised = re.search(rf"(\S+) if it is in {unit}", str(error.value))[1]
    assert_read(path, step, dt=float(advised))


@every_writer
@pytest.mark.parametrize(
    ("origin", "seconds"), [(45292.4, 86400), (739000.1, 86400), (1.7e12, 1e-3), (1.7e18, 1e-9)]
)
def test_dates_written_as_numbers(tmp_path, write, origin, seconds):
    assert_read(write(tmp_path, "time", "", origin + 0.02 * np.arange(400) / seconds, VALUES), 0.02)


def test_a_timer_without_a_header_gives_its_step_to_the_advice(tmp_path):
    path = csv(tmp_path / "a.txt", 2000988 + 20013 * np.arange(400), header="")
    with pytest.raises(FoliationsError, match=r"0\.020013 if it is in us"):
        read(path)
    assert_read(path, 0.020013, dt=0.020013)


def test_seconds_of_the_day_are_not_dates(tmp_path):
    assert_read(as_csv(tmp_path, "time", "", 45292.4 + TIME, VALUES), DT)


@pytest.mark.parametrize(
    "stated",
    [
        {"ActualRate": 200, "SampleRate": 250},
        {"FS": 200},
        {"sampling_frequency_kHz": 0.2},
        {"dt_ms": 5},
        {"dt": DT, "dT": 3.0},
        {"Tinterval": DT},
        {"settings": {"fs": 200}},
        {"t": np.arange(400), "fs": 200},
    ],
    ids=str,
)
def test_names_for_the_rate(tmp_path, stated):
    savemat(tmp_path / "a.mat", {"x": VALUES, **stated})
    assert_read(tmp_path / "a.mat", DT)


@pytest.mark.parametrize("stated", [{"dt": 1}, {"fs": 1}, {"dt": DT, "fs": 300}], ids=str)
def test_a_doubtful_stated_step_is_asked_for(tmp_path, stated):
    savemat(tmp_path / "a.mat", {"x": VALUES, **stated})
    with pytest.raises(FoliationsError, match=r"Set data\.dt"):
        read(tmp_path / "a.mat")
    assert_read(tmp_path / "a.mat", DT, dt=DT)


@pytest.mark.parametrize(
    "title", ["# Sample rate: 200 Hz", "Sampling Frequency (kHz),0.2", "dt = 5 ms", "fs=200"]
)
def test_a_rate_above_the_columns(tmp_path, title):
    assert_read(csv(tmp_path / "a.csv", np.arange(400), header=f"{title}\nindex,a,b"), DT)


@pytest.mark.parametrize("temperature", [20 + np.sin(1e3 * TIME**2), 20 + 3 * TIME])
def test_of_t_and_capital_t_the_small_one_is_time(tmp_path, temperature):
    savemat(tmp_path / "a.mat", {"T": temperature, "t": TIME, "x": VALUES[:, 0]})
    csv(tmp_path / "a.csv", temperature, np.c_[TIME, VALUES[:, 0]], "T,t,x")
    for name in ("a.mat", "a.csv"):
        assert_read(tmp_path / name, DT, VALUES[:, :1], channels="x")


def test_packed_values_are_unpacked(tmp_path):
    import h5py

    with h5py.File(tmp_path / "a.nc", "w") as file:
        packed = np.round(1e4 * VALUES).astype(np.int16)
        packed[-1] = -32768
        file["time"], file["x"] = TIME, packed
        file["x"].attrs.update(scale_factor=1e-4, add_offset=2.0, _FillValue=np.int16(-32768))
    assert_read(tmp_path / "a.nc", DT, 2 + VALUES[:-1].round(4))


def test_the_abscissa_of_a_universal_file_has_a_unit(tmp_path):
    path = save(tmp_path, "hit.uff", 1000 * TIME)
    with pytest.raises(FoliationsError, match="no stated unit"):
        read(path)
    text, count = re.subn(r"(?m)^( +17 .{35}).{2}.*$", r"\1ms".ljust(22), path.read_text())
    path.write_text(text)
    assert count == 2
    assert_read(path, DT)


def clocks_in_tdms(folder, clocks):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(folder / "a.tdms")) as writer:
        for name, (time, x) in clocks.items():
            tags = {"wf_increment": time[1] - time[0], "wf_start_offset": time[0]}
            writer.write_segment([ChannelObject("hit", name, x.copy(), tags)])
    return folder / "a.tdms"


def rows_of(columns, separator):
    return [
        separator.join(f"{c[row]:.12g}" if row < len(c) else "" for c in columns)
        for row in range(max(map(len, columns)))
    ]


def clocks_in_lvm(folder, clocks):
    times, signals = zip(*clocks.values(), strict=True)
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t.", "X_Columns\tNo"]
    lines += ["***End_of_Header***\t", "\t", "Channels\t2\t\t"]
    for key, entry in (("Samples", len), ("X0", min), ("Delta_X", lambda t: t[1] - t[0])):
        lines.append("\t".join([key, *(f"{entry(time):.9g}" for time in times), ""]))
    lines += ["***End_of_Header***\t\t\t", "X_Value\ta\tb\tComment"]
    (folder / "a.lvm").write_text(
        "\n".join([*lines, *(f"\t{r}" for r in rows_of(signals, "\t")), ""])
    )
    return folder / "a.lvm"


def clocks_in_csv(folder, clocks):
    columns = [column for pair in clocks.values() for column in pair]
    (folder / "a.csv").write_text("\n".join(["time,a,time,b", *rows_of(columns, ","), ""]))
    return folder / "a.csv"


def clocks_in_mat(folder, clocks):
    times = {f"t_{name}": time for name, (time, _) in clocks.items()}
    savemat(folder / "a.mat", times | {name: x for name, (_, x) in clocks.items()})
    return folder / "a.mat"


def clocks_in_mdf(folder, clocks):
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        for name, (time, x) in clocks.items():
            file.append([Signal(x, time, name=name)])
        return file.save(folder / "a.mf4")


def two_clocks(step, start, samples):
    first, second = 0.002 * np.arange(1500), start + step * np.arange(samples)
    return {"a": (first, decay(first)[:, 0]), "b": (second, decay(second)[:, 1])}


@pytest.mark.parametrize(
    "write", [clocks_in_tdms, clocks_in_lvm, clocks_in_csv, clocks_in_mat, clocks_in_mdf]
)
@pytest.mark.parametrize(
    ("step", "start", "samples"),
    [(0.002, 0.5, 1500), (0.002, 0.0007, 1400), (0.004, 0, 1500), (0.0013, -0.2, 2000)],
)
def test_each_channel_has_its_own_step_and_start(tmp_path, write, step, start, samples):
    recordings, notes = read(write(tmp_path, two_clocks(step, start, samples)))
    (record,) = recordings.records
    assert (recordings.dt, recordings.channels) == (pytest.approx(max(step, 0.002)), ("a", "b"))
    time = record.start + recordings.dt * np.arange(len(record.values))
    np.testing.assert_allclose(record.values, decay(time), atol=1e-4)
    assert np.ptp(time) > 2.2
    assert not notes.warnings


def test_the_start_of_a_tdms_channel_may_be_a_date(tmp_path):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(tmp_path / "a.tdms")) as writer:
        for name, first, channel in (("a", 0, 0), ("b", 100, 1)):
            date = np.datetime64("2024-02-01T10:00:00.000") + np.timedelta64(5 * first, "ms")
            tags = {"wf_increment": DT, "wf_start_time": date}
            writer.write_segment([ChannelObject("hit", name, VALUES[first:, channel].copy(), tags)])
        writer.write_segment([ChannelObject("setup", "gains", np.ones(3))])
    assert_read(tmp_path / "a.tdms", DT, VALUES[100:])


@pytest.mark.parametrize(("step", "start", "samples"), [(0.02, 0, 150), (0.002, 4, 1000)])
def test_a_channel_sampled_unlike_the_others_is_read_on_request(tmp_path, step, start, samples):
    path = clocks_in_tdms(tmp_path, two_clocks(step, start, samples))
    recordings, notes = read(path)
    assert (recordings.dt, recordings.channels) == (0.002, ("a",))
    assert "Name it in data.channels" in notes.warnings[0]
    assert read(path, channels="b")[0].dt == pytest.approx(step)


def test_the_advised_step_suits_clocks_without_a_unit(tmp_path):
    clocks = {k: (np.round(1000 * t), x) for k, (t, x) in two_clocks(0.004, 0, 750).items()}
    path = clocks_in_csv(tmp_path, clocks)
    with pytest.raises(FoliationsError, match=r"0\.004 if it is in ms"):
        read(path)
    (record,) = read(path, dt=0.004)[0].records
    time = record.start + 0.004 * np.arange(len(record.values))
    np.testing.assert_allclose(record.values, decay(time), atol=1e-4)
