"""Leave out the sheets and files that a program computed from the recording beside them."""

import re
from pathlib import PurePath

from foliations.readers.stamps import is_frequency_axis, is_time
from foliations.readers.table import Table
from foliations.readers.vocabulary import words
from foliations.support.notes import Notes

_RESULT = re.compile(
    r"(auto|cross|kreuz)?[ck]orr[eé]la\w+|acf|lags?|shift|fft|dft|psd|frf|fourier|\w*spe[ck]tr\w+"
    r"|r[eé]sonan[czs]\w*|frequen\w+|period[es]?|peaks?|maxima|envelope|histogram"
)


def without_computed(tables: list[Table], notes: Notes) -> list[Table]:
    """The tables, but for results whose columns are unlike those of every recording among them."""
    if len({_names(table) for table in tables}) == 1:
        return tables
    recorded = {_names(table) for table in tables if not _is_result(table)}
    kept = [table for table in tables if _names(table) in recorded or not recorded]
    if left_out := [table.name for table in tables if recorded and _names(table) not in recorded]:
        notes.remark(f"Left out as computed from a recording: {', '.join(left_out)}.")
    return kept


def _names(table: Table) -> frozenset[str]:
    return frozenset(signal.heading.name.casefold() for signal in table.signals)


def _is_result(table: Table) -> bool:
    """Whether it runs over frequency or lag, or all that it holds is named as a result.

    A title counts only where no column is time: a recording may well be called "resonance".
    """
    first = table.signals[0]
    if is_frequency_axis(first.heading, first.values) or _names_result(first.heading.name):
        return True
    others = [each for each in table.signals if not is_time(each.heading, each.values)]
    is_timed = len(others) < len(table.signals) or table.stated or first.axis
    if not is_timed and _names_result(PurePath(table.name).name.rpartition(":")[2]):
        return True
    return all(_names_result(each.heading.name) for each in others)


def _names_result(name: str) -> bool:
    return any(map(_RESULT.fullmatch, words(name)))
