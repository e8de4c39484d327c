"""Measure speed and memory, and print each figure beside its target as a Markdown table.

Run it on an idle machine. The items `recordings` and `dmd` need FOLIATIONS_DATA, the folder of
public recordings. The exit code is 1 if a target is missed.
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
    listed = "; ".join(f"{name}: {item.__doc__}" for name, item in ITEMS.items())
    parser.add_argument("items", nargs="*", metavar="ITEM", help=f"by default all. {listed}")
    parser.add_argument("--only", nargs="+", default=[], metavar="ITEM", help="the same")
    arguments, missed = parser.parse_args(), False
    names = arguments.items + arguments.only or list(ITEMS)
    if unknown := [name for name in names if name not in ITEMS]:
        parser.error(f"there is no item {unknown[0]}. Choose among {', '.join(ITEMS)}")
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
