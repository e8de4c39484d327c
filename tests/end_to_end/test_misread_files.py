"""Files that were once misread or refused give their one mode, with nothing given but the path."""

import pandas as pd
import pytest
from saving import read

import foliations
from foliations.pipeline import run
from foliations.settings import from_keywords

pytestmark = pytest.mark.slow

# The frequency in Hz, the damping ratio, and the number of records
RIGHT = {
    "seven_taps.csv": (8, 0.12, 7),
    "rounded_runs.csv": (0.6, 0.02, 3),
    "phone_pendulum.xlsx": (0.8, 0.01, 1),
    "padded.uff": (12, 0.002, 1),
    "mu_law.wav": (440, 0.0005, 1),
    "streamed.wav": (440, 0.0005, 1),
    "range_index.parquet": (12, 0.01, 1),
    "decimal.parquet": (12, 0.01, 1),
    "user_block.h5": (12, 0.01, 1),
}


@pytest.mark.parametrize("name", RIGHT)
def test_the_file_gives_its_mode(public_data, name):
    hertz, damping, records = RIGHT[name]
    result = run(from_keywords(path=str(public_data / "faults" / name)))
    (mode,) = result.metrics["modes"]
    assert len(result.recordings.records) == records
    assert mode["frequency_hz"] == pytest.approx(hertz, rel=max(0.002, damping / 10))
    assert mode["damping_ratio"] == pytest.approx(damping, rel=0.1)


def test_the_zeros_that_fill_a_line_are_no_samples(public_data):
    (record,) = read(public_data / "faults/padded.uff")[0].records
    assert len(record.values) == 3997


def test_a_roving_set_up_is_refused_from_files_and_from_data_frames(public_data):
    paths = sorted((public_data / "faults/roving").iterdir())
    for attempt in (lambda: read(paths), lambda: foliations.fit([*map(pd.read_csv, paths)])):
        with pytest.raises(foliations.FoliationsError, match=r"ref, c, d, unlike .*\(ref, a, b\)"):
            attempt()
