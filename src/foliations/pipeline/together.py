"""The joint fit: all the modes together, judged on the recorded channels."""

import math

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks.evaluation import Assessment, Errors
from foliations.analysis.checks.verdict import ALONE, mode_name, next_record
from foliations.analysis.joint.interactions import against_parameter, pulls, resonances
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.joint_model import JointModel, to_latent
from foliations.pipeline.method import Findings
from foliations.records.recordings import Recordings
from foliations.results.result import FittedRecord
from foliations.solver.joint.joint_fit import JointFit
from foliations.training.datamodule import DecayDataModule
from foliations.training.joint_module import JointModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner
from foliations.training.unforcing import as_recorded


class Together:
    """A `Method`."""

    def __init__(self, data: DecayDataModule) -> None:
        data.setup()
        self._data, self.basis = data, data.basis

    def train(self, runner: Runner, callback: BackboneCallback, progress: bool) -> None:
        with ProgressBar(1, progress) as bar:
            self._module = JointModule.searched(self._data, runner.folder, bar)
            runner.fit(self._module, self._data, bar, [callback])
            bar.finished()

    def examine(
        self,
        model: JointModel,
        curves: tuple[ModeCurves, ...],
        channels: list[int],
        parameter: float | None,
    ) -> Findings:
        module, fit, trained = self._module, self._module.fit, self._module.trained_encoder()
        if doubt := fit.doubt_of_missing_modes():
            self._data.notes.warn(f"{doubt} Compare the traces in the report.")
        of_modes = against_parameter(model, curves, channels)
        shifts = pulls(model, parameter)
        for own, error, by_frequency, by_decay in zip(
            of_modes, trained.errors, *shifts, strict=True
        ):
            own["encoder_error"] = float(error)
            own["frequency_shift_by"], own["decay_shift_by"] = (
                by_frequency.tolist(),
                by_decay.tolist(),
            )
        of_run = {
            "encoder": {"window": trained.encoder.window, "order": trained.encoder.order},
            "resonances": resonances(model),
        }
        stability = self._data.head_start.stability
        details = {
            "find_stability": (lambda: stability) if stability else fit.signals.stability,
            "fitted": _fitted_records(fit, model, self._data.recordings),
            "train_errors": module.errors("train"),
            "test_errors": module.errors("test"),
            "history": module.history,
        }
        fits = [self._assessed(model, own) for own in curves]
        self._advise(curves, fits)
        candidates, noise_floor = fit.progress.candidates, fit.signals.noise_floor
        return Findings(curves, fits, candidates, noise_floor, details, of_run, of_modes)

    def _advise(self, curves: tuple[ModeCurves, ...], fits: list[Assessment]) -> None:
        """Name the record to take next, where another mode keeps a trusted range short."""
        for number, (own, fit) in enumerate(zip(curves, fits, strict=True), start=1):
            if own.trusted and fit.masked_by and own.trusted[1] < own.largest_amplitude / 2:
                opening = f"{mode_name(number, own)} is trusted to under half its amplitude."
                self._data.notes.remark(f"{opening} {next_record(number, fit.masked_by)}")

    def _assessed(self, model: JointModel, curves: ModeCurves) -> Assessment:
        module, mode, curve = self._module, curves.foliation, curves.fitted
        train = module.errors("train")[mode]
        validation, test = (
            own[mode] if own else None
            for own in (module.errors("validation"), module.errors("test"))
        )
        exponent = curve.frequency_rad_s[:1] * (1j - curve.damping_ratio[0])
        gain, amplitude = math.exp(exponent[0].real * model.step), (validation or train).amplitude
        return Assessment(
            f"mode_{mode + 1}",
            "joint map and decoder",
            exponent,
            [(gain, gain)],
            module.fit.progress.status,
            len(module.history),
            Errors(train.relative, train.nrmse),
            Errors(test.relative, test.nrmse) if test else None,
            validation.nrmse if validation else None,
            energy=float(amplitude @ amplitude) + 1e-300,
            misfit=train.misfit(train),
            test_misfit=test.misfit(train) if test else 0.0,
            shifts=module.fit.relative_shifts(mode),
            masked_by=_masked_by(model, module.fit.paths(), mode),
        )


def _masked_by(model: JointModel, paths: list[Trajectory], mode: int) -> int | None:
    """The number of the loudest nonlinear mode that is beside this one whenever it is loud."""
    sizes = np.linalg.norm(model.decoder.shapes / model.misfit, axis=1)
    amplitudes = np.exp(np.vstack([path.states[:, ::2] for path in paths])) * sizes
    loud = amplitudes[amplitudes[:, mode] > amplitudes[:, mode].max() / 2]
    others = loud * model.flow.is_curved * (np.arange(len(sizes)) != mode) / loud[:, [mode]]
    clearest = others[others.max(axis=1).argmin()]
    return int(clearest.argmax()) + 1 if clearest.max() > 1 / ALONE else None


def _fitted_records(
    fit: JointFit, model: JointModel, recordings: Recordings
) -> tuple[FittedRecord, ...]:
    signals, found = fit.signals, []
    records = as_recorded(recordings, signals.records)
    rows = zip(records, signals.firsts, signals.each, fit.paths(), fit.residuals(), strict=True)
    for record, first, signal, path, residual in rows:
        values, steps = (
            signals.offset + signals.in_channels(signal.values.T),
            np.arange(len(signal)),
        )
        alpha = model.basis.evaluate(record.forcing[first + signals.stride * steps])
        forced = model.forced_part(to_latent(path.at(steps)), alpha) if model.forced else 0.0
        times = (first + signals.stride * path.times) * signals.dt
        hertz = path.rates[:, 1::2] / (math.tau * signals.step)
        motion = times, np.exp(path.states[:, ::2]), hertz, model.offset(alpha), forced
        state = to_latent(path.states[0])
        found.append(FittedRecord(record, first, signals.stride, state, values, residual, *motion))
    return tuple(found)
