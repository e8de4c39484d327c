"""Backbones straight from a differential equation, and from its time-step map."""

from dataclasses import replace

import numpy as np

from foliations.analysis.backbones.backbone import Backbone, backbone_from_flow, backbone_from_polar
from foliations.analysis.equations.frame import Frame, NoCurve, System, mode_frame
from foliations.analysis.equations.vector_field import (
    count_substeps,
    flow_dynamics,
    runge_kutta,
    step_dynamics,
)
from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.analysis.manifolds.collocation.growth import (
    HARMONICS,
    LARGEST_GRID,
    MARGIN,
    RADII,
    Accuracy,
    decaying_rows,
    grow,
    sampling_radii,
    trusted_extent,
)
from foliations.analysis.manifolds.collocation.invariance import Disc, Dynamics, defects, flat_disc
from foliations.analysis.manifolds.polar import sample_form
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.systems.equations import Equations

ACCURACY = Accuracy(sought=1e-5, accepted=1e-3)
SAMPLED_RADII = 96
BREAKDOWN = "Newton's method breaks down"


def equation_backbones(
    equations: Equations,
    exponent: complex,
    channels: list[int],
    amplitude: float,
    parameter: float | None,
    notes: Notes,
) -> list[Backbone]:
    """The `ode` and `map` curves of the mode whose Floquet exponent (in 1/s) is nearest `exponent`.

    They reach `amplitude` in the states `channels`, about the fixed point, orbit or torus. A curve
    that ends early says why, in `stopped` and in a remark. One that cannot be had is left out,
    with a remark.
    """
    hint = complex(exponent.real, abs(exponent.imag))
    mode = f"the mode near {hint.imag / (2 * np.pi):.4g} Hz"
    system, curves = System(equations, parameter), []
    try:
        if not (np.isfinite(hint) and 0 < amplitude < np.inf):
            raise NoCurve("its exponent or its amplitude is not known")
        # A state that overflows fails a check on the residual.
        with np.errstate(all="ignore"):
            frame = mode_frame(system, hint, channels, amplitude)
            flow = flow_dynamics(system, frame)
            disc, extent = _flow_disc(flow, frame, channels, amplitude, equations.dt)
            curves.append(_flow_curve(disc, frame, channels, extent))
            curves.append(_map_curve(system, frame, flow, disc, channels, extent))
    except (NoCurve, np.linalg.LinAlgError) as error:
        missing = "map backbone" if curves else "backbone"
        reason = error if isinstance(error, NoCurve) else "the linearised equations are singular"
        notes.remark(f"The equations give no {missing} for {mode}: {reason}.")

    # Every curve has an end, which is of no concern past the amplitude asked for.
    curves = [
        replace(curve, stopped=None) if curve.amplitude[-1] >= amplitude else curve
        for curve in curves
    ]
    for curve in curves:
        if curve.stopped:
            notes.remark(
                f"The {curve.source} backbone of {mode} stops at amplitude "
                f"{curve.amplitude[-1]:.3g}, where {curve.stopped}."
            )
    return curves


def _observe(frame: Frame, counts: tuple[int, ...], channels: list[int], surface: Array) -> Array:
    """Map W (radius, point, angle, dim) to the channels' departure from the steady state."""
    return surface @ frame.at(grid.grid_phases(counts))[1][:, channels].mT


def _flow_disc(
    flow: Dynamics, frame: Frame, channels: list[int], amplitude: float, dt: float
) -> tuple[Disc, float]:
    """The flow's manifold, as far towards `amplitude` as it can be had, and its trusted share."""
    # The map's last row lies half a step inside the rim.
    margin = np.exp(min(abs(frame.exponent.real) * dt, 1.0))

    def reach(disc: Disc, at: float = 1.0) -> float:
        rim = _observe(frame, disc.counts, channels, disc.surface(np.array([at]))) / amplitude
        return float(np.sqrt(2 * (rim**2).sum(axis=-1).mean()) / margin)

    guess = flat_disc(flow, 1.0, (HARMONICS[0], RADII[0], *frame.counts))
    if guess.shape.size > LARGEST_GRID:
        raise NoCurve("the manifold has too many unknowns")
    if reach(guess) < 1e-6:
        raise NoCurve("it does not move the chosen channels")
    grown = grow(flow, replace(guess, rim=MARGIN / reach(guess)), reach, ACCURACY)
    if grown is None:
        raise NoCurve(f"{BREAKDOWN} at every amplitude tried")
    return grown


def _flow_curve(disc: Disc, frame: Frame, channels: list[int], extent: float) -> Backbone:
    fractions = sampling_radii(SAMPLED_RADII)
    at, stopped = extent * fractions, BREAKDOWN
    rows = decaying_rows(disc.exponent_at(at))
    if rows < len(at):
        at, stopped = fractions * at[max(rows - 1, 1)], "the motion no longer decays"
    observed = _observe(frame, disc.counts, channels, disc.surface(at))
    return backbone_from_flow(disc.rim * at, disc.exponent_at(at), observed, stopped)


def _map_curve(
    system: System,
    frame: Frame,
    flow: Dynamics,
    disc: Disc,
    channels: list[int],
    extent: float,
) -> Backbone:
    """Solve the map's own invariance equation, starting from the manifold of the flow."""
    dt = system.equations.dt
    # The flow has shown what this grid can resolve; the map would only repeat its refinements.
    sought = np.clip(10 * defects(flow, disc).max(), ACCURACY.sought, ACCURACY.accepted)
    tolerance = 0.1 * sought * flow.decay_scale * dt
    substeps = count_substeps(system, frame, disc.counts, disc.surface(np.ones(1))[0], tolerance)
    dynamics = step_dynamics(system, frame, substeps)

    nodes = grid.radial_nodes(len(disc.drift))
    stepped = runge_kutta(
        lambda _, moved: disc.exponent_at(nodes * np.exp(moved.real)), 0j * nodes, dt, substeps
    )
    guess = replace(disc, exponent=dynamics.exponent, drift=stepped - dynamics.exponent)
    accuracy = replace(ACCURACY, sought=float(sought))

    def trust(found: Disc) -> float:
        # The flow's second opinion covers the map only if the guess needed no correction.
        return extent if found is guess else trusted_extent(dynamics, found, accuracy)

    wanted = extent * disc.rim
    grown = grow(dynamics, guess, lambda found, at: at * found.rim / wanted, accuracy, trust)
    if grown is None:
        raise NoCurve(f"{BREAKDOWN} at every amplitude tried")
    solved, extent = grown[0], min(grown[1], wanted / grown[0].rim)
    form = sample_form(solved, SAMPLED_RADII, BREAKDOWN, extent)
    observed = _observe(frame, solved.counts, channels, form.surface)
    return backbone_from_polar(form, observed, dt, "map")
