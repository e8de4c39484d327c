"""The folder of a run: making it, holding it against other runs, and replacing old results."""

import itertools
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path

from foliations.support.files import PARTIAL_PREFIX, expand_home
from foliations.support.notes import FoliationsError

METRICS = "metrics.json"  # written last, so it marks a finished run
_LOCK = ".lock"
_SET_ASIDE = ".previous"
_UNFINISHED = "unfinished"
_TABLES = ("backbone.csv", "modes.csv", "modes.uff", "recorded.csv")
_RESULTS = (METRICS, *_TABLES, "model.pt", "model.txt", "config.yaml", "report.html")
_RUN_FILES = (
    *_RESULTS,
    "figures/mode_*.png",
    "figures/foliation_*.png",
    "figures/resonance_*.png",
    "figures/frequency_response.png",
    "figures/prediction.png",
    "figures/records.png",
    "figures/shapes.png",
    "figures/spectrogram.png",
    "figures/spectrum.png",
    "figures/stability.png",
    "checkpoints/mode*.ckpt",
    "checkpoints/joint.ckpt",
    "checkpoints/shaker.ckpt",
    "checkpoints/mode*.0.1.0",
    "checkpoints/*.format2",
    "tensorboard/**/events.out.tfevents.*",
)
_SUBFOLDERS = ("figures", "checkpoints", "tensorboard")


def output_folder(output_dir: str | None, name: str) -> Path:
    """Make the folder that was asked for, or a new one under outputs/ that no run shares."""
    try:
        if output_dir is not None:
            folder = Path(expand_home(output_dir))
            folder.mkdir(parents=True, exist_ok=True)
            return folder
        Path("outputs").mkdir(exist_ok=True)
        label = "".join(letter if letter.isalnum() else "_" for letter in name[:40])
        stem = f"{datetime.now():%Y-%m-%d_%H-%M-%S}_{label}"
        count = itertools.count(2)
        folder = Path("outputs", stem)
        while True:
            with suppress(FileExistsError):
                folder.mkdir()
                return folder
            folder = Path("outputs", f"{stem}_{next(count)}")
    except OSError as error:
        reason = "a file has that name" if isinstance(error, FileExistsError) else error.strerror
        raise FoliationsError(
            f"cannot make the folder {output_dir or 'outputs'}: {reason}. Choose another output_dir"
        ) from error


@contextmanager
def held(folder: Path) -> Iterator[None]:
    """Keep other runs out. The system drops the lock if this process is killed."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK)
    try:
        (folder / _LOCK).touch()  # filelock takes some failures to write for a held lock
        lock.acquire(timeout=0)
    except Timeout:
        raise FoliationsError(
            f"another run is using {folder}. Wait for it, or choose another output_dir"
        ) from None
    except NotImplementedError:
        pass  # some cluster file systems have no locks
    except OSError as error:
        raise FoliationsError(
            f"cannot write in {folder}: {error.strerror}. Choose another output_dir"
        ) from error
    try:
        yield
    finally:
        lock.release()


def is_finished(folder: Path) -> bool:
    """Whether a run has written all its results there."""
    return (folder / METRICS).is_file()


@contextmanager
def prepared(folder: Path, overwrite: bool) -> Iterator[None]:
    """Make a held folder ready for a run, which resumes from any checkpoints left in it.

    With `overwrite`, an earlier run's files are set aside, and put back if this run fails.
    """
    if not overwrite:
        found = [name for name in _RESULTS if (folder / name).exists()]
        if is_finished(folder) or (found and not (folder / "checkpoints").is_dir()):
            what = "a finished run" if is_finished(folder) else f"a {found[0]}"
            raise FoliationsError(
                f"{folder} already holds {what}. "
                "Choose another output_dir, or add overwrite=true to replace it"
            )
    for place in (".", *(f"{name}/**" for name in _SUBFOLDERS)):
        for partial in folder.glob(f"{place}/{PARTIAL_PREFIX}*"):
            partial.unlink()
    aside = folder / _SET_ASIDE
    if overwrite:
        _set_aside(folder, aside)
    try:
        yield
    except Exception as error:
        if overwrite and aside.is_dir():
            _put_back(folder, aside, error)
        raise
    shutil.rmtree(aside, ignore_errors=True)


def _set_aside(folder: Path, aside: Path) -> None:
    """Move all of a run's files, or none."""
    # What a killed run had set aside is still the last finished one, and takes precedence.
    keeps_earlier = is_finished(aside) and not is_finished(folder)
    if not keeps_earlier:
        shutil.rmtree(aside, ignore_errors=True)
    target, moved = aside / _UNFINISHED if keeps_earlier else aside, []
    try:
        for path in _run_files(folder):
            moved.append(_move(path, folder, target))
    except OSError as error:
        for each in reversed(moved):
            _move(each, target, folder)
        shutil.rmtree(target, ignore_errors=True)
        raise FoliationsError(
            f"cannot replace {path}: {error.strerror}. Close any program that has it open, or "
            "choose another output_dir. The earlier results are as they were"
        ) from error


def _put_back(folder: Path, aside: Path, cause: Exception) -> None:
    """Restore every file that can be, and say where any others are."""
    stuck = []
    for path in _run_files(folder):
        with suppress(OSError):
            path.unlink()
    for path in reversed(_run_files(aside)):  # metrics.json last
        try:
            _move(path, aside, folder)
        except OSError:
            stuck.append(path.name)
    if stuck:
        raise FoliationsError(
            f"the run failed ({cause}), and the earlier {', '.join(stuck)} could not be put back. "
            f"Move what is in {aside} into {folder}"
        ) from cause
    shutil.rmtree(aside, ignore_errors=True)


def remove_if_unused(folder: Path) -> None:
    """Remove a folder in which a refused run left nothing."""
    with suppress(OSError):
        if all(path.is_dir() or path.name == _LOCK for path in folder.rglob("*")):
            shutil.rmtree(folder)


def _run_files(folder: Path) -> list[Path]:
    return [path for pattern in _RUN_FILES for path in folder.glob(pattern) if path.is_file()]


def _move(path: Path, source: Path, target: Path) -> Path:
    """Move a file to the same place under `target`, and drop the folders that this empties."""
    moved = target / path.relative_to(source)
    moved.parent.mkdir(parents=True, exist_ok=True)
    shutil.move(path, moved)
    for parent in path.relative_to(source).parents[:-1]:
        with suppress(OSError):
            os.rmdir(source / parent)
    return moved
