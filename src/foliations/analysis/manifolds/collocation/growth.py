"""Grows a manifold as far as it can be resolved, by refinement and continuation in the radius."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.analysis.manifolds.collocation.invariance import Disc, Dynamics, defects, newton
from foliations.support.arrays import Array

# The sizes a grid passes through. Twice the harmonics less one is a quick length for the FFT.
HARMONICS = (8, 13, 18, 23, 32)
RADII = (6, 9, 13, 18)
PHASES = (7, 11, 15, 21, 27, 35, 45, 63)
LARGEST_GRID = 150_000  # complex unknowns
WORK_LIMIT = 2e7  # unknowns times evaluations: a count, so that results repeat on any machine
ATTEMPTS = 16
MARGIN = 1.04  # the rim is aimed this far past the size wanted, as accuracy is least there
RIM_RESOLUTION = 0.06  # how closely the radius of a breakdown is located
# How far solutions on two grids may differ, relatively. The damping's figure is a bound on the
# coarser one's error, well above the finer one's.
FREQUENCY_AGREEMENT, DAMPING_AGREEMENT = 1e-4, 3e-2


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
    return _regridded(disc, harmonics, radii, counts)


def _regridded(disc: Disc, harmonics: int, radii: int, counts: tuple[int, ...]) -> Disc:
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
        # A finer grid does not help where Newton's method itself has stalled.
        if defect <= max(accuracy.sought, 2 * residual) or defect >= 0.5 * previous:
            break
        trial = _refined(solved, found > max(accuracy.sought, 0.03 * defect))
    return (best if least <= accuracy.accepted else None), work


def grow(
    dynamics: Dynamics,
    guess: Disc,
    reach: Callable[[Disc, float], float],
    accuracy: Accuracy,
    trust: Callable[[Disc], float] | None = None,
) -> tuple[Disc, float] | None:
    """Find a disc whose `reach`, the size of its trusted part over the size wanted, is at least 1.

    Returns the disc with the largest trusted part, which may fall short, and that part as a
    fraction of its rim. `trust` gives the fraction in place of `trusted_extent`.
    """
    best: tuple[Disc, float] | None = None
    good: Disc | None = None  # the largest disc that is trusted almost to its rim
    trial, failed, work, trusted, reached = guess, np.inf, 0.0, 0.0, 0.0
    # Overflow far from the steady state is a failed attempt, which `newton` reports.
    with np.errstate(all="ignore"):
        for _ in range(ATTEMPTS):
            solved, spent = _resolve(dynamics, trial, accuracy)
            work += spent
            extent = 0.0
            if solved is not None:
                extent = trust(solved) if trust else trusted_extent(dynamics, solved, accuracy)
                if extent * solved.rim > trusted:
                    best, trusted = (solved, extent), extent * solved.rim
                    reached = reach(solved, extent)
            # Trouble near the rim spoils a whole disc, so a smaller one may be trusted further.
            if extent >= 1 - RIM_RESOLUTION:
                good = solved
            else:
                failed = trial.rim
            inner = max(trusted, 0.0 if good is None else good.rim)
            if reached >= 1 or failed <= (1 + RIM_RESOLUTION) * inner:
                break
            if work > WORK_LIMIT * (1 if best else 2):
                break
            if best is None:
                trial = _resized(guess, failed / 2)
            else:
                wanted = inner * MARGIN / max(reached, 0.5)
                trial = _resized(good or best[0], min(wanted, (inner + failed) / 2))
    return best


def _local_terms(disc: Disc, at: Array) -> tuple[Array, Array, Array]:
    """g (at,), d(rho Re g)/d rho (at,) and rho W'' (harmonic, at, ...) at fractions of the rim."""
    step = 1e-3
    stencil = at + step * np.array([[-1], [0], [1]])
    exponent = disc.exponent_at(stencil.ravel()).reshape(stencil.shape)
    speed = stencil * exponent.real
    shape = disc.shape_at(stencil.ravel()).reshape(len(disc.shape), *stencil.shape, -1)
    bend = np.diff(stencil[..., None] * shape, 2, axis=1)[:, 0] * at[:, None] / step**2
    return exponent[1], (speed[2] - speed[0]) / (2 * step), bend


def trusted_extent(dynamics: Dynamics, disc: Disc, accuracy: Accuracy) -> float:
    """The fraction of the rim within which a solution on fewer radii gives the same backbone.

    A small residual does not prove this: a faster mode can enter the manifold as a high power of
    rho, and hardly change the residual. The coarser grid cannot hold such a power.
    """
    harmonics, radii = disc.shape.shape[:2]
    at = np.linspace(0, 1, 51)[1:]
    with np.errstate(all="ignore"):
        second = disc
        for count in sorted({RADII[0] - 1, round(radii * 5 / 6)}):
            guess = _regridded(second, harmonics, count, disc.counts)
            second = newton(dynamics, guess, accuracy.sought)[0]
        exponent, slope, bend = _local_terms(disc, at)
        other = _local_terms(second, at)
    # The curvature of W enters the damping through the amplitude of whichever channels are
    # observed, where each harmonic counts by its size.
    share = np.linalg.norm(disc.shape_at(at).reshape(harmonics, len(at), -1), axis=2)
    share[1] = np.hypot(share[1], np.sqrt(0.5))
    bend_error = (share * np.linalg.norm(other[2] - bend, axis=2)).sum(0) / (share**2).sum(0)
    decay_error = np.abs(other[1] - slope) + np.abs(exponent.real) * bend_error
    agrees = decay_error <= DAMPING_AGREEMENT * np.maximum(np.abs(slope), dynamics.decay_scale)
    agrees &= np.abs(other[0].imag - exponent.imag) <= FREQUENCY_AGREEMENT * np.abs(exponent.imag)
    return 1.0 if agrees.all() else float(at[max(int(agrees.argmin()) - 1, 0)])


def sampling_radii(count: int) -> Array:
    """Fractions (count,) of the rim from 0 to 1, denser at both ends, where splines are weakest."""
    even = np.linspace(0, 1, count)
    return even**2 * (2.7 - 1.7 * even)


def decaying_rows(exponent: Array) -> int:
    """How many leading values of g (radius,) decay, if the first one does. Otherwise all."""
    growing = np.flatnonzero(exponent.real >= 0)
    decays = exponent[0].real < -1e-9 * abs(exponent[0])
    return int(growing[0]) if decays and growing.size else len(exponent)
