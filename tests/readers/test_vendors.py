"""Structures and objects in MAT files, built from their published descriptions."""

import numpy as np
import pytest
from saving import DT, decay, frame, read
from scipy.io import savemat

from foliations import FoliationsError


def structs(*entries):
    """A MATLAB struct array."""
    array = np.empty((1, len(entries)), [(key, object) for key in entries[0]])
    array[0] = [tuple(entry.values()) for entry in entries]
    return array


def scope(time, values):
    signals = [{"values": x, "label": n} for n, x in zip("ab", values.T, strict=True)]
    return {"ScopeData": {"time": time, "signals": structs(*signals), "blockName": "rig/Scope"}}


def to_workspace(time, values):
    return {
        name: {"time": time, "signals": {"values": x, "dimensions": 1, "label": ""}}
        for name, x in zip("ab", values.T, strict=True)
    } | {"tout": time}


def dspace(time, values):
    axes = structs({"Data": time[::10], "Unit": "s"}, {"Data": 1000 * time, "Unit": "ms"})
    signals = [{"Name": n, "Data": x, "XIndex": 2} for n, x in zip("ab", values.T, strict=True)]
    return {"rec1": {"X": axes, "Y": structs(*signals), "Description": {"DateTime": "today"}}}


def lms(time, values):
    x_values = {"start_value": time[0], "increment": time[1] - time[0]}
    return {
        f"Signal_{index}": {
            "x_values": x_values,
            "y_values": {"values": values[:, index], "quantity": {"label": "m/s2"}},
            "function_record": {"name": name},
        }
        for index, name in enumerate("ab")
    }


@pytest.mark.parametrize("layout", [scope, to_workspace, dspace, lms])
@pytest.mark.parametrize(("step", "samples", "start"), [(DT, 400, 0), (1e-3, 3000, 60)])
def test_a_vendors_structure_is_one_record(tmp_path, layout, step, samples, start):
    time = step * np.arange(samples)
    savemat(tmp_path / "a.mat", layout(start + time, decay(time)))
    recordings, notes = read(tmp_path / "a.mat")
    (record,) = recordings.records
    assert (recordings.channels, notes.warnings) == (("a", "b"), [])
    assert (recordings.dt, record.start) == pytest.approx((step, start), abs=1e-9)
    np.testing.assert_array_equal(record.values, decay(time))


TIME = DT * np.arange(400)
VALUES = decay(TIME)


@pytest.mark.parametrize("layout", [scope, dspace])
def test_structures_with_the_same_channels_are_records(tmp_path, layout):
    (first,), (second,) = layout(TIME, VALUES).values(), layout(TIME, VALUES / 2).values()
    savemat(tmp_path / "a.mat", {"rec1": first, "rec2": second})
    records = read(tmp_path / "a.mat")[0].records
    np.testing.assert_array_equal([record.values for record in records], [VALUES, VALUES / 2])


def timeseries(values, **timing):
    from matio.utils.matclass import MatlabOpaque

    timing = {"Units": np.array(["milliseconds"]), **timing}
    info = MatlabOpaque({k: np.array(v, ndmin=1) for k, v in timing.items()}, "tsdata.timemetadata")
    return MatlabOpaque({"Data_": values, "TimeInfo": info}, "timeseries")


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("kind", ["table", "dated timetable", "even series", "stamped series"])
def test_matlab_objects(tmp_path, version, kind):
    import matio
    import pandas as pd

    table = frame(TIME, VALUES)
    variable = {
        "table": pd.DataFrame({"t_ms": 1000 * TIME, "x1": VALUES[:, 0], "x2": VALUES[:, 1]}),
        "dated timetable": table.set_index(pd.Timestamp("2024-02-01") + table.index),
        "even series": timeseries(VALUES, Increment_=5.0, Start_=0.0),
        "stamped series": timeseries(VALUES, Time_=1000 * TIME),
    }[kind]
    matio.save_to_mat(tmp_path / "a.mat", {"hit": variable}, version=version)
    recordings, notes = read(tmp_path / "a.mat")
    assert (recordings.dt, notes.warnings) == (pytest.approx(DT), [])
    np.testing.assert_array_equal(recordings.records[0].values, VALUES)


@pytest.mark.parametrize("version", ["v7", "v7.3"])
def test_an_unreadable_object_is_named_with_how_to_export_it(tmp_path, version):
    import matio
    from matio.utils.matclass import MatlabOpaque

    path, variables = tmp_path / "a.mat", {"rig": MatlabOpaque({"y": VALUES}, "iddata")}
    matio.save_to_mat(path, variables, version=version)
    with pytest.raises(FoliationsError, match=r"rig \(iddata\).*save\('hit.mat', 't', 'x'\)"):
        read(path)
    matio.save_to_mat(path, variables | {"t": TIME, "x": VALUES}, version=version)
    recordings, notes = read(path)
    np.testing.assert_array_equal(recordings.records[0].values, VALUES)
    assert "rig (iddata)" in notes.remarks[0]
