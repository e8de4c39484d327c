"""One nonlinear mode, or several linear ones?

DMD gives a nonlinear mode as a cluster of poles. Their sum is fitted the other way too: as one line
with one shape, whose amplitude and phase drift smoothly from a plain decay. The poles are several
modes if what that line misses would pay for another. They are then split where they overlap least,
and each part is judged again.
"""

import numpy as np
from scipy.cluster.hierarchy import ClusterNode, linkage, to_tree
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import squareform

from foliations.modal.dmd.criterion import Criterion
from foliations.modal.dmd.poles import OVERLAPPING, Poles
from foliations.solver.joint.search.allowance import OF_CURVES
from foliations.support.arrays import Array, Indices

# A sweep's late poles must be cancelled at first, which takes as much energy again on each side.
CANCELLING = 3.0
_OWN = 1e-3  # of its energy: a pole that adds less to the others means nothing by itself
_SELDOM = 0.25
# A series falls by under 30 dB a pole at this share of its energy, so 60 dB would show the next.
_LARGE_PART, _FAR_ABOVE = 0.02, 1e6
_MOST_DEGREE = 4  # of the drift
_BEATING = 0.8  # of a bandwidth: a further distance turns two poles a radian apart as they decay
_POWERS = -0.5, 0.5, 1.0, 2.0  # of the amplitude: dry friction, a joint, drag and a cubic force
_POINTS, _LIFETIME = 160, 6.0  # of a record's grid, and its length in decay times


def groups(poles: Poles, criterion: Criterion) -> list[Indices]:
    """The poles of each mode."""
    found = [own for cluster in poles.clusters() for own in _of_cluster(poles, cluster, criterion)]
    several = [members for members in found if len(members) > 1]
    single = np.array([members[0] for members in found if len(members) == 1], int)
    energies = np.array([*map(poles.energy_of, found)])
    if is_mostly_linear(energies, np.array([len(members) > 1 for members in found], bool)):
        parts = (list(own[:, None]) if _are_resolved(poles, own) else [own] for own in found)
        return [members for part in parts for members in part]
    if not len(single) or sum(map(poles.energy_of, several)) < poles.energies[single].sum() / 2:
        return found
    # The structure is nonlinear, so poles that overlap are likelier to be one mode than several.
    count, labels = connected_components(poles.overlaps[np.ix_(single, single)] > OVERLAPPING)
    for members in (single[labels == label] for label in range(count)):
        several += list(members[:, None]) if poles.is_sharp[members].all() else [members]
    return several


def is_mostly_linear(energies: Array, is_curved: Array) -> bool:
    """Whether curved modes are rare among these, both in number (by Laplace's rule of
    succession) and in energy. Energy counts too, because a nonlinear mode's harmonics look like
    linear modes."""
    chance = (is_curved.sum() + 1) / (len(is_curved) + 2)
    return bool(chance < _SELDOM and energies @ is_curved < _SELDOM * energies.sum())


def _are_resolved(poles: Poles, members: Indices) -> bool:
    """Whether they all decay, beat with each other, and leave only noise."""
    exponents = np.sort_complex(-1j * poles.exponents[members])  # by frequency
    gaps, widths = np.diff(exponents.real), exponents.imag[1:] + exponents.imag[:-1]
    is_decay = poles.is_clean[members] & (poles.exponents[members].real < 0)
    return bool(is_decay.all() and (gaps > _BEATING * widths).all())


def _of_cluster(poles: Poles, cluster: Indices, criterion: Criterion) -> list[Indices]:
    if len(cluster) == 1:
        return [cluster]
    distances = squareform(1 - poles.overlaps[np.ix_(cluster, cluster)], checks=False).clip(min=0)

    def split(node: ClusterNode) -> list[Indices]:
        members = cluster[node.pre_order()]
        if node.is_leaf():
            return [members]
        parts = cluster[node.left.pre_order()], cluster[node.right.pre_order()]
        halves = sum(map(poles.energy_of, parts))
        # Where the poles do not even fit a sweep, none of them is to be trusted by itself.
        is_bound = halves > CANCELLING / 2 * poles.energy_of(members)
        is_whole = is_sweep(poles, members) and (is_bound or not poles.is_clean[members].all())
        if is_whole or _is_one_line(poles, members, _degree(poles, *parts), criterion):
            return [members]
        return split(node.left) + split(node.right)

    return _with_growing_poles(poles, split(to_tree(linkage(distances, "single"))))


def _with_growing_poles(poles: Poles, found: list[Indices]) -> list[Indices]:
    """Join each growing pole to the louder mode whose resonance it lies in.

    Such a pole is no mode. DMD needs it to make a decay end sooner than an exponential, as dry
    friction does.
    """
    kept: list[Indices] = []
    for members in sorted(found, key=lambda members: -poles.energy_of(members)):
        overlaps = [poles.overlaps[np.ix_(members, other)].max() for other in kept]
        if (poles.exponents[members].real > 0).all() and max(overlaps, default=0) > OVERLAPPING:
            host = int(np.argmax(overlaps))
            kept[host] = np.append(kept[host], members)
        else:
            kept.append(members)
    return kept


def is_sweep(poles: Poles, members: Indices) -> bool:
    """Whether the poles stand for a mode whose phase drifts by many radians. Their sign is that
    they cancel each other, and are not sharp."""
    is_cancelling = poles.energies[members].sum() > CANCELLING * poles.energy_of(members)
    is_cancelling |= (
        len(members) == 1 and poles.uniques[members[0]] < _OWN * poles.energies[members[0]]
    )
    return bool(is_cancelling and not poles.is_sharp[members].all())


def _degree(poles: Poles, one: Indices, other: Indices) -> int:
    """The number of drift terms with which one line competes against these two parts of a
    cluster.

    It is one for each pole after the first. It is fewer if the parts beat, as one mode cannot.
    It is the most if the poles are not sharp, since a sweep may have more that DMD did not
    resolve.
    """
    members = np.append(one, other)
    left, right = (poles.exponents[part[np.argmax(poles.energies[part])]] for part in (one, other))
    if abs(left.imag - right.imag) > _BEATING * (abs(left.real) + abs(right.real)):
        return min(len(members) - 1, _MOST_DEGREE // 2)
    return min(len(members) - 1, _MOST_DEGREE) if poles.is_sharp[members].all() else _MOST_DEGREE


def _is_exact(poles: Poles, members: Indices) -> bool:
    """Whether so few poles fit too well to stand for a nonlinear mode.

    Such a mode is an endless series of poles, which fall off gradually. If even the least of these
    is a large part of their sum, the next would stand far above the noise. Where only noise is
    left, there is no series.
    """
    least = poles.uniques[members].min()
    level = poles.levels[members].sum(axis=1).max() * len(poles.lengths)
    is_abrupt = least > max(_LARGE_PART * poles.energy_of(members), _FAR_ABOVE * level)
    return bool(is_abrupt and poles.is_clean[members].all())


def _is_one_line(poles: Poles, members: Indices, degree: int, criterion: Criterion) -> bool:
    if _is_exact(poles, members):
        return False
    times, values = _on_grids(poles, members)
    steps = times[:, 1]
    shape = np.linalg.svd(np.concatenate(values * np.sqrt(steps)[:, None, None]), False)[2][0]
    line, total = values @ shape.conj(), np.sum(np.abs(values) ** 2, axis=(1, 2)) @ steps / 2
    across = total - np.sum(np.abs(line) ** 2, axis=1) @ steps / 2
    logarithm = np.log(np.abs(line) + 1e-150) + 1j * np.unwrap(np.angle(line))
    weights = np.abs(line) * np.sqrt(steps)[:, None]

    def missed(functions: Array, any_phase: bool = False) -> float:
        """By the exponential of these functions (record, point, function), in each record."""
        solution = (
            np.linalg.pinv(functions * weights[..., None], 1e-9) @ (logarithm * weights)[..., None]
        )
        fit = (functions @ solution)[..., 0]
        # Where the line has died the logarithm has no weight, and its fit may run away.
        fit.real = np.minimum(fit.real, logarithm.real + 1)
        # A beat shows as much in the amplitude as in the phase.
        left = 2**0.5 * (np.abs(line) - np.exp(fit.real)) if any_phase else line - np.exp(fit)
        return float(np.sum(np.abs(left) ** 2, axis=1) @ steps / 2)

    # Time in units of the decay's, so that exp(-time) is about the amplitude.
    scaled = times[..., None] / (2 * np.average(times, weights=weights**2))
    plain = np.concatenate([1 + 0 * scaled, scaled], axis=2)
    orders = 1 + np.arange(degree)
    # On the way to a cycle, the amplitude's excess decays at a rate of its own.
    slowest = np.sort(-poles.exponents[members].real)[:2]
    paces = [power * np.minimum(scaled, _LIFETIME) for power in _POWERS]
    paces.append(np.ptp(slowest) * times[..., None])
    drifts = (np.exp(-orders * pace) for pace in paces)
    # A ladder of poles may stand for a sweep with a kink, whose phase no smooth drift follows.
    is_ladder = len(members) > _MOST_DEGREE and not poles.is_sharp[members].all()
    left = across + min(missed(np.concatenate([plain, each], axis=2), is_ladder) for each in drifts)
    level = float(poles.levels[members].mean(axis=1).min())
    left -= 2 * len(members) * criterion.records * (criterion.channels - 1) * level  # fitted noise
    allowed = len(orders) * OF_CURVES * missed(plain)
    support = criterion.support(left, level + allowed / criterion.values)
    # The line's drift is free in each record, as a further mode's state is.
    return bool(support <= criterion.price(1, -2 * criterion.records))


def _on_grids(poles: Poles, members: Indices) -> tuple[Array, Array]:
    """Times (record, point), and the poles' complex sum there (record, point, channel), in a frame
    that turns with the loudest."""
    exponents = poles.exponents[members]
    exponents = exponents - 1j * exponents[np.argmax(poles.energies[members])].imag
    lifetime = _LIFETIME / max(-exponents.real.max(), 1e-12)
    times = np.outer(np.minimum(poles.lengths, lifetime), np.arange(_POINTS) / _POINTS)
    decays = np.exp(times[..., None] * exponents)
    return times, decays @ poles.fit.residues[members].transpose(1, 0, 2)
