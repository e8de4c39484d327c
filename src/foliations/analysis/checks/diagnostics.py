"""Reasons to doubt a fit, told to the user as warnings."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import DAMPING_TOLERANCE, FREQUENCY_TOLERANCE
from foliations.analysis.checks.evaluation import LatentErrors
from foliations.analysis.checks.exchange import trades_energy
from foliations.analysis.checks.resonances import FoliationSpectrum, check_resonances
from foliations.analysis.manifolds.readout_fit import CHECKED_LEVEL
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.prepared import Prepared
from foliations.model.description import Training
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.support.shell import for_shell

LEAST_KEPT = 0.9
_MOST_ERROR, _MOST_MISFIT = 0.25, 0.07
_RESONANT_MISFIT = 0.01
_STANDARD_ERRORS, _LEFT_OVER = 2, 0.3
_OVERFITTED, _NEGLIGIBLE_ERROR = 5, 0.05


def names(trainings: Sequence[Training], curves: Sequence[ModeCurves]) -> list[str]:
    """What a warning calls each foliation. One with a backbone goes by that backbone's number."""
    result = [f"The foliation of linear {t.plan.label.replace('_', ' ')}" for t in trainings]
    for number, own in enumerate(curves, start=1):
        result[own.foliation] = f"Mode {number} ({own.fitted.frequency_rad_s[0] / math.tau:.4g} Hz)"
    return result


def check_fit(name: str, training: Training, errors: LatentErrors, notes: Notes) -> None:
    """Warn of an unfinished, collapsed, poor or overfitted foliation."""
    if training.status == "max_steps":
        notes.warn(f"{name}: the solver was still improving. Raise training.max_steps.")
    if training.segment_length < training.plan.segments[-1]:
        notes.remark(
            f"{name}: the model could not follow segments of {training.plan.segments[-1]} steps, "
            f"so it was fitted to segments of {training.segment_length}."
        )
    if training.plan.map == "null":  # its encoder is meant to vanish
        return
    if errors.latent_kept < LEAST_KEPT:
        notes.warn(
            f"{name}: the encoder keeps only {errors.latent_kept:.0%} of the latent signal, which "
            "can bend the backbone. Lower orders.encoder, or raise encoder.ridge."
        )
    if errors.train.nrmse > _MOST_ERROR:
        notes.warn(
            f"{name}: the model misses {errors.train.nrmse:.0%} of the latent signal. The mode is "
            "weak against the noise, or it exchanges energy with another."
        )
    elif training.plan.map != "linear" and errors.misfit > _MOST_MISFIT:
        notes.warn(
            f"{name}: the model misses {errors.misfit:.0%} of the latent signal beyond the noise. "
            "Other modes act on this one, or the structure changed between records."
        )
    limit = max(_OVERFITTED * errors.train.nrmse, _NEGLIGIBLE_ERROR)
    if errors.test is not None and errors.test.nrmse > limit:
        notes.warn(
            f"{name}: the error is {errors.test.nrmse:.1%} on the test records against "
            f"{errors.train.nrmse:.1%} in training. They differ, or the model is overfitted."
        )


def check_curve(name: str, curves: ModeCurves, notes: Notes) -> None:
    """Say where a curve ends early, and warn of damping that no decay can have."""
    curve = curves.fitted
    if curve.stopped is not None:
        text = (
            f"{name}: the backbone stops at amplitude {curve.amplitude[-1]:.3g}: {curve.stopped}."
        )
        short = curves.largest_amplitude >= curve.amplitude[-1]
        (notes.warn if short else notes.remark)(text)
    negative = (curve.damping_ratio_secant <= 0) & (curve.amplitude <= curves.largest_amplitude)
    if negative.any():
        low, high = curve.amplitude[np.flatnonzero(negative)[[0, -1]]]
        notes.warn(
            f"{name}: the damping is negative between amplitudes {low:.3g} and {high:.3g}. The "
            "mode gains energy there, or the data do not determine its damping."
        )


def check_precision(
    name: str, model: ReducedModel, curves: ModeCurves, channels: list[int], notes: Notes
) -> None:
    """Warn if noise leaves the loud end of a backbone, which few cycles show, undetermined."""
    if model.readout is None or not curves.largest_amplitude > 0:
        return
    pair = model.readout.pairs.index(model.foliations[curves.foliation].columns)
    curve, amplitude = curves.fitted, CHECKED_LEVEL * curves.largest_amplitude
    damping = _STANDARD_ERRORS * np.linalg.norm(model.readout.slope_errors[pair, channels])
    damping /= amplitude * len(channels) ** 0.5
    # The amplitude is several times better known than its slope, and moves a leaning backbone.
    below, here = np.interp([0.9 * amplitude, amplitude], curve.amplitude, curve.frequency_rad_s)
    ratio = np.interp(amplitude, curve.amplitude, curve.damping_ratio_secant)
    frequency = damping * np.hypot(ratio, (1 - below / here) / 0.1 / 4)
    # Where the readout has much to undo, some of it is left.
    undone = np.linalg.norm(model.readout.bending(model.basis.size, CHECKED_LEVEL)[pair, channels])
    frequency = np.hypot(frequency, _LEFT_OVER * ratio * undone / amplitude)
    if frequency > FREQUENCY_TOLERANCE or damping > DAMPING_TOLERANCE:
        notes.warn(
            f"{name}: near its largest amplitude the records fix the frequency only to about "
            f"{frequency:.2%} and the damping to {damping:.0%}. More or cleaner records would help."
        )


def check_resonance(
    model: ReducedModel,
    prepared: Prepared,
    trainings: Sequence[Training],
    curves: Sequence[ModeCurves],
    errors: Sequence[LatentErrors],
    parameter: float | None,
    forcing_rad_s: Array,
    notes: Notes,
) -> None:
    """Warn of resonances, but only of those whose effect the records show."""
    crossed = _check_crossings(model, prepared, curves, errors, notes)

    def is_shown(foliation: int, numbers: list[int], multiples: list[int] | None) -> bool:
        if errors[foliation].misfit < _RESONANT_MISFIT:
            return False
        modes = [model.coordinates.modes[number - 1].columns for number in numbers]
        if multiples is None or any(len(columns) < 2 for columns in modes):
            return True
        firsts = [columns[0] for columns in modes]
        return set(firsts) not in crossed and trades_energy(prepared.train, firsts, multiples)

    spectra = [
        FoliationSpectrum(
            training.plan.label.replace("_", " "),
            model.exponents(foliation, parameter).tolist(),
            training.plan.encoder_order,
            training.plan.modes,
        )
        for foliation, training in zip(model.foliations, trainings, strict=True)
    ]
    check_resonances(spectra, forcing_rad_s.tolist(), notes, is_shown)


def _check_crossings(
    model: ReducedModel,
    prepared: Prepared,
    curves: Sequence[ModeCurves],
    errors: Sequence[LatentErrors],
    notes: Notes,
) -> list[set[int]]:
    """Warn where a poorly fitted mode meets a multiple of another's frequency at any amplitude,
    and trades energy with it. Returns the first coordinates of each such pair."""
    found = []
    for (low, slow), (high, fast) in combinations(enumerate(curves, start=1), 2):
        if max(errors[own.foliation].misfit for own in (slow, fast)) < _RESONANT_MISFIT:
            continue
        (first, last), (bottom, top) = slow.band, fast.band
        width = bottom * sum(abs(own.fitted.damping_ratio_secant[0]) for own in (slow, fast))
        columns = [model.foliations[own.foliation].columns[0] for own in (slow, fast)]
        for ratio in 1, 2, 3:
            is_near = max(ratio * first - top, bottom - ratio * last) < 2 * width
            if is_near and trades_energy(prepared.train, columns, [ratio, -1]):
                found.append(set(columns))
                together = for_shell(f"foliations=[{{modes: [{low}, {high}]}}]")
                advice = "The joint fit models it: set training.joint=true, and no map or encoder"
                if prepared.basis.drives.size:
                    advice = f"To predict, fit them together: {together}"
                notes.warn(
                    f"Modes {low} and {high} ({first:.4g} and {bottom:.4g} Hz) trade energy in a "
                    f"1:{ratio} internal resonance, so their backbones are doubtful. {advice}."
                )
    return found
