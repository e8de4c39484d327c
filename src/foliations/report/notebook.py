"""A model as a notebook shows it: a table, and a figure of its backbones."""

import io
from collections.abc import Sequence
from html import escape

from matplotlib.figure import Figure

from foliations.analysis.backbones.readable import mode_title
from foliations.report.facts import (
    NO_BACKBONE,
    amplitude_in,
    channel_list,
    findings,
    mode_table,
    table_notes,
)
from foliations.report.figures.backbones import backbone_row
from foliations.report.figures.canvas import Strip, house_style, legible
from foliations.report.subjects import lowest_amplitude
from foliations.results.fitted import FreeModel, backbone_curves
from foliations.support.notes import FoliationsError


class _ShownFigure(Figure):
    """A notebook shows a plain Figure only once pyplot has been loaded."""

    def _repr_png_(self) -> bytes:
        self.savefig(buffer := io.BytesIO(), format="png", dpi=90)
        return buffer.getvalue()


def plot_backbones(model: FreeModel, modes: Sequence[int]) -> Figure:
    """A row of frequency and damping for each mode, by its number."""
    if not modes:
        raise FoliationsError(NO_BACKBONE)
    with house_style():
        label = legible(f"Amplitude of {amplitude_in(model)}", "Amplitude", 26, 2)
        strip = Strip(
            "", [1, 1], 2.5, len(modes), gap=0.45, row_gap=0.9, headroom=0.2, kind=_ShownFigure
        )
        panels = []
        for row, number in enumerate(modes):
            own = backbone_curves(model)[number - 1]
            panels += [strip.panel(0, row), strip.panel(1, row)]
            backbone_row(panels[-2:], own, None, label, lowest_amplitude(model, own))
            panels[-2].set_title(mode_title(number, own), loc="left", weight="bold", size=10.5)
        strip.add_legend(*panels)
    return strip.figure


def model_html(model: FreeModel) -> str:
    """The summary's table, findings and warnings. All text is escaped."""
    lines = table_notes(model) if model.metrics["modes"] else [NO_BACKBONE]
    lines += [f"Channels: {channel_list(model)}. Step: {model.dt:.6g} s.", *findings(model)]
    lines += [f"Warning: {text}" for text in model.metrics["warnings"]]
    rows = [
        "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row)
        for index, row in enumerate(mode_table(model))
        for tag in ["td" if index else "th"]
    ]
    table = "".join(f"<tr>{row}</tr>" for row in rows)
    # The classes keep a notebook's MathJax from reading a name's dollar signs.
    return (
        f'<div class="tex2jax_ignore mathjax_ignore"><table>{table}</table>'
        f"<p>{'<br>'.join(map(escape, lines))}</p></div>"
    )
