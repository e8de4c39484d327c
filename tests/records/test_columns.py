"""The role of each column."""

import numpy as np
import pytest

from foliations.readers import Table
from foliations.readers.table import parse_heading
from foliations.records.sorting.roles import sort_columns
from foliations.settings.schema import DataSettings
from foliations.support.notes import FoliationsError, Notes


def hammer_table():
    time = np.arange(100) / 100
    values = np.column_stack([time, np.exp(-((time - 0.1) ** 2) * 1e4), np.sin(40 * time)])
    return Table.of("hit", values, tuple(map(parse_heading, ["t (s)", "hammer (N)", "x (mm)"])))


@pytest.mark.parametrize("force", ["hammer", "Hammer (N)", 2])
def test_the_force_is_carried_beside_the_channels(force):
    table = hammer_table()
    (source,) = sort_columns(table, DataSettings(force=force), Notes())
    assert [heading.name for heading in source.headings] == ["x"]
    assert source.force_unit == "N"
    np.testing.assert_array_equal(source.rows(slice(5, 20)).force, table.signals[1].values[5:20])


def test_the_force_cannot_be_a_channel_too():
    with pytest.raises(FoliationsError, match=r"already named in data\.force"):
        sort_columns(hammer_table(), DataSettings(force=2, channels=[2, 3]), Notes())
