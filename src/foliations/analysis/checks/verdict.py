"""The table of checks: each reason to doubt a mode or a foliation, and what to record or change."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.checks.bandpass import DAMPING_TOLERANCE, FREQUENCY_TOLERANCE
from foliations.analysis.checks.evaluation import Assessment
from foliations.analysis.dynamics import Dynamics
from foliations.analysis.manifolds.readout_fit import CHECKED_LEVEL
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.model.joint.fed_harmonics import fed_harmonic
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import QUIET
from foliations.model.shaken.shaken_model import ShakenModel

LEAST_KEPT = 0.9
_MOST_MISFIT = 0.1  # of a joint model's mode, beyond the noise
_MOST_LATENT_ERROR, _MOST_LATENT_MISFIT, _NEGLIGIBLE_ERROR = 0.25, 0.07, 0.05  # of a foliation
ALONE = 4  # times another mode's amplitude: its cubic pull is then an eighth of this one's change
_FAINT = 10.0  # times the amplitude of the noise
# Of a decay rate and a frequency: nearly as much as a trusted band may be wide.
_LARGE_SHIFTS = 0.25, 0.005
_OVERFITTED = 5.0  # times the training error
_STANDARD_ERRORS, _LEFT_OVER = 2, 0.3

UNFINISHED = {
    "max_steps": "The solver was still improving the fit{of}. Raise training.max_steps.",
    "stalled": (
        "The fit{of} stalled at step {steps}: no step lowered the loss, though it had not "
        "converged. Compare the traces in the report before you rely on it."
    ),
    "stopped": "A callback stopped the fit{of} at step {steps}, before it had converged.",
}


@dataclass(frozen=True)
class Case:
    """What the checks look at."""

    fit: Assessment
    curves: ModeCurves | None  # a foliation may have no backbone
    channels: list[int]  # those of the backbone


def mode_name(number: int, curves: ModeCurves) -> str:
    """What a warning calls a mode."""
    return f"Mode {number} ({curves.fitted.frequency_rad_s[0] / math.tau:.4g} Hz)"


def doubts(model: Dynamics, case: Case) -> list[str]:
    """The warnings of all the checks. A joint model gets only the first, as the others would
    follow from it."""
    found = [
        text for kind, check in _CHECKS if isinstance(model, kind) if (text := check(model, case))
    ]
    return found if isinstance(model, ReducedModel) else found[:1]


def _stops(_: Dynamics, case: Case) -> str | None:
    if (own := case.curves) is None or own.fitted.stopped is None:
        return None
    if own.largest_amplitude < own.fitted.amplitude[-1]:
        return None
    return (
        f"the backbone stops at amplitude {own.fitted.amplitude[-1]:.3g}, where "
        f"{own.fitted.stopped}. A backbone.channel that sees this mode better may help."
    )


def _runs_up(model: JointModel, case: Case) -> str | None:
    """Warn of growth that may be driven. Self-excited motion starts exponentially, and driven
    motion linearly."""
    assert case.curves is not None and case.curves.fitted.bands is not None
    curve, mode, highest = case.curves.fitted, case.curves.foliation, case.curves.fitted.bands[3]
    top = model.peaks[2 * mode]
    # A run-up rushes past anything less.
    low = max(model.spreads[mode].lowest, QUIET * top / 2) * np.array([1.0, 2.0])
    pace = -np.interp(low, curve.radius, curve.damping_ratio_secant) * low
    is_growing = low[1] <= top / 2 and np.interp(low[1], curve.radius, highest) < 0
    if not is_growing or pace[1] >= math.sqrt(2) * pace[0]:
        return None
    return (
        "it grows fastest from rest, as it does when a shaker starts, so it may be driven and "
        "not self-excited. If it is driven, set data.start to where the excitation stops."
    )


def _feeds_harmonic(model: JointModel, case: Case) -> str | None:
    assert case.curves is not None
    return fed_harmonic(model, case.curves.foliation)


def _misses_motion(_: JointModel, case: Case) -> str | None:
    if case.fit.misfit <= _MOST_MISFIT:
        return None
    if case.fit.misfit >= 1:
        return "the model misses more than all its motion near that frequency. It may be no mode."
    return (
        f"the model misses {case.fit.misfit:.0%} of its motion beyond the noise. Something else "
        "drives it, a close mode is unresolved, or the structure changed between records. Compare "
        "the traces in the report, and leave out what is no free decay."
    )


def _is_untrusted(model: JointModel, case: Case) -> str | None:
    if (own := case.curves) is None or own.trusted is not None:
        return None
    if (
        own.is_linear
        or _FAINT * model.spreads[own.foliation].noise > model.peaks[2 * own.foliation]
    ):
        advice = "It is faint or brief. Hit where it moves most, or put a sensor there."
    elif case.fit.masked_by:
        advice = next_record(own.foliation + 1, case.fit.masked_by)
    else:
        advice = "recorded.csv has its motion in each record, which no one curve gives closely."
    return f"the records do not fix its backbone. {advice}"


def next_record(mode: int, other: int) -> str:
    """The advice for a mode that is never seen clear of another."""
    return f"Add a record in which mode {mode} is at least {ALONE} times mode {other}."


def _differs_by_record(_: JointModel, case: Case) -> str | None:
    for part, name in (1, "frequency"), (0, "decay rate"):
        shifts = {record: own[part] for record, own in case.fit.shifts.items()}
        large = [record for record, own in shifts.items() if abs(own) > _LARGE_SHIFTS[part]]
        if large:
            large.sort(key=lambda record: -abs(shifts[record]))
            listed = ", ".join(f"{shifts[record]:+.1%} in {record}" for record in large[:4])
            return (
                f"its {name} differs between the records, by {listed}. The backbone is their mean. "
                "If the structure changed, fit those records apart, or give data.parameter."
            )
    return None


def _turns_negative(model: JointModel, case: Case) -> str | None:
    """The backbone of a mode that has only been seen to decay."""
    if (own := case.curves) is None or own.cycles or not model.spreads[own.foliation].only_decays:
        return None
    if not len(negative := own.fitted.amplitude[own.fitted.damping_ratio_secant < 0]):
        return None
    return (
        f"its damping is drawn negative between amplitudes {negative[0]:.3g} and "
        f"{negative[-1]:.3g}, outside the trusted range. No record shows it growing."
    )


def _misses_resonance(_: ShakenModel, case: Case) -> str | None:
    if case.fit.misfit > _MOST_MISFIT:
        return (
            f"the model misses {case.fit.misfit:.0%} of the response near it, beyond the noise. A "
            "close mode may be unresolved, or the structure rattles or changes."
        )
    if case.curves is not None and case.curves.trusted is None:
        return "the records do not fix its backbone. Drive it for longer, or where it moves more."
    return None


def _shrinks(_: ReducedModel, case: Case) -> str | None:
    if case.fit.latent_kept >= LEAST_KEPT:
        return None
    return (
        f"the encoder keeps only {case.fit.latent_kept:.0%} of the latent signal, which can bend "
        "the backbone. Lower orders.encoder, or raise encoder.ridge."
    )


def _misses_latent_signal(_: ReducedModel, case: Case) -> str | None:
    if (error := case.fit.train.nrmse) > _MOST_LATENT_ERROR:
        return (
            f"the model misses {error:.0%} of the latent signal. The mode is weak against the "
            "noise, or it exchanges energy with another."
        )
    if case.fit.misfit <= _MOST_LATENT_MISFIT:
        return None
    return (
        f"the model misses {case.fit.misfit:.0%} of the latent signal beyond the noise. Other "
        "modes act on this one, or the structure changed between records."
    )


def _fails_test(model: Dynamics, case: Case) -> str | None:
    fit, least = case.fit, _NEGLIGIBLE_ERROR if isinstance(model, ReducedModel) else _MOST_MISFIT
    if fit.test is None or fit.test_misfit <= max(_OVERFITTED * fit.train.nrmse, least):
        return None
    return (
        f"the error is {fit.test.nrmse:.1%} on the test records against {fit.train.nrmse:.1%} in "
        "training. The structure changed, they are louder, or the model is overfitted. Check the "
        "mounting, and train on records like them."
    )


def _gains_energy(_: ReducedModel, case: Case) -> str | None:
    if (own := case.curves) is None:
        return None
    recorded = own.fitted.amplitude <= own.largest_amplitude
    negative = own.fitted.amplitude[recorded & (own.fitted.damping_ratio_secant <= 0)]
    if not len(negative):
        return None
    return (
        f"the damping is negative between amplitudes {negative[0]:.3g} and {negative[-1]:.3g}. The "
        "mode gains energy there, or the data do not determine its damping."
    )


def _is_imprecise(model: ReducedModel, case: Case) -> str | None:
    """Noise may leave the loud end of a backbone, which few cycles show, undetermined."""
    curves, channels = case.curves, case.channels
    if model.readout is None or curves is None or not curves.largest_amplitude > 0:
        return None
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
    if not (frequency > FREQUENCY_TOLERANCE or damping > DAMPING_TOLERANCE):
        return None
    return (
        f"near its largest amplitude the records fix the frequency only to about {frequency:.2%} "
        f"and the damping to {damping:.0%}. More or cleaner records would help."
    )


# Each with the kind of model to which it applies, causes before their effects.
_CHECKS: list[tuple[type, Callable[[Any, Case], str | None]]] = [
    (object, _stops),
    (JointModel, _runs_up),
    (JointModel, _feeds_harmonic),
    (JointModel, _misses_motion),
    (JointModel, _differs_by_record),
    (JointModel, _is_untrusted),
    (ShakenModel, _misses_resonance),
    (ReducedModel, _shrinks),
    (ReducedModel, _misses_latent_signal),
    (object, _fails_test),
    (JointModel, _turns_negative),
    (ReducedModel, _gains_energy),
    (ReducedModel, _is_imprecise),
]
