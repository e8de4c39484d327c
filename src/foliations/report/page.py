"""report.html: one page with its images inside, and no script."""

import base64
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
from jinja2 import Environment, StrictUndefined

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES
from foliations.analysis.joint.joint_text import resonance_sentence
from foliations.report.choices import choice_rows, flattened, setting_text
from foliations.report.facts import channel_list, findings, mode_table, table_notes
from foliations.report.figures.frequencies.spectrum import spectral_lines
from foliations.report.figures.gallery import Figures
from foliations.report.subjects import FEW_MODES, subjects
from foliations.report.summary import cuts, left_out_lines, merged_warnings
from foliations.results.result import Result
from foliations.support.arrays import Array, Indices
from foliations.support.wording import percent

# Each quantity's key, and the shift that is worth a table: about the width of a good band.
_SHIFTS = {"Frequency": ("frequency_shift_by", 1e-4), "Decay rate": ("decay_shift_by", 1e-2)}
_MOST_SHIFTED = 12  # rows or columns of such a table
_STATUS = {
    "stopped": "stopped by a callback",
    "converged": "converged",
    "validation_stop": "validation error stopped falling",
    "stalled": "stalled: no step lowered the loss",
    "max_steps": "ran out of steps",
}


def render_page(result: Result, figures: Figures, texts: dict[str, str]) -> str:
    """`texts` holds each foliation in readable form. Every value is escaped."""
    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True)
    environment.filters.update(
        percent=percent,
        base64=lambda png: base64.b64encode(png).decode(),
        short=lambda value: "-" if value is None else f"{value:.1e}",
    )
    template = Path(__file__).with_suffix(".html").read_text(encoding="utf-8")
    model, recordings = result.model, result.recordings
    foliations = result.metrics["foliations"]
    return environment.from_string(template).render(
        title=_title(result),
        records=Counter({record.number: record.role for record in recordings.records}.values()),
        samples=sum(len(record.values) for record in recordings.records),
        rate=1 / model.dt,
        channels=channel_list(model),
        channel_count=len(model.channels),
        are_many=len(result.curves) > FEW_MODES,
        left_out=left_out_lines(result.metrics["left_out"]),
        warnings=merged_warnings(result.notes.warnings),
        is_joint=result.is_joint,
        is_separate=result.is_separate,
        is_shaken=recordings.is_shaken,
        is_forced="phase" in recordings.variables,
        has_equations=any(own.from_equations for own in result.curves),
        modes=mode_table(model),
        table_notes=table_notes(model),
        findings=findings(model),
        cuts=cuts(result),
        is_cut=any(record.cut for record in recordings.records),
        shifts=_shifts(result),
        resonances=[
            resonance_sentence(each["modes"], each["ratio"])
            for each in result.metrics.get("resonances", ())
        ],
        metrics=result.metrics,
        notes=result.notes,
        figures=figures.sections,
        lines=spectral_lines(result),
        foliations=[(each.title, foliations[each.index]) for each in subjects(result)],
        status=_STATUS,
        forecasts=result.forecasts,
        given=GIVEN_SAMPLES,
        texts=texts,
        choices=choice_rows(result, 24),
        settings=_settings(result),
    )


def _shifts(result: Result) -> dict[str, dict[str, Any]]:
    """For each shifted quantity: the sources' numbers, and by mode the cells of text and shade."""
    tables = {}
    for name, (key, least) in _SHIFTS.items():
        shifts = np.array([mode[key] for mode in result.metrics["modes"] if key in mode])
        if (most := np.abs(shifts).max(initial=0.0)) > least:
            modes, sources = (_notable(np.abs(shifts).max(axis=axis), least) for axis in (1, 0))
            rows = {
                mode + 1: [(_signed(x, least), abs(x) / most) for x in shifts[mode, sources]]
                for mode in modes.tolist()
            }
            tables[name] = {"sources": (sources + 1).tolist(), "rows": rows}
    return tables


def _notable(sizes: Array, least: float) -> Indices:
    """All of a few modes. Of many, those with the largest shifts."""
    if len(sizes) <= FEW_MODES:
        return np.arange(len(sizes))
    largest = np.argsort(-sizes)[:_MOST_SHIFTED]
    return np.sort(largest[sizes[largest] > least])


def _signed(shift: float, least: float) -> str:
    if abs(shift) < least / 10:
        return "0"
    return np.format_float_positional(100 * shift, 2, fractional=False, sign=True, trim="-")


def _title(result: Result) -> str:
    path = result.settings.data.path
    if result.settings.system.equations is not None:
        return result.settings.system.name
    if path is None:
        return "Records from arrays"
    paths = [path] if isinstance(path, str) else path
    more = f" and {len(paths) - 1} more" if len(paths) > 1 else ""
    return str(Path(*Path(paths[0]).parts[-2:])) + more


def _settings(result: Result) -> dict[str, str]:
    is_measured = result.settings.system.equations is None
    return {
        key: setting_text(value)
        for key, value in flattened(result.model.settings).items()
        if value not in (None, []) and not (is_measured and key.startswith("system."))
    }
