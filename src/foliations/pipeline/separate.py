"""The paper's method: modal coordinates, and a foliation for each mode."""

from dataclasses import replace

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks import bandpass
from foliations.analysis.checks.crossings import check_resonance
from foliations.analysis.checks.evaluation import Assessment, Errors, LatentErrors, latent_errors
from foliations.analysis.checks.resonances import spectral_interval
from foliations.analysis.checks.verdict import mode_name
from foliations.analysis.equations.exact_curves import equation_backbones
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.model.foliation import Comparison
from foliations.pipeline.method import Findings
from foliations.results.observation import phase_rates
from foliations.settings import Settings
from foliations.support.notes import Notes
from foliations.systems.equations import load_equations
from foliations.training.datamodule import DecayDataModule
from foliations.training.runner import Runner
from foliations.training.trainer import train_foliations


class Separately:
    """A `Method`."""

    def __init__(self, data: DecayDataModule) -> None:
        self._data, self._prepared, self.basis = data, data.prepared, data.prepared.basis

    def train(self, runner: Runner, callback: BackboneCallback, progress: bool) -> None:
        self._trainings = tuple(train_foliations(self._data, runner, callback, progress))

    def examine(
        self,
        model: ReducedModel,
        curves: tuple[ModeCurves, ...],
        channels: list[int],
        parameter: float | None,
    ) -> Findings:
        prepared, trainings = self._prepared, self._trainings
        settings, notes = self._data.settings, self._data.notes
        curves = tuple(_with_equations(own, settings, channels, parameter, notes) for own in curves)
        errors = tuple(
            latent_errors(foliation, prepared, training.segment_length)
            for foliation, training in zip(model.foliations, trainings, strict=True)
        )
        checks = bandpass.estimate(curves, model, prepared, channels, parameter)
        for number, (own, dots) in enumerate(zip(curves, checks, strict=True), start=1):
            name, curve = mode_name(number, own), own.fitted
            if curve.stopped is not None and own.largest_amplitude < curve.amplitude[-1]:
                end = f"{curve.amplitude[-1]:.3g}"
                notes.remark(f"{name}: the backbone stops at amplitude {end}: {curve.stopped}.")
            if settings.system.equations is None and not self.basis.drives.size:
                bandpass.compare(name, own, dots, notes)
        rad_s = phase_rates(prepared.recordings) / model.dt
        check_resonance(model, prepared, trainings, curves, errors, parameter, rad_s, notes)
        fits = [self._assessed(model, *each, parameter) for each in enumerate(errors)]
        details = {"modal": prepared, "trainings": trainings, "errors": errors, "checks": checks}
        return Findings(curves, fits, prepared.candidates, prepared.noise_floor, details)

    def _assessed(
        self, model: ReducedModel, index: int, errors: LatentErrors, parameter: float | None
    ) -> Assessment:
        training, foliation = self._trainings[index], model.foliations[index]
        plan, train, nodes = training.plan, self._prepared.train, self.basis.size
        linear = foliation.conjugate_map.step(
            np.zeros((nodes, len(foliation.columns))), np.eye(nodes)
        )[1]
        energy = train.weight @ (train.x[:, foliation.columns] ** 2).sum(axis=1)

        def summed_up(own: Comparison) -> Errors:
            return Errors(own.relative_error(self._prepared.epsilon), own.nrmse)

        return Assessment(
            plan.label,
            plan.describe(),
            model.exponents(foliation, parameter),
            spectral_interval(linear, self.basis) if linear.any() else [(0.0, 0.0)],
            training.status,
            len(training.history),
            summed_up(errors.train),
            summed_up(errors.test) if errors.test else None,
            training.score,
            energy=0.0 if plan.map == "null" else float(energy),
            misfit=0.0 if plan.map == "linear" else errors.misfit,  # a linear map was asked to miss
            test_misfit=errors.test.nrmse if errors.test else 0.0,
            latent_kept=errors.latent_kept,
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
