"""Choose a file's reader by its first bytes, since suffixes are often wrong."""

import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

from foliations.readers import audio, labview, mdf, parquet, universal
from foliations.readers.delimited.text import read_text
from foliations.readers.table import Request, Table
from foliations.readers.trees import containers, matlab
from foliations.readers.workbook import read_workbook
from foliations.support.notes import FoliationsError, Notes

Reader: TypeAlias = Callable[[Path, str, Request, Notes], list[Table]]

_TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".dat", ".asc", ".tab", ".prn")
_BINARY_SUFFIXES = (
    *(".xlsx", ".xlsm", ".xlsb", ".ods", ".npy", ".npz", ".h5", ".hdf5", ".hdf", ".nc"),
    *(".wav", ".flac", ".aif", ".aiff", ".tdms", ".parquet", ".mf4", ".mdf"),
)
SUFFIXES = (*_TEXT_SUFFIXES, *_BINARY_SUFFIXES, ".xls", ".mat", ".uff", ".unv", ".uff58", ".lvm")

_NOT_READ = {
    r"\.(d7d|d7z|dxd|dxz)": "a Dewesoft file. In DewesoftX, export it as MATLAB, UNV or text",
    r"\.(jlso|bson|jld2?)": "a Julia file. In Julia, save its arrays as CSV or MAT",
    r"\.(pkl|pickle)": "pickled, and is never loaded. Save its arrays with numpy.savez",
    r"\.(cap|ds|cmbl|gambl|labx|trk)": "a project of a logging program. Export its table as CSV",
    r"\.(m4a|aac|wma)": "compressed sound. Convert it to WAV",
    r"\.(gz|bz2|xz|7z|rar|tar)": "an archive, not a recording. Unpack it first",
}

_SIGNATURES: tuple[tuple[bytes, str, Reader], ...] = (
    (rb"(.{512})?\x89HDF", "HDF5 or MAT 7.3", containers.read_hdf5),
    (rb"MATLAB \d|.{124}(\x00\x01IM|\x01\x00MI)", "MAT", matlab.read_mat),
    (rb"\x93NUMPY", "NPY", containers.read_npy),
    (rb"\xd0\xcf\x11\xe0", "Excel", read_workbook),
    (rb"(RIFF|RIFX|RF64).{4}WAVE", "WAV", audio.read_wav),
    (rb"fLaC|FORM.{4}AIF|OggS|ID3[\x02-\x04]|\xff[\xf2\xf3\xfa\xfb]", "sound", audio.read_sound),
    (rb"PAR1", "Parquet", parquet.read_parquet),
    (rb"(MDF     |UnFinMF )\d", "MDF", mdf.read_mdf),
    (rb"TDSm", "TDMS", labview.read_tdms),
    (rb"(\xef\xbb\xbf)?LabVIEW Measurement", "LVM", labview.read_lvm),
    (rb"\s*    -1 *\r?\n +\d+(b.*| *\r?\n)", "universal", universal.read_uff),
)


def read_file(path: Path, name: str, request: Request, notes: Notes) -> list[Table]:
    """The tables in a file, which messages call `name`."""
    kind = path.suffix.lstrip(".").upper() or "data"
    try:
        kind, reader = _recognise(path, name)
        return reader(path, name, request, notes)
    except FoliationsError:
        raise
    except PermissionError as error:
        raise FoliationsError(
            f"{name} may not be read. Close it in other programs, or change its permissions."
        ) from error
    except MemoryError as error:
        raise FoliationsError(
            f"{name} declares more data than memory holds. Save a shorter part of it."
        ) from error
    except Exception as error:  # each library fails on a damaged file in its own way
        cause = " ".join(str(error).split())[:160] or type(error).__name__
        raise FoliationsError(
            f"{name} is not a readable {kind} file ({cause}). It may be truncated or damaged: "
            "copy or export it again."
        ) from error


def _recognise(path: Path, name: str) -> tuple[str, Reader]:
    with path.open("rb") as file:
        head = file.read(1024)
    if not head:
        raise FoliationsError(f"{name} is empty. Export it again, or leave it out of data.path.")
    for signature, kind, reader in _SIGNATURES:
        if re.match(signature, head, re.DOTALL):
            return kind, reader
    for suffixes, advice in _NOT_READ.items():
        if re.fullmatch(suffixes, path.suffix.lower()):
            raise FoliationsError(f"{name} is {advice}.")
    if head.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(path) as archive:
            members = archive.namelist()
        if any(member.endswith(".npy") for member in members):
            return "NPZ", containers.read_npz
        if any(member.startswith("xl/") or member == "content.xml" for member in members):
            return "Excel", read_workbook
        raise FoliationsError(f"{name} is an archive, not a recording. Unpack it first.")
    if path.suffix.lower() == ".mat" and 0 in head[:4]:  # version 4 has no signature
        return "MAT", matlab.read_mat
    if path.suffix.lower() in _BINARY_SUFFIXES:
        raise FoliationsError(
            f"{name} does not start as a {path.suffix} file does. Export it again, or give it "
            "the suffix of its real format."
        )
    return "text", lambda path, name, request, notes: read_text(path, name, notes)
