import pickle
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from saving import DT, FORMATS, TIME, VALUES, decay, lvm, read, save, workbook

from foliations import FoliationsError
from foliations.readers import guards

BINARY = [name for name in FORMATS if name != "hit.csv"]


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_recording(tmp_path, name):
    recordings, notes = read(save(tmp_path, name))
    (record,) = recordings.records
    assert recordings.dt == pytest.approx(DT, rel=1e-12)
    assert recordings.channels in (("x1", "x2"), ("1", "2"))
    np.testing.assert_allclose(record.values, VALUES, rtol=0, atol=FORMATS[name][1])
    assert not notes.warnings


@pytest.mark.exhaustive
def test_every_format_gives_the_same_backbone(tmp_path):
    from foliations.pipeline import run
    from foliations.settings import from_keywords

    time = DT * np.arange(1200)
    values = decay(time + 0.02 * (1 - np.exp(-time)))  # both modes harden by 2 %
    values += 1e-3 * np.random.default_rng(0).normal(size=values.shape)
    curves = {}
    for name in FORMATS:
        path = str(save(tmp_path, name, time, values))
        settings = from_keywords(path=path, orders="cubic", conjugate_map="polynomial", threads=1)
        table = run(settings).model.backbone(mode=1)
        curves[name] = [
            np.interp([0.1, 0.3, 0.5], table["amplitude"], table[column])
            for column in ("frequency_hz", "damping_ratio_secant")
        ]
    frequency, damping = curves["hit.npy"]
    assert frequency == pytest.approx(5 + 0.1 * (np.array([0.1, 0.3, 0.5]) / 0.67) ** 2, rel=2e-3)
    for name, (_, precision) in FORMATS.items():
        assert curves[name][0] == pytest.approx(frequency, rel=1e-8 + precision), name
        assert curves[name][1] == pytest.approx(damping, rel=1e-6 + 100 * precision), name


@pytest.mark.parametrize("name", FORMATS)
def test_an_empty_file_is_refused(tmp_path, name):
    (tmp_path / name).touch()
    with pytest.raises(FoliationsError, match=f"{name} is empty"):
        read(tmp_path / name)


@pytest.mark.parametrize("name", BINARY)
def test_a_truncated_file_is_refused(tmp_path, name, capfd):
    path = save(tmp_path, name)
    whole = path.read_bytes()
    for length in (3, 20, 130, len(whole) // 3, len(whole) * 3 // 5, len(whole) * 9 // 10):
        path.write_bytes(whole[:length])
        with pytest.raises(FoliationsError, match=name):
            read(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize("name", FORMATS)
@pytest.mark.parametrize(
    "content",
    [
        np.random.default_rng(0).bytes(5000),
        b"<html><p>404 Not Found</p></html>",
        b"%PDF-1.4\n%\xe2",
    ],
    ids=["random", "html", "pdf"],
)
def test_a_file_of_another_type_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(FoliationsError, match=name):
        read(tmp_path / name)


@pytest.mark.parametrize("name", BINARY)
def test_the_content_decides_the_format(tmp_path, name):
    recordings, _ = read(save(tmp_path, name).rename(tmp_path / "hit.dat"))
    np.testing.assert_allclose(recordings.records[0].values, VALUES, atol=1e-4)


@pytest.mark.parametrize(
    ("name", "module", "package"),
    [
        ("hit.xlsx", "python_calamine", "python-calamine"),
        ("hit.h5", "h5py", "h5py"),
        ("hit73.mat", "h5py", "h5py"),
        ("hit.uff", "pyuff", "pyuff"),
        ("hit.tdms", "nptdms", "npTDMS"),
        ("hit.lvm", "lvm_read", "lvm_read"),
        ("hit.flac", "soundfile", "soundfile"),
        ("hit.parquet", "pyarrow.parquet", "pyarrow"),
        ("hit.mf4", "asammdf", "asammdf"),
        ("timetable.mat", "matio", "mat-io"),
    ],
)
def test_a_missing_library_is_named(tmp_path, monkeypatch, name, module, package):
    path = save(tmp_path, name)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(FoliationsError, match=f"pip install {package}"):
        read(path)


class TouchesWhenUnpickled:
    def __init__(self, marker):
        self.marker = marker

    def __reduce__(self):
        return self.marker.touch, ()


def test_nothing_is_unpickled(tmp_path):
    marker = tmp_path / "unpickled"
    objects = np.array([TouchesWhenUnpickled(marker)])
    np.save(tmp_path / "a.npy", objects)
    np.savez(tmp_path / "a.npz", x=objects)
    (tmp_path / "a.pkl").write_bytes(pickle.dumps(objects))
    for name, cause in (("a.npy", "pickled"), ("a.npz", "pickled"), ("a.pkl", "pickled")):
        with pytest.raises(FoliationsError, match=cause):
            read(tmp_path / name)
    np.savez(tmp_path / "b.npz", t=TIME, x=VALUES, info=objects)
    assert "info holds pickled" in read(tmp_path / "b.npz")[1].remarks[0]
    path = save(tmp_path, "hit.lvm")
    (tmp_path / "hit.lvm.pkl").write_bytes(pickle.dumps(objects))  # the library's own cache
    read(path)
    assert not marker.exists()
    pickle.loads(pickle.dumps(objects))
    assert marker.exists()


@pytest.mark.parametrize("name", FORMATS)
def test_memory_is_checked_before_reading(tmp_path, monkeypatch, name):
    monkeypatch.setattr(guards, "available_bytes", lambda: 10_000)
    with pytest.raises(FoliationsError, match="memory is free"):
        read(save(tmp_path, name))


def test_a_small_file_that_declares_a_huge_array_is_refused(tmp_path):
    import h5py

    with h5py.File(tmp_path / "a.h5", "w") as file:
        file.create_dataset("x", (10**13, 3), float, chunks=(100, 3))
    with open(tmp_path / "a.npy", "wb") as file:
        header = {"descr": "<f8", "fortran_order": False, "shape": (10**13, 3)}
        np.lib.format.write_array_header_1_0(file, header)
    for name in ("a.h5", "a.npy"):
        with pytest.raises(FoliationsError, match="memory is free"):
            read(tmp_path / name, dt=DT)


@pytest.mark.parametrize("suffix", ["xls", "xlsb", "ods"])
def test_other_workbooks(suffix):
    recordings, notes = read(Path(__file__).parent / "workbooks" / f"hit.{suffix}")
    (record,) = recordings.records
    assert (recordings.dt, recordings.channels) == (pytest.approx(DT), ("x1", "x2"))
    np.testing.assert_allclose(record.values, VALUES[:200], atol=1e-6)
    assert "not read as records: setup" in notes.remarks[0]
    assert not notes.warnings


@pytest.mark.parametrize(("name", "advice"), [("a.dxd", "DewesoftX"), ("a.jlso", "In Julia")])
def test_a_format_that_is_not_read_is_named_with_how_to_export(tmp_path, name, advice):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(FoliationsError, match=advice):
        read(tmp_path / name)


def test_lossy_sound_is_read_with_a_warning(tmp_path):
    import soundfile

    soundfile.write(tmp_path / "a.ogg", decay(np.arange(8000) / 400), 8000)
    recordings, notes = read(tmp_path / "a.ogg")
    assert recordings.dt == 1 / 8000
    assert "compressed with loss" in notes.warnings[0]


def test_an_archive_is_to_be_unpacked(tmp_path):
    with zipfile.ZipFile(tmp_path / "hits.zip", "w") as archive:
        archive.write(save(tmp_path, "hit.csv"), "hit.csv")
    with pytest.raises(FoliationsError, match="Unpack"):
        read(tmp_path / "hits.zip")


def test_lvm_segments_that_continue_each_other_are_one_record(tmp_path):
    lvm(tmp_path / "a.lvm", TIME, VALUES, segments=4)
    (record,) = read(tmp_path / "a.lvm")[0].records
    np.testing.assert_allclose(record.values, VALUES, atol=1e-6)


def test_an_lvm_file_cut_in_a_later_block_is_refused(tmp_path):
    path = save(tmp_path, "hit.lvm")
    path.write_bytes(path.read_bytes().replace(b"Samples\t400\t400", b"Samples\t100\t100")[:-50])
    with pytest.raises(FoliationsError, match="truncated"):
        read(path)


def test_each_sheet_with_a_table_is_a_record(tmp_path):
    def sheet(values):
        return [["Rig 3"], [], ["t (ms)", "a", "b"], *np.c_[1000 * TIME, values].tolist()]

    path = workbook(
        tmp_path / "a.xlsx", notes=[["mass", 2.5]], one=sheet(VALUES), two=sheet(VALUES / 2)
    )
    recordings, notes = read(path)
    assert [record.name for record in recordings.records] == ["a.xlsx:one", "a.xlsx:two"]
    assert recordings.dt == pytest.approx(DT)
    assert "not read as records: notes" in notes.remarks[0]
    np.testing.assert_allclose(read(path, variable="Two")[0].records[0].values, VALUES / 2)
    with pytest.raises(FoliationsError, match="notes, one, two"):
        read(path, variable="three")


def test_a_sheet_may_mix_numbers_with_text_that_has_decimal_commas(tmp_path):
    values = np.round(5 * VALUES, 3)
    rows = [[t, a, f"{b}".replace(".", ",")] for t, a, b in np.c_[TIME, values].tolist()]
    recordings, _ = read(workbook(tmp_path / "a.xlsx", hit=[["time", "a", "b"], *rows]))
    np.testing.assert_array_equal(recordings.records[0].values, values)


def test_a_sheet_may_have_date_stamps(tmp_path):
    from datetime import datetime, timedelta

    first = datetime(2024, 2, 1, 23, 59, 59)
    rows = [[first + timedelta(seconds=t), a] for t, a in zip(TIME, VALUES[:, 0], strict=True)]
    recordings, _ = read(workbook(tmp_path / "a.xlsx", hit=[["When", "a"], *rows]))
    assert recordings.dt == pytest.approx(DT)
    np.testing.assert_allclose(recordings.records[0].values, VALUES[:, :1])
