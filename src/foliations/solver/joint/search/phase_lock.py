"""Whether an oscillation follows the phases of other modes.

A harmonic or a combination tone keeps its phase against a product of its parents, even when it is
aliased. A mode that lies near such a product drifts against it, and starts at another phase in
each record. Among hundreds of products one often fits by chance, so that chance is computed.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from foliations.model.joint.flow import Trajectory
from foliations.solver.joint.evidence.tones import HIGHEST_HARMONIC, MOST_PARENTS, product_orders
from foliations.solver.joint.search.ridge import Ridge
from foliations.support.arrays import Array

DETUNING = 0.04  # of a frequency: a usual nonlinear shift
_INSTANTS, _RECORDS = 48, 12
_LEAST_COHERENCE = 0.8
_LEVEL = 0.01  # the chance below which an oscillation as loud as its parents is taken to follow
_INFORMATIVE_RECORDS = 2  # besides the first: hits at one point repeat their phases
_LOW_ORDER = 6
SAME = 0.9  # the likeness in phase and in shape of a second copy of a mode


@dataclass(frozen=True)
class Oscillation:
    """Its phase at some instants of some records, each with a weight."""

    records: Array  # (instant,)
    times: Array
    phases: Array
    weights: Array
    frequency: float  # radians a sample
    energy: float  # in the units of the loss
    shape: Array  # (channel,), weighted as in the loss

    def likeness(self, other: "Oscillation") -> float:
        """The modal assurance criterion of their shapes."""
        norms = np.linalg.norm(self.shape) * np.linalg.norm(other.shape)
        return float(np.abs(np.vdot(self.shape, other.shape)) / norms) ** 2

    def is_apart_from(self, other: "Oscillation") -> bool:
        """Whether their frequencies differ by more than a usual nonlinear shift."""
        return abs(abs(self.frequency / other.frequency) - 1) > DETUNING

    @property
    def decay(self) -> float:
        """The rate of the plain decay that lasts as long."""
        return 0.5 / max(float(np.average(self.times, weights=self.weights)), 1.0)


def instants(paths: list[Trajectory], mode: int) -> tuple[Array, Array, Array, Array]:
    """The first four fields of a fitted mode's `Oscillation`, at even steps of its energy."""
    passed = [
        np.append(0, np.cumsum(np.diff(path.times) * np.exp(2 * path.central[:, 2 * mode])))
        for path in paths
    ]
    times = [path.times for path in paths]
    return _spread(times, passed, lambda record, at: paths[record].of_mode(mode).at(at)[:, 1])


def ridge_instants(ridges: dict[int, Ridge]) -> tuple[Array, Array, Array, Array]:
    """The same for ridges, by record."""
    records, own = np.array(list(ridges), int), list(ridges.values())
    energies = [np.exp(r.logarithm.real[1:] + r.logarithm.real[:-1]) for r in own]
    index, times, phases, weights = _spread(
        [ridge.times for ridge in own],
        [np.append(0, np.cumsum(energy)) for energy in energies],
        lambda index, at: np.interp(at, own[index].times, own[index].logarithm.imag),
    )
    return records[index], times, phases, weights


def _spread(
    times: list[Array], passed: list[Array], phase: Callable[[int, Array], Array]
) -> tuple[Array, Array, Array, Array]:
    # Irregular instants let no frequency alias, and whole ones let those that did in the record.
    shares = (np.arange(_INSTANTS) + np.random.default_rng(0).random(_INSTANTS)) / _INSTANTS
    rows = [np.zeros((4, 0))]
    for record in np.argsort([-own[-1] for own in passed])[:_RECORDS].tolist():
        total = passed[record][-1]
        at = np.interp(shares * total, passed[record], times[record]).round()
        rows.append(np.array([0 * at + record, at, phase(record, at), 0 * at + total]))
    records, at, phases, weights = np.concatenate(rows, axis=1)
    return records.astype(int), at, phases, weights


def product_followed(
    own: Oscillation, paths: list[Trajectory], modes: dict[int, Oscillation], harmonics: bool
) -> Array | None:
    """The orders (mode,) of the product of `modes` that an oscillation follows, if any.

    `harmonics` tries the products of one mode, that mode itself included; else those of several.
    """
    count = paths[0].states.shape[1] // 2
    parents = sorted(modes, key=lambda mode: -modes[mode].energy)
    orders = product_orders(count, tuple(sorted(parents[:MOST_PARENTS])))
    # Dry friction has harmonics beyond those that are worth a place in the decoder.
    highest = np.outer(
        np.arange(HIGHEST_HARMONIC + 1, 3 * HIGHEST_HARMONIC), np.arange(count) == parents[0]
    )
    orders = np.vstack([orders, highest, -orders, np.eye(count, dtype=np.int64)])
    orders = orders[~np.delete(orders, parents, axis=1).any(axis=1)]
    orders = orders[(np.count_nonzero(orders, axis=1) == 1) == harmonics]
    if not len(orders):
        return None
    records, weights = np.unique(own.records), own.weights / own.weights.sum()
    sums, spread = np.empty((len(records), len(orders)), complex), 0.0
    for row, record in enumerate(records):
        inside = own.records == record
        times, phases = own.times[inside], paths[record].at(own.times[inside])[:, 1::2]
        sums[row] = weights[inside] @ np.exp(1j * (own.phases[inside, None] - phases @ orders.T))
        spread += weights[inside] @ (times - np.average(times, weights=weights[inside])) ** 2
    is_copy = np.abs(orders).sum(axis=1) == 1
    # A copy may start at any phase in each record.
    coherence = np.where(is_copy, np.abs(sums).sum(axis=0), np.abs(sums.sum(axis=0)))
    frequencies, energies = np.zeros(count), np.full(count, np.inf)
    for mode, other in modes.items():
        frequencies[mode], energies[mode] = other.frequency, other.energy
    rivals = np.count_nonzero(np.abs(orders @ frequencies / own.frequency - 1) < 0.5) + 1
    effective = 1 / np.sum(np.bincount(own.records, weights) ** 2)
    for row in np.argsort(-coherence):
        if coherence[row] < _LEAST_COHERENCE:
            break
        if is_copy[row]:
            if min(coherence[row], own.likeness(modes[int(np.argmax(orders[row]))])) > SAME:
                return orders[row]
            continue
        if harmonics and _is_too_loud(own, modes[int(np.argmax(np.abs(orders[row])))], orders[row]):
            continue
        scatter = np.sqrt(2 * (1 - min(coherence[row], 1)))  # of the phase, in radians
        chance = rivals * 2 * scatter / np.sqrt(spread + 1e-9) / abs(own.frequency)
        chance *= (2 * scatter / np.pi) ** min(effective - 1, _INFORMATIVE_RECORDS)
        # The fainter beside its parents, the likelier it is to be their product.
        if chance < _LEVEL * np.sqrt(max(energies[orders[row] != 0].min() / own.energy, 1)):
            return orders[row]
    return None


def _is_too_loud(own: Oscillation, parent: Oscillation, orders: Array) -> bool:
    """Not even a jump gives harmonics that fall more slowly than 1 / n. Channels blind to the
    parent may show more, as a pendulum's height does, but no high one outweighs its parent."""
    order = int(np.abs(orders).sum())
    if order > _LOW_ORDER and own.energy > parent.energy / order:
        return True
    return own.energy * own.likeness(parent) > 2 * parent.energy / order**2
