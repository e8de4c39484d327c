"""The whole job: records, a fit, backbones and errors."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import torch

from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks import metrics
from foliations.analysis.checks.evaluation import forecast
from foliations.analysis.checks.verdict import UNFINISHED, Case, doubts, mode_name
from foliations.analysis.dynamics import Dynamics
from foliations.pipeline.method import Findings
from foliations.pipeline.which_fit import method_for
from foliations.records.decays.shaker import LIKE_A_SHAKER
from foliations.records.recordings import Recordings
from foliations.results import model_file
from foliations.results.driving.hammer_gains import add_hammer_gains
from foliations.results.observation import backbone_channels, backbone_parameter, phase_rates
from foliations.results.recorded_motion import recorded_range
from foliations.results.result import Result
from foliations.settings import Settings, to_plain, with_choices
from foliations.solver.joint.done_ahead import HeadStart
from foliations.support.notes import FoliationsError, Notes
from foliations.support.workers import using_threads
from foliations.training.datamodule import DecayDataModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner
from foliations.user_model import Model


def run(
    settings: Settings,
    *,
    folder: Path | None = None,
    recordings: Recordings | None = None,
    notes: Notes | None = None,
    progress: bool = False,
    sent: Iterable[object] = (),
) -> Result:
    """With a folder, log to TensorBoard and keep checkpoints there, and resume from them.

    `sent` comes from `head_start`, for the same settings.
    """
    torch_threads = torch.get_num_threads()
    torch.set_num_threads(1)
    data = DecayDataModule(settings, recordings, notes)
    data.head_start = HeadStart(iter(sent))
    try:
        with using_threads(settings.training.threads):
            return _run(data, Runner(settings.trainer, folder), progress)
    except FoliationsError as error:
        # Remarks are shown only with a result, and this one may be the cause.
        if hints := [text for text in data.notes.remarks if LIKE_A_SHAKER in text]:
            raise FoliationsError(f"{error} {hints[0]}") from error
        raise
    finally:
        torch.set_num_threads(torch_threads)


def _run(data: DecayDataModule, runner: Runner, progress: bool) -> Result:
    settings, notes = data.settings, data.notes
    with ProgressBar(1, progress) as bar:
        bar.preparing("Preparing the records")
        recordings, started = data.recordings, time.perf_counter()
        names = recordings.channels, recordings.units
        channels = backbone_channels(settings.backbone.channel, *names)
        bar.preparing("Finding the modes")
        method = method_for(data, runner.folder)
    parameter = backbone_parameter(settings.backbone.parameter, method.basis, notes)
    callback = BackboneCallback(channels, parameter, notes)
    method.train(runner, callback, progress)
    seconds = time.perf_counter() - started

    # A model that has been through its file's types behaves bit for bit like a loaded one.
    reduced: Dynamics = model_file.unpack(model_file.pack(callback.model))
    found = method.examine(reduced, callback.curves, channels, parameter)
    foliations = metrics.foliation_metrics(found.fits)
    modes = metrics.mode_metrics(found.curves, foliations)
    for mode, more in zip(modes, found.of_modes, strict=False):
        mode |= more
    _check(reduced, found, modes, channels, data)
    forecasts = tuple(forecast(reduced, record) for record in recordings.with_role("test"))
    for failed in (each for each in forecasts if each.predicted is None):
        notes.warn(f"The free run of {failed.record.name} overflows, so there is no test_nmte.")
    figures = {
        "modes": modes,
        "foliations": foliations,
        "left_out": metrics.left_out(found.candidates),
        **found.of_run,
        "test_nmte": metrics.mean_nmte(forecasts),
        "validation_score": metrics.validation_score(found.fits),
        "fit_seconds": seconds,
        "warnings": notes.warnings,
        "remarks": notes.remarks,
    }
    resolved = with_choices(settings, notes.choices)
    forcing = recordings.variables, phase_rates(recordings)
    model = Model(*names, figures, to_plain(resolved), reduced, found.curves, *forcing)
    seen = recordings, forecasts, channels, found.candidates, found.noise_floor
    result = Result(resolved, notes, model, *seen, **found.details)
    for mode, own in zip(modes, found.curves, strict=True) if result.fitted else ():
        mode["as_recorded"] = recorded_range(result, own)
    struck = [each for each in result.fitted if each.record.hit]  # not its parts after a gap
    starts = {each.record.number: (each.first, each.state) for each in struck}
    add_hammer_gains(model, recordings.with_role("train", "validation"), starts, notes)
    return result


def _check(
    reduced: Dynamics,
    found: Findings,
    modes: list[dict[str, Any]],
    channels: list[int],
    data: DecayDataModule,
) -> None:
    """Warn of what is unfinished or fails a check, and give each mode its first warning."""
    numbers = {own.foliation: number for number, own in enumerate(found.curves, start=1)}
    for index, fit in enumerate(found.fits):
        label, number = fit.name.replace("_", " "), numbers.get(index)
        name, curves = f"The foliation of linear {label}", None
        if number:
            name = mode_name(number, curves := found.curves[number - 1])
        texts = doubts(reduced, Case(fit, curves, channels)) if fit.energy else []
        for text in texts:
            data.notes.warn(f"{name}: {text}")
        if number:
            modes[number - 1]["warning"] = f"{name}: {texts[0]}" if texts else None
        if unfinished := UNFINISHED.get(fit.status):
            data.notes.warn(
                unfinished.format(
                    of="" if data.joint or data.recordings.is_shaken else f" of {label}",
                    steps=fit.steps,
                )
            )
