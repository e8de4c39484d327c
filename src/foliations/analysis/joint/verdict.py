"""At most one warning for each mode of a joint model: the cause, and what to record or change."""

import math
from collections.abc import Sequence

import numpy as np

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.model.joint.joint_model import JointModel
from foliations.model.joint.latent_errors import ModeErrors

_MOST_MISFIT = 0.1  # of a mode's motion, beyond the noise
_OVERFITTED = 5.0  # times the training error
_LOUD_HARMONIC = 1 / 3  # of the fundamental, as in a square wave
_QUIET = 0.2  # of the largest amplitude


def verdicts(
    model: JointModel,
    curves: Sequence[ModeCurves],
    train: Sequence[ModeErrors],
    test: Sequence[ModeErrors] | None,
) -> list[str | None]:
    """By mode; None where there is nothing to doubt."""
    found = []
    for mode, own in enumerate(curves):
        doubt = _doubt(model, own, train[mode], None if test is None else test[mode])
        hertz = own.fitted.frequency_rad_s[0] / math.tau
        found.append(doubt and f"Mode {mode + 1} ({hertz:.4g} Hz): {doubt}")
    return found


def _doubt(
    model: JointModel, curves: ModeCurves, train: ModeErrors, test: ModeErrors | None
) -> str | None:
    curve, largest = curves.fitted, curves.largest_amplitude
    if curve.stopped is not None and largest >= curve.amplitude[-1]:
        return (
            f"the backbone stops at amplitude {curve.amplitude[-1]:.3g}, where {curve.stopped}. "
            "Choose a backbone.channel that sees this mode better."
        )
    if _is_run_up(model, curves):
        return (
            "it grows fastest from rest, as it does when a shaker starts, so it may be driven and "
            "not self-excited. If it is driven, set data.start to where the excitation stops."
        )
    if order := _fed_harmonic(model, curves.foliation):
        return (
            f"its harmonic {order} grows as it decays, as a second mode's would under a 1:{order} "
            "internal resonance. Record several hits of different strength and place, from which "
            "the two modes can be told apart."
        )
    if (misfit := _misfit(train, train)) > _MOST_MISFIT:
        return (
            f"the model misses {misfit:.0%} of its motion beyond the noise. Something else drives "
            "it, a close mode is unresolved, or the structure changed between records. Compare the "
            "traces in the report, and leave out what is no free decay."
        )
    if curves.trusted is None:
        return (
            "the records do not fix its backbone. Record more hits, among them some that "
            "excite this mode harder and the others less."
        )
    if test is not None and _misfit(test, train) > max(_OVERFITTED * train.nrmse, _MOST_MISFIT):
        return (
            f"the error is {test.nrmse:.0%} on the test records against {train.nrmse:.1%} in "
            "training. The structure changed, or they are louder. Check the mounting, and train "
            "on records like them."
        )
    return None


def _misfit(errors: ModeErrors, train: ModeErrors) -> float:
    """The relative error, less the level that it keeps in training where the mode is quiet.

    A test record's own tail is no measure of the noise: a free run that is wrong misses it too.
    """
    quiet = train.amplitude < _QUIET * train.amplitude.max()
    noise = np.median(train.error[quiet] ** 2) / math.log(2) if quiet.any() else 0.0
    loud = errors.amplitude >= _QUIET * errors.amplitude.max()
    excess = np.sum(errors.error[loud] ** 2 - 2 * noise)
    return math.sqrt(max(excess, 0.0) / max(np.sum(errors.amplitude**2), 1e-300))


def _fed_harmonic(model: JointModel, mode: int) -> int | None:
    """A loud harmonic whose share rises as the amplitude falls. A force's own would fade."""
    decoder, radius = model.decoder.of_modes([mode]), model.peaks[2 * mode] * np.linspace(1, 0.3, 8)
    tones = decoder.tones(np.column_stack([np.log(radius), 0 * radius]), 0.0)
    weighted = decoder.coefficients / model.misfit
    sizes = {
        order: np.linalg.norm((tones * (decoder.orders[:, 0] == order)) @ weighted, axis=1)
        for order in (1, 2, 3)
    }
    for order in 2, 3:
        share = sizes[order] / sizes[1]
        if share.max() > max(_LOUD_HARMONIC, 2 * share[0]):
            return order
    return None


def _is_run_up(model: JointModel, curves: ModeCurves) -> bool:
    """A self-excited motion grows in proportion to its amplitude at first, and a driven one at a
    steady pace."""
    curve, spread = curves.fitted, model.spreads[curves.foliation]
    top = model.peaks[2 * curves.foliation]
    low = max(spread.lowest, _QUIET * top / 2) * np.array([1.0, 2.0])  # a run-up rushes past less
    if low[1] > top / 2:
        return False
    pace = -np.interp(low, curve.radius, curve.damping_ratio_secant) * low
    assert curve.bands is not None
    return bool(
        np.interp(low[1], curve.radius, curve.bands[3]) < 0 and pace[1] < math.sqrt(2) * pace[0]
    )
