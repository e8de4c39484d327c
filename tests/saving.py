"""Save one recording in every format, each with the library or the layout that its users have."""

import warnings

import numpy as np

from foliations.records.entry import read_recordings
from foliations.settings.schema import DataSettings
from foliations.support.notes import Notes

DT = 0.005
NAMES = ("x1", "x2")


def decay(time, phase=0.0):
    """Modes at 5 and 13 Hz in two channels (sample, channel), below 1 in size."""
    slow = np.exp(-0.5 * time) * np.cos(2 * np.pi * 5 * time + phase)
    fast = np.exp(-0.8 * time) * np.cos(2 * np.pi * 13 * time + 1 + 2 * phase)
    return np.column_stack([0.6 * slow + 0.2 * fast, 0.3 * slow - 0.4 * fast])


TIME = DT * np.arange(400)
VALUES = decay(TIME)


def read(path, **settings):
    """The recordings and the notes."""
    notes = Notes()
    paths = [str(each) for each in path] if isinstance(path, list) else str(path)
    return read_recordings(DataSettings(path=paths, **settings), notes), notes


def csv(path, time=TIME, values=VALUES, header="time,x1,x2", fmt="%.12g"):
    np.savetxt(path, np.column_stack([time, values]), fmt, ",", header=header, comments="")
    return path


def workbook(path, **sheets):
    import openpyxl

    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def xlsx(path, time, values):
    workbook(path, hit=[["time", *NAMES], *np.column_stack([time, values]).tolist()])


def npy(path, time, values):
    np.save(path, np.column_stack([time, values]))


def npz(path, time, values):
    np.savez_compressed(path, t=time, x=values)


def mat(path, time, values):
    from scipy.io import savemat

    savemat(path, {"time": time, "x1": values[:, 0], "x2": values[:, 1]}, do_compression=True)


def mat73(path, time, values):
    """The cell {t, x} as MATLAB's -v7.3 stores it: transposed, behind references."""
    import h5py

    with h5py.File(path, "w", userblock_size=512) as file:
        parts = [
            file.create_dataset("#refs#/a", data=time[:, None]),
            file.create_dataset("#refs#/b", data=values),
        ]
        cell = file.create_dataset("xData", data=[[p.ref] for p in parts], dtype=h5py.ref_dtype)
        cell.attrs["MATLAB_class"] = np.bytes_("cell")
    with open(path, "r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def hdf5(path, time, values):
    import h5py

    with h5py.File(path, "w") as file:
        file.create_dataset("rig/response", data=values).attrs["sample_rate"] = 1 / time[1]


def wav(path, time, values):
    from scipy.io import wavfile

    wavfile.write(path, round(1 / time[1]), np.round(values * 2**15).astype(np.int16))


def uff(path, time, values, binary=0):
    import pyuff

    sets = [
        pyuff.prepare_58(
            binary=binary,
            func_type=1,
            id1=name,
            rsp_node=node,
            rsp_dir=3,
            ref_node=1,
            ref_dir=3,
            data=np.ascontiguousarray(column),
            x=time,
            abscissa_spacing=1,
            abscissa_spec_data_type=17,
            ordinate_spec_data_type=8,
            orddenom_spec_data_type=0,
        )
        for node, (name, column) in enumerate(zip(NAMES, values.T, strict=True), 1)
    ]
    pyuff.UFF(str(path)).write_sets(sets, mode="add")


def tdms(path, time, values):
    from nptdms import ChannelObject, TdmsWriter

    with TdmsWriter(str(path)) as writer:
        writer.write_segment(
            [
                ChannelObject("hit", name, column.copy(), {"wf_increment": float(time[1])})
                for name, column in zip(NAMES, values.T, strict=True)
            ]
        )


def lvm(path, time, values, segments=1):
    lines = ["LabVIEW Measurement\t", "Separator\tTab", "Decimal_Separator\t.", "X_Columns\tNo"]
    lines.append("***End_of_Header***\t")
    for rows in np.array_split(np.arange(len(time)), segments):
        lines += ["\t", "Channels\t2\t\t"]
        entries = {"Samples": len(rows), "X0": time[rows[0]], "Delta_X": time[1]}
        lines += [f"{key}\t{value}\t{value}\t" for key, value in entries.items()]
        lines += ["***End_of_Header***\t\t\t", "X_Value\tx1\tx2\tComment"]
        lines += [f"\t{first:.6f}\t{second:.6f}" for first, second in values[rows]]
    path.write_text("\r\n".join([*lines, ""]), newline="")


def flac(path, time, values):
    import soundfile

    soundfile.write(path, values, round(1 / time[1]), "PCM_24")


def frame(time, values):
    import pandas as pd

    index = pd.to_timedelta(np.round(time * 1e9).astype(np.int64), "ns").rename("Time")
    return pd.DataFrame(values, index, NAMES)


def parquet(path, time, values):
    frame(time, values).to_parquet(path)


def timetable(path, time, values, version="v7"):
    import matio

    table = frame(time, values)
    with warnings.catch_warnings(action="ignore"):  # it says that it writes durations in seconds
        matio.save_to_mat(path, {"hit": table}, version=version)


def mdf(path, time, values):
    from asammdf import MDF, Signal

    with MDF(version="4.10") as file:
        file.append([Signal(x, time, name=name) for name, x in zip(NAMES, values.T, strict=True)])
        file.save(path)


# Each file's writer, and the largest error of its values.
FORMATS = {
    "hit.csv": (csv, 1e-12),
    "hit.xlsx": (xlsx, 1e-15),
    "hit.npy": (npy, 0.0),
    "hit.npz": (npz, 0.0),
    "hit.mat": (mat, 0.0),
    "hit73.mat": (mat73, 0.0),
    "hit.h5": (hdf5, 0.0),
    "hit.wav": (wav, 2.0**-16),
    "hit.uff": (uff, 1e-11),
    "hit58b.uff": (lambda *given: uff(*given, binary=1), 0.0),
    "hit.tdms": (tdms, 0.0),
    "hit.lvm": (lvm, 5e-7),
    "hit.flac": (flac, 2.0**-23),
    "hit.parquet": (parquet, 0.0),
    "hit.mf4": (mdf, 0.0),
    "timetable.mat": (timetable, 0.0),
    "timetable73.mat": (lambda *given: timetable(*given, version="v7.3"), 0.0),
}


def save(folder, name, time=TIME, values=VALUES):
    FORMATS[name][0](folder / name, time, values)
    return folder / name
