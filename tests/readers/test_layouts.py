import numpy as np
import pytest
from saving import DT, TIME, VALUES, read
from scipy.io import savemat

from foliations import FoliationsError


def cell(*rows):
    entries = np.empty((len(rows), len(rows[0])), object)
    for row, column in np.ndindex(entries.shape):
        entries[row, column] = rows[row][column]
    return entries


@pytest.fixture
def read_mat(tmp_path):
    def save_and_read(variables, **settings):
        savemat(tmp_path / "a.mat", variables)
        return read(tmp_path / "a.mat", **settings)[0]

    return save_and_read


NESTED = {"dev": {"scopes": cell([{"wave": VALUES, "dt": DT}, {"wave": 2 * VALUES, "dt": 1.0}])}}
ONE_RECORD = {
    "matrix": ({"data": np.c_[TIME, VALUES]}, {}),
    "transposed": ({"data": np.c_[TIME, VALUES].T}, {}),
    "matrix and dt": ({"data": VALUES.T}, {"dt": DT}),
    "matrix and rate": ({"data": VALUES, "Fs": 200, "operator": "me"}, {}),
    "matrix and time": ({"t": TIME, "y": VALUES.T, "gains": [1, 2]}, {}),
    "milliseconds": ({"time_ms": 1000 * TIME, "y": VALUES}, {}),
    "vectors in a struct": ({"s": {"time": TIME, "a": VALUES[:, 0], "b": VALUES[:, 1]}}, {}),
    "named time": ({"clk": TIME, "y": VALUES}, {"time": "clk"}),
    "one of two": ({"t": TIME, "y": VALUES, "z": -VALUES}, {"variable": "y"}),
    "braces": (NESTED, {"variable": "dev.scopes{1}.wave"}),
    "dots": (NESTED, {"variable": "dev.scopes.1.wave"}),
}


@pytest.mark.parametrize("layout", ONE_RECORD)
def test_layouts_of_one_record(read_mat, layout):
    variables, settings = ONE_RECORD[layout]
    recordings = read_mat(variables, **settings)
    assert recordings.dt == pytest.approx(DT)
    np.testing.assert_array_equal([record.values for record in recordings.records], [VALUES])


SHORTER = VALUES[:300] / 2
TWO_RECORDS = {
    "rows {t, x}": {"xData": cell([TIME, VALUES.T], [TIME[:300], SHORTER.T])},
    "further columns": {"xData": cell([TIME, VALUES.T, 0.3], [TIME[:300], SHORTER.T, "soft"])},
    "cell of matrices": {"hits": cell([VALUES, SHORTER]), "dt": DT},
    "structs": {"run10": {"t": TIME[:300], "x": SHORTER}, "run2": {"t": TIME, "x": VALUES}},
}


@pytest.mark.parametrize("layout", TWO_RECORDS)
def test_layouts_of_several_records(read_mat, layout):
    first, second = read_mat(TWO_RECORDS[layout]).records
    np.testing.assert_array_equal(first.values, VALUES)
    np.testing.assert_array_equal(second.values, SHORTER)


@pytest.mark.parametrize("settings", [{}, {"variable": "w"}])
def test_an_unclear_choice_lists_the_variables(read_mat, settings):
    with pytest.raises(FoliationsError, match=r"data\.variable.*y \(400 x 2\), z \(2 x 400\)"):
        read_mat({"t": TIME, "y": VALUES, "z": VALUES.T}, **settings)


def test_the_advised_pattern_gives_a_record_for_each_vector(read_mat):
    variables = {"knock_a": VALUES[:, 0], "knock_b": VALUES[:300, 1], "fs": 200}
    with pytest.raises(FoliationsError, match="pattern"):
        read_mat(variables)
    assert [len(r.values) for r in read_mat(variables, variable="knock_*").records] == [400, 300]


def test_a_spectrum_is_refused(read_mat):
    with pytest.raises(FoliationsError, match="complex"):
        read_mat({"frf": VALUES * 1j}, dt=DT)


def test_phase_and_parameter_may_be_variables(read_mat):
    variables = {"t": TIME, "y": VALUES, "angle": 3 * TIME, "preload": 2.5}
    recordings = read_mat(variables, phase="angle", parameter="preload")
    assert recordings.variables == ("phase", "parameter")
    np.testing.assert_array_equal(recordings.records[0].values, VALUES)
    np.testing.assert_allclose(recordings.records[0].forcing, np.c_[3 * TIME, 0 * TIME + 2.5])
