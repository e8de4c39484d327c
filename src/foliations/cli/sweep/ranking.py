"""The runs in a folder, read back and ranked by validation score."""

import json
import math
import re
from dataclasses import dataclass, field, replace
from pathlib import Path

from foliations.cli.sweep.jobs import JOB_FILE, Job, load_job
from foliations.results.folder import METRICS, is_finished
from foliations.support.notes import FoliationsError


@dataclass(frozen=True)
class Entry:
    """One run's row in the table."""

    folder: Path
    settings: dict[str, str]  # those that differ between the runs
    status: str  # finished, failed or unfinished
    rank: int | None = None  # from 1, for finished runs that have a validation score
    figures: dict[str, float | None] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    error: str = ""

    @property
    def label(self) -> str:
        """The settings that set this run apart, as they are typed."""
        return " ".join(f"{key}={value}" for key, value in self.settings.items())


def read_entries(folder: Path) -> list[Entry]:
    """The ranked runs, best first, then the other finished ones, and then the rest."""
    if not folder.is_dir():
        raise FoliationsError(f"{folder} is not a folder. Give the output_dir of a sweep")
    marks = (JOB_FILE, METRICS, "checkpoints")
    places = [
        place
        for place in sorted(folder.iterdir(), key=lambda place: (len(place.name), place.name))
        if not place.name.startswith(".") and any((place / mark).exists() for mark in marks)
    ]
    if not places:
        raise FoliationsError(f"{folder} has no runs in it. Give the folder that holds the jobs")
    jobs = [load_job(place) or Job() for place in places]
    given = [_as_typed(job.overrides) for job in jobs]
    varied = {key for own in given for key in own if any(own[key] != o.get(key) for o in given)}
    entries = [
        _entry(place, job, {key: value for key, value in own.items() if key in varied})
        for place, job, own in zip(places, jobs, given, strict=True)
    ]
    entries.sort(key=lambda entry: (entry.status != "finished", _score(entry)))
    return [
        replace(entry, rank=rank) if _score(entry) < math.inf else entry
        for rank, entry in enumerate(entries, 1)
    ]


def _as_typed(overrides: list[str]) -> dict[str, str]:
    pairs = [override.lstrip("+").partition("=") for override in overrides]
    return {
        key: re.sub(r"\\(?='|\$\{)", "", value[1:-1]) if value.startswith("'") else value
        for key, _, value in pairs
        if key not in ("output_dir", "overwrite") and not key.startswith("hydra")
    }


def _entry(folder: Path, job: Job, settings: dict[str, str]) -> Entry:
    if job.error:
        return Entry(folder, settings, "failed", error=job.error)
    if not is_finished(folder):
        return Entry(folder, settings, "unfinished")
    try:
        metrics = json.loads((folder / METRICS).read_bytes())
        values = {
            name: metrics.get(name) for name in ("validation_score", "test_nmte", "fit_seconds")
        }
        # In format 2, a joint fit without validation records gave its training error as the score.
        if {own["validation_error"] for own in metrics.get("foliations", ())} == {None}:
            values["validation_score"] = None
        for mode in metrics["modes"]:
            for name in ("frequency_hz", "damping_ratio"):
                values[f"mode_{mode['mode']}_{name}"] = mode[name]
        figures = {name: None if value is None else float(value) for name, value in values.items()}
        warnings = tuple(map(str, metrics.get("warnings", ())))
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return Entry(folder, settings, "failed", error=f"its {METRICS} cannot be read")
    return Entry(folder, settings, "finished", figures=figures, warnings=warnings)


def _score(entry: Entry) -> float:
    score = entry.figures.get("validation_score")
    return math.inf if score is None or math.isnan(score) else score
