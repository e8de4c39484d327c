"""Decide which lines are modes, and give the reasons."""

from dataclasses import dataclass, field

import numpy as np

from foliations.modal.coordinates import Candidate
from foliations.modal.tracking.lines import Line
from foliations.modal.tracking.locking import Lock
from foliations.modal.tracking.verdicts import HEAVIEST, damping_ratio
from foliations.settings.schema import DataSettings
from foliations.support.notes import FoliationsError, Notes

AUDIBLE = 4.0  # peak amplitude over the noise
WEAKEST = 0.01  # peak amplitude over the strongest mode's
STRONG = 0.1  # and that which counts however untidy the records are
NEAR = 0.1  # the relative distance within which a given frequency names a mode
_ABOVE_CLUTTER = 10
_FEWEST_RADIANS = 5 * 2 * np.pi
_DRIVEN = (
    "The records look like noise or driven motion: most of their energy, much of it near {:.4g} "
    "Hz, is in no free decay. Set data.start and data.stop around one, or give data.modes."
)


@dataclass(frozen=True)
class Search:
    """What was found in the records."""

    lines: list[Line]  # the strongest first
    unexplained: float  # the energy above the noise that no line holds
    step: float  # in seconds
    inseparable: list[Line] = field(default_factory=list)  # no filter isolates these

    def hertz(self, line: Line) -> float:
        """A line's mean frequency."""
        return line.exponent.imag / (2 * np.pi * self.step)


def select(
    search: Search, data: DataSettings, notes: Notes
) -> tuple[list[Line], tuple[Candidate, ...]]:
    """The modes, by rising frequency, and every candidate."""
    lines, hertz = search.lines, [search.hertz(line) for line in search.lines]
    objections = _objections(search)
    real = [index for index, objection in enumerate(objections) if objection is None]
    if data.modes is None:
        if not real:
            raise FoliationsError(_diagnosis(lines, hertz))
        kept = real
        notes.choose(
            "data.modes",
            sorted(float(f"{hertz[index]:.6g}") for index in kept),
            "the decays that stand above the noise and follow no other mode, in Hz",
        )
    elif isinstance(data.modes, int):
        kept = _by_rank(lines, real, data, hertz, notes)
    else:
        kept = _by_frequency(lines, real, data.modes, hertz)
    candidates = []
    faintest = WEAKEST * max(lines[index].peak for index in kept) / 2
    for index, line in enumerate(lines):
        reason = objections[index] or "a decay of its own"
        if index in kept and index not in real:
            notes.warn(f"data.modes keeps {hertz[index]:.4g} Hz, which is doubtful: {reason}.")
        elif index in real and index not in kept:
            reason = "a mode, but not among data.modes"
        # Every record has clutter of its own, which would bury the list.
        is_clutter = line.kind in ("remnant", "irregular")
        if index in kept or (hertz[index] > 0 and line.peak > faintest * (1 + 9 * is_clutter)):
            damping = damping_ratio(line.exponent)
            candidates.append(Candidate(hertz[index], damping, index in kept, reason))
    _warn_of_doubts(lines, search.unexplained, kept, real, hertz, data.modes is not None, notes)
    candidates.sort(key=lambda candidate: candidate.frequency_hz)
    return [lines[index] for index in sorted(kept, key=hertz.__getitem__)], tuple(candidates)


def _objections(search: Search) -> list[str | None]:
    """Why each line is not a mode; None if it is one."""
    lines, unexplained = search.lines, search.unexplained
    objections = [_objection(line, search.step) for line in lines]
    decays = [line for line, objection in zip(lines, objections, strict=True) if not objection]
    if not decays:
        return objections
    loudest, energy = max(line.peak for line in decays), max(line.energy for line in decays)
    unexplained += sum(
        line.energy
        for line in lines
        if line not in decays and line.kind not in ("locked", "steady")
    )
    needed = np.clip(_ABOVE_CLUTTER * np.sqrt(unexplained / energy), WEAKEST, STRONG)
    for index, line in enumerate(lines):
        # A transient is loud but brief, and a remnant lasting but faint.
        strength = np.sqrt(line.peak / loudest * np.sqrt(line.energy / energy))
        if line in search.inseparable:
            objections[index] = "too faint among its neighbours for any filter to isolate"
        elif objections[index] is None and strength < needed:
            objections[index] = f"weak: {strength:.1%} of the strongest mode" + (
                "" if strength < WEAKEST else ", and not clear of what no mode explains"
            )
    return objections


def _objection(line: Line, step: float) -> str | None:
    """What speaks against a line by itself."""
    if line.lock is not None:
        return _describe(line.lock, step)
    if line.kind != "decay":
        return {
            "steady": "a steady tone, such as mains hum",
            "growing": "it grows",
            "remnant": "a part of a stronger mode, split off by its nonlinearity",
            "irregular": "noise or a transient, with no smooth decay",
        }[line.kind]
    if damping_ratio(line.exponent) > HEAVIEST:
        return "too heavily damped to tell from a transient"
    if line.exponent.imag * max(track.end for track in line.tracks.values()) < _FEWEST_RADIANS:
        return "too few cycles to tell from drift"
    if line.peak < AUDIBLE:
        return f"its peak is only {line.peak:.2g} times the noise floor"
    return None


def _describe(lock: Lock, step: float) -> str:
    names = [f"{frequency / (2 * np.pi * step):.4g} Hz" for frequency in lock.frequencies]
    if lock.sideband:
        return f"a forcing sideband of the mode at {names[0]}"
    if len(names) == 1:
        return f"harmonic {abs(lock.orders[0])} of the mode at {names[0]}"
    terms = (f"{order:+d} x {name}" for order, name in zip(lock.orders, names, strict=True))
    return "the combination tone " + " ".join(terms)


def _diagnosis(lines: list[Line], hertz: list[float]) -> str:
    """What the records hold instead of a decay. The first line is the strongest."""
    kind = lines[0].kind if lines else "irregular"
    if kind == "steady":
        return (
            f"The records hold a steady oscillation at {hertz[0]:.4g} Hz that does not decay. "
            "Set data.start to where the excitation stops, or data.forcing_hz if it is a forcing."
        )
    if kind == "growing":
        return (
            f"The oscillation at {hertz[0]:.4g} Hz is growing, not decaying. "
            "Set data.start and data.stop around a free decay."
        )
    if kind == "decay" and lines[0].peak >= AUDIBLE:
        return (
            f"The only decay, at {hertz[0]:.4g} Hz, has too few cycles to tell from a "
            f"transient or drift. Set data.modes=[{hertz[0]:.4g}] to model it all the same."
        )
    if lines and lines[0].peak >= 5 * AUDIBLE:
        return _DRIVEN.format(hertz[0])
    return (
        "The records look like noise or drift: no decaying oscillation stands above the noise. "
        "Check data.channels, data.start and data.noise_floor."
    )


def _listing(indices: list[int], hertz: list[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in sorted(hertz[index] for index in indices)) + " Hz"


def _by_rank(
    lines: list[Line], real: list[int], data: DataSettings, hertz: list[float], notes: Notes
) -> list[int]:
    """The first `data.modes` decays, taking doubtful ones only when the clear ones run out."""
    assert isinstance(data.modes, int)
    ranks = {
        index: {
            "energy": -line.energy,
            "decay": -line.exponent.real,
            "residual": line.roughness,
        }[data.rank_by]
        for index, line in enumerate(lines)
        if line.kind == "decay"
    }
    if not ranks:
        raise FoliationsError(_diagnosis(lines, hertz))
    if len(ranks) < data.modes:
        notes.warn(
            f"data.modes asks for {data.modes} modes, but the records show only {len(ranks)}, at "
            f"{_listing(list(ranks), hertz)}."
        )
    return sorted(ranks, key=lambda index: (index not in real, ranks[index]))[: data.modes]


def _by_frequency(
    lines: list[Line], real: list[int], wanted: list[float], hertz: list[float]
) -> list[int]:
    """The line nearest to each frequency."""
    usable = [index for index, line in enumerate(lines) if line.kind not in ("steady", "growing")]
    decays = [index for index in usable if lines[index].kind in ("decay", "locked")]
    if not decays:
        raise FoliationsError(_diagnosis(lines, hertz))
    kept: list[int] = []
    for value in wanted:
        near = [i for i in usable if i not in kept and abs(hertz[i] - value) <= NEAR * value]
        if not near:
            raise FoliationsError(
                f"data.modes names {value:g} Hz, but no further mode lies near it. "
                f"The records show decays at {_listing(real or decays, hertz)}."
            )
        # A clear mode wins over a doubtful one that is about as near.
        doubts = {i: 0.02 * (i not in real) + 0.02 * (i not in decays) for i in near}
        kept.append(min(near, key=lambda i: abs(hertz[i] / value - 1) + doubts[i]))
    return kept


def _warn_of_doubts(
    lines: list[Line],
    unexplained: float,
    kept: list[int],
    real: list[int],
    hertz: list[float],
    is_asked_for: bool,
    notes: Notes,
) -> None:
    modal = sum(lines[index].energy for index in {*kept, *real})
    left_out = [index for index in range(len(lines)) if index not in kept + real]
    stray = [index for index in left_out if lines[index].kind not in ("locked", "steady")]
    missed = unexplained + sum(lines[index].energy for index in stray)
    if missed > modal and not is_asked_for:
        raise FoliationsError(_DRIVEN.format(hertz[0]))
    if missed > 0.03 * modal:
        worst = max(stray, key=lambda index: lines[index].energy, default=None)
        where = "" if worst is None else f", much of it near {hertz[worst]:.4g} Hz"
        notes.warn(
            f"No mode explains {missed / (missed + modal):.0%} of the signal's energy{where}. "
            "A mode may be missing, or the records may not be free decays."
        )
    for index in left_out:
        lock = lines[index].lock
        if lock and not lock.sideband and lock.size > 0.25 and lines[index].energy > 1e-3 * modal:
            notes.warn(
                f"The strong line at {hertz[index]:.4g} Hz is phase-locked to other modes and "
                "was treated as their harmonic. If it is a mode in internal resonance, name "
                "it in data.modes."
            )
