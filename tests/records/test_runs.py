"""Records and channels are told apart."""

import numpy as np
import pytest
from saving import DT, TIME, VALUES, csv, decay, read, workbook
from scipy.io import savemat

from foliations import FoliationsError

X = VALUES[:, 0]
RUNS = [
    "Time (s) Run #1,Angle (rad) Run #1,Time (s) Run #2,Angle (rad) Run #2",
    "Run 1: Time (s),Run 1: Angle (rad),Latest: Time (s),Latest: Angle (rad)",
    "t1,Angle1,t2,Angle2",
    "time_1 (s),Angle_1 (rad),time_2 (s),Angle_2 (rad)",
    "Time (s),Angle,Time (s),Angle",
    "Time (s),Angle (rad),Time (s).1,Angle (rad).1",
    "Run #1,Run #1,Run #2,Run #2\nTime (s),Angle (rad),Time (s),Angle (rad)",
    "time,Angle trial 1,time,Angle trial 2",
]


def side_by_side(path, header, columns):
    rows = [
        ",".join(f"{c[row]:.12g}" if row < len(c) else "" for c in columns)
        for row in range(max(map(len, columns)))
    ]
    path.write_text("\n".join([header, *rows, ""]))
    return path


def assert_records(recordings, *expected):
    assert len(recordings.records) == len(expected)
    for record, values in zip(recordings.records, expected, strict=True):
        np.testing.assert_allclose(record.values, values.reshape(len(values), -1), atol=1e-9)


@pytest.mark.parametrize("header", RUNS)
@pytest.mark.parametrize(("samples", "start"), [(400, 0), (250, 0), (700, 13.2)])
def test_runs_side_by_side(tmp_path, header, samples, start):
    time = DT * np.arange(samples)
    second = decay(time, 1.0)[:, 0] / 2
    path = side_by_side(tmp_path / "a.csv", header, [TIME, X, start + time, second])
    recordings, notes = read(path)
    assert_records(recordings, X, second)
    assert (recordings.channels, notes.warnings) == (("Angle",), [])
    assert_records(read(path, channels="angle")[0], X, second)
    assert_records(read(path, channels=4)[0], second)
    assert_records(read(path, time=3)[0], second)


@pytest.mark.parametrize("header", RUNS)
def test_runs_are_channels_if_the_user_says_so(tmp_path, header):
    path = side_by_side(tmp_path / "a.csv", header, [TIME, X, TIME, VALUES[:, 1]])
    assert_records(read(path, time=1, channels=[2, 4])[0], VALUES)


@pytest.mark.parametrize(
    "header",
    [
        "time,a,time,b",
        "time,x1,time,x2",
        "t1,ch1,t2,ch2",
        "t_left,x_left,t_right,x_right",
        "Time - Plot 0,Amplitude - Plot 0,Time - Plot 1,Amplitude - Plot 1",
    ],
)
def test_channels_side_by_side(tmp_path, header):
    path = side_by_side(tmp_path / "a.csv", header, [TIME, X, TIME, VALUES[:, 1]])
    assert_records(read(path)[0], VALUES)


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("time,Run 1,Run 2", [TIME, X, X / 2]),
        (",Run #1,Run #2\nTime (s),x (m),x (m)", [TIME, X, X / 2]),
        ("t1,t2,x1,x2", [TIME, TIME + 1, X, X / 2]),
        ("x,t,x,t", [X, TIME, X / 2, TIME + 1]),
    ],
)
def test_runs_in_other_orders(tmp_path, header, columns):
    assert_records(read(side_by_side(tmp_path / "a.csv", header, columns))[0], X, X / 2)


def test_each_run_has_its_own_force(tmp_path):
    columns = [TIME, X, 0 * X + 1, TIME, X / 2, 0 * X + 2]
    path = side_by_side(tmp_path / "a.csv", "t1,x1,load1,t2,x2,load2", columns)
    records = read(path, parameter="load")[0].records
    assert [set(record.forcing[:, 0]) for record in records] == [{1}, {2}]


@pytest.mark.parametrize(
    "variables",
    [
        {"t1": TIME, "t2": TIME[:300], "x1": X, "x2": X[:300] / 2},
        {"hit1": X, "hit2": X[:300] / 2, "fs": 200},
    ],
)
def test_runs_among_variables(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    assert_records(read(tmp_path / "a.mat")[0], X, X[:300] / 2)


@pytest.mark.parametrize(
    "variables",
    [
        {f"Channel_{n + 1}": {"Data": VALUES[:, n], "XInc": DT} for n in (1, 0)},
        {"fs": 200, "ch": np.array([("a", X), ("b", VALUES[:, 1])], [("name", "O"), ("y", "O")])},
        {"fs": 200, "a": X, "b": VALUES[:, 1], "f": np.arange(201) / 2, "P": np.ones(201)},
    ],
)
def test_channels_among_variables(tmp_path, variables):
    savemat(tmp_path / "a.mat", variables)
    assert_records(read(tmp_path / "a.mat")[0], VALUES)


def test_time_columns_without_a_header_are_doubted(tmp_path):
    recordings, notes = read(side_by_side(tmp_path / "a.csv", "", [TIME, X, TIME, VALUES[:, 1]]))
    assert_records(recordings, VALUES)
    assert "add a header such as t1,x1,t2,x2" in notes.warnings[0]


def universal(path, sets):
    import pyuff

    codes = {"abscissa_spec_data_type": 17, "ordinate_spec_data_type": 12, "func_type": 1}
    codes |= {"orddenom_spec_data_type": 0, "abscissa_spacing": 1, "binary": 0, "x": TIME}
    codes |= {"ref_node": 1, "ref_dir": 3, "rsp_dir": 3}
    entries = [
        pyuff.prepare_58(id1=label, rsp_node=node, data=values.copy(), **codes)
        for label, node, values in sets
    ]
    pyuff.UFF(str(path)).write_sets(entries, mode="add")
    return path


@pytest.mark.parametrize("hits", [1, 3])
@pytest.mark.parametrize("by_sensor", [False, True])
def test_hits_of_a_universal_file_under_different_labels(tmp_path, hits, by_sensor):
    sets = [
        (f"{'ABC'[hit]} at point {node}", node, VALUES[:, node - 1] / (hit + 1))
        for hit in range(hits)
        for node in (1, 2)
    ]
    sets.sort(key=lambda entry: entry[1] * by_sensor)
    recordings, _ = read(universal(tmp_path / "a.uff", sets))
    assert_records(recordings, *(VALUES / (hit + 1) for hit in range(hits)))


@pytest.mark.parametrize("hammer_first", [False, True])
def test_a_roving_hammer_stays_with_its_hit(tmp_path, hammer_first):
    pulse = np.exp(-((np.arange(400) - 2.0) ** 2))
    hits = [[("tip", 9, X / node), ("hammer", node, pulse)] for node in (1, 2, 3)]
    path = universal(tmp_path / "a.uff", [s for hit in hits for s in hit[:: 1 - 2 * hammer_first]])
    recordings, _ = read(path, start=0.0, stop=2.0)
    assert_records(recordings, X, X / 2, X / 3)


def test_sensors_that_share_a_point_by_oversight_are_channels(tmp_path):
    sets = [("a", 1, X), ("b", 2, VALUES[:, 1]), ("c", 3, -X), ("d", 1, X / 2)]
    assert read(universal(tmp_path / "a.uff", sets))[0].channels == tuple("abcd")
    path = universal(tmp_path / "b.uff", [("a", 1, X), ("b", 1, VALUES[:, 1])])
    assert "list them in data.channels" in read(path)[1].remarks[0]
    assert_records(read(path, channels=["a", "b"])[0], VALUES)


def test_labels_tell_channels_apart_where_a_universal_file_has_no_points(tmp_path):
    path = universal(tmp_path / "a.uff", [("a", 0, X), ("b", 0, VALUES[:, 1])])
    assert_records(read(path)[0], VALUES)


def test_sheets_of_metadata_are_skipped(tmp_path):
    path = workbook(
        tmp_path / "a.xlsx",
        device=[["property", "value"], *[[f"gain {n}", n % 7 + 0.5] for n in range(90)]],
        hit=[["Time (s)", "a", "b"], *np.c_[TIME, VALUES].tolist()],
        events=[["event", "experiment time", "system time"], ["START", 0, 1.7e9], ["END", 2, 2e9]],
        spectrum=[["Frequency (Hz)", "a"], *np.c_[np.arange(500), np.ones(500)].tolist()],
    )
    recordings, notes = read(path)
    assert_records(recordings, VALUES)
    assert not notes.warnings


def test_the_advice_for_sheets_with_different_channels_works(tmp_path):
    rows = np.c_[TIME, X].tolist()
    path = workbook(tmp_path / "a.xlsx", one=[["t", "a"], *rows], two=[["t", "b"], *rows])
    with pytest.raises(FoliationsError, match=r"data\.variable"):
        read(path)
    assert read(path, variable="two")[0].channels == read(path, channels="b")[0].channels == ("b",)


def padded(column):
    return np.r_[column, np.full(len(TIME) - len(column), np.nan)]


SPECTRUM = np.abs(np.fft.rfft(X))
DERIVED = {
    "Absolute": np.hypot(*VALUES.T),
    "size": np.abs(X),
    "E": VALUES**2 @ [3.0, 0.2],
    "gate": 5.0 * (TIME > 0.3),
    "remaining": 400.0 - np.arange(400),
    "amplitude": np.exp(-TIME),
    "TTL": 5.0 * (TIME > 0.3) + 0.01 * np.sin(1e3 * TIME**2),
    "sample": np.arange(400),
    "Probe (°C)": 20 + np.sin(TIME),
    "x1_err": 0.01 + 0.02 * np.abs(X),
    "Frequency (Hz),Level": np.c_[padded(np.fft.rfftfreq(400, DT)), padded(np.log(SPECTRUM))],
    "f,Amplitude": np.c_[np.arange(400) / 2, np.abs(np.fft.fft(X))],
}


@pytest.mark.parametrize("name", DERIVED)
@pytest.mark.parametrize(("scale", "digits"), [(1, "%.4g"), (1e-6, "%.9g")])
def test_derived_columns_are_no_channels(tmp_path, name, scale, digits):
    table = scale * np.c_[VALUES, DERIVED[name]]
    recordings, notes = read(csv(tmp_path / "a.csv", TIME, table, f"t,x1,x2,{name}", digits))
    assert (recordings.channels, notes.warnings) == (("x1", "x2"), [])
    assert len(recordings.records[0].values) == 400
    assert "left out" in notes.remarks[0]


def test_a_magnitude_is_told_from_an_axis_that_feels_gravity(tmp_path):
    axes = np.c_[VALUES / 10, 9.81 + X]
    table = np.c_[np.linalg.norm(axes, axis=1), axes]
    for order in ([0, 1, 2, 3], [1, 2, 3, 0]):
        header = ",".join(["t", *np.array(list("axyz"))[order]])
        path = csv(tmp_path / "a.csv", TIME, table[:, order], header)
        assert read(path)[0].channels == ("x", "y", "z")
    assert read(path, channels=["a"])[0].channels == ("a",)


@pytest.mark.parametrize("offsets", [(0, 0), (1, 0), (1, 1), (500, 300)])
def test_measured_channels_with_offsets_are_kept(tmp_path, offsets):
    path = csv(tmp_path / "a.csv", TIME, np.c_[X, 0.9 * X] + offsets)
    assert read(path)[0].channels == ("x1", "x2")


@pytest.mark.parametrize("is_computed", [True, False])
def test_a_computed_velocity_is_told_from_a_measured_one(tmp_path, is_computed):
    velocity = np.gradient(X, DT)
    velocity[[0, -1]] *= np.nan if is_computed else 1
    recordings, _ = read(csv(tmp_path / "a.csv", TIME, np.c_[X, velocity], "t,x,v"))
    assert recordings.channels == (("x",) if is_computed else ("x", "v"))


@pytest.mark.parametrize("samples", [400, 3000])
def test_idle_inputs_are_left_out_and_weak_or_steady_ones_kept(tmp_path, samples):
    time, noise = DT * np.arange(samples), np.random.default_rng(0).normal(size=(3, samples))
    columns = {
        "x": decay(time)[:, 0],
        "flicker": np.round(0.3 * noise[0]),
        "coloured": np.convolve(noise[1], np.ones(3), "same"),
        "weak": 1e-6 * (decay(time)[:, 1] + 0.05 * noise[2]),
        "steady": np.sin(50 * time),
    }
    table, header = np.column_stack(list(columns.values())), ",".join(["t", *columns])
    assert read(csv(tmp_path / "a.csv", time, table, header))[0].channels == ("x", "weak", "steady")


def test_a_column_that_is_no_channel_in_one_file_is_none_in_any(tmp_path):
    gates = [5.0 * (TIME > 0.3), np.round(3 * np.sin(9 * TIME))]
    files = [csv(tmp_path / f"{n}.csv", TIME, np.c_[X, gate]) for n, gate in enumerate(gates)]
    assert read(files)[0].channels == ("x1",)


def test_a_channel_with_a_spike_is_no_trigger(tmp_path):
    values = VALUES.copy()
    values[200, 1] = 500
    notes = read(csv(tmp_path / "a.csv", TIME, values))[1]
    assert not any("two levels" in remark for remark in notes.remarks)


def test_a_spectrum_alone_is_refused(tmp_path):
    path = csv(tmp_path / "a.csv", np.fft.rfftfreq(400, DT), SPECTRUM, "Frequency,Amplitude")
    with pytest.raises(FoliationsError, match="holds a spectrum"):
        read(path)
