"""An independent estimate of each backbone, by band-pass filtering the training records.

It shares only the pass band with the fit. It is a check, and never the source of a result. Where
a filter cannot isolate a mode, there is no estimate.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from scipy import fft, special

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.prepared import Prepared
from foliations.records.recordings import Record
from foliations.support.arrays import Array
from foliations.support.notes import Notes

Band: TypeAlias = tuple[float, float]  # in Hz

FREQUENCY_TOLERANCE, DAMPING_TOLERANCE = 0.002, 0.1
_FALL = 0.2  # of the logarithm of the amplitude, over one stretch
_LEAST_PERIODS = 1.5
_ABOVE_NOISE = 8
_DEEPEST = 3e-3  # of the largest amplitude
_STANDARD_ERRORS = 2.5
_REACH = 3.5  # standard deviations of a Gaussian, beyond which lies 2e-4 of it


@dataclass(frozen=True)
class BandPass:
    """One dot for each short stretch of a record; all arrays are (dot,)."""

    amplitude: Array
    frequency_hz: Array
    damping_ratio_secant: Array
    frequency_error: Array  # standard errors, relative
    damping_error: Array
    time: Array  # seconds from the first sample that was filtered
    record: Array  # its place among those that were filtered


@dataclass(frozen=True)
class _Filter:
    """Flat over a band, with Gaussian flanks that end at the nearest neighbour."""

    band: Band
    flank: float  # their standard deviation, in Hz

    @property
    def smear(self) -> float:
        """The standard deviation of its response in time."""
        return 1 / (math.tau * self.flank)

    def gain(self, hertz: Array) -> Array:
        rising, falling = (hertz - self.band[0]) / self.flank, (self.band[1] - hertz) / self.flank
        return special.ndtr(rising + _REACH) * special.ndtr(falling + _REACH)


def estimate(
    curves: Sequence[ModeCurves],
    model: ReducedModel,
    prepared: Prepared,
    channels: list[int],
    parameter: float | None,
) -> tuple[BandPass, ...]:
    """The dots of separate foliations."""
    basis, rest = prepared.basis, prepared.coordinates.rest[:, channels]
    motions = (
        record.values[:, channels] - basis.evaluate(record.forcing) @ rest
        for record in prepared.recordings.with_role("train")
        if is_at(record, basis, parameter)
    )
    columns = [model.foliations[own.foliation].columns for own in curves]
    others = [
        m.exponent.imag / math.tau for m in model.coordinates.modes if m.columns not in columns
    ]
    # Below this amplitude a mode is lost among its neighbours in the modal coordinates.
    quietest = [
        _ABOVE_NOISE * own.largest_amplitude * prepared.coordinate_noise[first] / model.peaks[first]
        for own, (first, _) in zip(curves, columns, strict=True)
    ]
    noise = float(np.linalg.norm(prepared.noise_floor[channels]))
    return filtered(curves, motions, prepared.recordings.dt, others, noise, quietest)


def is_at(record: Record, basis: ForcingBasis, parameter: float | None) -> bool:
    """Whether a record has the parameter at which the backbones are given, if there is one."""
    if parameter is None or basis.parameter_range is None:
        return True
    return bool(
        abs(record.forcing[:, -1].mean() - parameter) <= 0.01 * np.ptp(basis.parameter_range)
    )


def filtered(
    curves: Sequence[ModeCurves],
    motions: Iterable[Array],
    dt: float,
    others: Sequence[float],
    noise: float,
    quietest: Sequence[float],
) -> tuple[BandPass, ...]:
    """Line fits to the logarithm of each mode's analytic signal, down to its `quietest` amplitude.

    `motions` are (sample, channel), about rest. `others` are the frequencies of further modes.
    """
    bands = [own.band for own in curves] + [(hertz, hertz) for hertz in others]
    filters = [
        _filter(own, bands[:index] + bands[index + 1 :], 0.5 / dt)
        for index, own in enumerate(curves)
    ]
    dots: list[list[list[float]]] = [[] for _ in curves]
    for place, values in enumerate(motions):
        size = fft.next_fast_len(2 * len(values), real=True)
        spectrum, hertz = fft.rfft(values, size, axis=0), fft.rfftfreq(size, dt)
        for found, own, each, least in zip(dots, curves, filters, quietest, strict=True):
            if each is None or len(values) * dt < 2 * _REACH * each.smear:
                continue
            # Only the pass band is transformed back, which shifts it down and lowers its rate.
            ends = np.add(each.band, (2 * _REACH + 1) * each.flank * np.array([-1, 1]))
            rows = slice(*np.searchsorted(hertz, ends))
            gain = each.gain(hertz[rows])
            count = fft.next_fast_len(2 * len(gain))
            analytic = fft.ifft(2 * count / size * gain[:, None] * spectrum[rows], count, axis=0)
            floor = _ABOVE_NOISE * noise * math.sqrt(4 * np.sum(gain**2) / size)
            floor = max(floor, least, _DEEPEST * own.largest_amplitude)
            analytic, step = analytic[: len(values) * count // size], dt * size / count
            found += [
                [*dot, place] for dot in _stretches(analytic, step, hertz[rows][0], each, floor)
            ]
    return tuple(BandPass(*np.reshape(found, (-1, 7)).T) for found in dots)


def _filter(curves: ModeCurves, neighbours: list[Band], nyquist: float) -> _Filter | None:
    """None if the mode overlaps a neighbour, or dies away within the filter's own response."""
    curve, (low, high) = curves.fitted, curves.band
    gaps = [max(first - high, low - last) for first, last in neighbours]
    flank = min([low, 2 * (nyquist - high), *gaps]) / (2 * _REACH)
    ratio = np.interp(curves.largest_amplitude / 2, curve.amplitude, curve.damping_ratio_secant)
    return _Filter((low, high), flank) if flank > abs(ratio) * low else None


def _stretches(
    analytic: Array, dt: float, shift: float, own: _Filter, floor: float
) -> list[list[float]]:
    """The dots of one analytic signal (sample, channel), clear of its ends and of the noise.

    It has been moved down by `shift` Hz.
    """
    margin = math.ceil(_REACH * own.smear / dt)
    shortest = max(math.ceil(max(_LEAST_PERIODS / own.band[0], 3 * own.smear) / dt), 4)
    envelope = np.linalg.norm(analytic[: max(len(analytic) - margin, 0)], axis=1)
    is_loud = (envelope > floor) & (np.arange(len(envelope)) >= margin)
    edges = np.flatnonzero(np.diff(is_loud, prepend=False, append=False))
    first, end = edges[:2] if len(edges) else (0, 0)
    level, dots = np.log(np.maximum(envelope, 1e-300)), []
    while first + shortest <= end:
        moved = np.append(np.abs(level[first:end] - level[first]) > _FALL, True).argmax()
        last = first + max(int(moved), shortest)
        part = analytic[first:last]
        shape = np.linalg.eigh(part.conj().T @ part)[1][:, -1]
        logarithm = level[first:last] + 1j * np.unwrap(np.angle(part @ shape))
        time = dt * (np.arange(len(part)) - (len(part) - 1) / 2)
        exponent = time @ logarithm / (time @ time) + 1j * math.tau * shift
        scatter = np.std(logarithm.real - exponent.real * time)
        # Filtered noise is correlated over the smear, so it averages out that much more slowly.
        error = scatter * math.sqrt(2 * own.smear / dt / (time @ time))
        if exponent.imag > 0:
            dot = math.exp(logarithm.real.mean()), exponent.imag / math.tau
            errors = error / exponent.imag, error / max(abs(exponent.real), 1e-300)
            dots.append(
                [*dot, -exponent.real / exponent.imag, *errors, dt * (first + last - 1) / 2]
            )
        first = last
    return dots


def compare(name: str, curves: ModeCurves, dots: BandPass, notes: Notes) -> None:
    """Warn where the dots of an octave of amplitude leave the curve by more than they scatter."""
    curve = curves.fitted
    inside = dots.amplitude <= curve.amplitude[-1]
    if not inside.any():
        notes.remark(
            f"{name}: no band-pass estimate could check this backbone. The mode is too close to "
            "another, too weak, or too short-lived."
        )
        return
    octave = np.floor(np.log2(dots.amplitude / curves.largest_amplitude))
    frequency = curve.frequency_rad_s / math.tau, dots.frequency_hz, dots.frequency_error
    damping = curve.damping_ratio_secant, dots.damping_ratio_secant, dots.damping_error
    for quantity, (fitted, found, error), tolerance in (
        ("frequency", frequency, FREQUENCY_TOLERANCE),
        ("damping", damping, DAMPING_TOLERANCE),
    ):
        departure = found / np.interp(dots.amplitude, curve.amplitude, fitted) - 1
        apart = []
        for own in (inside & (octave == level) for level in np.unique(octave[inside])):
            count, middle = np.count_nonzero(own), np.median(departure[own])
            spread = max(np.median(error[own]), 1.5 * np.median(np.abs(departure[own] - middle)))
            if abs(middle) > tolerance + _STANDARD_ERRORS * spread / math.sqrt(count):
                apart.append((abs(middle), np.median(dots.amplitude[own])))
        if apart:
            size, amplitude = max(apart)
            notes.warn(
                f"{name}: the {quantity} differs from a band-pass estimate by {size:.1%} near "
                f"amplitude {amplitude:.3g}. Compare the dots with the curve in the report."
            )
