"""The joint fit's data and its state."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import MOST_STEPS, Flow, Trajectory
from foliations.model.joint.flow_kernels import CONSTANT, SILENT
from foliations.solver.joint.moments import sweep
from foliations.support.arrays import Array
from foliations.support.workers import in_parallel

TREND_TERMS = 6  # Legendre polynomials
_TREND_TABLE = np.polynomial.legendre.legvander(np.linspace(-1, 1, 257), TREND_TERMS - 1).T
_PINNED = 1e30  # a precision that holds an unknown at 0


@dataclass(frozen=True)
class ScaledSignal:
    """One training record, with each channel scaled to peak near 1 over all records."""

    values: Array  # (channel, sample)
    usable: Array | None = None  # (sample,)
    parameter: float = 0.0  # scaled to run from -1 to 1

    def __len__(self) -> int:
        return self.values.shape[1]

    def head(self, samples: int) -> "ScaledSignal":
        """Its first samples."""
        usable = None if self.usable is None else self.usable[:samples]
        return ScaledSignal(np.ascontiguousarray(self.values[:, :samples]), usable, self.parameter)


@dataclass(frozen=True)
class Noise:
    """The residual's level. The loss is the sum of precision (root residual)^2."""

    precision: Array  # (channel,)
    roots: tuple[Array, ...]  # of each record (2, node): times, and the roots of the weights
    inflation: Array  # (mode,): the residual's level at the mode, over what the loss assumes
    floor: float = 1.0  # the same for the noise between the modes

    def roots_of(self, record: int, signal: ScaledSignal) -> Array:
        """The roots of a record's weights (sample,)."""
        roots = np.interp(np.arange(len(signal)), *self.roots[record])
        return roots if signal.usable is None else roots * signal.usable


@dataclass(frozen=True)
class Estimate:
    """All that is known of the model and of each record, with the priors' variances.

    Real records differ by more than their noise, so each has a shift of every rate, and a slow
    trend in every channel. Both vanish where the evidence does not call for them.
    """

    flow: Flow
    decoder: Decoder
    initial: Array  # (record, state)
    shifts: Array  # (record, rate)
    trends: Array  # (record, channel, degree)
    variances: Array  # (term,)
    determined: Array  # (term,): from 0, where the prior decides a term, to 1, where the records do
    shift_variances: Array  # (rate,)
    trend_variances: Array  # (channel, 2): of a record's offset, and of its drift
    trend_degrees: Array  # (record,): the highest that is slower than every mode
    noise: Noise
    degree: int  # of the polynomials in the parameter

    @property
    def modes(self) -> int:
        """The number of modes."""
        return self.flow.modes

    @property
    def shared(self) -> Array:
        """The unknowns that all records share."""
        return np.append(self.flow.values, self.decoder.values)

    @property
    def local(self) -> Array:
        """Each record's own unknowns (record, unknown)."""
        return np.hstack([self.initial, self.shifts, self.trends.reshape(len(self.trends), -1)])

    @property
    def unknowns(self) -> Array:
        """`shared`, and then `local` record by record."""
        return np.append(self.shared, self.local)

    def parted(self, values: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
        """Views of a vector like `unknowns`, shaped like `shared` and like `local`."""
        local = self.initial.size + self.shifts.size + self.trends.size
        return values[:-local], values[-local:].reshape(len(self.initial), -1)

    def term_precision(self, variances: Array | None = None) -> Array:
        """The terms' prior precision, in the units of the loss."""
        variances = self.variances if variances is None else variances
        is_free = (self.flow.kind == CONSTANT) & (self.flow.terms[:, 3] == 0)
        return np.where(is_free, 0.0, self.noise.inflation[self.flow.rate // 2] / variances)

    def trend_precision(self) -> Array:
        """The trends' prior precision (record, channel, degree). Drift has a red spectrum."""
        degree = np.arange(TREND_TERMS)
        precision = np.maximum(degree, 1) ** 2 / self.trend_variances[:, np.minimum(degree, 1)]
        return np.where(degree <= self.trend_degrees[:, None, None], precision, _PINNED)

    def priors(self) -> Array:
        """The prior precisions of `unknowns`. No tone much exceeds its channel's peak."""
        shifts = np.repeat(self.noise.inflation, 2) / self.shift_variances
        rates = np.tile(np.append(0 * shifts, shifts), (len(self.initial), 1))
        local = np.hstack([rates, self.trend_precision().reshape(len(rates), -1)])
        tones = np.full(len(self.decoder.values), 0.1)
        return np.concatenate([self.term_precision(), tones, local.ravel()])

    def penalty(self) -> float:
        """What the priors add to the loss."""
        return float(self.priors() @ self.unknowns**2)

    def moved(self, step: Array) -> "Estimate":
        """After a step in `unknowns`."""
        terms, size, (shared, local) = len(self.flow.values), 2 * self.modes, self.parted(step)
        change = local[:, :size:2] + 1j * local[:, 1:size:2]
        # A mode that a record hardly holds may have to pass through 0, which a logarithm cannot.
        change = np.where(np.abs(change) < 1, change, np.log(1 + change + 1e-12))
        initial = self.initial + np.ascontiguousarray(change).view(float)
        initial[:, ::2] = np.maximum(initial[:, ::2], SILENT / 2)
        return replace(
            self,
            flow=replace(self.flow, values=self.flow.values + shared[:terms]).bounded(),
            decoder=self.decoder.moved(shared[terms:]),
            initial=initial,
            shifts=self.shifts + local[:, size : 2 * size],
            trends=self.trends + local[:, 2 * size :].reshape(self.trends.shape),
        )

    def with_terms(self, flow: Flow, variances: ArrayLike) -> "Estimate":
        """With a flow that has further terms after the present ones."""
        added = np.broadcast_to(variances, len(flow.values) - len(self.variances))
        variances, determined = (
            np.append(self.variances, added),
            np.pad(self.determined, (0, len(added))),
        )
        return replace(self, flow=flow, variances=variances, determined=determined)

    def only_terms(self, kept: Array) -> "Estimate":
        """With the terms of a mask."""
        variances, determined = self.variances[kept], self.determined[kept]
        return replace(self, flow=self.flow.only(kept), variances=variances, determined=determined)

    def of_modes(self, modes: list[int]) -> "Estimate":
        """With these modes, in this order."""
        rates = [2 * mode + part for mode in modes for part in (0, 1)]
        return replace(
            self.only_terms(self.flow.among(modes)),
            flow=self.flow.of_modes(modes),
            decoder=self.decoder.of_modes(modes),
            initial=self.initial[:, rates],
            shifts=self.shifts[:, rates],
            shift_variances=self.shift_variances[rates],
            noise=replace(self.noise, inflation=self.noise.inflation[modes]),
        )

    def of_records(self, records: list[int]) -> "Estimate":
        """With these records."""
        return replace(
            self,
            initial=self.initial[records],
            shifts=self.shifts[records],
            trends=self.trends[records],
            trend_degrees=self.trend_degrees[records],
            noise=replace(self.noise, roots=tuple(self.noise.roots[record] for record in records)),
        )

    def paths(self, signals: list[ScaledSignal], most_steps: int = MOST_STEPS) -> list[Trajectory]:
        """Each record's trajectory."""

        def path(record: int) -> Trajectory:
            signal, initial, shift = signals[record], self.initial[record], self.shifts[record]
            return self.flow.run(initial, len(signal), signal.parameter, shift, most_steps)

        return list(in_parallel(path, range(len(signals))))

    def trend_table(self, record: int) -> Array:
        """A record's trends (channel, point), at even steps from its start to its end."""
        return self.trends[record] @ _TREND_TABLE


@dataclass(frozen=True)
class Run:
    """The model beside one record."""

    path: Trajectory
    residual: Array  # (channel, sample)
    roots: Array  # (sample,)
    pulls: Array  # (step, row, channel)
    grams: Array  # (step, row, row)
    loss: float


def decoder_table(decoder: Decoder, parameter: float) -> tuple[Array, Array, Array, Array]:
    """What the kernels take."""
    coefficients = decoder.coefficients * (parameter**decoder.powers)[:, None]
    return *decoder.carriers, decoder.profiles, coefficients


def run_record(
    decoder: Decoder,
    path: Trajectory,
    signal: ScaledSignal,
    roots: Array,
    precision: Array,
    trend: Array,
    faintest: float | None = None,
) -> Run:
    """One pass over a record. With `faintest`, a quick one that leaves out the Gram matrices and
    passes over carriers below that log amplitude."""
    steps, rows = len(path.times) - 1, 2 * len(decoder.carriers[0])
    residual = np.empty(signal.values.shape)
    pulls = np.zeros((steps, rows, len(precision)))
    grams = np.zeros((steps if faintest is None else 0, rows, rows))
    sweep(
        (path.times, path.states, path.rates),
        decoder_table(decoder, signal.parameter),
        trend,
        (signal.values, roots),
        SILENT / 2 - 1 if faintest is None else faintest,
        (residual, pulls, grams),
    )
    loss = precision @ np.einsum("cs,cs,s->c", residual, residual, roots**2)
    return Run(path, residual, roots, pulls, grams, float(loss))


def evaluate(
    estimate: Estimate, signals: list[ScaledSignal], paths: list[Trajectory] | None = None
) -> list[Run]:
    """The model beside every record."""
    noise, own = estimate.noise, paths or estimate.paths(signals)

    def run(record: int) -> Run:
        signal, trend = signals[record], estimate.trend_table(record)
        roots = noise.roots_of(record, signal)
        return run_record(estimate.decoder, own[record], signal, roots, noise.precision, trend)

    return list(in_parallel(run, range(len(signals))))
