"""report.html: one page with its images inside, and no script."""

import base64
from collections import Counter
from pathlib import Path

from jinja2 import Environment, StrictUndefined

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES
from foliations.report.facts import choice_rows, flattened, mode_rows, setting_text
from foliations.report.figures.gallery import Figures
from foliations.report.figures.spectrum import spectral_lines
from foliations.report.subjects import amplitude_in, subjects
from foliations.results.result import Result
from foliations.support.wording import channel_label, percent

_STATUS = {
    "stopped": "stopped by a callback",
    "converged": "converged",
    "validation_stop": "validation error stopped falling",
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
        channels=list(map(channel_label, model.channels, model.units)),
        parameter=result.settings.backbone.parameter,
        is_forced="phase" in recordings.variables,
        has_equations=any(own.from_equations for own in result.curves),
        amplitude=amplitude_in(result),
        modes=mode_rows(result),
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
