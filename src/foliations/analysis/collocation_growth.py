"""Grows a manifold as far as it can be resolved, by refinement and continuation in the radius."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foliations.analysis import collocation_grid as grid
from foliations.analysis.collocation import Disc, Dynamics, defects, newton
from foliations.arrays import Array

# The sizes a grid passes through. Twice the harmonics less one is a quick length for the FFT.
HARMONICS = (8, 13, 18, 23, 32)
RADII = (6, 9, 13, 18)
PHASES = (7, 11, 15, 21, 27, 35, 45, 63)
LARGEST_GRID = 150_000  # complex unknowns
WORK_LIMIT = 6e7  # unknowns times evaluations: a count, so that results repeat on any machine
ATTEMPTS = 16
RIM_RESOLUTION = 0.06  # how closely the radius of a breakdown is located


@dataclass(frozen=True)
class Accuracy:
    """Residuals off the grid, as fractions of the decay rate."""

    sought: float
    accepted: float


def _next_size(ladder: tuple[int, ...], size: int) -> int:
    return next((larger for larger in ladder if larger > size), size)


def _refined(disc: Disc, coarse: Array) -> Disc | None:
    """The disc on a grid that is finer in the `coarse` directions (angle, radius, phases)."""
    harmonics, radii = disc.shape.shape[:2]
    counts = disc.counts
    if coarse[0]:
        harmonics = _next_size(HARMONICS, harmonics)
    if coarse[1]:
        radii = _next_size(RADII, radii)
    if coarse[2]:
        counts = tuple(_next_size(PHASES, count) for count in counts)
    size = (harmonics, radii, *counts, disc.shape.shape[-1])
    if size == disc.shape.shape or np.prod(size) > LARGEST_GRID:
        return None
    nodes = grid.radial_nodes(radii)
    shape = grid.pad(disc.shape_at(nodes), harmonics, counts)
    return replace(disc, shape=shape, drift=disc.exponent_at(nodes) - disc.exponent)


def _resized(disc: Disc, rim: float) -> Disc:
    """A guess for another rim."""
    ratio = rim / disc.rim
    nodes = grid.radial_nodes(len(disc.drift))
    # Polynomials of high degree extrapolate wildly, so only the leading powers grow past the rim.
    inside = np.minimum(ratio * nodes, 1.0)
    beyond = ratio * nodes / inside
    growth = grid.by_harmonic(np.stack([np.diag(beyond), np.diag(beyond**2)]), len(disc.shape))
    shape = grid.along_radius(growth, disc.shape_at(inside))
    return Disc(rim, shape, disc.exponent, (disc.exponent_at(inside) - disc.exponent) * beyond**2)


def _resolve(dynamics: Dynamics, guess: Disc, accuracy: Accuracy) -> tuple[Disc | None, float]:
    """Solve at the guess's rim, refining while that helps. Returns the disc and the work done."""
    best, least, work = None, np.inf, 0.0
    trial: Disc | None = guess
    while trial is not None and work < WORK_LIMIT / 3:
        solved, residual, evaluations = newton(dynamics, trial, accuracy.sought / 3)
        work += evaluations * dynamics.cost * trial.shape.size
        if residual > accuracy.accepted:
            break
        found = defects(dynamics, solved)
        defect, previous = max(float(found.max()), residual), least
        if defect < least:
            best, least = solved, defect
        if defect <= accuracy.sought or defect >= 0.5 * previous:
            break
        trial = _refined(solved, found > max(accuracy.sought, 0.03 * defect))
    return (best if least <= accuracy.accepted else None), work


def grow(
    dynamics: Dynamics, guess: Disc, reach: Callable[[Disc], float], accuracy: Accuracy
) -> tuple[Disc | None, bool]:
    """Find a disc whose `reach`, its size over the size wanted, is at least 1.

    Returns the largest disc that passed the check off the grid, if any, and whether it is enough.
    """
    good: Disc | None = None
    trial, failed, work = guess, np.inf, 0.0
    # Overflow far from the steady state is a failed attempt, which `newton` reports.
    with np.errstate(all="ignore"):
        for _ in range(ATTEMPTS):
            solved, spent = _resolve(dynamics, trial, accuracy)
            work += spent
            if solved is None:
                failed = trial.rim
            else:
                good = solved
            if good is None:
                trial = _resized(guess, failed / 2)
            else:
                reached = reach(good)
                if reached >= 1:
                    return good, True
                if failed <= (1 + RIM_RESOLUTION) * good.rim:
                    break
                wanted = good.rim * min(1.02 / max(reached, 0.5) ** 1.5, 2.0)
                trial = _resized(good, min(wanted, (good.rim + failed) / 2))
            if work > WORK_LIMIT and (good is not None or work > 2 * WORK_LIMIT):
                break
    return good, False


def sampling_radii(count: int) -> Array:
    """Fractions (count,) of the rim from 0 to 1, dense near 0, where limits are taken."""
    even = np.linspace(0, 1, count)
    return even**2 * (2 - even) ** 2 / 2 + even**2 / 2


def decaying_rows(exponent: Array) -> int:
    """How many leading values of g (radius,) decay, if the first one does. Otherwise all."""
    growing = np.flatnonzero(exponent.real >= 0)
    decays = exponent[0].real < -1e-9 * abs(exponent[0])
    return int(growing[0]) if decays and growing.size else len(exponent)
