"""The paper's run: modal coordinates, a foliation for each mode, manifolds and backbones."""

import time
from dataclasses import replace

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks import bandpass, diagnostics, metrics
from foliations.analysis.checks.evaluation import forecast, latent_errors
from foliations.analysis.equations.exact_curves import equation_backbones
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.results import model_file
from foliations.results.driving.hammer_gains import add_hammer_gains
from foliations.results.fitted import Model
from foliations.results.observation import backbone_channels, backbone_parameter, phase_rates
from foliations.results.result import Result
from foliations.settings import Settings, to_plain, with_choices
from foliations.support.notes import Notes
from foliations.systems.equations import load_equations
from foliations.training.datamodule import DecayDataModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner
from foliations.training.trainer import train_foliations


def fit_separately(data: DecayDataModule, runner: Runner, progress: bool) -> Result:
    """Choose and fit each foliation, and read the backbones off their manifolds."""
    settings, recordings, notes = data.settings, data.recordings, data.notes
    started = time.perf_counter()
    channels = backbone_channels(settings.backbone.channel, recordings.channels, recordings.units)
    with ProgressBar(1, progress) as bar:
        bar.preparing("Finding the modes")
        data.setup()
    prepared = data.prepared
    parameter = backbone_parameter(settings.backbone.parameter, prepared.basis, notes)
    callback = BackboneCallback(channels, parameter, notes)
    trainings = train_foliations(data, runner, callback, progress)
    seconds = time.perf_counter() - started

    # A model that has been through its file's types behaves bit for bit like a loaded one.
    reduced: ReducedModel = model_file.unpack(model_file.pack(callback.model))
    curves = tuple(
        _with_equations(own, settings, channels, parameter, notes) for own in callback.curves
    )
    errors = tuple(
        latent_errors(foliation, prepared, training.segment_length)
        for foliation, training in zip(reduced.foliations, trainings, strict=True)
    )
    forecasts = tuple(forecast(reduced, record) for record in recordings.with_role("test"))
    rates = phase_rates(recordings)

    checks = bandpass.estimate(curves, reduced, prepared, channels, parameter)
    names = diagnostics.names(trainings, curves)
    for name, training, error in zip(names, trainings, errors, strict=True):
        diagnostics.check_fit(name, training, error, notes)
    for own, dots in zip(curves, checks, strict=True):
        diagnostics.check_curve(names[own.foliation], own, notes)
        diagnostics.check_precision(names[own.foliation], reduced, own, channels, notes)
        if settings.system.equations is None and not prepared.basis.drives.size:
            bandpass.compare(names[own.foliation], own, dots, notes)
    for failed in (each for each in forecasts if each.predicted is None):
        notes.warn(f"The free run of {failed.record.name} overflows, so there is no test_nmte.")
    fits = trainings, curves, errors
    diagnostics.check_resonance(reduced, prepared, *fits, parameter, rates / recordings.dt, notes)

    train = prepared.train
    energies = [train.weight @ (train.x[:, f.columns] ** 2).sum(axis=1) for f in reduced.foliations]
    foliations = metrics.foliation_metrics(reduced, trainings, errors, prepared.epsilon, parameter)
    figures = {
        "modes": metrics.mode_metrics(curves, foliations),
        "foliations": foliations,
        "left_out": metrics.left_out(prepared.candidates),
        "test_nmte": metrics.mean_nmte(forecasts),
        "validation_score": metrics.validation_score(trainings, energies),
        "fit_seconds": seconds,
        "warnings": notes.warnings,
        "remarks": notes.remarks,
    }
    resolved = with_choices(settings, notes.choices)
    model = Model(
        recordings.channels,
        recordings.units,
        figures,
        to_plain(resolved),
        reduced,
        curves,
        recordings.variables,
        rates,
    )
    add_hammer_gains(model, recordings.with_role("train", "validation"), notes)
    return Result(
        resolved,
        notes,
        model,
        prepared,
        tuple(trainings),
        errors,
        forecasts,
        reduced,
        curves,
        checks,
        channels,
    )


def _with_equations(
    own: ModeCurves, settings: Settings, channels: list[int], parameter: float | None, notes: Notes
) -> ModeCurves:
    if settings.system.equations is None or not settings.backbone.equations:
        return own
    curve, equations = own.fitted, load_equations(settings.system)
    exponent = curve.frequency_rad_s[0] * (1j - curve.damping_ratio[0])
    exact = equation_backbones(equations, exponent, channels, curve.amplitude[-1], parameter, notes)
    return replace(own, from_equations=tuple(exact))
