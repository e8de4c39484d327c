"""Warnings of the resonances that separate foliations cannot model."""

from collections.abc import Sequence
from itertools import combinations

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.evaluation import LatentErrors
from foliations.analysis.checks.exchange import trades_energy
from foliations.analysis.checks.resonances import FoliationSpectrum, check_resonances
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.prepared import Prepared
from foliations.model.description import Training
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.support.shell import for_shell

_RESONANT_MISFIT = 0.01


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
