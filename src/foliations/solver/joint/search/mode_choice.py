"""Which of the fitted oscillations the model keeps, and the reasons."""

import math
from dataclasses import replace

import numpy as np

from foliations.modal.coordinates import Candidate
from foliations.modal.dmd.criterion import criterion_for
from foliations.modal.dmd.poles import HEAVIEST, OVERLAPPING
from foliations.records.recordings import Record
from foliations.settings.schema import DataSettings
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.evidence.residual_level import inflation, spectra_of
from foliations.solver.joint.search.allowance import MISFIT_FACTOR
from foliations.solver.joint.search.judgement import level_near
from foliations.solver.joint.search.named_modes import matched
from foliations.solver.joint.search.products import LOUD, Oscillation, Refusal, oscillations
from foliations.solver.joint.search.rounds import Search
from foliations.solver.joint.signals import Signals
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_STEADY = "a steady tone, such as mains hum"
_GROWING = "it only grows, as a shaker's run-up does"
_TRANSIENT = "a transient or drift, with too few cycles for a mode"
_WANDER = 0.02  # of its amplitude, by which a steady tone may change all the same
_RATES_TRIED = 100  # as for a curve's terms: the choices that a change must pay for
_LARGE = 1 / 3  # of the largest mode's amplitude: more than hum would be
_CLEAR = 4.0  # times what the criterion asks, for a line to be worth naming


def choose_modes(
    search: Search, signals: Signals, data: DataSettings, notes: Notes
) -> tuple[list[int], tuple[Candidate, ...]]:
    """The estimate's modes that are kept, by rising frequency, and every candidate."""
    if (solver := search.solver) is None or (data.modes is None and _is_random(solver)):
        raise FoliationsError(
            "The records look like noise or driven motion, or like drift: no free decay stands "
            "above the noise. Check data.channels, data.start and data.noise_floor, or name a "
            "shaker's force in data.force."
        )
    estimate, modes = solver.estimate, oscillations(solver.estimate, solver.runs)
    frequencies = np.abs([own.frequency for own in modes.values()])
    energy = np.array([own.energy for own in modes.values()])
    hertz, decays = frequencies / (math.tau * signals.step), _mean_decays(solver)
    damping, levels = decays / frequencies, inflation(estimate, solver.signals, solver.runs)
    spectra = spectra_of(solver.runs)
    for mode in np.flatnonzero(energy < LOUD * energy.max()).tolist():
        levels[mode] = level_near(
            modes[mode], levels[mode], spectra, estimate.noise.precision, np.inf
        )
    objections = [
        _objection(solver, signals, mode, damping[mode], energy[mode] / levels[mode], hertz[mode])
        for mode in modes
    ]
    real = [mode for mode, objection in enumerate(objections) if objection is None]
    if isinstance(data.modes, list):
        kept = _by_frequency(data.modes, hertz, objections)
    elif not real:
        loudest = int(np.argmax(energy))
        raise FoliationsError(_diagnosis(objections[loudest], hertz[loudest]))
    elif data.modes is None:
        kept = real
        reason = "the oscillations that the joint fit needs and that follow no other mode, in Hz"
        notes.choose("data.modes", sorted(float(f"{hertz[mode]:.6g}") for mode in kept), reason)
    else:
        ranks = {"energy": -energy, "decay": decays, "residual": estimate.noise.inflation / energy}
        kept = sorted(real, key=ranks[data.rank_by].__getitem__)[: data.modes]
        if len(kept) < data.modes:
            notes.warn(
                f"data.modes asks for {data.modes} modes, but the records show only {len(kept)}, "
                f"at {_listing(hertz[kept])}."
            )
    sizes = np.array([np.abs(own.shape).max() for own in modes.values()])
    for mode, objection in enumerate(objections):
        if objection == _STEADY and mode not in kept and sizes[mode] > _LARGE * sizes[kept].max():
            notes.warn(
                f"A large steady oscillation at {hertz[mode]:.4g} Hz was left out. If a shaker "
                "drives it, set data.forcing_hz, or data.start to where it stops."
            )
    refusals = _worth_naming([*search.state.left, *search.state.tried.refusals[::-1]], solver)
    candidates = [_as_candidate(each, signals.step) for each in refusals]
    for mode, objection in enumerate(objections):
        if mode in kept and objection:
            notes.warn(f"data.modes keeps {hertz[mode]:.4g} Hz, which is doubtful: {objection}.")
        plain = "a mode of its own" if mode in kept else "a mode, but not among data.modes"
        facts = float(hertz[mode]), float(damping[mode]), mode in kept, objection or plain
        candidates.append(Candidate(*facts))
    listed = sorted(candidates, key=lambda candidate: candidate.frequency_hz)
    return sorted(kept, key=hertz.__getitem__), tuple(listed)


def _is_random(solver: JointSolver) -> bool:
    """Whether the records look like random motion: they do not decay, and even their loudest
    line fails the criterion against the peaks around it."""
    quarters = [np.array_split(signal.values, 4, axis=1) for signal in solver.signals]
    first, last = (sum(own[end].var(axis=1) for own in quarters) for end in (0, -1))
    precision, runs = solver.estimate.noise.precision, solver.runs
    if last @ precision < first @ precision / 4:
        return False
    loudest = max(oscillations(solver.estimate, runs).values(), key=lambda own: own.energy)
    level = level_near(loudest, 0.0, spectra_of(runs), precision, np.inf)
    is_coloured = level > MISFIT_FACTOR * solver.estimate.noise.floor
    criterion = criterion_for([run.residual for run in runs])
    return is_coloured and not criterion.is_mode(loudest.energy, MISFIT_FACTOR * level)


def _mean_decays(solver: JointSolver) -> Array:
    """The decay rates (mode,), weighted by energy."""
    paths = [run.path for run in solver.runs]
    weights = np.vstack([path.counts[:, None] * np.exp(2 * path.central[:, ::2]) for path in paths])
    rates = np.vstack([(path.rates[1:, ::2] + path.rates[:-1, ::2]) / 2 for path in paths])
    return -np.average(rates, axis=0, weights=weights)


def _objection(
    solver: JointSolver, signals: Signals, mode: int, damping: float, clarity: float, hertz: float
) -> str | None:
    """The reason why a fitted oscillation is no mode, or None. `clarity` is its sum of squares
    over the residual's level."""
    paths = [run.path.of_mode(mode) for run in solver.runs]
    ends = np.exp([path.states[[0, -1], 0] for path in paths])
    change = (ends[:, 1] - ends[:, 0]) / ends.max(axis=1)
    change = np.sqrt(np.average(change**2, weights=ends.max(axis=1) ** 2))
    # What a steady tone would miss of a straight rise or fall.
    criterion = criterion_for([run.residual for run in solver.runs])
    support = criterion.support(clarity * change**2 / 12, 1.0)
    is_changing = support > criterion.price(unknowns=1, choices=_RATES_TRIED) and change > _WANDER
    sizes = np.abs(signals.in_channels(solver.estimate.decoder.shapes[mode]))
    if not (is_changing or change > 1 / 2):
        is_new = (
            _was_absent(record, start * sizes, hertz)
            for record, start in zip(signals.records, ends[:, 0], strict=True)
        )
        return None if any(is_new) else _STEADY
    if abs(damping) > HEAVIEST or max(np.ptp(path.states[:, 1]) for path in paths) < math.tau:
        return _TRANSIENT
    growth = np.concatenate([path.rates[:, 0] for path in paths])
    # Growth that never slows to a quarter of its pace gives no hint of a cycle.
    return _GROWING if growth.min() > growth.max() / 4 > 0 else None


def _was_absent(record: Record, amplitudes: Array, hertz: float) -> bool:
    """Whether some channel was too still before the hit for a tone of these amplitudes (channel,).
    Over half a period, a tone spans at least its amplitude."""
    for outline in record.cut:
        bins = np.searchsorted(outline.time, outline.time[0] + 0.5 / hertz) + 1
        if bins < len(outline.time) and outline.time[bins] < record.start:
            span = outline.high[:bins].max(axis=0) - outline.low[:bins].min(axis=0)
            if (span < amplitudes).any():
                return True
    return False


def _worth_naming(refusals: list[Refusal], solver: JointSolver) -> list[Refusal]:
    """The refused lines that the user should hear of: the clear ones, each once. Harmonics are
    left out, and so is anything within a mode's resonance, since both belong to that mode."""
    modes = list(oscillations(solver.estimate, solver.runs).values())
    criterion = criterion_for([run.residual for run in solver.runs])
    rates = np.abs(np.vstack([run.path.rates[:, 1::2] for run in solver.runs]))
    named: list[Refusal] = []
    for refusal in refusals:
        own = refusal.oscillation
        beside = np.clip(abs(own.frequency), rates.min(axis=0), rates.max(axis=0))
        is_part = any(
            _overlap(own, replace(mode, frequency=nearest)) > OVERLAPPING
            for mode, nearest in zip(modes, beside, strict=True)
        )
        is_named = any(_overlap(own, each.oscillation) > OVERLAPPING for each in named)
        is_clear = criterion.is_mode(own.energy, _CLEAR * refusal.level)
        is_of_one = len(refusal.follows) == 1
        is_harmonic = is_of_one and not (refusal.is_misfit and abs(refusal.follows[0][0]) == 1)
        if is_clear and not (is_harmonic or is_part or is_named):
            named.append(refusal)
    return named


def _overlap(one: Oscillation, other: Oscillation) -> float:
    widths = (one.decay + other.decay) ** 2
    return widths / (widths + (abs(one.frequency) - abs(other.frequency)) ** 2)


def _diagnosis(objection: str | None, hertz: float) -> str:
    if objection == _STEADY:
        return (
            f"The records hold a steady oscillation at {hertz:.4g} Hz that does not decay. "
            "Set data.start to where the excitation stops, or data.forcing_hz if it is a forcing."
        )
    if objection == _GROWING:
        return (
            f"The oscillation at {hertz:.4g} Hz is growing, not decaying, and reaches no cycle. "
            "Set data.start and data.stop around a free decay; or, if nothing drives it, "
            f"data.modes=[{hertz:.4g}] to model it as self-excited."
        )
    return (
        f"The only decay, at {hertz:.4g} Hz, has too few cycles to tell from a "
        f"transient or drift. Set data.modes=[{hertz:.4g}] to model it all the same."
    )


def _by_frequency(wanted: list[float], hertz: Array, objections: list[str | None]) -> list[int]:
    """An oscillation for each frequency, so that they are nearest in all."""
    if all(objection == _STEADY for objection in objections):
        raise FoliationsError(_diagnosis(_STEADY, hertz[0]))
    modes = matched(np.array(wanted), hertz)
    if (modes < 0).any():
        raise FoliationsError(
            f"data.modes names {wanted[np.argmin(modes)]:g} Hz, but the records hold no further "
            f"line near it that stands above the noise. They show {_listing(hertz)}."
        )
    return modes.tolist()


def _listing(hertz: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in sorted(hertz)) + " Hz"


def _as_candidate(refusal: Refusal, step: float) -> Candidate:
    terms = [(order, f"{abs(own) / (math.tau * step):.4g} Hz") for order, own in refusal.follows]
    tone = "the combination tone " + " ".join(f"{n:+d} x {name}" for n, name in terms)
    if len(terms) == 1:
        order, mode = abs(terms[0][0]), f"the mode at {terms[0][1]}"
        tone = f"harmonic {order} of {mode}" if order > 1 else mode
    if refusal.is_misfit:
        reason = f"it may be what the model misses of {tone}"
    elif terms:
        reason = tone
    elif refusal.is_surplus:
        reason = "the search had no room for it beside clearer lines"
    else:
        reason = "it does not stand out from what is left near its frequency"
    frequency = max(abs(float(refusal.oscillation.frequency)), 1e-12)
    return Candidate(
        frequency / (math.tau * step), refusal.oscillation.decay / frequency, False, reason
    )
