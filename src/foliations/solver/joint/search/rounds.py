"""The search for modes: propose the residual's peaks, fit everything, and keep what holds up."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow, Trajectory
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Noise, Run, Signal
from foliations.solver.joint.evidence.mixed_radii import try_mixed_radii
from foliations.solver.joint.evidence.residual_level import (
    inflation,
    motion_of,
    slow_misfit,
    spectra_of,
)
from foliations.solver.joint.evidence.review import review, was_productive
from foliations.solver.joint.evidence.tones import MOST_PARENTS
from foliations.solver.joint.search.mode_start import with_mode
from foliations.solver.joint.search.peaks import CLEAR, Peak, find_peaks
from foliations.solver.joint.search.phase_lock import (
    Oscillation,
    instants,
    product_followed,
    ridge_instants,
)
from foliations.solver.joint.search.resonance import Relation, relations, with_resonance
from foliations.solver.joint.search.spurious import significance, without_misfit
from foliations.solver.joint.search.tracing import Tracing, trace
from foliations.support.arrays import Array

MOST_MODES = 32
_ROUNDS, _OPEN_ROUNDS, _STEPS = 7, 2, 6
_WORTH_A_STEP, _WORTH_A_REVIEW = 0.97, 0.95  # shares of the objective that the last one left
_ON_TRIAL = 0.3  # of the significance that a mode needs in the end
_SPAN = 1e-3  # of the strongest peak's energy; weaker ones wait until its harmonics are modelled
_FEW_CYCLES = 16  # under a taper: too few for a peak to have surroundings
_CROWD = 4  # modes
_RESONANCES = 2  # that are tried, and that are kept
_MISFIT = 0.005  # of a mode's motion, from which an exchange would matter
_LOST = 0.08  # likewise, from which the fit may have slipped a cycle
_MOST_FAINT = 8  # peaks that are followed in one round
_DISTINCT = 3.0  # times the next peak
_CLEAN = 1e-3  # noise over peak, below which channels are at first weighted by their size


@dataclass(frozen=True)
class Rejected:
    """An oscillation that was tried and is no mode."""

    oscillation: Oscillation
    follows: tuple[tuple[int, float], ...]  # orders and frequencies; empty if it is insignificant


def first_estimate(signals: list[Signal], noise_floor: Array, degree: int) -> Estimate:
    """No modes: each record's mean."""
    records, channels = len(signals), len(noise_floor)
    means = np.array([signal.values.mean(axis=1) for signal in signals])
    roots = tuple(np.array([[0.0], [1.0]]) for _ in signals)
    none, trends = np.zeros((records, 0)), np.zeros((records, channels, TREND_TERMS))
    trends[:, :, 0] = means - means.mean(axis=0)
    return Estimate(
        flow=Flow.empty(),
        decoder=Decoder.constant(means.mean(axis=0)),
        initial=none,
        shifts=none,
        trends=trends,
        variances=none[0],
        determined=none[0],
        shift_variances=none[0],
        trend_variances=np.full((channels, 2), _CLEAN),
        trend_degrees=np.full(records, TREND_TERMS - 1),
        noise=Noise(np.maximum(noise_floor, _CLEAN) ** -2.0, roots, none[0]),
        degree=degree,
    )


class Search:
    """After `run`, `solver` holds the modes, or is None if there are none."""

    def __init__(self, signals: list[Signal], start: Estimate) -> None:
        self.signals, self._start = signals, start
        self.solver: JointSolver | None = None
        self.rejected: list[Rejected] = []
        self.is_settled = True  # whether the last review changed little
        self._tried: list[Peak] = []  # and found to be no mode
        self._on_trial: list[Peak] = []  # from which the solver's modes came
        self.misfit = np.zeros(0)  # the share of each of the solver's modes that it misses

    def run(self, on_round: Callable[[int], None] = lambda modes: None) -> None:
        """Find the modes, and then any resonance between them."""
        self._rounds(on_round)
        if self.solver is not None and try_mixed_radii(self.solver):
            self._rounds(on_round, is_settled=False)
        for _ in range(_RESONANCES):
            if (better := self._resonant()) is None:
                break
            self.solver, self._tried = better, []
            self._drop_failures(_ON_TRIAL)
            self._rounds(on_round, is_settled=False)

    def _resonant(self) -> JointSolver | None:
        """A better fit of poorly fitted modes, with an internal resonance or from a fresh start."""
        if (solver := self.solver) is None:
            return None
        modes = _oscillations(solver.estimate, solver.runs)
        doubtful = [own for mode, own in modes.items() if self.misfit[mode] > _MISFIT]
        # A mode that another one drives may have been taken for its harmonic, or for misfit.
        driven = [each.oscillation for each in self.rejected]
        driven = [own for own in driven if all(own.is_apart_from(o) for o in modes.values())]
        suspects = [
            relation
            for relation in relations([*modes.values(), *driven])
            if any(member is own for member in relation.members for own in doubtful)
        ]
        suspects = suspects[:_RESONANCES]
        loudest = max(own.energy for own in modes.values())
        loud = [mode for mode, own in modes.items() if own.energy > loudest / CLEAR**2]
        if len(loud) <= MOST_PARENTS and _is_lost(solver, self.misfit[loud].max()):
            suspects.append(Relation(tuple(modes[mode] for mode in loud), ()))
        trials = (with_resonance(solver, modes, each) for each in suspects)
        return next(filter(None, trials), None)

    def _rounds(self, on_round: Callable[[int], None], is_settled: bool = True) -> None:
        """Go on until the residual has no further peak, and a review changes little."""
        self.is_settled = is_settled
        for round_ in range(_ROUNDS):
            estimate, runs = self._present()
            on_round(estimate.modes)
            tried = len(self._tried)
            proposed = self._propose(estimate, runs, round_ >= _OPEN_ROUNDS)
            if proposed.modes > estimate.modes:
                self.solver = JointSolver(self.signals, proposed)
                self.solver.settle(_WORTH_A_STEP, _STEPS)
                # Until their first review the new modes lack harmonics and couplings.
                self._drop_failures(_ON_TRIAL)
            if self.solver is None:
                if len(self._tried) == tried and proposed.modes == 0:
                    return
                continue
            # Several modes have products near any frequency, and as tones those would absorb a mode
            # that its neighbours have hidden so far. So the search looks once more.
            if estimate.modes == 0 and self.solver.estimate.modes >= _CROWD:
                self.is_settled = False
                continue
            if self.is_settled and self.solver.estimate.modes <= estimate.modes:
                break
            before, modes = review(self.solver), self.solver.estimate.modes
            self.solver.settle(_WORTH_A_STEP, _STEPS)
            self.is_settled = not was_productive(self.solver, before, _WORTH_A_REVIEW)
            self._drop_failures(1.0 if self.is_settled else _ON_TRIAL)
            self.is_settled &= self.solver is not None and self.solver.estimate.modes == modes
        else:
            self._drop_failures(1.0)

    def _present(self) -> tuple[Estimate, list[Run]]:
        if self.solver is not None:
            return self.solver.estimate, self.solver.runs
        estimate, runs, none = self._start, [], np.zeros((2, 0))
        levels = estimate.decoder.coefficients[0].real + estimate.trends[:, :, 0]
        for record, signal in enumerate(self.signals):
            path = Trajectory(np.array([0.0, len(signal)]), none, none)
            roots = estimate.noise.roots_of(record, signal)
            runs.append(Run(path, signal.values - levels[record, :, None], roots, none, none, 0.0))
        return estimate, runs

    def _propose(self, estimate: Estimate, runs: list[Run], is_late: bool) -> Estimate:
        """With the strongest untried peaks as further modes. A real structure has no end of faint
        ones, so late in the search only those count that the earlier rounds would have hidden."""
        # The weights would hide what a mode that is still missing leaves at the start.
        runs = [replace(run, roots=np.sign(run.roots)) for run in runs]
        spectra = spectra_of(runs)
        peaks = find_peaks(spectra, estimate.noise.precision)
        peaks = [peak for peak in peaks if not any(map(peak.is_like, self._tried))]
        modes, paths = _oscillations(estimate, runs), [run.path for run in runs]
        if modes:
            peaks = without_misfit(peaks, estimate, runs)
        # A loud mode may sweep too far to stand out, and any may be too short-lived.
        loudest = max((own.energy for own in modes.values()), default=0.0)
        excused = [p for p in peaks if p.cycles < _FEW_CYCLES or p.energy > _SPAN * loudest]
        excused = [p for p in excused if p.contrast > 1]
        excused = [p for p in excused if p.contrast > _DISTINCT or p.energy > loudest / CLEAR][:1]
        peaks = [peak for peak in peaks if peak.is_prominent or peak in excused]
        least = _SPAN ** (1 + bool(modes)) * max(
            (peak.energy for peak in peaks if peak.is_prominent), default=0
        )
        peaks = [p for p in peaks if p.energy > _SPAN * loudest or p.contrast > 2 * _DISTINCT]
        if is_late and estimate.modes > MOST_PARENTS:
            least = max(least, 10 * _SPAN * loudest)
        bands: list[tuple[float, float]] = []
        for peak in peaks:
            reach = min(peak.width, peak.gap / 2)
            if peak.energy < least or estimate.modes == MOST_MODES:
                break
            if peak.energy < _SPAN * loudest and len(bands) >= _MOST_FAINT:
                break
            if any(low - reach < peak.frequency < high + reach for low, high in bands):
                continue
            tracings = trace(
                peak, runs, estimate.noise.precision, spectra.dominance(peak.frequency)
            )
            candidate = tracings[0]
            bands += [each.band for each in tracings if each is candidate or each.is_smooth]
            self._tried.append(peak)
            own = _along_ridges(candidate, estimate.noise.precision)
            if candidate.ridges and any(self._follows(own, paths, modes, h) for h in (True, False)):
                continue
            energies = {mode: other.energy for mode, other in modes.items()}
            if extended := with_mode(estimate, self.signals, tracings, energies):
                modes[estimate.modes], estimate = own, extended
                paths = estimate.paths(self.signals)
                # Whatever this mode leaves at its place is a new peak, such as a close neighbour's.
                self._on_trial.append(self._tried.pop())
        return estimate

    def _drop_failures(self, needed: float) -> None:
        """Drop what follows other modes, or has less than the needed significance."""
        if (solver := self.solver) is None:
            return
        estimate, runs, paths = solver.estimate, solver.runs, [run.path for run in solver.runs]
        modes = _oscillations(estimate, runs)
        for harmonics in True, False:
            for mode in sorted(modes, key=lambda mode: modes[mode].energy):
                others = {other: own for other, own in modes.items() if other != mode}
                if self._follows(modes[mode], paths, others, harmonics):
                    self._give_up(modes.pop(mode))
        noise = replace(estimate.noise, inflation=inflation(estimate, self.signals, runs))
        judged, spectra = replace(estimate, noise=noise), spectra_of(runs)
        misfit = slow_misfit(judged, runs, spectra)
        scores = significance(judged, runs, spectra, misfit, needed < 1)
        # Oscillations that shared one mode get their verdict once they have been refitted.
        if len(modes) == estimate.modes:
            for mode in np.flatnonzero(scores < needed).tolist():
                self._reject(modes[mode], ())
                self._give_up(modes.pop(mode))
        self.misfit = misfit[sorted(modes)]
        if not modes:
            self.solver = None
        elif len(modes) < estimate.modes:
            solver.restart(estimate.of_modes(sorted(modes)))
            solver.settle(_WORTH_A_STEP, _STEPS)

    def _follows(
        self,
        own: Oscillation,
        paths: list[Trajectory],
        modes: dict[int, Oscillation],
        harmonics: bool,
    ) -> bool:
        orders = product_followed(own, paths, modes, harmonics) if modes else None
        if orders is not None:
            parents = np.flatnonzero(orders).tolist()
            self._reject(own, tuple((int(orders[p]), modes[p].frequency) for p in parents))
        return orders is not None

    def _give_up(self, own: Oscillation) -> None:
        """Never try again the peaks that lie where a failed mode did."""
        self._tried += [
            p for p in self._on_trial if abs(p.frequency - abs(own.frequency)) < p.width
        ]

    def _reject(self, own: Oscillation, follows: tuple[tuple[int, float], ...]) -> None:
        self.rejected.append(Rejected(own, follows))


def _is_lost(solver: JointSolver, misfit: float) -> bool:
    """Whether the fit may have slipped a cycle. The weights make light of a loud start that is
    missed altogether, so that is judged without them."""
    variances = [
        np.array([run.residual, signal.values])[:, :, : len(signal) // 8].var(axis=2)
        for run, signal in zip(solver.runs, solver.signals, strict=True)
    ]
    left, whole = np.sum(variances, axis=0) @ solver.estimate.noise.precision
    return misfit > _LOST or (misfit > _LOST / 4 and left > _LOST**2 * whole)


def _oscillations(estimate: Estimate, runs: list[Run]) -> dict[int, Oscillation]:
    if not estimate.modes:
        return {}
    motion, paths = motion_of(np.eye(estimate.modes, dtype=int), runs), [run.path for run in runs]
    shapes = estimate.decoder.shapes * np.sqrt(estimate.noise.precision)
    energies = motion.energy * np.sum(np.abs(shapes) ** 2, axis=1) / len(runs)
    return {
        mode: Oscillation(*instants(paths, mode), float(motion.frequency[mode]), energy, shape)
        for mode, (energy, shape) in enumerate(zip(energies, shapes, strict=True))
    }


def _along_ridges(candidate: Tracing, precision: Array) -> Oscillation:
    records, times, phases, weights = ridge_instants(candidate.ridges)
    peak, shape = candidate.peak, candidate.shape * np.sqrt(precision)
    return Oscillation(records, times, phases, weights, peak.frequency, peak.energy, shape)
