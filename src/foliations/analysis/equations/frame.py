"""Coordinates about a system's steady state in which one mode is a uniform spiral."""

from dataclasses import dataclass

import numpy as np

from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.analysis.manifolds.collocation.growth import PHASES
from foliations.analysis.manifolds.polar_bundle import block_diagonal, nearest_bundle
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError
from foliations.systems.equations import Equations
from foliations.systems.steady_state import find_steady_state

LARGEST_OPERATOR = 2500  # grid points times states, for dense linear algebra
SOUGHT_TAIL, ACCEPTED_TAIL = 1e-7, 1e-5  # of the highest forcing harmonic
DIFFERENCE = 1e-6  # the step of central differences, over the size of each state
POLISHING_STEPS = 6


class NoCurve(Exception):
    """The equations give no backbone. The message says why."""


@dataclass(frozen=True)
class System:
    """A system's equations at one value of its parameter."""

    equations: Equations
    parameter: float | None

    @property
    def rates(self) -> Array:
        """The forcing frequencies (phase,)."""
        return np.array(self.equations.forcing_rad_s, dtype=float)

    def velocity(self, states: Array, phases: Array) -> Array:
        """dx/dt (state, point, sample) at `states` of that shape and `phases (phase, point)`."""
        flat, repeated = states.reshape(len(states), -1), np.repeat(phases, states.shape[2], axis=1)
        try:
            return self.equations.derivative(flat, repeated, self.parameter).reshape(states.shape)
        except (ArithmeticError, ValueError):
            # A trial state left the domain of a function from the `math` module.
            return np.full(states.shape, np.nan)

    def jacobian(self, steady: Array, phases: Array, scale: Array) -> Array:
        """The derivative (point, state, state) at `steady (point, state)`, in units of `scale`."""
        step = DIFFERENCE * (scale + np.abs(steady).max(axis=0))
        centre, offsets = steady.T[:, :, None], np.diag(step)[:, None, :]
        change = self.velocity(centre + offsets, phases) - self.velocity(centre - offsets, phases)
        jacobian = change.transpose(1, 0, 2) / (2 * step) * scale / scale[:, None]
        if not np.isfinite(jacobian).all():
            raise NoCurve("the equations have no derivative at the steady state")
        return jacobian


@dataclass(frozen=True)
class Frame:
    """The coordinates y of x = steady + axes y, known on a grid of forcing phases."""

    counts: tuple[int, ...]
    steady: Array  # (point, state)
    axes: Array  # (point, state, dim): the mode's plane first
    exponent: complex  # the mode's Floquet exponent
    others: Array  # (dim - 2, dim - 2): the mean linear motion of the other coordinates

    def at(self, phases: Array) -> tuple[Array, Array]:
        """The steady state and the axes at `phases (phase, at)`."""
        weights = grid.phase_interpolation(self.counts, phases)
        return weights @ self.steady, np.tensordot(weights, self.axes, axes=1)

    def turning(self, phases: Array, rates: Array) -> Array:
        """The derivative in time of the axes."""
        return np.tensordot(grid.phase_interpolation(self.counts, phases, rates), self.axes, axes=1)


def _state_scale(
    system: System, steady: Array, phases: Array, channels: list[int], amplitude: float
) -> Array:
    """The sizes (state,) that balance the Jacobian, at most `amplitude` over the channels."""
    from scipy.linalg import matrix_balance

    alike = np.full(steady.shape[1], amplitude)
    jacobian = np.abs(system.jacobian(steady, phases, alike)).mean(axis=0)
    scale = matrix_balance(jacobian, permute=False, separate=True)[1][0]
    return amplitude * scale / scale[channels].max()


def _polished(system: System, counts: tuple[int, ...], steady: Array, scale: Array) -> Array:
    """Newton's method for the steady state on a new grid, from a close guess."""
    phases = grid.grid_phases(counts)
    rate = grid.phase_interpolation(counts, phases, system.rates)
    for _ in range(POLISHING_STEPS):
        velocity = system.velocity(steady.T[:, :, None], phases)[:, :, 0].T
        residual = (rate @ steady - velocity) / scale
        operator = block_diagonal(system.jacobian(steady, phases, scale))
        operator -= np.kron(rate, np.eye(len(scale)))
        step = np.linalg.solve(operator, residual.ravel()).reshape(steady.shape)
        steady = steady + scale * step
        if (np.abs(step) <= DIFFERENCE * (1 + np.abs(steady / scale).max())).all():
            return steady
    raise NoCurve("the steady state is not resolved by the forcing harmonics")


def _tail(values: Array, counts: tuple[int, ...]) -> float:
    """The size of the two highest harmonics of (point, ...); symmetry may empty one of them."""
    waves = np.abs(grid.wave_numbers(counts)).reshape(len(counts), len(values))
    highest = (waves > np.array(counts)[:, None] / 2 - 2).any(axis=0)
    spectrum = grid.phase_spectrum(values, counts).reshape(len(values), -1)
    return float(np.abs(spectrum[highest]).max(initial=0))


def _complete(plane: Array, jacobian: Array, exponent: complex) -> tuple[Array, Array]:
    """Axes that add the other modes to the plane, and the mean motion along those."""
    points, dim, _ = plane.shape
    mean, right = jacobian.mean(axis=0), plane.mean(axis=0) @ [1, -1j]
    # One step of inverse iteration gives the left eigenvector, to which the other modes are normal.
    shifted = mean - exponent * (1 + 1e-8) * np.eye(dim)
    left = np.linalg.solve(shifted.T, right.conj())
    rest = np.linalg.qr(np.stack([left.real, left.imag], axis=1), mode="complete")[0][:, 2:]
    axes = np.concatenate([plane, np.broadcast_to(rest, (points, dim, dim - 2))], axis=2)
    return axes, np.linalg.solve(axes, jacobian @ rest).mean(axis=0)[2:]


def mode_frame(system: System, hint: complex, channels: list[int], amplitude: float) -> Frame:
    """The frame of the mode nearest `hint`, on the coarsest phase grid that resolves it.

    The coordinates are about 1 where the `channels` have this `amplitude`.
    """
    rates, dim = system.rates, system.equations.dimension
    ladder = [(count,) * len(rates) for count in PHASES[1:]] if len(rates) else [()]
    ladder = [counts for counts in ladder if np.prod(counts) * dim <= LARGEST_OPERATOR]
    if not ladder:
        raise NoCurve(f"{dim} states and {len(rates)} forcing phase(s) are too many")
    try:
        basis, steady = find_steady_state(system.equations, system.parameter)
    except FoliationsError as error:
        raise NoCurve("no steady state was found near system.equilibrium") from error
    known = basis.counts
    scale = _state_scale(system, steady, grid.grid_phases(known), channels, amplitude)

    for counts in ladder:
        phases = grid.grid_phases(counts)
        if counts:
            guess = grid.phase_interpolation(known, phases) @ steady
            steady, known = _polished(system, counts, guess, scale), counts
        jacobian = system.jacobian(steady, phases, scale)
        bundle = nearest_bundle(jacobian, counts, rates, hint, discrete=False) if dim > 1 else None
        if bundle is None:
            raise NoCurve("the nearest mode of the equations does not oscillate")
        exponent, plane = bundle
        swing = max(1.0, np.ptp(steady / scale, axis=0).max())
        tail = max(_tail(plane, counts), _tail(steady / scale, counts) / swing)
        if tail <= (SOUGHT_TAIL if len(rates) == 1 else ACCEPTED_TAIL):
            break
    if tail > ACCEPTED_TAIL:
        raise NoCurve("the steady state needs too many forcing harmonics")
    axes, others = _complete(plane, jacobian, exponent)
    return Frame(counts, steady, scale[:, None] * axes, exponent, others)
