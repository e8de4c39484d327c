"""Every figure of a run, drawn once for the files, the page and TensorBoard."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

from PIL.Image import Image

from foliations.model.shaken.shaken_model import ShakenModel
from foliations.report.facts import amplitude_in
from foliations.report.figures.backbones import draw_backbones
from foliations.report.figures.canvas import Strip, as_png, house_style, legible, stacked
from foliations.report.figures.envelopes import draw_envelopes, draw_exchange
from foliations.report.figures.errors import draw_errors
from foliations.report.figures.example import draw_free_run, draw_joint_run, draw_latent
from foliations.report.figures.frequencies.frequency_response import (
    draw_frequency_responses,
    draw_shaken_run,
)
from foliations.report.figures.frequencies.spectrogram import draw_spectrogram
from foliations.report.figures.frequencies.spectrum import draw_spectrum, spectrum_of
from foliations.report.figures.onset import draw_onset
from foliations.report.figures.raw_records import draw_records
from foliations.report.figures.real_modes import draw_shapes, draw_stability
from foliations.report.figures.response_curves import draw_response
from foliations.report.figures.surface import draw_manifold, draw_rings
from foliations.report.subjects import (
    Subject,
    band_pass_dots,
    example,
    in_detail,
    lowest_amplitude,
    some_of,
    subjects,
    with_figures,
)
from foliations.results.driving.driven_modes import quietly
from foliations.results.fitted import reduced_model
from foliations.results.forced import DrivenModel, usual_levels
from foliations.results.recorded_motion import recorded_motion
from foliations.results.result import Result
from foliations.support.arrays import Array
from foliations.support.forks import available_cores, in_processes
from foliations.support.notes import FoliationsError
from foliations.support.workers import in_parallel, using_threads

Key: TypeAlias = tuple[str, str]  # a strip's section of the page, and its title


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


@dataclass(frozen=True)
class _Plan:
    """The strips to draw, and those that each file stacks."""

    strips: dict[Key, Callable[[], Image]] = field(default_factory=dict)
    files: dict[str, list[Key]] = field(default_factory=dict)

    def add(self, section: str, title: str, file: str, draw: Callable[[], Image]) -> None:
        self.strips[section, title] = draw
        if file:
            self.files.setdefault(file, []).append((section, title))


_MOST_RECORDED = 16  # records whose motion is drawn beside a backbone
_RUN: Key = "free_run", "Free run"


def draw_figures(result: Result, shapes: dict[int, Array]) -> Figures:
    """`shapes` holds the mode shapes (channel,), by foliation."""
    plan = _Plan()
    with house_style():
        label = legible(f"Amplitude of {amplitude_in(result.model)}", "Amplitude", 26, 2)
        spectrum = spectrum_of(result)
        plan.add("spectrum", "Spectrum", "spectrum", partial(draw_spectrum, spectrum))
        if len(shapes) > 1 and len(result.model.channels) > 1:
            plan.add("shapes", "Mode shapes", "shapes", partial(draw_shapes, result, shapes))
        if result.is_joint:
            poles = partial(draw_stability, result, spectrum)
            plan.add("stability", "Stabilisation diagram", "stability", poles)
            _plan_joint(plan, result, label)
            _plan_responses(plan, result, in_detail(result))
        elif isinstance(shaken := reduced_model(result.model), ShakenModel):
            _plan_shaken(plan, result, shaken, label)
        else:
            _plan_separate(plan, result, shapes, label)
            _plan_responses(plan, result, subjects(result))
        jobs = [partial(_drawn, title, draw) for (_, title), draw in plan.strips.items()]
        cores = result.settings.training.threads or available_cores()
        drawn = dict(zip(plan.strips, in_processes(jobs, cores), strict=True))

    def file(keys: list[Key]) -> Picture:
        if len(keys) == 1:
            return drawn[keys[0]][1]
        return _picture(keys[0][1], stacked([drawn[key][0] for key in keys]))

    with using_threads(cores):
        files = dict(zip(plan.files, in_parallel(file, plan.files.values()), strict=True))
    figures = Figures(files=files)
    for (section, _), (_, picture) in drawn.items():
        figures.sections.setdefault(section, []).append(picture)
    return figures


def _drawn(title: str, draw: Callable[[], Image]) -> tuple[Image, Picture]:
    return (image := draw()), _picture(title, image)


def _picture(title: str, image: Image) -> Picture:
    return Picture(title, as_png(image), *image.size)


def _plan_joint(plan: _Plan, result: Result, label: str) -> None:
    plan.add("records", "Records", "records", partial(draw_records, result))
    plan.add("spectrogram", "Spectrogram", "spectrogram", partial(draw_spectrogram, result))
    plan.add(*_RUN, "", partial(draw_joint_run, result))
    filtered, all_dots = band_pass_dots(result)
    drawn, detailed = with_figures(result), {each.index for each in in_detail(result)}
    for subject, dots in zip(drawn, all_dots, strict=True):
        own = result.curves[subject.index]
        title, stem, lowest = subject.title, subject.stem, lowest_amplitude(result.model, own)
        # No record follows the backbone of a mode that trades energy, and so no dot would.
        trades = any(subject.number in each["modes"] for each in result.metrics["resonances"])
        backbones = partial(draw_backbones, title, own, None if trades else dots, label, lowest)
        is_brief = subject.index not in detailed
        recorded = some_of(recorded_motion(result, own), _MOST_RECORDED)
        plan.add("backbones", title, f"{stem}_result", partial(backbones, is_brief, recorded))
        if is_brief:
            continue
        plan.add("errors", title, f"{stem}_result", partial(draw_errors, result, subject, label))
        envelopes = partial(draw_envelopes, result, subject, filtered, dots, label)
        plan.add("latent", title, f"{stem}_prediction", envelopes)
        plan.files[f"{stem}_prediction"].append(_RUN)
        plan.add("manifolds", title, f"{stem}_manifold", partial(draw_rings, result, subject))
    for subject, mode in zip(subjects(result), result.metrics["modes"], strict=True):
        if "against_parameter" in mode and (subject.index in detailed or mode["onset"]):
            values = [float(each.record.forcing[:, -1].mean()) for each in result.fitted]
            onset = partial(draw_onset, subject.title, mode, values, label)
            plan.add("parameter", subject.title, f"{subject.stem}_parameter", onset)
    for number, each in enumerate(result.metrics["resonances"], start=1):
        exchange = partial(draw_exchange, result, each, label)
        plan.add("exchange", f"Resonance {number}", f"resonance_{number}", exchange)


def _plan_shaken(plan: _Plan, result: Result, shaken: ShakenModel, label: str) -> None:
    responses = partial(draw_frequency_responses, result, shaken)
    plan.add("frequency_response", "Frequency response", "frequency_response", responses)
    plan.add(*_RUN, "prediction", partial(draw_shaken_run, result, shaken))
    for subject in with_figures(result):
        backbones = partial(
            draw_backbones, subject.title, result.curves[subject.index], None, label
        )
        plan.add("backbones", subject.title, f"{subject.stem}_result", backbones)


def _plan_responses(plan: _Plan, result: Result, shown: list[Subject]) -> None:
    """Of each of these modes to which a hammer's force has given a gain."""
    for subject in shown:
        if subject.number and (mode := result.metrics["modes"][subject.number - 1]).get("gain"):
            draw = partial(_draw_response, result.model, mode["mode"], mode["hits"][0]["channel"])
            plan.add("response", subject.title, f"{subject.stem}_response", draw)


def _draw_response(model: DrivenModel, mode: int, channel: str | None) -> Image:
    with quietly():
        try:
            levels = usual_levels(model, mode, channel=channel)
            curves = {level: model.response(level, mode=mode, channel=channel) for level in levels}
        except FoliationsError as error:
            return Strip(f"Mode {mode} has no response: {error}"[:120], [1], 0).finish()
        return draw_response(model, mode, curves, None, channel, model.metrics["hammer"]["unit"])


def _plan_separate(plan: _Plan, result: Result, shapes: dict[int, Array], label: str) -> None:
    shown, is_measured = example(result), result.settings.system.equations is None
    if any(record.cut for record in result.recordings.records):
        plan.add("records", "Records", "records", partial(draw_records, result))
    plan.add(*_RUN, "", partial(draw_free_run, result, shown))
    for subject in subjects(result):
        title, stem = subject.title, subject.stem
        if subject.curves and subject.number:
            dots = result.checks[subject.number - 1]
            lowest = float(dots.amplitude.min()) if is_measured and len(dots.amplitude) else 0.0
            backbones = partial(draw_backbones, title, subject.curves, dots, label, lowest)
            plan.add("backbones", title, f"{stem}_result", backbones)
            manifold = partial(draw_manifold, result, subject, shapes.get(subject.index))
            plan.add("manifolds", title, f"{stem}_manifold", manifold)
        plan.add("errors", title, f"{stem}_result", partial(draw_errors, result, subject, label))
        if result.trainings[subject.index].plan.map != "null":
            latent = partial(draw_latent, result, subject, shown)
            plan.add("latent", title, f"{stem}_prediction", latent)
            plan.files[f"{stem}_prediction"].append(_RUN)
