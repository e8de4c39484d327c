"""The usual names for time, its units, the sampling rate and numbered runs."""

import math
import re
from collections.abc import Sequence
from dataclasses import replace

from foliations.readers.table import Axis, Heading, parse_heading

_SECONDS = {
    spelling: seconds
    for seconds, spellings in {
        1.0: "s sec secs second seconds sek sekunden seg с сек 秒 초",  # noqa: RUF001
        1e-3: "ms msec msecs milli millis millisec millisecond milliseconds мс 毫秒",
        1e-6: "us μs usec μsec micros microsec microsecond microseconds мкс",
        1e-9: "ns nsec nanos nanosecond nanoseconds",
        60.0: "min mins minute minutes",
        3600.0: "hr hour hours h",
        86400.0: "day days d",
    }.items()
    for spelling in spellings.split()
}
_UNITS = "|".join(spelling for spelling in _SECONDS if spelling not in ("h", "d"))
_TIME_WORDS = (
    "timestamps?|times?|datetime|zeit|temps|tiempo|tempo|tijd|tid|czas|čas|aika|idő|zaman|время"
    "|час|时间|時間|時刻|시간|tvec|tspan|tout|tt|ts|t|elapsed"
)
_TIME_NAME = re.compile(
    r"(?:(?:elapsed|relative|rel|absolute|abs|sample|date|unix|epoch) ?)?"
    rf"(?:{_TIME_WORDS})(?: ?(?:stamps?|vec|vector|axis|data|elapsed))?"
    rf"(?: ?(?:in )?(?P<unit>{_UNITS}|(?<= )[hd]))?"
)
_STEP_NAME = re.compile(
    r"(?:dt|deltat|(?:sampl(?:e|ing)|t|time)(?:step|period|interval)|sampl(?:e|ing)time|ts|tsamp"
    rf"|(?:x|t|time|wf)?increment|xincr?)(?:in)?(?P<unit>{_UNITS})?"
)
_RATE_NAME = re.compile(
    r"(?:actual)?(?:fs|sr|fsamp(?:le|ling)?|s?rate|fps|samplespersec(?:ond)?|abtast(?:rate|frequenz)"
    r"|(?:\w*samp(?:le|ling)?|scan|acq|acquisition|frame)(?:rate|freq|frequency))"
    r"(?:in)?(?P<unit>k?hz)?"
)
_RATE_UNIT = re.compile(r"(?P<prefix>[kM]?)(?:[Hh][Zz]|Sa?/s|sps|SPS|[Ss]amples/s\w*|fps|1/s)|")
_PREFIXES = {"k": 1e3, "M": 1e6}
_CHANNEL = re.compile(r"(ch|chan|channel|kanal|ai|input|sensor|axis|plot|trace|point)s?")
_RUN = re.compile(
    r"(?<![^\W_])(?:run|trial|hit|test|take|shot|impact|repeat|rep|data ?set|series|measurement"
    r"|versuch|messung|lauf|essai|ensayo|prueba|prova)[ _#.-]*\d+(?![^\W_])|^latest(?=:)",
    re.I,
)


def words(name: str) -> list[str]:
    """The words and numbers of a name such as `accTime_2`, in lower case."""
    return re.findall(r"[^\W\d_]+|\d+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).casefold())


def names_a_channel(name: str) -> bool:
    """Whether a name such as `Channel_2` says that what it numbers are not runs."""
    return bool(_CHANNEL.fullmatch("".join(word for word in words(name) if not word.isdigit())))


def split_run(heading: Heading) -> tuple[Heading, str]:
    """The heading without a mark such as `Run #2`, and that mark."""
    if not (run := _RUN.search(heading.label)):
        return heading, ""
    rest = re.sub(r"\(\)|\[\]", "", heading.label.replace(run[0], "")).strip(" _:,.-")
    bare = parse_heading(rest, "" if run[0] in heading.unit else heading.unit)
    name = "" if re.fullmatch(r"[(\[].*[)\]]", bare.name) else bare.name
    return replace(heading, name=name, unit=bare.unit), " ".join(words(run[0]))


def seconds_in(unit: str) -> float | None:
    """The length of a unit such as `ms` or `days since 2024-01-01`; None if it is not of time."""
    return _SECONDS.get(unit.casefold().partition(" since ")[0].strip(". "))


def time_unit(heading: Heading) -> str | None:
    """The unit of a column that is named as time (empty if unstated); None for other columns."""
    if heading.clock:
        return "s"
    heading, _ = split_run(heading)
    if re.search(r"\d", heading.name):
        return None
    name = " ".join(words(heading.name))
    unit = name.removesuffix(" elapsed")
    if seconds_in(unit) and unit not in ("min", "day") and len(unit) > 2:
        return unit
    match = _TIME_NAME.fullmatch(name)
    if match is None or (name == "t" and heading.unit and not seconds_in(heading.unit)):
        return None  # T with another unit is a temperature or a torque
    return heading.unit or match["unit"] or ""


def time_mark(heading: Heading) -> tuple[str, list[str]] | None:
    """The unit of a column whose name mentions time, and the words that tell it from others.

    These are `2` for `t2`, `acc` for `accTime_ms`, and none for `Time (s)`.
    """
    if (unit := time_unit(heading)) is not None:
        return unit, words(split_run(heading)[1])
    parts = words(heading.name if heading.unit else heading.label)
    if not any(re.fullmatch(_TIME_WORDS, part) for part in parts):
        return None
    if heading.unit and not seconds_in(heading.unit):
        return None
    units = [part for part in parts if re.fullmatch(_UNITS, part)]
    mark = [part for part in parts if not re.fullmatch(f"{_TIME_WORDS}|{_UNITS}", part)]
    return heading.unit or "".join(units[-1:]), mark


def stated_axis(label: str, value: float, unit: str = "") -> Axis | None:
    """The axis that a number named like a step or a sampling rate states."""
    heading = parse_heading(label, unit)
    key = "".join(words(heading.name))
    if not 0 < value < math.inf:
        return None
    if step := _STEP_NAME.fullmatch(key):
        unit = heading.unit or step["unit"] or ""
        return Axis(step=value, unit=unit, heading=heading) if seconds_in(unit or "s") else None
    rate = _RATE_NAME.fullmatch(key)
    if rate and (hertz := _RATE_UNIT.fullmatch(heading.unit or rate["unit"] or "")):
        value *= _PREFIXES.get(hertz["prefix"], 1)
        return Axis(step=1 / value, unit="s" if hertz[0] or value > 1 else "", heading=heading)
    return None


def likeliest(axes: Sequence[Axis]) -> tuple[Axis, ...]:
    """The stated steps that count: an actual rate before a nominal one, and dt before dT."""
    named = {axis.heading.name: axis for axis in axes if axis.heading}
    if "dt" in named:
        named = {key: axis for key, axis in named.items() if key == "dt" or key.lower() != "dt"}
    actual = tuple(axis for key, axis in named.items() if "actual" in key.casefold())
    return actual or tuple(named.values())
