"""Mode, or tone of other modes?

A harmonic or a combination tone has no exponent and no initial state of its own. It keeps its phase
against a product of its parents, even when it is aliased, and its size follows theirs in time and
from record to record. An oscillation is a mode if what the best product misses of it pays for a
mode's unknowns.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from foliations.modal.dmd.criterion import Criterion
from foliations.model.joint.decoder import profile_values
from foliations.model.joint.flow import Trajectory
from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.residual_level import motion_of
from foliations.solver.joint.evidence.tones import (
    HIGHEST_HARMONIC,
    MOST_PARENTS,
    product_orders,
    profiles_of,
)
from foliations.solver.joint.search.allowance import OF_TONES
from foliations.support.arrays import Array, Indices, unit_vectors

DETUNING = 0.04  # of a frequency: a usual nonlinear shift
LOUD = 0.01  # of the loudest mode's energy: what is left beside such a mode may be its misfit
_INSTANTS, _RECORDS = 48, 12
_TRIED = 3  # products, of those whose phases fit best
_BY_CHANCE = 0.01  # how often a mode of a tone's usual size may pass for one of their products
_INFORMATIVE_RECORDS = 2  # besides the first: hits at one point repeat their phases
_AMPLIFIED = 10.0  # an accelerometer sees a third harmonic nine times as well
_FAINTEST = 100.0  # below the usual size of a tone; anything fainter is no likelier to be one
_LOW_ORDER = 3
_HIGHEST = 33  # harmonic: dry friction has more than are worth a place in the decoder


@dataclass(frozen=True)
class Oscillation:
    """A line's motion, as log a + i phi at instants that divide its energy evenly."""

    records: Array  # (instant,)
    times: Array
    logarithms: Array
    weights: Array  # they sum to 1
    frequency: float  # radians a sample
    energy: float  # in the units of the loss
    shape: Array  # (channel,), weighted as in the loss
    departure: float = 1.0  # the share of its energy that one pole misses, at most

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
        return 0.5 / max(float(self.times @ self.weights), 1.0)

    @property
    def exponent(self) -> complex:
        """Of that decay."""
        return complex(-self.decay, abs(self.frequency))


@dataclass(frozen=True)
class Refusal:
    """An oscillation that is no mode."""

    oscillation: Oscillation
    level: float  # of the noise around it
    follows: tuple[tuple[int, float], ...] = ()  # the orders and frequencies of a tone's parents
    is_misfit: bool = False  # it is no such tone, but may be what the fit misses of one
    is_surplus: bool = False  # the search can hold no more modes


def sampled(
    grids: Mapping[int, Array],
    logarithm: Callable[[int, Array], Array],
    frequency: float,
    energy: float,
    shape: Array,
) -> Oscillation:
    """From `logarithm(record, times)`. Each record's grid of times resolves its amplitude."""
    passed = {}
    for record, grid in grids.items():
        power = np.exp(2 * logarithm(record, (grid[1:] + grid[:-1]) / 2).real)
        passed[record] = np.append(0, np.cumsum(np.diff(grid) * power))
    # Irregular instants let no frequency alias, and whole ones let those that did in the record.
    shares = (np.arange(_INSTANTS) + np.random.default_rng(0).random(_INSTANTS)) / _INSTANTS
    loudest = sorted(passed, key=lambda record: -passed[record][-1])[:_RECORDS]
    times = [np.interp(shares * passed[r][-1], passed[r], grids[r]).round() for r in loudest]
    logarithms = np.concatenate(list(map(logarithm, loudest, times)))
    weights = np.repeat([passed[record][-1] + 1e-300 for record in loudest], _INSTANTS)
    instants = np.repeat(loudest, _INSTANTS), np.concatenate(times), logarithms
    return Oscillation(*instants, weights / weights.sum(), frequency, energy, shape)


def oscillations(estimate: Estimate, runs: list[Run]) -> dict[int, Oscillation]:
    """Each mode's, under the weights of the runs."""
    if not estimate.modes:
        return {}
    motion = motion_of(np.eye(estimate.modes, dtype=int), runs)
    shapes = estimate.decoder.shapes * np.sqrt(estimate.noise.precision)
    energies = motion.energy * np.sum(np.abs(shapes) ** 2, axis=1)
    grids = {record: run.path.times for record, run in enumerate(runs)}

    def of_mode(mode: int) -> Oscillation:
        paths = [run.path.of_mode(mode) for run in runs]
        facts = float(motion.frequency[mode]), float(energies[mode]), shapes[mode]
        return sampled(grids, lambda record, times: paths[record].at(times) @ [1, 1j], *facts)

    return {mode: of_mode(mode) for mode in range(estimate.modes)}


def as_product(
    own: Oscillation,
    level: float,
    paths: list[Trajectory],
    modes: Mapping[int, Oscillation],
    criterion: Criterion,
) -> Refusal | None:
    """Test whether an oscillation is a tone of these modes, or a part of one of them. Returns
    its refusal if so. `level` is the noise's variance around it."""
    orders = _orders_followed(own, level, paths, modes, criterion) if modes else None
    if orders is None:
        return None
    return Refusal(
        own,
        level,
        tuple((int(orders[p]), modes[p].frequency) for p in np.flatnonzero(orders).tolist()),
    )


def _orders_followed(
    own: Oscillation,
    level: float,
    paths: list[Trajectory],
    modes: Mapping[int, Oscillation],
    criterion: Criterion,
) -> Indices | None:
    strengths = _nonlinearity(paths)
    is_curved = strengths > 0
    orders = _possible(own, modes, strengths)
    records = dict.fromkeys(own.records.tolist())
    states = np.vstack([paths[record].at(own.times[own.records == record]) for record in records])
    if (host := _copied(own, states, modes, is_curved)) is not None:
        return np.eye(len(is_curved), dtype=np.int64)[host]
    frequencies = np.zeros(len(is_curved))
    frequencies[list(modes)] = [mode.frequency for mode in modes.values()]
    recorded = np.abs((orders @ frequencies + np.pi) % (2 * np.pi) - np.pi)
    rivals = int(np.sum(np.abs(recorded / abs(own.frequency) - 1) < 0.5)) // 2 + 1
    angles = states[:, 1::2] @ orders.T - own.logarithms.imag[:, None]
    coherence = np.linalg.norm(np.tensordot(own.weights, unit_vectors(angles), 1), axis=1)
    for row in np.argsort(-coherence)[:_TRIED]:
        parents = np.flatnonzero(orders[row])
        usual = _usual_share(orders[row], strengths)
        # A channel that is blind to a parent may show its products far larger.
        faintness = (
            usual
            / own.energy
            * min(
                modes[parent].energy / max(own.likeness(modes[parent]), 1 / _AMPLIFIED)
                for parent in parents.tolist()
            )
        )
        is_flexible = is_curved & (faintness > 1)
        profiles = np.array(profiles_of(orders[row], is_flexible))[:, parents]
        values = profile_values(np.exp(states[:, 2 * parents]))[0]
        sizes = values[:, np.arange(len(parents)), profiles].prod(axis=2)
        sizes *= np.exp(states[:, 2 * parents].sum(axis=1) - own.logarithms.real)[:, None]
        roots = np.sqrt(own.weights)
        tones = sizes * (np.exp(1j * angles[:, row]) * roots)[:, None]
        tones /= np.linalg.norm(tones, axis=0) + 1e-300
        missed = 1 - np.abs(roots @ tones).max() ** 2
        is_loud = own.energy > LOUD * min(modes[p].energy for p in parents.tolist())
        if is_flexible[parents].any():
            missed = _missed_by_sum(tones, roots, is_loud)
        allowed = _allowed(own, rivals, faintness)
        if is_loud:  # a tone is off by its parents' nonlinearity, and then it is no pole either
            allowed = min(allowed, own.departure)
        support = criterion.support(missed, level / own.energy + allowed / criterion.values)
        unknowns = 2 * criterion.channels
        if missed < 1 / 2 and support < criterion.price(1, -unknowns, 1 / rivals):
            return orders[row]
    return None


def _usual_share(orders: Indices, strengths: Array) -> float:
    """The energy of a tone with these orders (mode,), over that of its faintest parent.

    A cubic force that shifts two frequencies by the shares s and t gives tones of about the
    relative size sqrt(s t). An even force shifts them only in the second order, so it gives more.
    """
    weaker, stronger = np.sort(np.append(0, np.repeat(strengths, np.abs(orders))))[-2:]
    if np.abs(orders).sum() <= 2:
        return min(_AMPLIFIED * stronger, 1)
    return min(_AMPLIFIED**2 * stronger * max(weaker, stronger / _FAINTEST), 1)


def _missed_by_sum(tones: Array, roots: Array, is_loud: bool) -> float:
    """The share of `roots` (instant,) that a sum of tones (instant, profile) misses. Those of a
    loud line must have one phase, as one force gives: free phases would follow any slow beat."""
    if not is_loud:
        return float(
            np.sum(np.abs(roots - tones @ np.linalg.lstsq(tones, roots + 0j, 1e-4)[0]) ** 2)
        )
    pulls = (roots @ tones).view(float).reshape(-1, 2)
    response = np.linalg.lstsq((tones.conj().T @ tones).real, pulls, 1e-8)[0]
    return float(1 - np.linalg.eigvalsh(pulls.T @ response)[-1])


def _copied(
    own: Oscillation, states: Array, modes: Mapping[int, Oscillation], is_curved: Array
) -> int | None:
    """The louder curved mode that this oscillation merely corrects, if any: the two have one
    shape, and a steady difference of phase in each record."""
    records = own.records == np.unique(own.records)[:, None]
    for mode, other in modes.items():
        if is_curved[mode] and other.energy > own.energy and not own.is_apart_from(other):
            turned = np.exp(1j * (states[:, 2 * mode + 1] - own.logarithms.imag))
            coherence = np.abs(records @ (own.weights * turned)).sum()
            # In three channels or more, two modes seldom have one shape.
            is_telling = len(own.shape) > 2 and own.likeness(other) > 1 - OF_TONES / 4
            if min(coherence**2, own.likeness(other)) > (1 / 2 if is_telling else 1 - OF_TONES):
                return mode
    return None


def clutter(modes: Mapping[int, Oscillation], paths: list[Trajectory]) -> float:
    """The energy below which any line may be a by-product of these modes' nonlinearity: a tone
    of too high an order to be tried, or misfit."""
    if not modes:
        return 0.0
    shares = np.minimum(_AMPLIFIED * _nonlinearity(paths), 1 / _AMPLIFIED) ** 2
    return float(max(own.energy * shares[mode] for mode, own in modes.items()))


def _nonlinearity(paths: list[Trajectory]) -> Array:
    """The most that each mode's exponent (mode,) changes within a record, over its frequency."""
    changes = np.max([np.ptp(path.rates, axis=0) for path in paths], axis=0)
    return np.hypot(changes[::2], changes[1::2]) / np.abs(paths[0].rates[0, 1::2])


def _possible(own: Oscillation, modes: Mapping[int, Oscillation], strengths: Array) -> Indices:
    """The orders (product, mode) of the products that could be as loud as this oscillation.

    The amplitude of harmonic n is at most 1 / n of the fundamental, as for a square wave. It may
    be more in channels that hardly see the parent, as with a pendulum's height; above the third
    order only if the parent is strongly nonlinear, which `strengths` measures.
    """
    is_curved = strengths > 0
    parents = tuple(sorted(modes, key=lambda mode: -modes[mode].energy)[:MOST_PARENTS])
    orders = product_orders(is_curved, parents)
    if parents and is_curved[parents[0]]:
        higher = np.arange(orders[:, parents[0]].max() + 1, _HIGHEST + 1)
        orders = np.vstack([orders, np.outer(higher, np.arange(len(is_curved)) == parents[0])])
    # A change of shape is a tone too. It has the same phase in every record.
    orders = np.vstack([orders, np.eye(len(is_curved), dtype=np.int64)[is_curved]])
    energies, seen = np.zeros((2, len(is_curved)))
    for mode in filter(modes.__contains__, np.flatnonzero(orders.any(axis=0)).tolist()):
        energies[mode], seen[mode] = modes[mode].energy, own.likeness(modes[mode])
    degrees = np.abs(orders).sum(axis=1)
    is_parent = orders != 0
    shares = own.energy / np.maximum(energies, 1e-30) * is_parent
    # A combination tone has many times the terms of a harmonic of its degree.
    falls = (degrees / is_parent.sum(axis=1)) ** 2
    is_possible = (shares * seen).max(axis=1) * falls < 2
    is_possible &= (degrees > 1) | (shares.max(axis=1) < OF_TONES)
    is_possible &= (degrees <= _LOW_ORDER) | (
        (shares / (1 + (_AMPLIFIED * strengths) ** 2)).max(axis=1) * np.maximum(falls, degrees) < 1
    )
    # Only friction and impacts reach the highest orders, with a force that shows in the curves.
    is_possible &= (degrees <= HIGHEST_HARMONIC) | (
        shares.max(axis=1) * falls < (_AMPLIFIED * strengths[list(parents[:1])]) ** 2
    )
    orders = orders[is_possible & ~(is_parent & (energies == 0)).any(axis=1)]
    return np.vstack([orders, -orders])


def _allowed(own: Oscillation, rivals: int, faintness: float) -> float:
    """The share of its energy by which a true tone may differ from its parents' product.

    Among `rivals` products, one may match a real mode by chance. So the share is set where that
    chance is `_BY_CHANCE`, and higher for a faint oscillation, which is likelier to be a tone.
    """
    of_records = np.bincount(own.records, own.weights)
    mean_times = np.bincount(own.records, own.weights * own.times) / (of_records + 1e-300)
    duration = np.sqrt(own.weights @ (own.times - mean_times[own.records]) ** 2) + 1e-9
    further = min(1 / np.sum(of_records**2) - 1, _INFORMATIVE_RECORDS)
    # A phase scatter s arises with the chance 2 s rivals / (duration frequency) in one record,
    # times 2 s / pi for each further one.
    chance = _BY_CHANCE * np.sqrt(min(faintness, _FAINTEST)) * (np.pi / 2) ** further
    scatter = (chance * duration * abs(own.frequency) / (2 * rivals)) ** (1 / (1 + further))
    return min(float(scatter**2), OF_TONES)
