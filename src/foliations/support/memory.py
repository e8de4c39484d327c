"""How much memory this process may still take."""

from pathlib import Path

import psutil


def available_bytes() -> int:
    """The least of the free memory, the address-space limit and the control group's limit."""
    process = psutil.Process()
    used = process.memory_info()
    limits = [psutil.virtual_memory().available]
    if hasattr(psutil, "RLIMIT_AS"):
        cap = process.rlimit(psutil.RLIMIT_AS)[0]
        if cap != psutil.RLIM_INFINITY:
            limits.append(cap - used.vms)
    limits += [cap - used.rss for cap in _control_group_limits()]
    return max(min(limits), 0)


def _control_group_limits() -> list[int]:
    """Containers and Slurm limit memory through this process' group or one above it."""
    root, membership = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
    files = []
    try:
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            for group in Path(name.lstrip("/")), *Path(name.lstrip("/")).parents:
                if not controllers:
                    files.append(root / group / "memory.max")
                elif "memory" in controllers.split(","):
                    files.append(root / "memory" / group / "memory.limit_in_bytes")
        texts = [file.read_text().strip() for file in files if file.exists()]
    except OSError:
        return []
    return [int(text) for text in texts if text.isdigit()]
