"""The meaning of one cell of text: a number, a clock stamp, a missing value or a word."""

import math
import re
import unicodedata
from contextlib import suppress

import numpy as np

from foliations.support.arrays import Array

_MISSING = re.compile(
    r"|-+|[\u2014\u2013?.]|n/?a|n\.a\.|null|none|missing|#[\w/]+[!?]|#n/?[av]|-?1\.#\w+", re.I
)
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}(?:[, ']\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}(?:[. ']\d{3})+(?:,\d*)?"),
}
_PLAIN = str.maketrans("\u2212\u2013\u2019dD", "--'ee")  # Fortran writes 1.5D-3
_LEDGER_NEGATIVE = re.compile(r"\((\d[\d.,' ]*)\)|(\d[\d.,' ]*)-")
_WITH_UNIT = re.compile(
    r"\s*([-+\u2212]?\d[\d.,]*(?:[eE][-+]?\d+)?) ?((?:[^\W\d_]|[%°/]){1,7}(?:(?<=s)\^?2)?)\s*"
)
_CLOCK = re.compile(
    r"(?:[^:]*\d[^:]*?[ T_])??(?:(?P<hour>\d{1,3}):)?(?P<minute>\d{1,2}):(?P<second>\d{1,2})"
    r"(?:[.,:](?P<fraction>\d+))?\s*(?P<half>[AP]M)?\s*"
    r"(?:Z|UTC|GMT)?(?:(?P<zone>[-+]\d\d):?(?P<zone_minute>\d\d)?)?",
    re.I,
)


def parse_number(cell: str, decimal: str) -> float | None:
    """The cell's value, NaN if it marks a missing one, or None if it is not a number."""
    if "_" in cell:  # Python alone reads 1_0 as ten
        return None
    if decimal == "." or "." not in cell:
        try:
            return float(cell.replace(decimal, "."))
        except ValueError:
            pass
    cell = cell.strip()
    if _MISSING.fullmatch(cell):
        return math.nan
    cell = unicodedata.normalize("NFKC", cell).translate(_PLAIN).removeprefix("'")
    if negative := _LEDGER_NEGATIVE.fullmatch(cell):
        cell = "-" + (negative[1] or negative[2])
    if _GROUPED[decimal].fullmatch(cell):
        cell = re.sub(r"[ ']", "", cell).replace("," if decimal == "." else ".", "")
    with suppress(ValueError):
        return float(cell.replace(decimal, "."))
    return None


def split_unit(cell: str) -> tuple[str, str]:
    """The number and the unit in a cell such as `12.5 mm`; any other cell has no unit."""
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2]) if match else (cell, "")


def is_clock(cell: str) -> bool:
    """Whether the cell is a time of day, with or without a date."""
    return ":" in cell and _CLOCK.fullmatch(cell.strip()) is not None


def is_value(cell: str, decimal: str) -> bool:
    """Whether the cell holds a number or a clock stamp."""
    number = parse_number(cell, decimal)
    return is_clock(cell) if number is None else not math.isnan(number)


def clock_seconds(cell: str) -> float:
    """The time of day in seconds, or NaN if the cell is no clock stamp."""
    stamp = _CLOCK.fullmatch(cell.strip())
    if stamp is None:
        return math.nan
    hour, minute = int(stamp["hour"] or 0), int(stamp["minute"])
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].upper() == "PM")
    if stamp["zone"]:
        hour -= int(stamp["zone"])
        minute -= int(stamp["zone"][0] + (stamp["zone_minute"] or "0"))
    return 3600 * hour + 60 * minute + float(f"{stamp['second']}.{stamp['fraction'] or 0}")


def unwrap_clock(times_of_day: Array) -> Array:
    """Seconds from the first stamp (sample,).

    Dates are not read, since their order of day and month is ambiguous: a record is much shorter
    than a day, so a clock that jumps back by most of its dial has passed midnight, or the hour.
    """
    seconds = times_of_day.copy()
    known = np.isfinite(seconds)
    if known.any():
        dial = 3600.0 if np.abs(seconds[known]).max() < 3600 else 86400.0
        unwrapped = np.unwrap(seconds[known], period=dial)
        seconds[known] = np.round(unwrapped - unwrapped[0], 9)
    return seconds
