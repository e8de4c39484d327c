"""Every figure of a run, drawn once for the files, the page and TensorBoard."""

from dataclasses import dataclass, field

import numpy as np
from PIL.Image import Image

from foliations.analysis.checks.bandpass import BandPass
from foliations.report.figures.backbones import draw_backbones
from foliations.report.figures.canvas import as_png, house_style, legible, stacked
from foliations.report.figures.errors import draw_errors
from foliations.report.figures.example import draw_free_run, draw_latent
from foliations.report.figures.spectrum import draw_spectrum, spectral_lines
from foliations.report.figures.surface import draw_manifold
from foliations.report.subjects import amplitude_in, example, subjects
from foliations.results.result import JointResult, Result
from foliations.support.arrays import Array


@dataclass(frozen=True)
class Picture:
    """A PNG."""

    title: str
    png: bytes
    width: int
    height: int


@dataclass(frozen=True)
class Figures:
    """The page shows strips by section. The files join them as the paper does."""

    sections: dict[str, list[Picture]] = field(default_factory=dict)
    files: dict[str, Picture] = field(default_factory=dict)  # by name, without the suffix


def draw_figures(result: Result, shapes: dict[int, Array]) -> Figures:
    """`shapes` holds the mode shapes (channel,) by foliation."""
    figures = Figures()

    def on_page(section: str, title: str, strip: Image) -> Picture:
        figures.sections.setdefault(section, []).append(picture := _picture(title, strip))
        return picture

    with house_style():
        amplitude = legible(f"Amplitude of {amplitude_in(result)}", "Amplitude", 26, 2)
        if isinstance(result, JointResult):
            for each in subjects(result):
                strip = draw_backbones(
                    each.title, each.curves, BandPass(*np.empty((5, 0))), amplitude
                )
                figures.files[f"{each.stem}_result"] = on_page("backbones", each.title, strip)
            return figures
        shown = example(result)
        spectrum = draw_spectrum(result, spectral_lines(result))
        figures.files["spectrum"] = on_page("spectrum", "Spectrum", spectrum)
        on_page("free_run", "Free run", free_run := draw_free_run(result, shown))
        for subject in subjects(result):
            title, stem = subject.title, subject.stem
            strips = [draw_errors(result, subject, amplitude)]
            on_page("errors", title, strips[0])
            if subject.curves and subject.number:
                dots = result.checks[subject.number - 1]
                strips.insert(0, draw_backbones(title, subject.curves, dots, amplitude))
                on_page("backbones", title, strips[0])
                manifold = draw_manifold(result, subject, shapes.get(subject.index))
                figures.files[f"{stem}_manifold"] = on_page("manifolds", title, manifold)
            figures.files[f"{stem}_result"] = _picture(title, stacked(strips))
            if result.trainings[subject.index].plan.map != "null":
                on_page("latent", title, latent := draw_latent(result, subject, shown))
                figures.files[f"{stem}_prediction"] = _picture(title, stacked([latent, free_run]))
    return figures


def _picture(title: str, image: Image) -> Picture:
    return Picture(title, as_png(image), *image.size)
