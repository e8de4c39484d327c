"""The fit of a shaker test: all the driven modes together, with the force as an input."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.callback import BackboneCallback
from foliations.analysis.checks.evaluation import Assessment, Errors
from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.embedding.noise import noise_floor
from foliations.model.shaken.shaken_model import Forces, ShakenModel
from foliations.pipeline.method import Findings
from foliations.records.recordings import Record
from foliations.solver.shaken.finished_model import bare_model, lines_of
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.training.checkpoints import fingerprint, stored_identities
from foliations.training.datamodule import DecayDataModule
from foliations.training.progress_bar import ProgressBar
from foliations.training.runner import Runner
from foliations.training.shaker_module import LABEL, ShakerModule

_MOST_UNEXPLAINED = 0.1  # of the response, beyond the noise
_AROUND = 3.0  # half-bandwidths on each side of a mode's frequencies


class Shaken:
    """A `Method`."""

    def __init__(self, data: DecayDataModule) -> None:
        data.setup()
        self._data = data
        self.basis: ForcingBasis = Forces()

    def train(self, runner: Runner, callback: BackboneCallback, progress: bool) -> None:
        data, folder = self._data, runner.folder
        identity = fingerprint(data.recordings, data.settings) if folder else {}
        stored = stored_identities(folder / "checkpoints", identity, data.notes) if folder else {}
        with ProgressBar(1, progress) as bar:
            bar.fitting("all driven modes together", LABEL in stored)
            self._module = ShakerModule(data, identity)
            runner.fit(self._module, data, bar, [callback])
            bar.finished()

    def examine(
        self,
        model: ShakenModel,
        curves: tuple[ModeCurves, ...],
        channels: list[int],
        parameter: float | None,
    ) -> Findings:
        fit, recordings, notes = self._module.fit, self._data.recordings, self._data.notes
        assert fit.progress.linear is not None
        linear = replace(bare_model(fit.test, fit.progress.linear.map), errors=model.errors)
        train, test = recordings.with_role("train"), recordings.with_role("test")
        validation = recordings.with_role("validation")
        in_training, in_test = _Misfit(model, train), _Misfit(model, test) if test else None
        held_out = math.sqrt(fit.progress.error / fit.power)
        if (unexplained := in_training.beyond_noise(*model.band)) > _MOST_UNEXPLAINED:
            notes.warn(
                f"The model misses {unexplained:.0%} of the response beyond the noise. The "
                "structure may rattle or change, or something besides the force drives it."
            )
        figures = {
            "band_hz": list(model.band),
            "nonlinear_parts": list(model.map.laws),
            "force_lags": model.map.lags,
            "train_error": in_training.error(),
            "held_out_error": held_out,
            "linear_held_out_error": math.sqrt(fit.progress.linear_error / fit.power),
            "test_error": in_test and in_test.error(),
            "linear_test_error": _Misfit(linear, test).error() if test else None,
        }
        score = _Misfit(model, validation).error() if validation else held_out
        fits = [self._assessed(model, own, in_training, in_test, score) for own in curves]
        kept = np.abs(model.map.exponents[: model.backbones].imag) / (math.tau * model.step)
        candidates = tuple(
            replace(
                line,
                kept=is_kept,
                reason="not among data.modes" if line.kept > is_kept else line.reason,
            )
            for line in lines_of(fit.test, fit.progress.estimate)
            for is_kept in [bool(np.isclose(line.frequency_hz, kept, 1e-9, 0).any())]
        )
        noise = noise_floor(
            [record.values for record in train], self._data.settings.data.noise_floor, Notes()
        )
        details = {"history": self._module.history}
        return Findings(curves, fits, candidates, noise, details, {"shaker": figures})

    def _assessed(
        self,
        model: ShakenModel,
        curves: ModeCurves,
        train: "_Misfit",
        test: "_Misfit | None",
        score: float,
    ) -> Assessment:
        exponent = model.map.exponents[[curves.foliation]] / model.step
        reach = _AROUND * -exponent[0].real / math.tau
        band = curves.band[0] - reach, curves.band[1] + reach
        gain, error = math.exp(exponent[0].real * model.dt), train.error(*band)
        return Assessment(
            f"mode_{curves.foliation + 1}",
            "driven map",
            exponent,
            [(gain, gain)],
            self._module.fit.progress.status,
            len(self._module.history),
            Errors(np.array([error]), error),
            Errors(np.array([test.error(*band)]), test.error(*band)) if test else None,
            score,
            energy=1.0,
            misfit=train.beyond_noise(*band),
            test_misfit=test.beyond_noise(*band) if test else 0.0,
        )


class _Misfit:
    """The spectra of some records, and of what the model's free runs miss of them."""

    def __init__(self, model: ShakenModel, records: Sequence[Record]) -> None:
        size, self._power = max(len(record.values) for record in records), np.zeros(1)
        self._hertz = np.fft.rfftfreq(size, model.dt)
        for record in records:
            run = model.run_from_start(record.values, record.forcing, record.usable)
            both = np.array([record.values - model.offset(record.forcing), record.values - run])
            if record.usable is not None:
                both[1, ~record.usable] = 0
            self._power = self._power + np.sum(np.abs(np.fft.rfft(both, size, axis=1)) ** 2, axis=2)

    def _within(self, low: float, high: float) -> Array:
        first, last = np.searchsorted(self._hertz, [low, high]).clip(0, len(self._hertz) - 1)
        return self._power[:, first : last + 1].mean(axis=1)

    def error(self, low: float = 0.0, high: float = math.inf) -> float:
        """The norm of the error over that of the response, between these frequencies."""
        response, missed = self._within(low, high)
        return math.sqrt(missed / (response + 1e-300))

    def beyond_noise(self, low: float, high: float) -> float:
        """The same, less the usual level of the error where there is no resonance."""
        response, missed = self._within(low, high)
        noise = 2 * np.median(self._power[1]) / math.log(2)
        return math.sqrt(max(missed - noise, 0) / (response + 1e-300))
