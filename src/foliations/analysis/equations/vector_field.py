"""A system's vector field, and its time-step map, in the coordinates of one mode."""

from collections.abc import Callable
from functools import cache

import numpy as np

from foliations.analysis.equations.frame import Frame, NoCurve, System
from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.analysis.manifolds.collocation.invariance import Dynamics, Field, Tangent
from foliations.support.arrays import Array

STAGES = 12
MOST_SUBSTEPS = 64
LOOP_COST = 50.0  # of a function that takes one state at a time, against a vectorised one


def runge_kutta(
    slope: Callable[[float, Array], Array], start: Array, duration: float, substeps: int
) -> Array:
    """Dormand and Prince's eighth-order method, in equal steps so that the result is smooth."""
    from scipy.integrate import DOP853

    state, step = start, duration / substeps
    slopes = np.empty((STAGES, *start.shape), dtype=start.dtype)
    for substep in range(substeps):
        for stage in range(STAGES):
            trial = state + np.tensordot(step * DOP853.A[stage, :stage], slopes[:stage], axes=1)
            slopes[stage] = slope(step * (substep + DOP853.C[stage]), trial)
        state = state + np.tensordot(step * DOP853.B, slopes, axes=1)
    return state


def _stepped(system: System, states: Array, phases: Array, substeps: int) -> Array:
    def slope(time: float, trial: Array) -> Array:
        return system.velocity(trial, phases + time * system.rates[:, None])

    return runge_kutta(slope, states, system.equations.dt, substeps)


def _to_states(steady: Array, axes: Array, coordinates: Array) -> Array:
    """Map (point, sample, dim) to (state, point, sample)."""
    return np.ascontiguousarray((steady[:, :, None] + axes @ coordinates.mT).transpose(1, 0, 2))


def _by_differences(function: Callable[[Array], Array], offset: float) -> Field:
    """Add a directional derivative to a function of coordinates that lie `offset` from zero."""

    def field(coordinates: Array) -> tuple[Array, Tangent]:
        value = function(coordinates)
        size = np.abs(coordinates).max()
        # This balances curvature against rounding.
        reach = np.sqrt(np.finfo(float).eps * size * (size + offset))

        def tangent(change: Array) -> Array:
            step = reach / (np.abs(change).max() or 1.0)
            return (function(coordinates + step * change) - value) / step

        return value, tangent

    return field


def _phases(counts: tuple[int, ...], between: bool) -> Array:
    return grid.grid_phases(counts) + between * grid.half_cell(counts)[:, None]


def _offset(frame: Frame) -> float:
    return float(np.abs(np.linalg.solve(frame.axes, frame.steady[:, :, None])).max())


def _cost(system: System) -> float:
    return 1.0 if system.equations.vectorised else LOOP_COST


def flow_dynamics(system: System, frame: Frame) -> Dynamics:
    """The differential equation."""

    @cache
    def field(counts: tuple[int, ...], between: bool) -> Field:
        phases = _phases(counts, between)
        steady, axes = frame.at(phases)
        inverse = np.linalg.inv(axes)
        turning = inverse @ frame.turning(phases, system.rates)
        at_rest = system.velocity(steady.T[:, :, None], phases)

        def velocity(coordinates: Array) -> Array:
            relative = system.velocity(_to_states(steady, axes, coordinates), phases) - at_rest
            return relative.transpose(1, 2, 0) @ inverse.mT - coordinates @ turning.mT

        return _by_differences(velocity, _offset(frame))

    advance = tuple(system.rates)
    return Dynamics(False, frame.exponent, frame.others, advance, field, False, _cost(system))


def step_dynamics(system: System, frame: Frame, substeps: int) -> Dynamics:
    """The map that advances the equation by one sampling step."""
    dt = system.equations.dt

    @cache
    def field(counts: tuple[int, ...], between: bool) -> Field:
        phases = _phases(counts, between)
        steady, axes = frame.at(phases)
        inverse = np.linalg.inv(frame.at(phases + dt * system.rates[:, None])[1])
        at_rest = _stepped(system, steady.T[:, :, None], phases, substeps)

        def image(coordinates: Array) -> Array:
            states = _stepped(system, _to_states(steady, axes, coordinates), phases, substeps)
            return (states - at_rest).transpose(1, 2, 0) @ inverse.mT

        return _by_differences(image, _offset(frame))

    # Transforms take most of an evaluation of the flow, and the stages do not repeat them.
    cost = _cost(system) * STAGES * substeps / 4
    advance = tuple(dt * system.rates)
    return Dynamics(True, dt * frame.exponent, dt * frame.others, advance, field, False, cost)


def count_substeps(
    system: System, frame: Frame, counts: tuple[int, ...], ring: Array, tolerance: float
) -> int:
    """The fewest substeps that move `ring (point, angle, dim)` to a relative `tolerance`."""
    phases = grid.grid_phases(counts)
    steady, axes = frame.at(phases)
    states, inverse = _to_states(steady, axes, ring), np.linalg.inv(axes)
    allowed = tolerance * np.abs(ring).max() + 100 * np.finfo(float).eps * _offset(frame)
    # The ring is slow, so it would not reveal steps that are unstable for the fastest mode.
    fastest = np.abs(np.linalg.eigvals(frame.others)).max(initial=0)
    substeps = max(1, int(np.ceil(fastest * system.equations.dt / 3)))
    while substeps <= MOST_SUBSTEPS:
        coarse, fine = (_stepped(system, states, phases, n) for n in (substeps, 2 * substeps))
        if np.abs(inverse @ (coarse - fine).transpose(1, 0, 2)).max() <= allowed:
            return substeps
        substeps *= 2
    raise NoCurve("the equations are too stiff or rough to step accurately")
