"""Writing files so that no reader, and no crash, ever finds half of one."""

import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

PARTIAL_PREFIX = ".partial-"


@contextmanager
def atomic_write(path: str | Path) -> Iterator[Path]:
    """Yield a temporary path to write, and move it onto `path` if the block succeeds.

    The temporary path is in the same folder, which is made if need be. It has the same suffix,
    since some writers choose their format by it.
    """
    path = Path(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    temporary = path.with_name(f"{PARTIAL_PREFIX}{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield temporary
        # Without this, a power cut can leave the new name on an empty file.
        with temporary.open("r+b") as written:
            os.fsync(written.fileno())
        temporary.replace(path)
    finally:
        temporary.unlink(missing_ok=True)


def expand_home(path: str) -> str:
    """Expand a leading `~`, which shells leave alone after `data.path=`."""
    return path if os.path.lexists(path) else os.path.expanduser(path)
