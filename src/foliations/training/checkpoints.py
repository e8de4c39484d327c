"""Checkpoints: written atomically, read without unpickling, and tied to their data and settings."""

import hashlib
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from foliations.modal.prepared import Prepared
from foliations.records.recordings import Recordings
from foliations.settings import Settings, to_plain
from foliations.support.files import atomic_write
from foliations.support.notes import FoliationsError, Notes

FORMAT_VERSION = 3
_SET_ASIDE = {1: ".0.1.0", 2: ".format2"}  # the suffix for a useless one of an earlier format
_AFRESH = "start afresh with overwrite=true"
_PROBED_SAMPLES = 16


class SafeCheckpoints(TorchCheckpointIO):
    """A kill at any moment leaves the previous checkpoint whole."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any | None = None
    ) -> None:
        with atomic_write(path) as temporary, temporary.open("wb") as file:
            torch.save(checkpoint, file)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return _read(Path(path))


def fingerprint(source: Prepared | Recordings, settings: Settings) -> dict[str, Any]:
    """All that decides a fit. Where it runs and where its files lie do not.

    Separate foliations start from prepared records, and the joint fit from the recordings.
    """
    recordings = source.recordings if isinstance(source, Prepared) else source
    digest = hashlib.sha256(repr(float(recordings.dt)).encode())
    for record in recordings.records:
        digest.update(f"{record.role}{record.values.shape}".encode())
        digest.update(np.ascontiguousarray(record.values).data)
        digest.update(record.forcing.tobytes())
    plain = to_plain(settings)
    del plain["output_dir"], plain["overwrite"], plain["backbone"], plain["trainer"]
    del plain["data"]["path"], plain["system"]["equations"]
    del plain["training"]["threads"], plain["training"]["memory_gb"]
    coordinates = np.zeros(1)
    if isinstance(source, Prepared):
        probed = np.linspace(0, len(source.train) - 1, _PROBED_SAMPLES).astype(int)
        coordinates = np.hstack([source.train.x[probed], source.train.alpha[probed]])
    return {
        "format_version": FORMAT_VERSION,
        "data": digest.hexdigest(),
        "settings": plain,
        # A resumed run finds its modal coordinates anew. Another release or processor may make
        # other choices or flip a sign, and the stored parameters would then mean something else.
        "coordinates": torch.tensor(coordinates),
    }


def stored_identities(
    folder: Path, expected: dict[str, Any], notes: Notes | None = None
) -> dict[str, dict[str, Any]]:
    """What each checkpoint in the folder belongs to, by label. Refuses one from another run.

    Earlier releases cleaned and decomposed records in their own ways. Where that has changed, their
    checkpoints are of no use through no fault of the user's, so they are set aside.
    """
    identities = {}
    for path in sorted(
        [*folder.glob("mode*.ckpt"), *folder.glob("joint.ckpt"), *folder.glob("shaker.ckpt")]
    ):
        stored = _read(path)["identity"]
        other_request = _other_request(stored, expected)
        if not (origin := other_request or _other_data(stored, expected)):
            identities[path.stem] = stored
        elif other_request or stored["format_version"] == FORMAT_VERSION:
            raise FoliationsError(
                f"the checkpoint {path} comes from {origin}. "
                f"Choose another output_dir, or {_AFRESH}"
            )
        else:
            suffix = _SET_ASIDE[stored["format_version"]]
            path.replace(path.with_suffix(suffix))
            if notes is not None:
                notes.remark(
                    "An earlier release prepared the records differently, so its checkpoints were "
                    f"renamed to *{suffix} and the fit began afresh."
                )
    return identities


def has_earlier_foliations(folder: Path) -> bool:
    """Whether an earlier release left checkpoints of separate foliations in a run's folder."""
    return any(
        path.suffix != ".ckpt" or _read(path)["identity"]["format_version"] < FORMAT_VERSION
        for suffix in (".ckpt", *_SET_ASIDE.values())
        for path in folder.glob(f"checkpoints/mode*{suffix}")
    )


def stored_checkpoint(folder: Path, label: str) -> dict[str, Any]:
    """The contents of one that `stored_identities` has accepted."""
    return _read(folder / f"{label}.ckpt")


def _other_request(stored: dict[str, Any], expected: dict[str, Any]) -> str | None:
    if not 1 <= stored["format_version"] <= FORMAT_VERSION:
        age = "a newer" if stored["format_version"] > FORMAT_VERSION else "an older"
        return f"{age} release of foliations, which alone can go on from it"
    if changes := list(_changes(stored["settings"], expected["settings"])):
        return f"other settings ({'; '.join(changes[:3])}{'; ...' if changes[3:] else ''})"
    return None


def _other_data(stored: dict[str, Any], expected: dict[str, Any]) -> str | None:
    if stored["data"] != expected["data"]:
        return "other data"
    before, now = stored["coordinates"], expected["coordinates"]
    if before.shape != now.shape or (before - now).abs().max() > 1e-6 * now.abs().max():
        return "a release or a machine that found other modal coordinates in these data"
    return None


def _changes(stored: Any, present: Any, key: str = "") -> Iterator[str]:
    """A release may add or drop settings, so only those that both sides know are compared."""
    if isinstance(stored, dict) and isinstance(present, dict):
        for name in filter(present.__contains__, stored):
            yield from _changes(stored[name], present[name], f"{key}.{name}".lstrip("."))
    elif key == "foliations" and stored and present and len(stored) == len(present):
        yield from _changes(dict(enumerate(stored)), dict(enumerate(present)), key)
    elif key == "foliations" and stored != present:
        yield "the list of foliations"
    elif stored != present:
        yield f"{key} was {'left open' if stored is None else stored}"


def _read(path: Path) -> dict[str, Any]:
    try:
        with zipfile.ZipFile(path) as archive:  # torch does not look at the checksums it writes
            if member := archive.testzip():
                raise zipfile.BadZipFile(member)
        with path.open("rb") as file:
            checkpoint: dict[str, Any] = torch.load(file, map_location="cpu", weights_only=True)
        int(checkpoint["identity"]["format_version"])
    except Exception as error:  # torch raises many kinds for a damaged file
        raise FoliationsError(
            f"{path} is damaged or is not a checkpoint of this program. Delete it to fit that "
            f"foliation again, or {_AFRESH}"
        ) from error
    return checkpoint
