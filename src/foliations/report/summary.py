"""What a run prints when it ends."""

import shutil
import textwrap
from pathlib import Path

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES
from foliations.report.facts import choice_rows, mode_rows
from foliations.report.subjects import amplitude_in
from foliations.results.result import Result
from foliations.support.wording import aligned, percent, printable

_MOST_VALUES, _MOST_CANDIDATES = 6, 12


def summary(result: Result, folder: Path) -> str:
    """The automatic choices, then the modes and the warnings, which stay on the screen."""
    notes = result.notes
    blocks = [
        _block("Chosen for you", _choices(result)),
        _block("Left out", _left_out(result)),
        _block("Remarks", notes.remarks),
        _modes(result),
        _block("Warnings", notes.warnings),
        [f"Results are in {folder}", f"Open {folder / 'report.html'} first."],
    ]
    return printable("\n\n".join("\n".join(block) for block in blocks if block))


def _block(heading: str, items: list[str]) -> list[str]:
    """Wrapped for a terminal only, so that a log keeps each item on one line."""
    width = shutil.get_terminal_size((10_000, 0)).columns - 1
    wrapper = textwrap.TextWrapper(max(width, 40), "  ", "      ", break_on_hyphens=False)
    return [heading, *map(wrapper.fill, items)] if items else []


def _choices(result: Result) -> list[str]:
    lines = []
    for key, value, reasons in choice_rows(result, _MOST_VALUES):
        lines += [f"{key} = {value}: {reason}" if value else reason for reason in reasons]
    return lines


def _left_out(result: Result) -> list[str]:
    by_reason: dict[str, list[str]] = {}
    for candidate in result.candidates:
        if not candidate.kept:
            by_reason.setdefault(candidate.reason, []).append(f"{candidate.frequency_hz:.4g}")
    lines = [f"{', '.join(hertz)} Hz: {reason}" for reason, hertz in by_reason.items()]
    if len(lines) > _MOST_CANDIDATES:
        lines[_MOST_CANDIDATES:] = ["and more, which the report lists"]
    return lines


def _modes(result: Result) -> list[str]:
    rows = [
        [mode, f"{first} to {last}", f"{least} to {most}", f"0 to {amplitude}", *errors]
        for mode, first, last, least, most, amplitude, *errors in mode_rows(result)
    ]
    header = ["Mode", "Frequency (Hz)", "Damping (%)", "Amplitude", "Train error", "Test error"]
    if rows:
        columns = len(header) - (not result.forecasts)
        lines = aligned([row[:columns] for row in [header, *rows]], indent="")
        lines.append(f"Damping is the secant ratio. Amplitude is that of {amplitude_in(result)}.")
    else:
        lines = ["There is no backbone: no foliation holds one oscillatory mode by itself."]
    if (nmte := result.metrics["test_nmte"]) is not None:
        lines.append(
            f"Free runs from the first {GIVEN_SAMPLES} samples of the test records have an NMTE "
            f"of {percent(nmte)}."
        )
    return lines
