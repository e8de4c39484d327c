"""What a run prints when it ends."""

import re
import shutil
import textwrap
from collections import defaultdict
from pathlib import Path
from typing import Any

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES
from foliations.report.choices import choice_rows
from foliations.report.facts import NO_BACKBONE, findings, has_bands, mode_table, table_notes
from foliations.results.result import Result
from foliations.support.wording import aligned, percent, printable

_MOST_VALUES, _MOST_REMARKS = 6, 8  # so that the result stays on a screen of 30 lines or so
_MOST_REASONS, _MOST_ALIKE = 10, 3
_NUMBER = re.compile(r"[-+]?\d+(?:\.\d+)?(?:e[-+]?\d+)?")
_OF_A_MODE = re.compile(r"Mode (\d+) \(\S+ Hz\): (.*)", re.DOTALL)


def summary(result: Result, folder: Path) -> str:
    """The result, then the warnings, then what was done to the records."""
    remarks = result.notes.remarks
    if (more := len(remarks) - _MOST_REMARKS) > 1:
        remarks = [*remarks[:_MOST_REMARKS], f"and {more} more, which the report lists"]
    blocks = [
        _modes(result) + _wrapped([_which_fit(result)], indent=""),
        _wrapped(findings(result.model), indent=""),
        _block("Left out, as no modes", left_out_lines(result.metrics["left_out"])),
        _block("Warnings", merged_warnings(result.notes.warnings)),
        _block("Cut from the records", cuts(result)),
        _block("Remarks", remarks),
        [f"Results are in {folder}", f"Open {folder / 'report.html'} first."],
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def left_out_lines(left_out: list[dict[str, Any]]) -> list[str]:
    """Every frequency, by reason. Among many, reasons that differ only in numbers share a line."""
    are_many = len({line["reason"] for line in left_out}) > _MOST_REASONS
    groups = defaultdict(list)
    for line in sorted(left_out, key=lambda line: line["frequency_hz"]):
        groups[_NUMBER.sub("N", line["reason"]) if are_many else line["reason"]].append(line)
    texts = []
    for form, lines in groups.items():
        reasons = [line["reason"] for line in lines]
        reason = reasons[0] if len(set(reasons)) == 1 else f"{form} (the report gives each N)"
        hertz = ", ".join(f"{line['frequency_hz']:.5g}" for line in lines)
        texts.append(f"{hertz} Hz: {reason}")
    return texts


def merged_warnings(warnings: list[str]) -> list[str]:
    """A warning that many modes share, but for its numbers, is given once."""
    groups = defaultdict(list)
    for text in warnings:
        match = _OF_A_MODE.fullmatch(text)
        groups[_NUMBER.sub("N", match[2]) if match else text].append((match, text))
    texts: list[str] = []
    for members in groups.values():
        matches = [match for match, _ in members if match]
        if len(matches) <= _MOST_ALIKE:
            texts += [text for _, text in members]
        elif len({match[2] for match in matches}) == 1:
            texts.append(f"Each of the modes {', '.join(m[1] for m in matches)}: {matches[0][2]}")
        else:
            others = ", ".join(match[1] for match in matches[1:])
            texts.append(f"{matches[0][0]} Likewise modes {others}, as metrics.json details.")
    return texts


def _block(heading: str, items: list[str]) -> list[str]:
    return [heading, *_wrapped(items, indent="  ")] if items else []


def _wrapped(items: list[str], indent: str) -> list[str]:
    """For a terminal only, so that a log keeps each item on one line."""
    width = shutil.get_terminal_size((10_000, 0)).columns - 1
    wrapper = textwrap.TextWrapper(max(width, 40), indent, indent + "    ", break_on_hyphens=False)
    return list(map(wrapper.fill, items))


def cuts(result: Result) -> list[str]:
    """The automatic starts and stops, unless they leave the records whole."""
    keys = {"data.stop"}
    if any(each.time[0] < own.start for own in result.recordings.records for each in own.cut):
        keys.add("data.start")
    rows = choice_rows(result, _MOST_VALUES)
    return [f"{key} = {value}: {reasons[0]}" for key, value, reasons in rows if key in keys]


def _which_fit(result: Result) -> str:
    if result.is_joint:
        return "The joint fit ran. It has bands, and lacks the paper's polynomial maps."
    if not result.is_separate:
        return "The fit of a shaker test ran. It has bands, and lacks cycles."
    reasons = [each.reason for each in result.notes.choices if each.key == "training.joint"]
    why = "".join(f" ({reason})" for reason in reasons)
    return f"Separate foliations ran{why}. They lack bands, trusted ranges and cycles."


def _modes(result: Result) -> list[str]:
    lines = [NO_BACKBONE]
    if result.curves:
        rows = mode_table(result.model, with_errors=not has_bands(result.model))  # in 80 columns
        lines = aligned(rows, indent="") + table_notes(result.model)
    if (nmte := result.metrics["test_nmte"]) is not None:
        lines.append(
            f"Free runs from the first {GIVEN_SAMPLES} samples of the test records have an NMTE "
            f"of {percent(nmte)}."
        )
    return lines
