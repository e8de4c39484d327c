"""A run's settings and automatic choices as text."""

from typing import Any

from foliations.report.subjects import subjects
from foliations.results.result import Result


def flattened(plain: Any, key: str = "") -> dict[str, Any]:
    """Settings by their dotted keys. The entries of `foliations` are numbered from 0."""
    if isinstance(plain, list) and plain and isinstance(plain[0], dict):
        plain = dict(enumerate(plain))
    if not isinstance(plain, dict):
        return {key: plain}
    parts = (flattened(value, f"{key}.{name}" if key else name) for name, value in plain.items())
    return {name: value for part in parts for name, value in part.items()}


def setting_text(value: Any, most: int = 60) -> str:
    """A value in short. config.yaml has every digit, and all of a long list."""
    if isinstance(value, list):
        items = [setting_text(item) for item in value]
        more = f", ... {len(items) - most} more" if len(items) > most else ""
        return f"[{', '.join(items[:most])}{more}]"
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.6g}" if isinstance(value, float) else str(value)


def choice_rows(result: Result, most: int) -> list[tuple[str, str, list[str]]]:
    """Each automatic choice's key, its value in short, and its reasons."""
    rows = []
    for choice in result.notes.choices:
        value, text, reasons = choice.value, setting_text(choice.value, most), [choice.reason]
        if choice.key == "foliations" and result.is_separate:
            text, reasons = "", _foliation_reasons(result, choice.reason)
        elif isinstance(value, list) and len(value) > 1 and all(v == value[0] for v in value):
            text = f"{setting_text(value[0])} for all"
        rows.append((choice.key, text, reasons))
    return rows


def _foliation_reasons(result: Result, reason: str) -> list[str]:
    """One for each. The reasons count all linear modes, and the table only those with a curve."""
    reasons = reason.replace("; mode", "\nmode").splitlines()
    if len(result.curves) == len(result.reduced.coordinates.modes):
        return reasons
    titles = {each.index: each.title for each in subjects(result)}
    return [f"{titles[index]}, from linear {text}" for index, text in enumerate(reasons)]
