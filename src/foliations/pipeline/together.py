"""The joint fit's run: all the modes together, judged on the recorded channels."""

import math
import time
from typing import Any

import numpy as np

from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks import metrics
from foliations.analysis.checks.evaluation import forecast
from foliations.analysis.joint.interactions import against_parameter, pulls, resonances
from foliations.analysis.joint.joint_metrics import joint_foliation_metrics, joint_score
from foliations.analysis.joint.verdict import verdicts
from foliations.model.joint.joint_model import JointModel
from foliations.records.recordings import Role
from foliations.results import model_file
from foliations.results.driving.hammer_gains import add_hammer_gains
from foliations.results.fitted import Model
from foliations.results.observation import backbone_channels, backbone_parameter
from foliations.results.result import FittedRecord, JointResult
from foliations.settings import to_plain, with_choices
from foliations.solver.joint.joint_fit import JointFit
from foliations.support.notes import Notes
from foliations.training.datamodule import DecayDataModule
from foliations.training.joint_module import JointModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner

_MOST_UNEXPLAINED = 0.1  # of the records' energy, beyond their noise


def fit_together(data: DecayDataModule, runner: Runner, progress: bool) -> JointResult:
    """Search, fit, and read off the backbones."""
    settings, recordings, notes = data.settings, data.recordings, data.notes
    started = time.perf_counter()
    channels = backbone_channels(settings.backbone.channel, recordings.channels, recordings.units)
    data.setup()
    parameter = backbone_parameter(settings.backbone.parameter, data.signals.basis, notes)
    callback = BackboneCallback(channels, parameter, notes)
    with ProgressBar(1, progress) as bar:
        module = JointModule.searched(data, runner.folder, bar)
        runner.fit(module, data, bar, [callback])
        bar.finished()
    seconds, fit, curves = time.perf_counter() - started, module.fit, callback.curves

    # A model that has been through its file's types behaves bit for bit like a loaded one.
    joint: JointModel = model_file.unpack(model_file.pack(callback.model))
    roles: tuple[Role, ...] = "train", "validation", "test"
    train, validation, test = (module.errors(role, recordings.with_role(role)) for role in roles)
    assert train is not None and joint.encoder is not None
    forecasts = tuple(forecast(joint, record) for record in recordings.with_role("test"))
    doubts = verdicts(joint, curves, train, test)
    for doubt in filter(None, doubts):
        notes.warn(doubt)
    _check_fit(fit, notes)
    for failed in (each for each in forecasts if each.predicted is None):
        notes.warn(f"The free run of {failed.record.name} overflows, so there is no test_nmte.")

    errors = train, validation, test
    foliations = joint_foliation_metrics(
        joint, curves, errors, fit.progress.status, len(module.history)
    )
    modes = metrics.mode_metrics(curves, foliations)
    shifts = pulls(joint, parameter)
    for index, more in enumerate(against_parameter(joint, curves, channels)):
        modes[index] |= more | {
            "warning": doubts[index],
            "encoder_error": float(module.trained_encoder().errors[index]),
            "frequency_shift_by": shifts[0][index].tolist(),
            "decay_shift_by": shifts[1][index].tolist(),
        }
    figures: dict[str, Any] = {
        "modes": modes,
        "foliations": foliations,
        "left_out": metrics.left_out(fit.progress.candidates),
        "encoder": {"window": joint.encoder.window, "order": joint.encoder.order},
        "resonances": resonances(joint),
        "test_nmte": metrics.mean_nmte(forecasts),
        "validation_score": joint_score(validation) if validation else None,
        "fit_seconds": seconds,
        "warnings": notes.warnings,
        "remarks": notes.remarks,
    }
    resolved, variables = with_choices(settings, notes.choices), recordings.variables
    facts = recordings.channels, recordings.units, figures, to_plain(resolved)
    model = Model(*facts, joint, curves, variables, np.zeros(variables.count("phase")))
    add_hammer_gains(model, recordings.with_role("train", "validation"), notes)
    return JointResult(
        resolved,
        notes,
        model,
        recordings,
        fit.progress.candidates,
        fit.signals.stability,
        fit.signals.noise_floor,
        joint,
        curves,
        _fitted_records(fit),
        tuple(train),
        tuple(test) if test else None,
        module.history,
        forecasts,
        channels,
    )


def _check_fit(fit: JointFit, notes: Notes) -> None:
    if fit.progress.status == "max_steps":
        notes.warn("The solver was still improving. Raise training.max_steps.")
    if fit.progress.status == "stopped":
        notes.warn(
            f"A callback stopped the fit at step {fit.progress.steps}, before it had converged."
        )
    if (share := fit.unexplained()) > _MOST_UNEXPLAINED:
        notes.warn(
            f"No mode explains {share:.0%} of the signal's energy. A mode may be missing, or the "
            "records may not be free decays. Compare the traces in the report."
        )


def _fitted_records(fit: JointFit) -> tuple[FittedRecord, ...]:
    signals, found = fit.signals, []
    rows = zip(
        signals.records, signals.firsts, signals.each, fit.paths(), fit.residuals(), strict=True
    )
    for record, first, signal, path, residual in rows:
        values = signals.offset + signals.scale * signal.values.T
        times = (first + signals.stride * path.times) * signals.dt
        hertz = path.rates[:, 1::2] / (math.tau * signals.step)
        motion = times, np.exp(path.states[:, ::2]), hertz
        found.append(FittedRecord(record, first, signals.stride, values, residual, *motion))
    return tuple(found)
