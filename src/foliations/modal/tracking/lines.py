"""Match the tracks of different records into the lines of the spectrum."""

from dataclasses import dataclass, field

import numpy as np

from foliations.modal.tracking.locking import Lock
from foliations.modal.tracking.tracks import Track
from foliations.modal.tracking.verdicts import Kind, Verdict
from foliations.support.arrays import Array

_TOLERANCE = 0.015  # in frequency, between records of one structure
_SAME_SHAPE, _SAME_PHASE = 0.9, 0.7
_SIZEABLE = 0.1  # of the parent


@dataclass(eq=False)
class Line:
    """One oscillation, with at most one track in each record."""

    verdicts: dict[int, Verdict] = field(default_factory=dict)  # by record, the loudest first

    @property
    def tracks(self) -> dict[int, Track]:
        """By record."""
        return {record: verdict.track for record, verdict in self.verdicts.items()}

    @property
    def energy(self) -> float:
        """In variances of the noise."""
        return sum(track.energy for track in self.tracks.values())

    @property
    def peak(self) -> float:
        """The largest amplitude, in standard deviations of the noise."""
        return max(track.peak for track in self.tracks.values())

    @property
    def exponent(self) -> complex:
        """Per step, weighted by amplitude."""
        exponents = np.concatenate([track.exponents for track in self.tracks.values()])
        weights = [np.sqrt(t.energies * np.diff(t.times)) for t in self.tracks.values()]
        return complex(np.average(exponents, weights=np.concatenate(weights)))

    @property
    def roughness(self) -> float:
        """The median over the records."""
        return float(np.median([verdict.roughness for verdict in self.verdicts.values()]))

    @property
    def kind(self) -> Kind:
        """What most records say, the louder counting more."""
        votes: dict[Kind, float] = {}
        for verdict in self.verdicts.values():
            votes[verdict.kind] = votes.get(verdict.kind, 0.0) + verdict.track.energy**0.5
        kind = max(votes, key=votes.__getitem__)
        return "decay" if kind == "locked" and self._is_locked_by_chance else kind

    @property
    def _is_locked_by_chance(self) -> bool:
        """A short-lived mode near a multiple has no time to drift, but starts at any phase."""
        first, *others = (verdict.lock for verdict in self.verdicts.values() if verdict.lock)
        turns = [lock.turn for lock in (first, *others) if lock.orders == first.orders]
        is_scattered = abs(sum(turns)) < _SAME_PHASE * sum(map(abs, turns))
        return first.size > _SIZEABLE and not first.sideband and is_scattered

    @property
    def lock(self) -> Lock | None:
        """What a locked line follows."""
        locks = (verdict.lock for verdict in self.verdicts.values() if verdict.lock)
        return next(locks) if self.kind == "locked" else None

    @property
    def shape(self) -> Array:
        """That of the loudest track (channel,)."""
        return next(iter(self.verdicts.values())).track.shape


def gather(verdicts: dict[int, list[Verdict]], drift: float) -> list[Line]:
    """Lines, the strongest first. Between records a mode may move by the share `drift`."""
    found = [(record, verdict) for record, own in verdicts.items() for verdict in own]
    lines: list[Line] = []
    bands: list[list[float]] = []
    for record, verdict in sorted(found, key=lambda pair: -pair[1].track.energy):
        track, (low, high) = verdict.track, _band(verdict.track)
        width = _TOLERANCE * low + min(abs(track.exponent.real), 0.05 * low)
        costs = {}
        for index, (line, band) in enumerate(zip(lines, bands, strict=True)):
            gap = max(low - band[1], band[0] - high, 0.0)
            likeness = abs(np.vdot(line.shape, track.shape)) ** 2
            allowed = width + drift * low * (likeness > _SAME_SHAPE)
            if record not in line.verdicts and gap < allowed:
                costs[index] = (gap + 0.1 * abs(low + high - sum(band))) / width + 1 - likeness
        index = min(costs, key=costs.__getitem__, default=len(lines))
        if not costs:
            lines.append(Line())
            bands.append([low, high])
        lines[index].verdicts[record] = verdict
        bands[index] = [min(bands[index][0], low), max(bands[index][1], high)]
    return lines


def _band(track: Track) -> tuple[float, float]:
    """The frequencies that it sweeps while it is loud, without the loose ends of its spline."""
    passed = np.cumsum(track.energies) / track.energy
    first, last = np.searchsorted(passed, [0.1, 0.99])
    swept = track.exponents.imag[first : last + 1]
    return float(swept.min()), float(swept.max())
