"""From poles to the modes that start the search. A line is the poles of one mode."""

from dataclasses import dataclass, replace

import numpy as np

from foliations.modal.dmd.criterion import criterion_for
from foliations.modal.dmd.damped_sines import fitted, refined, synthesised
from foliations.modal.dmd.poles import Poles, is_oscillation
from foliations.model.joint.flow_kernels import CONSTANT
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, ScaledSignal
from foliations.solver.joint.evidence.priors import own_terms
from foliations.solver.joint.search.grouping import CANCELLING, groups, is_sweep
from foliations.solver.joint.search.products import Oscillation, sampled
from foliations.solver.joint.search.ridges.mode_start import FLOORS, with_linear_mode
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

_CAPTURED = 0.9  # of a line's energy: the joint fit converges from a pole that has as much
_STEPS, _MOST_AXES = 3, 4
_UNEXPLAINED = 0.1  # of a line's departure from a pole: what its misfit may amount to
_SHOWN = 200.0  # a sum of squares over the noise's level, below which no curve shows
_GRID = np.linspace(0, 1, 200) ** 3  # of a record's length; densest where decays change fastest


@dataclass(frozen=True)
class Line:
    """A damped sine, Re(shape starts[record] exp(exponent t)), whose largest amplitude is 1."""

    exponent: complex
    shape: Array  # (channel,), in the channels of its poles
    starts: Array  # (record,)
    energy: float
    level: float  # of the residual around it
    departure: float  # the energy of what that one pole misses
    poles: Indices
    is_swept: bool  # too far for one pole to be a start


def lines_of(poles: Poles) -> list[Line]:
    """The oscillations, loudest first."""
    grouped = groups(poles, criterion_for(poles.fit.residuals))
    found = list(in_parallel(lambda members: line_of(poles, members), grouped))
    exponents = np.array([line.exponent for line in found], complex)
    energies, departures = (
        np.array([getattr(x, name) for x in found]) for name in ("energy", "departure")
    )
    is_kept = is_oscillation(exponents, max(poles.lengths))
    # What lies in the skirts of a nonlinear mode waits until that has been fitted.
    widths = (np.abs(exponents.real) + 3 * np.abs(exponents.real[:, None])) ** 2
    skirts = (widths / (widths + (exponents.imag - exponents.imag[:, None]) ** 2 + 1e-300)) ** 2
    is_louder = energies[:, None] > energies
    is_kept &= energies > _UNEXPLAINED * (departures * is_kept) @ (skirts * is_louder)
    return sorted((found[index] for index in np.flatnonzero(is_kept)), key=lambda x: -x.energy)


def as_linear_structure(poles: Poles) -> list[Line]:
    """A line for each oscillating pole, if they look like the modes of a linear structure: they
    decay, leave only noise and do not cancel, and most, in number and in energy, are lines by
    themselves."""
    chosen = np.flatnonzero(is_oscillation(poles.exponents, max(poles.lengths)))
    if not (poles.is_clean[chosen].all() and (poles.exponents[chosen].real < 0).all()):
        return []
    if poles.energies[chosen].sum() > CANCELLING * poles.energy_of(chosen):
        return []
    lines = lines_of(poles)
    energies = np.array([line.energy for line in lines])
    is_pole = np.array([len(line.poles) == 1 for line in lines], bool)
    if not (2 * is_pole.sum() > len(lines) and 2 * energies @ is_pole > energies.sum()):
        return []
    return [line_of(poles, pole) for pole in chosen[:, None]]


def motion_of_poles(poles: Poles, chosen: Indices) -> list[Array]:
    """Their sum in each record (channel, sample)."""
    exponents, residues = poles.exponents[chosen], poles.fit.residues[chosen]
    return [synthesised(exponents, residues[:, r], n) for r, n in enumerate(poles.lengths)]


def line_of(poles: Poles, members: Indices) -> Line:
    """The one pole that fits the sum of these best."""
    fit, place = poles.fit, members[np.argmax(poles.energies[members])]
    is_swept = is_sweep(poles, members)
    if len(members) > 1:
        # The sum of a few poles spans few directions of the channels.
        residues = poles.fit.residues[members]
        parts = np.concatenate([residues.real, residues.imag]).reshape(-1, residues.shape[2])
        axes = np.linalg.svd(parts, full_matrices=False)[2][:_MOST_AXES]
        motion = [
            synthesised(poles.exponents[members], residues[:, record] @ axes.T, length)
            for record, length in enumerate(poles.lengths)
        ]
        fit, place = refined(motion, fitted(motion, poles.exponents[[place]]), _STEPS), 0
        fit = replace(fit, residues=fit.residues @ axes)
    exponent, roots = complex(fit.exponents[place]), np.sqrt(fit.alone[place])
    left, sizes, right = np.linalg.svd(fit.residues[place] * roots[:, None], full_matrices=False)
    reference = np.argmax(np.abs(right[0]))
    turn = np.exp(1j * np.angle(right[0, reference]))
    starts, shape = sizes[0] * left[:, 0] * turn / roots, right[0] / turn
    top = np.max(np.abs(starts) * np.exp(max(exponent.real, 0) * np.array(poles.lengths)))
    energy = poles.energy_of(members) if len(members) > 1 else float(sizes[0] ** 2)
    departure = max(energy - sizes[0] ** 2, 0.0)
    level = float(poles.levels[members].min(axis=0) @ np.abs(shape) ** 2)
    is_swept = is_swept or departure > (1 - _CAPTURED) * energy
    return Line(exponent, shape * top, starts / top, energy, level, departure, members, is_swept)


def beyond_trends(line: Line, lengths: list[int]) -> float:
    """The share of a line's energy that the records' slow trends could not stand in for."""
    if line.exponent.imag * min(lengths) > np.pi * TREND_TERMS:
        return 1.0
    left = total = 1e-300
    for start, length in zip(line.starts, lengths, strict=True):
        times = np.linspace(0, length, min(length, len(_GRID)))
        wave = (start * np.exp(line.exponent * times)).real
        trend = np.polynomial.Legendre.fit(times, wave, TREND_TERMS - 1)(times)
        left, total = (
            left + length * np.mean((wave - trend) ** 2),
            total + length * np.mean(wave**2),
        )
    return left / total


def as_oscillation(line: Line, poles: Poles) -> Oscillation:
    """The line's motion as the sum of its poles, which also follows a drift."""
    exponents = poles.exponents[line.poles]
    residues = poles.fit.residues[line.poles] @ line.shape.conj()

    def logarithm(record: int, times: Array) -> Array:
        return np.log(np.exp(np.outer(times, exponents)) @ residues[:, record] + 1e-150)

    grids = {record: length * _GRID for record, length in enumerate(poles.lengths)}
    own = sampled(grids, logarithm, line.exponent.imag, line.energy, line.shape)
    is_known = poles.is_clean[line.poles].all() and not line.is_swept
    return replace(own, departure=line.departure / line.energy) if is_known else own


def with_line(
    estimate: Estimate, signals: list[ScaledSignal], line: Line, roots: Array
) -> Estimate:
    """With one more mode, which is linear if the line is one pole. Its poles were found in
    the channels times `roots`."""
    terms = own_terms(estimate.modes, estimate.degree, 0)
    terms = [term for term in terms if term.kind == CONSTANT or len(line.poles) > 1]
    lowest = np.min(
        np.abs(line.starts) * np.exp(line.exponent.real * np.array([*map(len, signals)]))
    )
    floor = np.clip(max(lowest, np.sqrt(_SHOWN * line.level / line.energy)), *FLOORS)
    shape = line.shape / roots, int(np.argmax(np.abs(line.shape)))
    return with_linear_mode(estimate, signals, terms, line.exponent, shape, line.starts, (floor, 1))
