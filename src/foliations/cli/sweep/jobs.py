"""What a sweep records about each of its jobs, in that job's folder."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from foliations.support.files import atomic_write

JOB_FILE = "job.json"


@dataclass(frozen=True)
class Job:
    """A job's request and, if it failed, why. Success is told by its metrics.json."""

    overrides: list[str] = field(default_factory=list)
    request: dict[str, Any] | None = None  # what decides its result; None if the settings are wrong
    launch: str = ""  # tells a requeued job from a repeated command
    error: str | None = None
    crashed: bool = False  # the error is the program's fault, not the user's

    def save(self, folder: Path) -> None:
        """Write the record."""
        with atomic_write(folder / JOB_FILE) as temporary:
            temporary.write_text(json.dumps(asdict(self), indent=1), encoding="utf-8")


def load_job(folder: Path) -> Job | None:
    """The record in a folder, if it has one that can be read."""
    try:
        return Job(**json.loads((folder / JOB_FILE).read_bytes()))
    except (OSError, ValueError, TypeError):
        return None
