"""The criterion, applied to modes that have been fitted: mode or nothing, mode or tone, and linear
or curved."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace

import numpy as np

from foliations.modal.dmd.criterion import criterion_for
from foliations.modal.dmd.spectra import Spectra
from foliations.model.joint.flow import Trajectory
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate
from foliations.solver.joint.evidence.residual_level import BY_CHANCE, inflation, spectra_of
from foliations.solver.joint.evidence.tones import MOST_PARENTS
from foliations.solver.joint.search.allowance import (
    MISFIT_FACTOR,
    OF_CURVES,
    OF_TONES,
    allowance_of,
    departure_from_pole,
)
from foliations.solver.joint.search.grouping import is_mostly_linear
from foliations.solver.joint.search.products import (
    LOUD,
    Oscillation,
    Refusal,
    as_product,
    clutter,
    oscillations,
)
from foliations.solver.joint.search.worth import Worth, with_curves, without_curves
from foliations.support.arrays import Array

# The terms from which a curve is picked: those of a whole fit of a few modes, or else of one mode.
_CURVE_CHOICES, _OWN_CHOICES = 100, 6
_OF_TAKEN_OVER = 4 * OF_CURVES  # as a cluster is allowed for four terms of drift
_LATE = 3.0
_SAME_LINE = 6.0  # decay rates between two exponents, within which their resonances overlap


def level_near(
    own: Oscillation, level: float, spectra: Spectra, precision: Array, clutter: float
) -> float:
    """The residual's level against which a faint mode is tested.

    It is `level`, or that of the highest peak left near the mode if this is higher. For a mode
    with less energy than `clutter`, the part above the noise counts `MISFIT_FACTOR` times.
    """
    weights = precision * np.abs(own.shape / np.linalg.norm(own.shape)) ** 2
    motion = own.frequency, 0.5 / own.decay
    level = max(level, spectra.highest(*motion, weights))
    misfit = level - BY_CHANCE * weights @ spectra.level(*motion)
    return max(level, MISFIT_FACTOR * misfit) if own.energy < clutter else level


def without_products(solver: JointSolver) -> tuple[Estimate, list[Refusal]]:
    """The estimate without the modes that are tones or transients of others, and those modes."""
    estimate, runs, refusals = solver.estimate, solver.runs, []
    criterion = criterion_for([run.residual for run in runs])
    modes, paths, failed = oscillations(estimate, runs), [run.path for run in runs], list[int]()
    misfits = inflation(estimate, solver.signals, runs)
    levels = misfits.clip(max=estimate.noise.floor)
    allowance = allowance_of(estimate, runs, estimate.noise.precision)
    whole = sum(
        estimate.noise.precision
        @ (signal.values - signal.values.mean(1)[:, None]) ** 2
        @ run.roots**2
        for signal, run in zip(solver.signals, runs, strict=True)
    )
    for mode in sorted(modes, key=lambda mode: modes[mode].energy):
        others = {other: own for other, own in modes.items() if other not in (mode, *failed)}
        missed = criterion.values * misfits[mode] / modes[mode].energy
        own = replace(modes[mode], departure=departure_from_pole(paths, mode) + missed)
        refusal = as_product(own, levels[mode], paths, others, criterion)
        # Modes that cancel each other may be louder than the records, but their misfit is not.
        allowed = min(allowance.near(own.exponent, mode), OF_TONES**2 * whole) / criterion.values
        if allowed and not (refusal or criterion.is_mode(own.energy, allowed)):
            refusal = Refusal(own, levels[mode])
        if not refusal and _is_a_mean(estimate, modes, paths, mode):
            refusal = Refusal(own, levels[mode], ((0, 0.0),))
        if refusal:
            refusals.append(refusal)
            failed.append(mode)
    return _without(estimate, modes, failed), refusals


def _is_a_mean(
    estimate: Estimate, modes: dict[int, Oscillation], paths: list[Trajectory], mode: int
) -> bool:
    """Whether a slow mode is really a shift of the mean, which another mode gives by an uneven
    force or as it grows. It then makes few cycles, and changes no faster than that amplitude."""
    own, uneven = modes[mode], np.flatnonzero(estimate.decoder.is_uneven.any(axis=1)).tolist()
    decay = max((modes[other].decay for other in uneven if other != mode), default=0.0)
    starts = np.array([path.rates[0, ::2] for path in paths])
    growth = np.delete(starts, mode, axis=1).max(initial=0.0)
    # A shift that goes with growth comes late, so its `decay` understates how brief it is.
    pace = max(min(decay, own.decay), min(growth, _LATE * own.decay))
    return abs(own.frequency) < _SAME_LINE * pace


def _curved(estimate: Estimate) -> list[int]:
    return np.flatnonzero(estimate.flow.is_curved).tolist()


def _host(modes: dict[int, Oscillation], mode: int, among: Iterable[int]) -> int | None:
    """A louder mode `among` these that has a similar shape and whose resonance overlaps this
    one's."""
    own = modes[mode]
    for other in among:
        gap = abs(own.exponent.imag - modes[other].exponent.imag)
        is_like = modes[other].energy > own.energy and own.likeness(modes[other]) > 1 / 2
        if is_like and gap < 2 * (own.decay + modes[other].decay):
            return other
    return None


def _without(estimate: Estimate, modes: dict[int, Oscillation], failed: list[int]) -> Estimate:
    """The estimate without the failed modes. Each one's initial state is added to its host's,
    because the two may have been cancelling each other."""
    if not failed:
        return estimate
    starts = np.exp(estimate.initial[:, ::2] + 1j * estimate.initial[:, 1::2])
    initial = estimate.initial.copy()
    for mode in failed:
        if (host := _host(modes, mode, _curved(estimate))) is not None:
            shape = modes[host].shape
            starts[:, host] += (
                starts[:, mode] * np.vdot(shape, modes[mode].shape) / np.vdot(shape, shape)
            )
            initial[:, 2 * host : 2 * host + 2] = np.log(starts[:, [host]] + 1e-12).view(float)
    return replace(estimate, initial=initial).of_modes([m for m in modes if m not in failed])


class Judgement:
    """Tests the modes of a solver's estimate. A method that changes nothing returns that same
    estimate."""

    def __init__(self, solver: JointSolver) -> None:
        self._estimate, self._signals, self._runs = solver.estimate, solver.signals, solver.runs
        self._criterion = criterion_for([run.residual for run in solver.runs])
        self._levels = inflation(solver.estimate, solver.signals, solver.runs)
        self._worth = Worth(solver.estimate, solver.signals, solver.runs)

    def revised(self, is_ripe: bool) -> tuple[Estimate, list[Refusal]]:
        """Remove the modes that fail the criterion, and give curves to the linear ones that need
        them. Returns the new estimate, and the removed modes.

        Until the fit `is_ripe`, the residual beside a mode may be a neighbour that is yet to be
        added, so it does not count against the mode.
        """
        estimate, runs, criterion = self._estimate, self._runs, self._criterion
        precision, spectra = estimate.noise.precision, spectra_of(runs)
        modes, allowance = oscillations(estimate, runs), allowance_of(estimate, runs, precision)
        faint = clutter(modes, [run.path for run in runs])
        loudest, failed = max(own.energy for own in modes.values()), list[int]()
        for mode, own in sorted(modes.items(), key=lambda item: item[1].energy):
            gain, level = min(self._worth.of_mode(mode), own.energy), self._levels[mode]
            is_loud = own.energy > LOUD * loudest
            if is_loud and not is_ripe and gain > own.energy / 2:
                continue
            if is_ripe and not is_loud:
                level = level_near(own, level, spectra, precision, faint)
            allowed, host = (
                allowance.near(own.exponent, mode),
                _host(modes, mode, _curved(estimate)),
            )
            # Curves that would take over nearly all of it may miss a share of that.
            level += (allowed + _OF_TAKEN_OVER * own.energy * (host is not None)) / criterion.values
            # Two modes for one line each make the other look needless, so only the fainter goes.
            gaps = [abs(own.exponent - modes[other].exponent) for other in failed]
            has_twin = gain < own.energy / 2 and min(gaps, default=np.inf) < _SAME_LINE * own.decay
            if not (criterion.is_mode(gain, level) or has_twin):
                failed.append(mode)
        kept = [mode for mode in modes if mode not in failed]
        # In a nonlinear structure, a mode must show that its curves cannot do its neighbour's work.
        is_curved, energies = estimate.flow.is_curved, np.array([m.energy for m in modes.values()])
        is_nonlinear = is_curved.any() and not is_mostly_linear(energies, is_curved)
        hosts = {_host(modes, mode, kept) for mode in kept} if is_nonlinear else ()
        linear = [mode for mode in kept if not is_curved[mode]]
        if bent := [mode for mode in linear if mode in hosts or self._has_curves(mode)]:
            estimate = with_curves(estimate, runs, bent)
        refusals = [
            Refusal(modes[mode], min(self._levels[mode], estimate.noise.floor)) for mode in failed
        ]
        return _without(estimate, modes, failed), refusals

    def straightened(self) -> Estimate:
        """The estimate in which every mode whose curves fail the criterion is linear."""
        linear = [mode for mode in _curved(self._estimate) if not self._has_curves(mode)]
        if linear:
            with suppress(FloatingPointError):
                return without_curves(self._estimate, self._signals, linear)
        return self._estimate

    def _has_curves(self, mode: int) -> bool:
        support = self._criterion.support(self._worth.of_curves(mode), self._levels[mode])
        # Where a few modes are nearly all curved, a curve in the next is no lucky find.
        others = np.delete(self._estimate.flow.is_curved, mode)
        is_expected = len(others) < MOST_PARENTS and 2 * others.sum() > len(others)
        choices = _OWN_CHOICES if is_expected else _CURVE_CHOICES
        return bool(support > self._criterion.price(unknowns=1, choices=choices))
