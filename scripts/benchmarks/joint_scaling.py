"""How the joint fit's time grows: whole runs, from arrays to backbones, with nothing given."""

import json
import sys
from typing import Any

from processes import least_seconds
from ring_downs import DT, Size, ring_downs

from foliations.pipeline import run
from foliations.records.entry import recordings_from_arrays
from foliations.settings import from_keywords
from foliations.support.notes import Notes

BASE = Size(samples=10_000, records=3, channels=3, modes=3)


def seconds(size: Size, repeats: int) -> float:
    records, settings = ring_downs(size), from_keywords(dt=DT)

    def whole_run() -> None:
        result = run(settings, recordings=recordings_from_arrays(records, settings.data, Notes()))
        if len(result.curves) != size.modes:
            sys.exit(f"{size} gave {len(result.curves)} modes")

    return least_seconds(whole_run, repeats)


def main(base: Size = BASE) -> dict[str, Any]:
    least, found = seconds(base, 3), {}
    for what in "samples", "records", "channels":
        few = getattr(base, what)
        larger = base._replace(**{what: 10 * few})
        found[what] = {"counts": [few, 10 * few], "seconds": [least, seconds(larger, 2)]}
    return found


if __name__ == "__main__":
    print(json.dumps(main()))
