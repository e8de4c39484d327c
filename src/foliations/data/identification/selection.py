"""Decide which components are modes, and give the reasons."""

import numpy as np

from foliations.data.identification.locking import Lock
from foliations.data.identification.pursuit import Component
from foliations.data.modal import Candidate
from foliations.notes import FoliationsError, Notes
from foliations.settings.schema import DataSettings

HEAVIEST = 0.15  # damping ratio
AUDIBLE = 5.0  # peak amplitude over the noise
WEAKEST = 0.01  # peak amplitude over the strongest mode's
STRONG = 0.1  # and that which counts however untidy the records are
NEAR = 0.1  # the relative distance within which a given frequency names a mode


def select(
    components: list[Component], data: DataSettings, step: float, notes: Notes
) -> tuple[list[int], tuple[Candidate, ...]]:
    """The indices of the modes, by rising frequency, and every candidate. `step` is in seconds."""
    hertz = [each.exponent.imag / (2 * np.pi * step) for each in components]
    strongest = max((each.peak for each in components if each.kind == "decay"), default=0.0)
    clutter = max((each.peak for each in components if _is_clutter(each)), default=0.0)
    objections = [_objection(each, strongest, clutter, step) for each in components]
    real = [index for index, objection in enumerate(objections) if objection is None]
    if not real and data.modes is None:
        raise FoliationsError(_diagnosis(components, hertz))
    if data.modes is None:
        kept = real
        notes.choose(
            "data.modes",
            sorted(float(f"{hertz[index]:.6g}") for index in kept),
            "the decays that stand above the noise and follow no other mode, in Hz",
        )
    elif isinstance(data.modes, int):
        kept = _by_rank(components, real, data, hertz)
    else:
        kept = _by_frequency(components, real, data.modes, hertz)
    candidates = []
    for index, each in enumerate(components):
        reason = objections[index] or "a decay of its own"
        if index in kept and index not in real:
            notes.warn(f"data.modes keeps {hertz[index]:.4g} Hz, which is doubtful: {reason}.")
        elif index in real and index not in kept:
            reason = "a mode, but not among data.modes"
        if index in kept or each.peak >= 3:
            candidates.append(Candidate(hertz[index], _damping(each), index in kept, reason))
    _warn_of_doubts(components, kept, real, hertz, notes)
    candidates.sort(key=lambda candidate: candidate.frequency_hz)
    return sorted(kept, key=hertz.__getitem__), tuple(candidates)


def _damping(component: Component) -> float:
    return -component.exponent.real / max(abs(component.exponent), 1e-300)


def _objection(component: Component, strongest: float, clutter: float, step: float) -> str | None:
    """Why a component is not a mode; None if it is one."""
    if component.lock is not None:
        return _describe(component.lock, step)
    if component.kind != "decay":
        return {
            "steady": "a steady tone, such as mains hum",
            "growing": "it grows",
            "remnant": "a part of a stronger mode, split off by its nonlinearity",
            "irregular": "noise or a transient, with no smooth decay",
            "drift": "an offset or drift, with no oscillation",
        }[component.kind]
    if _damping(component) > HEAVIEST:
        return "too heavily damped to tell from a transient"
    if component.peak < AUDIBLE:
        return f"its peak is only {component.peak:.2g} times the noise floor"
    if component.peak < WEAKEST * strongest:
        return f"its peak is only {component.peak / strongest:.2%} of the strongest mode's"
    if component.peak < min(STRONG * strongest, 10 * clutter):
        return (
            f"weak ({component.peak / strongest:.1%} of the strongest mode), and not clear of "
            "what the stronger modes leave unexplained"
        )
    if _is_clutter(component):
        return "its envelope is too uneven for one mode"
    return None


def _is_clutter(component: Component) -> bool:
    rough = component.kind == "decay" and component.track and component.track.roughness > 0.2
    return bool(rough) or component.kind in ("remnant", "irregular")


def _describe(lock: Lock, step: float) -> str:
    terms = [
        (order, f"{frequency / (2 * np.pi * step):.4g} Hz")
        for order, frequency in zip(lock.orders, lock.frequencies, strict=True)
        if order
    ]
    if lock.sideband:
        return f"a forcing sideband of the mode at {terms[0][1]}"
    if len(terms) == 1:
        return f"harmonic {abs(terms[0][0])} of the mode at {terms[0][1]}"
    return "the combination tone " + " ".join(f"{order:+d} x {name}" for order, name in terms)


def _diagnosis(components: list[Component], hertz: list[float]) -> str:
    """What the records hold instead of a decay."""
    loud = [index for index, each in enumerate(components) if each.peak >= AUDIBLE or each.track]
    index = max(loud, key=lambda index: components[index].energy, default=None)
    kind = "irregular" if index is None else components[index].kind
    if index is not None and kind == "steady":
        return (
            f"The records hold a steady oscillation at {hertz[index]:.4g} Hz that does not decay. "
            "Set data.start to where the excitation stops, or data.forcing_hz if it is a forcing."
        )
    if index is not None and kind == "growing":
        return (
            f"The oscillation at {hertz[index]:.4g} Hz is growing, not decaying. "
            "Set data.start and data.stop around a free decay."
        )
    if kind == "drift":
        return "The records drift but do not oscillate. Check data.channels and data.time."
    if index is not None and kind == "decay" and components[index].peak >= AUDIBLE:
        return (
            f"The only decay, at {hertz[index]:.4g} Hz, is too heavily damped to tell from a "
            f"transient. Set data.modes=[{hertz[index]:.4g}] to model it all the same."
        )
    return (
        "The records look like noise: no decaying oscillation stands above the noise floor. "
        "Check data.channels, data.start and data.noise_floor."
    )


def _listing(indices: list[int], hertz: list[float]) -> str:
    return ", ".join(f"{value:.4g}" for value in sorted(hertz[index] for index in indices)) + " Hz"


def _by_rank(
    components: list[Component], real: list[int], data: DataSettings, hertz: list[float]
) -> list[int]:
    """The first `data.modes` decays, taking doubtful ones only when the clear ones run out."""
    assert isinstance(data.modes, int)
    ranks = {
        index: {
            "energy": -each.energy,
            "decay": -each.exponent.real,
            "residual": each.track.roughness,
        }[data.rank_by]
        for index, each in enumerate(components)
        if each.kind == "decay" and each.track
    }
    if not ranks:
        raise FoliationsError(_diagnosis(components, hertz))
    if len(ranks) < data.modes:
        raise FoliationsError(
            f"data.modes asks for {data.modes} modes, but the records show {len(ranks)}, at "
            f"{_listing(list(ranks), hertz)}. Lower data.modes or leave it open."
        )
    return sorted(ranks, key=lambda index: (index not in real, ranks[index]))[: data.modes]


def _by_frequency(
    components: list[Component], real: list[int], wanted: list[float], hertz: list[float]
) -> list[int]:
    """The decay nearest to each frequency."""
    decays = [
        index
        for index, each in enumerate(components)
        if each.track and each.kind in ("decay", "locked")
    ]
    if not decays:
        raise FoliationsError(_diagnosis(components, hertz))
    kept: list[int] = []
    for value in wanted:
        near = [i for i in decays if i not in kept and abs(hertz[i] - value) <= NEAR * value]
        if not near:
            raise FoliationsError(
                f"data.modes names {value:g} Hz, but no further mode lies near it. "
                f"The records show decays at {_listing(real or decays, hertz)}."
            )
        # A clear mode wins over a doubtful one that is about as near.
        kept.append(min(near, key=lambda i: abs(hertz[i] / value - 1) + 0.02 * (i not in real)))
    return kept


def _warn_of_doubts(
    components: list[Component], kept: list[int], real: list[int], hertz: list[float], notes: Notes
) -> None:
    total = sum(components[index].energy for index in {*kept, *real})
    strongest = max(components[index].peak for index in kept)
    stray = [
        index
        for index, each in enumerate(components)
        if index not in kept + real and each.kind in ("decay", "growing", "irregular", "remnant")
    ]
    share = sum(components[index].energy for index in stray) / total
    if share > 0.01:
        worst = max(stray, key=lambda index: components[index].energy)
        notes.warn(
            f"No mode explains {share / (1 + share):.0%} of the signal's energy, mostly near "
            f"{hertz[worst]:.4g} Hz. A mode may be missing, or the records may not be free decays."
        )
    for index, each in enumerate(components):
        if each.lock and index not in kept and not each.lock.sideband:
            if each.peak > 0.25 * strongest:
                notes.warn(
                    f"The strong line at {hertz[index]:.4g} Hz is phase-locked to other modes and "
                    "was treated as their harmonic. If it is a mode in internal resonance, name "
                    "it in data.modes."
                )
