"""Peel oscillations off the delay windows, strongest first, until only noise is left.

Removing a track removes every slow modulation of it too. So the several lines into which DMD
splits a nonlinear mode go with that mode, while a close mode, which beats against it, stays.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from foliations.arrays import Array
from foliations.data.identification.dmd import Line, apply, strongest_line
from foliations.data.identification.embedding import Embedding
from foliations.data.identification.locking import Lock, find_lock
from foliations.data.identification.tracks import Track, follow, spline_basis

Kind: TypeAlias = Literal["decay", "steady", "growing", "locked", "remnant", "irregular", "drift"]

MOST_ROUNDS = 30
FAINTEST = 2e-3  # the amplitude, relative to the strongest decay, at which the search ends
ROUGHEST = 0.4


@dataclass(frozen=True)
class Component:
    """Something found in the records."""

    kind: Kind
    exponent: complex  # per step
    energy: float  # of the windows, that it explains
    peak: float  # the largest amplitude, in standard deviations of the noise
    track: Track | None = None
    lock: Lock | None = None


class Peeler:
    """What is left of the windows after a joint least-squares fit of everything found so far."""

    def __init__(self, embedding: Embedding) -> None:
        self.embedding = embedding
        self.now, self.later = embedding.now.copy(), embedding.later.copy()
        self.found = [np.zeros((part.stop - part.start, 0)) for part in embedding.parts]

    def unexplained(self, signal: Array) -> Array:
        """The part of a complex signal (window,) that nothing found so far can represent."""
        return np.concatenate(
            [
                signal[part] - apply(found, apply(found.T, signal[part]))
                for part, found in zip(self.embedding.parts, self.found, strict=True)
            ]
        )

    def remove(self, columns: list[Array]) -> tuple[float, float]:
        """Fit complex signals, (live window, column) for each record; give energy and peak."""
        energy = peak = 0.0
        first = self.embedding.lag(0).T
        for index, (part, live) in enumerate(zip(self.embedding.parts, columns, strict=True)):
            if not live.any():
                continue
            found = self.found[index]
            new = np.zeros((len(found), 2 * live.shape[1]))
            new[: len(live)] = np.hstack([live.real, live.imag])
            new /= np.maximum(np.linalg.norm(new, axis=0), 1e-300)
            new -= found @ (found.T @ new)
            sizes, directions = np.linalg.eigh(new.T @ new)
            new = new @ (directions[:, sizes > 1e-8] / np.sqrt(sizes[sizes > 1e-8]))
            self.found[index] = np.hstack([found, new])
            fitted = new.T @ self.now[part]
            self.now[part] -= new @ fitted
            self.later[part] -= new @ (new.T @ self.later[part])
            energy += float(np.sum(fitted**2))
            peak = max(peak, float(np.linalg.norm(new @ (fitted @ first), axis=1).max()))
        return energy, peak


def modulations(carrier: Array, splines: tuple[Array, ...], embedding: Embedding) -> list[Array]:
    """The carrier (window,) times each spline, for each record (live window, coefficient)."""
    return [
        carrier[part][: len(basis), None] * basis
        for part, basis in zip(embedding.parts, splines, strict=True)
    ]


def pursue(embedding: Embedding, alpha: Array) -> list[Component]:
    """The components of the windows. `alpha` (window, node) is the forcing basis at each."""
    peeler = Peeler(embedding)
    components: list[Component] = []
    for _ in range(MOST_ROUNDS):
        line = strongest_line(peeler.now, peeler.later)
        if line is None:
            break
        components.append(_peel(line, peeler, components, alpha))
        decays = [each for each in components if each.kind == "decay"]
        strongest = max((each.peak for each in decays), default=0.0)
        recent = components[-3:]
        faint = all(each.peak < max(3.0, FAINTEST * strongest) for each in recent[-2:])
        barren = len(components) > 6 and all(
            each.kind != "decay" and each.peak < 10 * FAINTEST * strongest for each in recent
        )
        if faint or barren:
            break
    return components


def _peel(line: Line, peeler: Peeler, earlier: list[Component], alpha: Array) -> Component:
    """Find out what a line belongs to, and remove that."""
    embedding = peeler.embedding
    itself = [line.now[part, None] for part in embedding.parts]
    if line.exponent.imag * embedding.starts.max() < 2 * np.pi:
        slow = [spline_basis(embedding.starts[part], 0.0) for part in embedding.parts]
        columns = [np.hstack(pair) for pair in zip(itself, slow, strict=True)]
        return Component("drift", line.exponent, *peeler.remove(columns))
    track = follow(line, embedding)
    parents = [each.track for each in earlier if each.kind == "decay" and each.track]
    new = track is not None and (
        np.linalg.norm(peeler.unexplained(track.smooth)) > 0.4 * np.linalg.norm(track.smooth)
    )
    clean = track is not None and new and track.roughness < ROUGHEST
    lock = find_lock(
        track.filtered if track and clean else line.now, line, parents, embedding, alpha
    )
    if lock is not None:
        columns = modulations(lock.carrier, lock.splines, embedding)
        columns = [
            np.hstack([np.pad(some, ((0, len(own) - len(some)), (0, 0))), own])
            for some, own in zip(columns, itself, strict=True)
        ]
        exponent = track.exponent if track and clean else line.exponent
        return Component("locked", exponent, *peeler.remove(columns), track, lock)
    if track is None or not clean:
        kind: Kind = "remnant" if track and not new else "irregular"
        return Component(kind, line.exponent, *peeler.remove(itself))
    removed = peeler.remove(modulations(track.smooth, track.splines, embedding))
    return Component(_trend(track, embedding), track.exponent, *removed, track)


def _trend(track: Track, embedding: Embedding) -> Kind:
    """Whether the amplitude falls over the records, beyond what its scatter would explain."""
    early = late = 0.0
    for part in embedding.parts:
        size = np.abs(track.smooth[part])
        times = embedding.starts[part]
        early += size[times <= 0.25 * times[-1]].mean()
        late += size[times >= 0.75 * times[-1]].mean()
    margin = 1.02 + track.roughness
    return "decay" if early > margin * late else "growing" if late > margin * early else "steady"


def separate(components: list[Component], kept: list[int], embedding: Embedding) -> list[Array]:
    """Each kept component's analytic signal in the principal components (window, component).

    They are fitted jointly, so that close modes do not leak into each other.
    """
    groups: dict[int, list[Array]] = {}
    for index, each in enumerate(components):
        if each.track is not None and (index in kept or each.track.roughness < 0.1):
            groups[index] = modulations(each.track.smooth, each.track.splines, embedding)
    signals = {index: np.zeros(embedding.now.shape, dtype=np.complex64) for index in kept}
    for record, part in enumerate(embedding.parts):
        blocks = [
            np.pad(group[record], ((0, part.stop - part.start - len(group[record])), (0, 0)))
            for group in groups.values()
        ]
        columns = np.hstack(blocks)
        columns = columns / np.maximum(np.linalg.norm(columns, axis=0), 1e-300)
        design = np.hstack([columns.real, -columns.imag])
        normal = design.T @ design + 1e-7 * np.eye(design.shape[1])
        real, imaginary = np.split(np.linalg.solve(normal, design.T @ embedding.now[part]), 2)
        ends = np.cumsum([0, *(block.shape[1] for block in blocks)])
        for index, own in zip(groups, map(slice, ends[:-1], ends[1:]), strict=True):
            if index in signals:
                signals[index][part] = columns[:, own] @ (real[own] + 1j * imaginary[own])
    return [signals[index] for index in kept]
