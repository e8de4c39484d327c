from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from saving import DT, TIME, VALUES, csv, read

from foliations import FoliationsError
from foliations.readers.delimited import text
from foliations.readers.delimited.cells import parse_number

seeded = settings(derandomize=True, deadline=None, database=None, max_examples=80)
TITLES = ["Hammer test 3", "# rig: beam, 2 kg", "Date: 2024-02-01 10:15:00", "% gain 10", ""]


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    return tmp_path_factory.mktemp("text") / "hit.csv"


@st.composite
def saved_tables(draw):
    """A table's bytes as some program or person saves it, its values, and its channels' names."""
    separator = draw(st.sampled_from([",", ", ", ";", "\t", " ", "   ", "|"]))
    decimal = "." if "," in separator else draw(st.sampled_from(".,"))
    channels = draw(st.integers(1, 2))
    values = VALUES[: draw(st.sampled_from([20, 60, 210])), :channels]
    values = values * draw(st.sampled_from([1e-6, 1, 3e3]))
    number = draw(st.sampled_from(["{:.9g}", "{:.8E}", "{:+.14f}"]))
    quote = draw(st.sampled_from(["{}", "{}", '"{}"']))
    header = draw(st.sampled_from(["none", "names", "brackets", "units", "comment"]))
    unit, scale = draw(st.sampled_from([("s", 1), ("ms", 1e3), ("µs", 1e6)]))
    case = draw(st.sampled_from([str, str.upper]))
    names = [case(name) for name in ("Höhe", "acc_2")[:channels]]
    titles = {
        "none": [],
        "names": [[case("time"), *names]],
        "brackets": [[f"{case('Time')} ({unit})", *(f"{name} [mm]" for name in names)]],
        "units": [[case("t"), *names], [unit, *["mm"] * channels]],
        "comment": [[f"# time_{unit}", *names]],
    }[header]
    time = TIME[: len(values)] * (1 if header in ("none", "names") else scale)
    body = [
        [quote.format(number.format(value).replace(".", decimal)) for value in row]
        for row in np.c_[time, values]
    ]
    trailing = separator * draw(st.integers(0, 2))
    lines = [separator.join(row) + trailing for row in titles + body]
    for extra in draw(st.lists(st.sampled_from(["", "  ", "# paused"]), max_size=2)):
        lines.insert(draw(st.integers(len(titles) + 1, len(lines))), extra)
    above = draw(st.lists(st.sampled_from(TITLES), max_size=3)) if titles else []
    below = draw(st.sampled_from([[], [""], ["", "End of data", ""]]))
    end = draw(st.sampled_from(["\n", "\r\n", "\r"]))
    encoding = draw(st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]))
    content = end.join(above + lines + below).encode(encoding)
    return content, values, names if titles else ["1", "2"][:channels]


@seeded
@given(saved_tables())
def test_a_table_is_read_however_it_is_saved(file, table):
    content, values, names = table
    file.write_bytes(content)
    recordings, notes = read(file)
    (record,) = recordings.records
    assert recordings.dt == pytest.approx(DT)
    assert list(recordings.channels) == names
    np.testing.assert_allclose(record.values, values, rtol=1e-8, atol=1e-14)
    assert not notes.warnings


@seeded
@given(saved_tables(), st.data())
def test_a_damaged_table_gives_sound_records_or_a_message(file, table, data):
    content = table[0]
    for _ in range(data.draw(st.integers(1, 4))):
        first = data.draw(st.integers(0, len(content)))
        lost = data.draw(st.sampled_from([0, 1, 7, 100, len(content)]))
        junk = st.binary(max_size=4) | st.sampled_from([b'"', b",", b"\n", b"1e999", b":", b"nan"])
        content = content[:first] + data.draw(junk) + content[first + lost :]
    file.write_bytes(content)
    with suppress(FoliationsError):
        recordings, _ = read(file)
        assert 0 < recordings.dt < np.inf
        assert all(np.isfinite(record.values).all() for record in recordings.records)


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        ("1,234.5", ".", 1234.5),
        ("1.234,5", ",", 1234.5),
        ("1\u00a0234,5", ",", 1234.5),
        ("\u22120.5", ".", -0.5),
        ("(0.5)", ".", -0.5),
        ("0.5-", ".", -0.5),
        ("\uff11\uff0e\uff15", ".", 1.5),
        ("1.5D-3", ".", 0.0015),
        ("1_0", ".", None),
        ("about 3", ".", None),
    ],
)
def test_spellings_of_a_number(cell, decimal, value):
    assert parse_number(cell, decimal) == value


@pytest.mark.parametrize(
    ("encoding", "time", "name"),
    [
        ("cp1251", "Время (мс)", "Ускорение"),
        ("gbk", "时间\uff08ms\uff09", "加速度"),
        ("cp932", "時間 [ms]", "変位"),
        ("cp1252", "Zeit / ms", "Größe"),
    ],
)
def test_legacy_code_pages(file, encoding, time, name):
    rows = [f"{1000 * t:.0f};{x:.6f}" for t, x in zip(TIME, VALUES[:, 0], strict=True)]
    file.write_bytes("\n".join([f"{time};{name}", *rows]).encode(encoding))
    recordings, notes = read(file)
    assert (recordings.dt, recordings.channels) == (DT, (name,))
    assert "not UTF-8" in notes.remarks[0]


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ('"Time\n(ms)","x\n(mm)"', "{ms},{x}"),
        ("Time,x", "{ms} ms,{x} mm"),
        ("Time (ms),x (mm)\n-,-", "{ms},{x}"),
        ("x,Time\nmm,ms", "{x},{ms}"),
        ("ms,x (mm)", "{ms},{x}"),
        ("time,millis_elapsed,x (mm)", "17{n:05}000,{ms},{x}"),
        (",time_ms,x (mm)", "{n},{ms},{x}"),
        ("Day,Time (ms),State,x (mm),Note", "01/02/2024,{ms},ok,{x},"),
        ("Record length,400\nRate,200\n\nTIME [ms],x [mm]", "{ms},{x}"),
        ("| Time (ms) | x (mm) |\n|---|---|", "| {ms} | {x} |"),
    ],
)
def test_headers_and_extra_columns(file, header, row):
    rows = [row.format(n=n, ms=5 * n, x=x) for n, x in enumerate(VALUES[:, 0])]
    file.write_text("\n".join([header, *rows]))
    recordings, notes = read(file)
    assert (recordings.dt, recordings.channels, recordings.units) == (DT, ("x",), ("mm",))
    np.testing.assert_array_equal(recordings.records[0].values, VALUES[:, :1])
    assert not notes.warnings


def edited(file, line, new):
    lines = csv(file).read_text().split("\n")
    lines[line - 1] = new
    file.write_text("\n".join(lines))
    return file


def test_a_word_among_the_numbers_is_located_in_any_block(file, monkeypatch):
    monkeypatch.setattr(text, "_BLOCK_CELLS", 100)
    recordings, notes = read(edited(file, 202, "1,0.3,overload"))
    assert "line 202, column 3: 'overload' is not a number" in notes.warnings[0]
    kept = np.vstack([record.values for record in recordings.records])
    np.testing.assert_allclose(kept, np.delete(VALUES, 200, axis=0))


def test_a_faulty_first_row_is_reported_and_is_no_header(file):
    file.write_text(edited(file, 2, "0,0.3,x").read_text().replace("time", "clk (s)"))
    recordings, notes = read(file)
    assert recordings.channels == ("x1", "x2")
    assert "'0 0.3 x' was not read as data" in notes.remarks[0]


def test_a_shifted_row_is_reported(file):
    assert "line 202 has more numbers" in read(edited(file, 202, "1,0,3,0.2"))[1].warnings[0]


def test_a_last_line_may_lack_its_end_or_a_value(file):
    for ending in ("", "\n2,0.1,", "\n2,0.1\n"):
        file.write_text(csv(file, fmt="%.6e").read_text().rstrip() + ending)
        assert len(read(file)[0].records[0].values) == 400


@pytest.mark.parametrize("lost", [3, 15, 22])
def test_a_last_line_that_is_cut_short_is_refused(file, lost):
    file.write_text(csv(file, fmt="%.6e").read_text()[:-lost])
    with pytest.raises(FoliationsError, match=r"truncated.* line 401"):
        read(file)


def test_commas_in_both_roles_are_refused(file):
    file.write_text(csv(file, fmt="%.4f").read_text().replace(".", ","))
    with pytest.raises(FoliationsError, match="semicolons or tabs"):
        read(file)


def test_a_row_for_each_channel_is_refused(file):
    np.savetxt(file, np.c_[TIME, VALUES].T, delimiter=",")
    with pytest.raises(FoliationsError, match="a row for each sample"):
        read(file)
