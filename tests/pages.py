"""Fitting arrays, writing a run's files, and reading its page back."""

from dataclasses import replace
from functools import cache
from html.parser import HTMLParser

import closed_form as exact
import numpy as np

from foliations.pipeline import run
from foliations.records.entry import recordings_from_arrays
from foliations.report.outputs import write_outputs
from foliations.settings import from_keywords
from foliations.support.notes import Notes

NAMES = ["<b>tip</b> (mm)", r"$\x$ (mm)"]
LEAD = 150


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.text = [], ""
        self.feed((folder / "report.html").read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append((tag, dict(attributes)))

    def handle_data(self, data):
        self.text += data

    def values(self, name):
        return [attributes[name] for _, attributes in self.tags if name in attributes]


def result_of(records, names=None, **keywords):
    quick = {"threads": 1} if keywords.get("joint") else exact.QUICK
    settings, notes = from_keywords(dt=exact.DT, **quick | keywords), Notes()
    recordings = recordings_from_arrays(records, settings.data, notes, names=names)
    return run(settings, recordings=recordings, notes=notes)


def written(result, folder):
    warnings = list(result.notes.warnings)
    write_outputs(result, folder)
    assert result.notes.warnings == warnings
    return {path.stem for path in (folder / "figures").iterdir()}


@cache
def hits():
    """Two modes; the first record waits at rest for its hit, and the last is held out."""
    records = exact.records()
    quiet = exact.REST + exact.NOISE * np.random.default_rng(5).standard_normal((LEAD, 2))
    records[0] = np.vstack([quiet, records[0]])
    return result_of(records, NAMES, joint=True, test=[4], channel=1)


def with_linear(result, numbers):
    """As if the fit had found these modes linear."""
    curves = tuple(replace(c, is_linear=n in numbers) for n, c in enumerate(result.curves, 1))
    return replace(result, model=replace(result.model, _curves=curves))
