"""From a finished search to the model of a shaker test: its modes, error bars and encoder."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from foliations.modal.coordinates import Candidate
from foliations.modal.dmd.poles import HEAVIEST
from foliations.model.joint.window_encoder import WindowEncoder
from foliations.model.parameters import OrthogonalPart
from foliations.model.shaken.driven_map import DrivenMap
from foliations.model.shaken.shaken_model import ShakenModel
from foliations.records.recordings import Record
from foliations.settings.schema import DataSettings
from foliations.solver.encoder_fit import orthogonal_regression
from foliations.solver.joint.search.named_modes import matched
from foliations.solver.shaken.output_error import DrivenEstimate, OutputError, runs
from foliations.solver.shaken.shaker_fit import ShakerFit
from foliations.solver.shaken.shaker_test import ShakerTest
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError

_UNRELATED = 0.8  # of the response's power: a model that misses more has found nothing
_QUANTILES = 0.05, 0.6, 1.0  # of a mode's amplitude: the least that counts, the usual, the largest
_FAINT = 1e-5  # of the response's power
_MOST_TAPS, _MOST_ROWS = 64, 2**12


def bare_model(test: ShakerTest, driven: DrivenMap) -> ShakenModel:
    """One that can be run, and no more."""
    return ShakenModel(test.dt, test.sampling, test.scales, driven, test.band)


def finished_model(
    fit: ShakerFit, records: Sequence[Record], data: DataSettings
) -> tuple[ShakenModel, OrthogonalPart]:
    """With the geotorch module that gave its encoder the linear part."""
    test, estimate = fit.test, fit.progress.estimate
    low, high = test.band
    if fit.progress.error > _UNRELATED * fit.power or not estimate.map.size:
        raise FoliationsError(
            "The force does not explain the response: no model predicts even a fifth of it. Check "
            "that data.force names the force of these records. For free decays, leave it out."
        )
    lines = lines_of(test, estimate)
    kept = _asked_for(lines, _powers(test, estimate), data.modes)
    if not kept:
        raise FoliationsError(
            f"The force spans only {low:.4g} to {high:.4g} Hz, and no resonance lies within that. "
            "Drive the structure across its modes, with noise, a multisine or a sweep."
        )
    order = kept + [mode for mode in range(len(lines)) if mode not in kept]
    states = np.arange(estimate.map.size).reshape(-1, 2)[order].ravel()
    estimate, solver = (
        DrivenEstimate(estimate.map.of_modes(order), estimate.initial[:, states]),
        OutputError(test),
    )
    solver.restart(estimate, takes_all=True)
    _, each, residuals = zip(*runs(test, estimate), strict=True)
    model = replace(
        bare_model(test, estimate.map),
        backbones=len(kept),
        amplitudes=np.quantile(np.abs(np.vstack(each).view(complex)), _QUANTILES, axis=0) + 1e-300,
        errors=np.sqrt(np.mean((np.vstack(residuals) @ test.scales.shapes) ** 2, axis=0)),
        directions=solver.jackknife(),
    )
    encoder, orthogonal = _encoder(model, records, data.delay)
    return replace(model, encoder=encoder), orthogonal


def _powers(test: ShakerTest, estimate: DrivenEstimate) -> Array:
    """Each mode's (mode,), over that of the response."""
    states = np.vstack([own for _, own, _ in runs(test, estimate)]).view(complex)
    whole = np.mean(np.sum(np.vstack([series.targets for series in test.each]) ** 2, axis=1))
    return (
        np.mean(np.abs(states) ** 2, axis=0)
        * np.sum(np.abs(estimate.map.shapes) ** 2, 1)
        / 2
        / whole
    )


def lines_of(test: ShakerTest, estimate: DrivenEstimate) -> list[Candidate]:
    """Each pole, and whether the force shows it to be a mode."""
    step, (low, high), lines = bare_model(test, estimate.map).step, test.band, []
    for exponent, power in zip(estimate.map.exponents, _powers(test, estimate), strict=True):
        turn = max(abs(exponent.imag), 1e-12)
        hertz, damping, reason = turn / (math.tau * step), -exponent.real / turn, ""
        if damping > HEAVIEST or exponent.imag < 0:
            reason = "a pole too damped to be a mode, as a sensor or a filter has"
        elif not low < hertz * (1 - damping) < hertz * (1 + damping) < high:
            reason = f"its resonance does not lie within the force's {low:.4g} to {high:.4g} Hz"
        elif power < _FAINT:
            reason = "the force hardly moves it"
        lines.append(Candidate(float(hertz), float(damping), not reason, reason or "a driven mode"))
    return lines


def _asked_for(lines: list[Candidate], powers: Array, modes: int | list[float] | None) -> list[int]:
    """Those that get backbones, by rising frequency."""
    hertz = np.array([line.frequency_hz for line in lines])
    kept = [mode for mode, line in enumerate(lines) if line.kept]
    if isinstance(modes, list):
        kept = matched(np.array(modes), hertz).tolist()
        if -1 in kept:
            raise FoliationsError(
                f"data.modes names {modes[kept.index(-1)]:g} Hz, but the force shows no mode near "
                f"it. It shows {', '.join(f'{each:.4g}' for each in sorted(hertz))} Hz."
            )
    elif modes is not None:
        kept = sorted(kept, key=lambda mode: -powers[mode])[:modes]
    return sorted(kept, key=hertz.__getitem__)


def _encoder(
    model: ShakenModel, records: Sequence[Record], delay: int | None
) -> tuple[WindowEncoder, OrthogonalPart]:
    """Of a window of the channels and the forces, by default three periods of the slowest mode."""
    rest, spacing = np.append(model.scales.rest, model.scales.level), model.sampling.stride
    period = math.tau * model.step / model.dt / model.map.exponents[0].imag
    taps = max(delay // spacing, 1) if delay else int(np.clip(3 * period / spacing, 8, _MOST_TAPS))
    lead, forces = taps * spacing // 2, len(model.scales.size)
    # In units of the fit's error, which the regression takes for the noise.
    mixing = np.linalg.pinv(model.scales.shapes)
    mixing = np.block(
        [
            [mixing, np.zeros((len(mixing), forces))],
            [np.zeros((forces, mixing.shape[1])), np.diag(1 / model.scales.size)],
        ]
    ) / np.linalg.norm(model.misfit @ np.abs(mixing))
    windows, states = [], []
    for record in (each for each in records if len(each.values) > 2 * taps * spacing):
        signal = (np.hstack([record.values, record.forcing]) - rest) @ mixing
        count = len(signal) - taps * spacing + 1
        starts = np.linspace(0, count - 1, min(_MOST_ROWS // len(records) + 16, count)).astype(int)
        own = sliding_window_view(signal, taps * spacing, axis=0)[starts]
        windows.append(own.reshape(*own.shape[:2], taps, -1).mean(axis=3).swapaxes(1, 2))
        initial = model.initial_state(record.values[:256], record.forcing[:256])
        states.append(model.free_run(initial, record.forcing)[starts + lead])
    if not windows:
        raise FoliationsError(
            f"no training record is twice as long as data.delay={delay}. Lower it."
        )
    x = np.concatenate(windows)
    part, orthogonal, scale = orthogonal_regression(x.reshape(len(x), -1), np.concatenate(states))
    return WindowEncoder(
        rest, mixing, spacing, lead, orthogonal.reshape(*x.shape[1:], -1), scale, None
    ), part
