"""What the residual holds: poles where they serve, and ridges for what sweeps too far."""

from dataclasses import dataclass, field, replace
from typing import TypeAlias

import numpy as np

from foliations.modal.dmd.criterion import criterion_for
from foliations.modal.dmd.poles import CLEANEST, OVERLAPPING, SPAN, Poles, poles_of_residual
from foliations.modal.dmd.spectra import MATCHED_DECAY
from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.residual_level import spectra_of
from foliations.solver.joint.evidence.review import MOST_SOURCES
from foliations.solver.joint.search.allowance import (
    MISFIT_FACTOR,
    OF_CURVES,
    OF_TONES,
    allowance_of,
)
from foliations.solver.joint.search.lines import (
    Line,
    as_oscillation,
    beyond_trends,
    lines_of,
    motion_of_poles,
    with_line,
)
from foliations.solver.joint.search.products import (
    Oscillation,
    Refusal,
    as_product,
    clutter,
    oscillations,
    sampled,
)
from foliations.solver.joint.search.ridges.mode_start import restarted, with_mode
from foliations.solver.joint.search.ridges.peaks import Peak, find_peaks
from foliations.solver.joint.search.ridges.tracing import Tracing, trace
from foliations.solver.joint.signals import Signals
from foliations.support.arrays import Array

Span: TypeAlias = tuple[float, float, float]  # a lowest and a highest frequency, and an energy

MOST_MODES = 128
_MANY_CURVED, _MOST_AMONG_CURVED = 8, 32  # that one look adds, the clearest first
_LOW_HARMONICS = 5  # the bands of higher ones cover much of the spectrum, modes and all
_AROUND = 8.0  # half-bandwidths
_MOST_RIDGES = 8  # that are followed in vain in one round


@dataclass
class Tried:
    """What the search has been through, so that it does not go in circles."""

    peaks: list[Peak] = field(default_factory=list)
    refusals: list[Refusal] = field(default_factory=list)  # of modes that it had fitted


class Proposal:
    """One look at a fit's residual. `estimate` then has the further modes."""

    def __init__(
        self, signals: Signals, estimate: Estimate, runs: list[Run], tried: Tried, is_ripe: bool
    ) -> None:
        """Until the fit `is_ripe`, faint lines wait for the tones that may explain them."""
        self._signals, self._tried, self.estimate = signals, tried, estimate
        self.refusals: list[Refusal] = []
        # The weights would hide what a mode that is still missing leaves at the start.
        self._runs = runs = [replace(run, roots=np.sign(run.roots)) for run in runs]
        self._roots = roots = np.sqrt(estimate.noise.precision)
        self._criterion = criterion_for([run.residual for run in runs])
        self._allowance = allowance_of(estimate, runs, roots**2, OF_TONES)
        self._modes, self._paths = oscillations(estimate, runs), [run.path for run in runs]
        self._clutter = clutter(self._modes, self._paths)
        curved = [own.energy for m, own in self._modes.items() if estimate.flow.is_curved[m]]
        poles, self._least = signals.poles, 0.0 if is_ripe else SPAN * max(curved, default=0.0)
        if estimate.modes:
            residuals = [run.residual * run.roots * roots[:, None] for run in runs]
            poles = poles_of_residual(residuals, (CLEANEST * roots.max()) ** 2, self._least)
        lines = lines_of(poles)
        self._least = max(self._least, SPAN * max((line.departure for line in lines), default=0))
        lines = [line for line in lines if line.energy >= self._least]
        admitted = [line for line in lines if self._is_mode(line, poles)]
        # A real part has no end of faint modes, and beside many curved ones each is dear.
        room = _MOST_AMONG_CURVED if len(curved) > _MANY_CURVED else MOST_MODES
        self._room = min(estimate.modes + room, MOST_MODES)
        admitted.sort(key=lambda line: -line.energy / self._among_clutter(line, poles))
        self._bands: list[Span] = []  # of the ridges that have been followed
        self._started: list[tuple[int, list[Tracing], float]] = []  # as `restarted` takes them
        self._held: list[Span] = []  # of those that became modes
        self._sweeps: list[Span] = []  # the same without the blur of the spectrogram's frames
        energies = [line.energy for line in lines] + [own.energy for own in self._modes.values()]
        loudest = max(energies, default=0.0)
        plain = _plain_lines(lines, poles, loudest)
        self._follow_ridges(poles, plain, loudest, [line for line in admitted if line.is_swept])
        parents = self._sweeps + [
            (own.min(), own.max(), line.energy)
            for line in admitted
            if line.departure > OF_CURVES * line.energy and not line.is_swept
            for own in [poles.exponents[line.poles].imag]
        ]
        has_new_parents = self.estimate.modes > estimate.modes
        of_modes = {mode: own.energy for mode, own in self._modes.items()}
        for line in admitted:
            own = as_oscillation(line, poles)
            energy = line.energy * any(line is other for other in plain)
            sharp = poles.is_sharp[line.poles]
            is_pole = sharp.all() or (sharp.any() and own.departure < OF_CURVES)
            is_whole = is_pole or not (line.is_swept or _is_a_piece(line, poles))
            is_waiting = not is_whole and _is_on_a_harmonic(line, parents)
            is_waiting |= not is_pole and _is_a_satellite(line, admitted)
            if is_waiting or _is_within(self._held, line.exponent.imag, 0.0, energy):
                self.refusals.append(Refusal(own, line.level))  # named if no later look takes it
                continue
            if has_new_parents and self._is_tone(own, line.level):
                continue
            if line.is_swept or self.estimate.modes == self._room:
                self.refusals.append(Refusal(own, line.level, is_surplus=not line.is_swept))
            else:
                of_modes[self.estimate.modes] = line.energy
                self.estimate = with_line(self.estimate, signals.each, line, roots)
        for started in self._started[:MOST_SOURCES]:
            self.estimate = restarted(self.estimate, signals.each, started, of_modes)

    def _is_mode(self, line: Line, poles: Poles) -> bool:
        """Whether a line passes the criterion against the noise and the trends, against being a
        tone, and against the misfit of the modes near it. A clear line that fails is added to
        `refusals`."""
        gain, criterion = line.energy * beyond_trends(line, poles.lengths), self._criterion
        if not criterion.is_mode(gain, line.level):
            return False
        own = as_oscillation(line, poles)
        has_failed = any(_is_like(own, each.oscillation) for each in self._tried.refusals)
        if has_failed or self._is_tone(own, line.level):
            return False
        shares = self._allowance.shares(line.exponent)
        if not criterion.is_mode(gain, line.level + shares.sum() / criterion.values):
            orders = self._allowance.orders[np.argmax(shares)]
            parents = [(n, self._modes[m].frequency) for m, n in enumerate(orders.tolist()) if n]
            self.refusals.append(Refusal(own, line.level, tuple(parents), is_misfit=True))
            return False
        if gain < self._clutter and not criterion.is_mode(gain, self._among_clutter(line, poles)):
            self.refusals.append(Refusal(own, line.level))
            return False
        return True

    def _among_clutter(self, line: Line, poles: Poles) -> float:
        """The level for a line that may be clutter: it must stand out from the poles around it."""
        width = abs(line.exponent.real) + np.pi / max(poles.lengths)
        is_around = np.abs(poles.exponents.imag - line.exponent.imag) < _AROUND * width
        is_around[line.poles] = False
        around = poles.energies[is_around].max(initial=0.0)
        return MISFIT_FACTOR * (line.level + around / self._criterion.values)

    def _is_tone(self, own: Oscillation, level: float) -> bool:
        found = as_product(own, level, self._paths, self._modes, self._criterion)
        self.refusals += [found] if found else []
        return found is not None

    def _follow_ridges(
        self, poles: Poles, plain: list[Line], loudest: float, swept: list[Line]
    ) -> None:
        """Add the modes that sweep too far to be poles. Each is a peak of the residual less its
        `plain` lines, and is followed as a ridge through the spectrogram."""
        motions = motion_of_poles(
            poles, np.concatenate([np.zeros(0, int), *(line.poles for line in plain)])
        )
        runs = [
            replace(run, residual=run.residual - motion / self._roots[:, None])
            for run, motion in zip(self._runs, motions, strict=True)
        ]
        spectra, precision, failures = spectra_of(runs), self._roots**2, 0
        spans = [poles.exponents[line.poles].imag for line in swept]

        def is_swept(peak: Peak) -> bool:
            reach = peak.width / 2
            return any(own.min() - reach < peak.frequency < own.max() + reach for own in spans)

        peaks = find_peaks(spectra, precision)
        least = max(SPAN * loudest, self._clutter)  # for a peak that no admitted line vouches for
        peaks = [peak for peak in peaks if peak.energy > least or is_swept(peak)]
        for peak in peaks:
            exponent = complex(-MATCHED_DECAY / peak.length, peak.frequency)
            # A peak holds only a part of a sweep, and an admitted line has passed this test whole.
            allowed = 0.0 if is_swept(peak) else self._allowance.near(exponent)
            level = peak.level + allowed / self._criterion.values
            if self.estimate.modes == self._room or failures == _MOST_RIDGES:
                break
            if peak.energy < self._least:
                break
            if (
                not self._criterion.is_mode(peak.energy, level)
                or _is_within(self._bands, peak.frequency, min(peak.width, peak.gap / 2), 0.0)
                or any(map(peak.is_like, self._tried.peaks))
                or not (peak.is_prominent or peak is peaks[0] or is_swept(peak))
            ):
                continue
            tracings = trace(peak, runs, precision, spectra.dominance(peak.frequency))
            bands = [(*t.band, peak.energy) for t in tracings if t is tracings[0] or t.is_smooth]
            self._bands += bands
            self._tried.peaks.append(peak)
            if self._add_traced(tracings):
                self._held += bands
                ridges = tracings[0].ridges.values()
                own = np.hstack(
                    [peak.frequency, *(np.quantile(r.frequency, [0.1, 0.9]) for r in ridges)]
                )
                self._sweeps.append((own.min(), own.max(), peak.energy))
            else:
                failures += 1

    def _add_traced(self, tracings: list[Tracing]) -> bool:
        peak, ridges, signals = tracings[0].peak, tracings[0].ridges, self._signals.each

        def logarithm(record: int, times: Array) -> Array:
            if record not in ridges:
                start = np.log(tracings[0].starts[record] + 1e-150)
                return start + complex(-MATCHED_DECAY / peak.length, peak.frequency) * times
            return np.interp(times, ridges[record].times, ridges[record].logarithm)

        grids = {record: ridge.times for record, ridge in ridges.items()}
        grids = grids or {
            r: np.linspace(0, min(peak.length, len(s))) for r, s in enumerate(signals)
        }
        own = sampled(
            grids, logarithm, peak.frequency, peak.energy, tracings[0].shape * self._roots
        )
        if self._is_tone(own, peak.level):
            return False
        energies = {mode: other.energy for mode, other in self._modes.items()}
        if (found := with_mode(self.estimate, signals, tracings, energies)) is None:
            return False
        extended, misfit = found
        try:
            self._paths = extended.paths(signals)
        except FloatingPointError:
            return False
        self._started.append((self.estimate.modes, tracings, misfit))
        self._modes[self.estimate.modes], self.estimate = own, extended
        self._least = max(self._least, SPAN * peak.energy)
        return True


def _is_within(ridges: list[Span], frequency: float, reach: float, energy: float) -> bool:
    """Whether an oscillation lies on one of these ridges, and may be a part of it."""
    return any(
        low - reach < frequency < high + reach and energy < OF_TONES * traced
        for low, high, traced in ridges
    )


def _plain_lines(lines: list[Line], poles: Poles, loudest: float) -> list[Line]:
    """The lines that need no ridge. Beside a loud sweep, a faint line with misfit around it may
    be a piece of that sweep, and is not among them."""
    sweep = max((line.energy for line in lines if line.is_swept), default=0.0)
    sweep *= sweep > OF_TONES * loudest
    return [
        line
        for line in lines
        if not line.is_swept
        and (poles.is_clean[line.poles].all() or line.energy > OF_TONES * sweep)
    ]


def _is_a_piece(line: Line, poles: Poles) -> bool:
    """Whether the other poles that overlap a line have half its energy or more."""
    is_beside = poles.overlaps[line.poles].max(axis=0) > OVERLAPPING
    is_beside[line.poles] = False
    return bool(2 * poles.energies[is_beside].sum() > line.energy)


def _is_a_satellite(line: Line, lines: list[Line]) -> bool:
    """Whether it lies in the resonance of a much louder line of several poles. It then waits until
    that mode has its curves, since once both are fitted each would make up for the other. Among
    many lines none waits: close pairs are usual there, and further rounds are dear."""
    if len(lines) > _MANY_CURVED:
        return False
    hosts = [x.exponent for x in lines if len(x.poles) > 1 and line.energy < OF_TONES * x.energy]
    gaps = np.array(hosts, complex) + line.exponent.conjugate()
    return bool((gaps.real**2 > OVERLAPPING * np.abs(gaps) ** 2).any())


def _is_on_a_harmonic(line: Line, parents: list[Span]) -> bool:
    """Whether a line lies on a low harmonic, or the shift of the mean, of the loudest new
    nonlinear mode. It then waits until that mode has its tones."""
    low, high, energy = max(parents, key=lambda span: span[2], default=(0.0, 0.0, 0.0))
    orders, reach = np.delete(np.arange(_LOW_HARMONICS + 1), 1), 3 * abs(line.exponent.real)
    gaps = np.maximum(orders * low - line.exponent.imag, line.exponent.imag - orders * high)
    return line.energy < energy and bool(gaps.min() < reach)


def _is_like(one: Oscillation, other: Oscillation) -> bool:
    """Whether `one` has about the exponent of `other`, and at most twice its amplitude."""
    is_near = abs(one.exponent - other.exponent) < min(one.decay, other.decay)
    return is_near and one.energy < 4 * other.energy
