"""Turn `data.path` into files, in natural order."""

import glob
import os
from collections.abc import Sequence
from pathlib import Path

from foliations.readers import SUFFIXES
from foliations.readers.trees.tree import natural_key
from foliations.support.notes import FoliationsError, Notes

_DOCUMENTS = ("readme", "license", "licence", "notes")


def find_files(paths: str | Sequence[str] | None, notes: Notes) -> dict[str, Path]:
    """Each file under its shortest distinct name. The entries of a list keep their order."""
    if not paths:
        raise FoliationsError("Set data.path to a file, a folder, a glob or a list of recordings.")
    entries = [paths] if isinstance(paths, str | os.PathLike) else paths
    files: dict[Path, Path] = {}
    for entry in entries:
        for file in _expand(os.path.expanduser(str(entry)), notes):
            if file.resolve() in files:
                raise FoliationsError(f"data.path names {file} twice. Give each file once.")
            files[file.resolve()] = file
    names = [file.name for file in files.values()]
    if len(set(names)) < len(names):
        names = [str(file) for file in files.values()]
    return dict(zip(names, files.values(), strict=True))


def _expand(entry: str, notes: Notes) -> list[Path]:
    if os.path.exists(entry):
        matches = [entry]
    else:
        # Brackets beside a wildcard are more often part of a name than a character class.
        matches = glob.glob(entry.replace("[", "[[]"), recursive=True)
        matches = matches or glob.glob(entry, recursive=True)
        matches = [match for match in matches if not _is_by_product(Path(match))]
    files = [Path(match) for match in matches if os.path.isfile(match)]
    if not files:
        folders = [Path(match) for match in matches if os.path.isdir(match)]
        files = [file for folder in folders for file in _recordings_in(folder, notes)]
    if not files:
        raise FoliationsError(
            f"data.path: no file matches {entry!r}"
            + ("" if os.path.isabs(entry) else f" from {Path.cwd()}")
            + ". Check the spelling and the folder."
        )
    return sorted(files, key=lambda file: (natural_key(str(file)), str(file)))


def _recordings_in(folder: Path, notes: Notes) -> list[Path]:
    try:
        files = [file for file in folder.iterdir() if file.is_file() and not _is_by_product(file)]
    except OSError as error:
        raise FoliationsError(f"data.path: {folder} cannot be listed: {error.strerror}.") from error
    known = [
        file
        for file in files
        if file.suffix.lower() in SUFFIXES and file.stem.casefold() not in _DOCUMENTS
    ]
    if not known:
        raise FoliationsError(
            f"data.path: the folder {folder} holds no file ending in {', '.join(SUFFIXES)}. "
            "Name the files themselves, or the folder that holds them."
        )
    if skipped := sorted(file.name for file in files if file not in known):
        more = f" and {len(skipped) - 5} more" if len(skipped) > 5 else ""
        notes.remark(f"Files in {folder} not read as recordings: {', '.join(skipped[:5])}{more}.")
    return known


def _is_by_product(file: Path) -> bool:
    """Hidden files, Office's locks and LabVIEW's indexes."""
    return file.name.startswith((".", "~$")) or file.suffix.lower() == ".tdms_index"
