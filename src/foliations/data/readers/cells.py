"""The meaning of one cell of text: a number, a clock stamp, a missing value or a word."""

import math
import re
from collections.abc import Sequence

import numpy as np

from foliations.arrays import Array

_MISSING = re.compile(r"|-+|[—–?.]|n/?a|n\.a\.|null|none|missing|#.*[!?]|#n/?[av]|-?1\.#\w+", re.I)  # noqa: RUF001
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_PLAIN = str.maketrans("\u2212\u2013\u00a0\u202f\u2009\u2019dD", "--   'ee")
_CLOCK = re.compile(
    r"(?:[^:]*\d[^:]*?[ T_])??(?:(?P<hour>\d{1,3}):)?(?P<minute>\d{1,2}):(?P<second>\d{1,2})"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*"
    r"(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?",
    re.I,
)


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is not a number."""
    cell = cell.strip()
    if _MISSING.fullmatch(cell):
        return math.nan
    cell = cell.translate(_PLAIN).removeprefix("'")
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(r"[ ']", "", cell).replace("," if decimal == "." else ".", "")
    if "_" in cell:  # Python alone reads 1_0 as ten
        return None
    try:
        return float(cell.replace(decimal, "."))
    except ValueError:
        return None


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return ":" in cell and _CLOCK.fullmatch(cell.strip()) is not None


def is_value(cell: str, decimal: str) -> bool:
    """Whether the cell holds a number or a clock stamp."""
    number = parse_number(cell, decimal)
    return is_clock(cell) if number is None else not math.isnan(number)


def clock_seconds(cells: Sequence[str]) -> Array:
    """Seconds from the first stamp (sample,); NaN for other cells.

    Dates are not read, since their order of day and month is ambiguous: a record is much shorter
    than a day, so a clock that jumps back by most of its dial has passed midnight.
    """
    whole = np.full(len(cells), np.nan)
    fraction = np.zeros(len(cells))
    dial = 3600.0
    for row, cell in enumerate(cells):
        stamp = _CLOCK.fullmatch(cell.strip())
        if stamp is None:
            continue
        hour, minute = int(stamp["hour"] or 0), int(stamp["minute"])
        if stamp["hour"]:
            dial = 86400.0
        if stamp["half"]:
            hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
        if stamp["zone"]:
            hour -= int(stamp["zone"])
            minute -= int(stamp["zone"][0] + (stamp["zone_minute"] or "0"))
        whole[row] = 3600 * hour + 60 * minute + int(stamp["second"])
        fraction[row] = float("0." + (stamp["fraction"] or "0"))
    known = np.flatnonzero(np.isfinite(whole))
    if known.size:
        whole[known] = np.unwrap(whole[known], period=dial) - whole[known[0]]
        fraction -= fraction[known[0]]
    return whole + fraction
