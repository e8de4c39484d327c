"""Say what each track of one record is."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np
from scipy import fft
from scipy.special import logsumexp

from foliations.modal.tracking.locking import Lock, find_lock
from foliations.modal.tracking.pursuit import UNEVEN, detuning, do_beat, rise
from foliations.modal.tracking.tracks import Track
from foliations.support.arrays import Array

Kind: TypeAlias = Literal["decay", "steady", "growing", "locked", "remnant", "irregular"]

HEAVIEST = 0.15  # the damping ratio beyond which a decay is taken for a transient

ROUGHEST = 0.3
_REMNANT = 0.12  # of a mode's peak: the most that its track can leave behind


@dataclass(frozen=True)
class Verdict:
    """A track and its nature."""

    track: Track
    kind: Kind
    roughness: float  # what is left around its frequency, relative to it
    lock: Lock | None = None


def judge(tracks: list[Track], residual: Array, forcing: Array) -> list[Verdict]:
    """`residual` (sample, channel) is what the tracks leave, and `forcing` holds any phases."""
    verdicts: list[Verdict] = []
    for track in sorted(tracks, key=lambda track: -track.energy):
        parents = [
            each.track
            for each in verdicts
            if each.kind == "decay" and damping_ratio(each.track.exponent) < HEAVIEST
        ]
        roughness, lock = _roughness(track, residual), None
        kind = _trend(track, roughness, len(residual))
        if any(_is_remnant(track, parent) for parent in parents):
            kind = "remnant"
        elif kind in ("decay", "irregular") and (lock := find_lock(track, parents, forcing)):
            kind = "locked"
        verdicts.append(Verdict(track, kind, roughness, lock))
    return verdicts


def damping_ratio(exponent: complex) -> float:
    """Of a linear mode with this exponent."""
    return -exponent.real / max(abs(exponent), 1e-300)


def _roughness(track: Track, residual: Array) -> float:
    """The residual in a corridor along the track, where the track is loud."""
    size = np.abs(track.signal)
    loud = max(
        int(np.flatnonzero(size >= 0.15 * size.max())[-1]) + 1, min(int(track.spacing), track.end)
    )
    along = residual[:loud] @ track.shape.real - 1j * (residual[:loud] @ track.shape.imag)
    spectrum = fft.fft(
        along * track.signal[:loud].conj() / size[:loud], fft.next_fast_len(2 * loud)
    )
    width = min(3 * np.pi / track.spacing, 0.5 * abs(track.exponent.imag))
    inside = np.abs(fft.fftfreq(len(spectrum))) * 2 * np.pi <= width
    left = 4 * np.sum(np.abs(spectrum[inside]) ** 2) / len(spectrum)
    return float(np.sqrt(left / np.sum(size[:loud] ** 2)))


def _trend(track: Track, roughness: float, samples: int) -> Kind:
    """Whether the amplitude falls, beyond what its scatter would explain."""
    if roughness > ROUGHEST or track.exponent.imag <= 0:
        return "irregular"
    quarters = track.at(np.linspace(0, track.end, 40)).real.reshape(4, -1)
    fall = logsumexp(quarters[0]) - logsumexp(quarters[-1])
    if track.end > 0.9 * samples and fall < 0.01 + roughness / 2:
        return "growing" if -fall > 0.01 + roughness / 2 else "steady"
    return "decay" if rise(track) < UNEVEN else "irregular"


def _is_remnant(track: Track, parent: Track) -> bool:
    """Whether it is what a stronger mode's track could not follow."""
    is_near = detuning(track, parent) < 2.5 * np.pi / parent.spacing
    return not do_beat(track, parent) or (is_near and track.peak < _REMNANT * parent.peak)
