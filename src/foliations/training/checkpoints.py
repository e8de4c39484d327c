"""Checkpoints: written atomically, read without unpickling, and tied to their data and settings."""

import hashlib
import json
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import torch
from lightning.pytorch.plugins.io import TorchCheckpointIO

from foliations.data.records import Recordings
from foliations.files import atomic_write
from foliations.notes import FoliationsError
from foliations.settings.schema import Settings

FORMAT_VERSION = 1


class SafeCheckpoints(TorchCheckpointIO):
    """A kill at any moment leaves the previous checkpoint whole."""

    def save_checkpoint(
        self, checkpoint: dict[str, Any], path: Any, storage_options: Any | None = None
    ) -> None:
        Path(path).parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(Path(path)) as temporary:
            torch.save(checkpoint, temporary)

    def load_checkpoint(self, path: Any, *_: Any, **__: Any) -> dict[str, Any]:
        return _read(Path(path))


def fingerprint(recordings: Recordings, settings: Settings) -> dict[str, Any]:
    """Digests of all that decides a fit. Where it runs and where its files lie do not."""
    digest = hashlib.sha256(repr(recordings.dt).encode())
    for record in recordings.records:
        digest.update(f"{record.role}{record.values.shape}".encode())
        digest.update(np.ascontiguousarray(record.values).data)
        digest.update(record.forcing.tobytes())
    plain = asdict(settings)
    for key in "output_dir", "overwrite", "backbone":
        del plain[key]
    del plain["data"]["path"], plain["training"]["threads"], plain["training"]["memory_gb"]
    return {
        "format_version": FORMAT_VERSION,
        "data": digest.hexdigest(),
        "settings": {key: json.dumps(value, sort_keys=True) for key, value in plain.items()},
    }


def stored_identities(folder: Path, expected: dict[str, Any]) -> dict[Path, dict[str, Any]]:
    """What each checkpoint in the folder belongs to. Refuses one from another run."""
    identities = {path: _read(path)["identity"] for path in sorted(folder.glob("*.ckpt"))}
    for path, identity in identities.items():
        if identity["format_version"] > FORMAT_VERSION:
            raise FoliationsError(f"{path} was written by a newer release. Upgrade foliations.")
        # A release may add settings, so only those that the checkpoint knows are compared.
        changed = [
            key
            for key, text in identity["settings"].items()
            if not _agrees(json.loads(text), json.loads(expected["settings"][key]))
        ]
        if changed or identity["data"] != expected["data"]:
            cause = f"other settings ({', '.join(changed)})" if changed else "other data"
            raise FoliationsError(
                f"the checkpoint {path} comes from {cause}. Choose another output_dir, or start "
                "afresh with overwrite=true."
            )
    return identities


def _agrees(stored: Any, present: Any) -> bool:
    if isinstance(stored, dict) and isinstance(present, dict):
        return all(_agrees(value, present.get(key)) for key, value in stored.items())
    return bool(stored == present)


def _read(path: Path) -> dict[str, Any]:
    try:
        checkpoint: dict[str, Any] = torch.load(path, map_location="cpu", weights_only=True)
        checkpoint["identity"]["format_version"]
    except Exception as error:  # torch raises many kinds for a damaged file
        raise FoliationsError(
            f"{path} is damaged or is not a checkpoint of this program. Delete it, or start "
            "afresh with overwrite=true."
        ) from error
    return checkpoint
