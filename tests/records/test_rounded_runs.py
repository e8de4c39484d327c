import numpy as np
import pytest
from saving import decay, read

HEADERS = ["t{n};x{n}", "Time (s);x", "Time {n} (s);x {n}", "Time (s) Run #{n};x Run #{n}"]


@pytest.mark.parametrize("header", HEADERS)
@pytest.mark.parametrize(
    ("rate", "lengths", "digits", "padding"),
    [
        (30, (1100, 1000, 800), 3, ""),
        (240, (500, 3000, 2000), 3, ""),
        (100, (400, 400, 400), 3, ""),
        (50, (2000, 90, 700), 9, ""),
        (50, (300, 700, 500), 9, "0"),
    ],
)
def test_runs_with_rounded_times_or_other_lengths(tmp_path, header, rate, lengths, digits, padding):
    cells, runs = np.full((max(lengths), 6), padding, object), []
    for run, length in enumerate(lengths):
        runs.append(decay(np.arange(length) / 400, run)[:, 0])
        cells[:length, 2 * run] = [f"{n / rate:.{digits - 1}E}" for n in range(length)]
        cells[:length, 2 * run + 1] = runs[-1].astype(str)
    lines = [";".join(header.format(n=n) for n in (1, 2, 3)), *map(";".join, cells)]
    (tmp_path / "runs.csv").write_text("\n".join([*lines, ""]))
    recordings, notes = read(tmp_path / "runs.csv")
    assert (recordings.channels, recordings.dt) == (("x",), pytest.approx(1 / rate, rel=1e-3))
    for record, run in zip(recordings.records, runs, strict=True):
        assert np.array_equal(record.values[:, 0], run)
    assert not notes.warnings
