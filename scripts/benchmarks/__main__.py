"""Measure speed and memory, and print each figure beside its target as a Markdown table.

Run it on an idle machine. The lines on the building need FOLIATIONS_DATA, the folder of public
recordings. The exit code is 1 if a target is missed.
"""

import argparse
import os
import platform
import sys
from pathlib import Path

from items import ITEMS, Row
from processes import Failure


def machine() -> str:
    """The processor, and the cores that the runs may use."""
    info, name = Path("/proc/cpuinfo"), platform.processor() or platform.machine()
    for line in info.read_text().splitlines() if info.exists() else []:
        if line.startswith("model name"):
            name = line.partition(":")[2].strip()
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return f"{name}, {cores} cores, Python {platform.python_version()}"


def main() -> int:
    parser = argparse.ArgumentParser(prog="scripts/benchmark", description=__doc__)
    parser.add_argument(
        "--only",
        nargs="+",
        choices=list(ITEMS),
        default=list(ITEMS),
        metavar="ITEM",
        help="; ".join(f"{name}: {item.__doc__}" for name, item in ITEMS.items()),
    )
    names, missed = parser.parse_args().only, False
    print(f"{machine()}\n\n| Measure | Result | Target | Met | From |\n|---|---|---|---|---|")

    def show(row: Row) -> None:
        nonlocal missed
        missed |= row.met is False
        verdict = {True: "yes", False: "**no**", None: ""}[row.met]
        print(
            f"| {row.name} | {row.result} | {row.target} | {verdict} | {row.source} |", flush=True
        )

    for name in names:
        try:
            for row in ITEMS[name]():
                show(row)
        except Failure as failure:
            print(failure, file=sys.stderr)
            show(Row(name, "failed", "", False, "see the message on standard error"))
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
