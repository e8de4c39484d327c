"""What every reader returns: columns of numbers, with whatever the file says about them."""

import re
from dataclasses import dataclass

from foliations.support.arrays import Array

_BRACKETED = re.compile(r"(.*?)\s*(?:\(([^\[\]]*)\)|\[(.*)\])")
_AFTER_SLASH_OR_IN = re.compile(r"(.+?)\s+(?:/|in)\s+(\S+)")
_FULL_WIDTH = str.maketrans("\uff08\uff09\uff3b\uff3d", "()[]")
_TIME_WORDS = (
    "time|times|timestamp|timestamps|datetime|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|aika|idő"
    "|zaman|время|час|时间|時間|時刻|시간"
)
_TIME_NAME = re.compile(
    r"(?:(?:elapsed|relative|rel|absolute|abs|sample|date|unix|epoch)[ _./]*)?"
    rf"(?:{_TIME_WORDS}|time[ _]stamp|t|tt|tvec|tspan|tout|elapsed)"
    r"(?:[ _]?(?:vec|vector|axis|data|elapsed))?(?:[ _/,]*(?:in )?(?P<unit>[^\W\d_]+))?"
)
_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds sek sekunden seg с сек 秒 초",  # noqa: RUF001
        1e-3: "ms msec msecs milli millis millisec millisecond milliseconds мс 毫秒",
        1e-6: "us μs usec μsec micros microsec microsecond microseconds мкс",
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        60.0: "min mins minute minutes",
        3600.0: "hr hour hours h",
    }.items()
    for spelling in spellings.split()
}


@dataclass(frozen=True)
class Heading:
    """A column's name and unit; either is empty where the file gives none."""

    name: str = ""
    unit: str = ""
    label: str = ""  # as written, with the unit
    clock: bool = False  # the column held clock stamps, now seconds from the first


@dataclass(frozen=True)
class Table:
    """Columns sampled together. Time is a column, or `time`, or `step`, or unknown."""

    name: str
    values: Array  # (sample, column), NaN where a value is missing
    headings: tuple[Heading, ...]
    time: Array | None = None  # (sample,), seconds, where the file keeps it apart
    step: float | None = None
    start: float = 0.0


def parse_heading(label: str, unit: str = "") -> Heading:
    """Split labels such as `x (mm)`, `x [mm]` and `x / mm`, unless another unit is given apart."""
    label = " ".join(label.translate(_FULL_WIDTH).split())
    unit = unit.translate(_FULL_WIDTH).strip()
    if unit[:1] + unit[-1:] in ("()", "[]"):
        unit = unit[1:-1].strip()
    unit = "" if unit == "-" else unit
    match = _BRACKETED.fullmatch(label) or _AFTER_SLASH_OR_IN.fullmatch(label)
    if match and match[1]:
        inside = (match[match.lastindex or 2] or "").strip()
        if unit in ("", inside) and not inside.isdigit():  # x[1] is an index
            return Heading(match[1], inside, label)
    return Heading(label, unit, label)


def seconds_in(unit: str) -> float | None:
    """The length of a unit of time, or None if it is not one."""
    return _SECONDS.get(unit.casefold().strip(". "))


def time_unit(heading: Heading) -> str | None:
    """The unit of a column that is named as time (empty if unstated); None for other columns."""
    name = re.sub(r"(?<=.)[ _]elapsed$", "", heading.name.casefold().strip("()[]"))
    if heading.clock:
        return "s"
    if len(name) > 2 and seconds_in(name) and name != "min":
        return name
    match = _TIME_NAME.fullmatch(name)
    if match is None:
        return None
    suffix = match["unit"] or ""
    if suffix and (seconds_in(suffix) is None or name == "th"):
        return None
    if name == "t" and heading.unit and seconds_in(heading.unit) is None:
        return None  # a temperature or a torque
    return heading.unit or suffix
