"""Which of the fitted oscillations the model keeps, and the reasons."""

import math

import numpy as np

from foliations.modal.coordinates import Candidate
from foliations.settings.schema import DataSettings
from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.residual_level import motion_of
from foliations.solver.joint.search.rounds import Rejected, Search
from foliations.solver.joint.signals import Signals
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

NEAR = 0.1  # the relative distance within which a given frequency names a mode
_INCOHERENT = 0.7  # the misfit at which a mode misses as much energy as it explains
_HEAVIEST = 0.6  # secant damping, beyond which a swing's successor is under 2 % of it
_STEADY = "a steady tone, such as mains hum"
_GROWING = "it only grows, as a shaker's run-up does"
_TRANSIENT = "a transient or drift, with too few cycles for a mode"
_FAINT, _HALF = 0.01, 0.5
_STANDARD_ERRORS = 5.0  # by which an amplitude must change


def choose_modes(
    search: Search, signals: Signals, data: DataSettings, notes: Notes
) -> tuple[list[int], tuple[Candidate, ...]]:
    """The estimate's modes that are kept, by rising frequency, and every candidate."""
    if search.solver is None or (data.modes is None and search.misfit.min() > _INCOHERENT):
        raise FoliationsError(
            "The records look like noise or driven motion, or like drift: no free decay stands "
            "above the noise. Check data.channels, data.start and data.noise_floor."
        )
    estimate, runs = search.solver.estimate, search.solver.runs
    motion = motion_of(np.eye(estimate.modes, dtype=int), runs)
    hertz = np.abs(motion.frequency) / (math.tau * signals.step)
    energy = motion.energy * (np.abs(estimate.decoder.shapes) ** 2 @ estimate.noise.precision)
    decays = np.array([_mean_decay(runs, mode) for mode in range(estimate.modes)])
    damping = decays / np.abs(motion.frequency)
    objections = [
        _objection(estimate, runs, mode, damping[mode], energy) for mode in range(estimate.modes)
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
    candidates = [_as_candidate(each, signals.step) for each in search.rejected]
    for mode, objection in enumerate(objections):
        if mode in kept and objection:
            notes.warn(f"data.modes keeps {hertz[mode]:.4g} Hz, which is doubtful: {objection}.")
        plain = "a mode of its own" if mode in kept else "a mode, but not among data.modes"
        facts = float(hertz[mode]), float(damping[mode]), mode in kept, objection or plain
        candidates.append(Candidate(*facts))
    distinct = {(f"{each.frequency_hz:.3g}", each.kept and id(each)): each for each in candidates}
    listed = sorted(distinct.values(), key=lambda candidate: candidate.frequency_hz)
    return sorted(kept, key=hertz.__getitem__), tuple(listed)


def _mean_decay(runs: list[Run], mode: int) -> float:
    """The decay rate, weighted by energy."""
    paths = [run.path.of_mode(mode) for run in runs]
    weights = np.concatenate([path.counts * np.exp(2 * path.central[:, 0]) for path in paths])
    rates = np.concatenate([(path.rates[1:, 0] + path.rates[:-1, 0]) / 2 for path in paths])
    return float(-np.average(rates, weights=weights))


def _objection(
    estimate: Estimate, runs: list[Run], mode: int, damping: float, energies: Array
) -> str | None:
    paths = [run.path.of_mode(mode) for run in runs]
    energy = energies[mode]
    ends = np.exp([path.states[[0, -1], 0] for path in paths])
    change = (ends[:, 1] - ends[:, 0]) / ends.max()
    # A steady tone's amplitude wanders by a little, and is known only as the residual allows.
    least = 0.02 + _STANDARD_ERRORS * np.sqrt(
        12 * len(runs) * estimate.noise.inflation[mode] / energy
    )
    is_faint = energy < _FAINT * energies.max()  # and then a mode only if it is seen to decay
    if np.abs(change).max() < min(least, 0.5) or (is_faint and change.min() > -_HALF):
        return _STEADY
    if abs(damping) > _HEAVIEST or max(np.ptp(path.states[:, 1]) for path in paths) < math.tau:
        return _TRANSIENT
    growth = np.concatenate([path.rates[:, 0] for path in paths])
    # Growth that never slows to a quarter of its pace gives no hint of a cycle.
    return _GROWING if growth.min() > growth.max() / 4 > 0 else None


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
    """The oscillation nearest to each frequency."""
    usable = [mode for mode, objection in enumerate(objections) if objection != _STEADY]
    if not usable:
        raise FoliationsError(_diagnosis(_STEADY, hertz[0]))
    kept: list[int] = []
    for value in wanted:
        near = [m for m in usable if m not in kept and abs(hertz[m] - value) <= NEAR * value]
        if not near:
            raise FoliationsError(
                f"data.modes names {value:g} Hz, but no further mode lies near it. "
                f"The records show decays at {_listing(hertz[usable])}."
            )
        kept.append(min(near, key=lambda mode: abs(hertz[mode] - value)))
    return kept


def _listing(hertz: Array) -> str:
    return ", ".join(f"{value:.4g}" for value in sorted(hertz)) + " Hz"


def _as_candidate(rejected: Rejected, step: float) -> Candidate:
    terms = [(order, f"{abs(own) / (math.tau * step):.4g} Hz") for order, own in rejected.follows]
    if not terms:
        reason = "it does not stand out from what is left near its frequency"
    elif len(terms) > 1:
        reason = "the combination tone " + " ".join(f"{n:+d} x {name}" for n, name in terms)
    elif abs(terms[0][0]) > 1:
        reason = f"harmonic {abs(terms[0][0])} of the mode at {terms[0][1]}"
    else:
        reason = f"a part of the mode at {terms[0][1]}"
    frequency = max(abs(float(rejected.oscillation.frequency)), 1e-12)
    return Candidate(
        frequency / (math.tau * step), rejected.oscillation.decay / frequency, False, reason
    )
