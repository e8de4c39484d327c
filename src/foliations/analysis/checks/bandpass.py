"""An independent estimate of each backbone, by band-pass filtering the training records.

It shares only the pass band with the fit. It is a check, and never the source of a result.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.prepared import Prepared
from foliations.support.arrays import Array
from foliations.support.notes import Notes

FREQUENCY_TOLERANCE, DAMPING_TOLERANCE = 0.002, 0.1
_FALL = 0.2  # of the logarithm of the amplitude, over one stretch
_LEAST_PERIODS = 1.5
_ABOVE_NOISE = 8
_DEEPEST = 3e-3  # of the largest amplitude
_STANDARD_ERRORS = 2.5


@dataclass(frozen=True)
class BandPass:
    """One dot for each short stretch of a record; all arrays are (dot,)."""

    amplitude: Array
    frequency_hz: Array
    damping_ratio_secant: Array
    frequency_error: Array  # standard errors, relative
    damping_error: Array


def estimate(
    curves: Sequence[ModeCurves],
    model: ReducedModel,
    prepared: Prepared,
    channels: list[int],
    parameter: float | None,
) -> tuple[BandPass, ...]:
    """Line fits to the logarithm of each mode's analytic signal."""
    dt, basis = prepared.recordings.dt, prepared.basis
    bands = [own.band for own in curves]
    lines = [(c.frequency_hz,) * 2 for c in prepared.candidates if c.kept]
    lines += [(mode.exponent.imag / math.tau,) * 2 for mode in prepared.coordinates.modes]
    noise = float(np.linalg.norm(prepared.noise_floor[channels]))
    dots: list[list[Array]] = [[] for _ in curves]
    quietest = [_quietest(own, model, prepared) for own in curves]
    for record in prepared.recordings.with_role("train"):
        if parameter is not None and basis.parameter_range is not None:
            own = record.forcing[:, prepared.recordings.variables.index("parameter")]
            if abs(own.mean() - parameter) > 0.01 * np.ptp(basis.parameter_range):
                continue
        rest = basis.evaluate(record.forcing) @ prepared.coordinates.rest[:, channels]
        values = record.values[:, channels] - rest
        size = fft.next_fast_len(2 * len(values), real=True)
        spectrum, hertz = fft.rfft(values, size, axis=0), fft.rfftfreq(size, dt)
        for found, band, least in zip(dots, bands, quietest, strict=True):
            gain, smear = _filter(hertz, band, bands + lines)
            analytic = fft.ifft(2 * spectrum * gain[:, None], size, axis=0)[: len(values)]
            floor = _ABOVE_NOISE * noise * math.sqrt(4 * np.sum(gain**2) / size)
            found += _stretches(analytic, dt, band[0], smear, max(floor, least))
    return tuple(BandPass(*np.reshape(found, (-1, 5)).T) for found in dots)


def _quietest(curves: ModeCurves, model: ReducedModel, prepared: Prepared) -> float:
    """The amplitude below which a mode is lost among the clutter of its neighbours."""
    column = model.foliations[curves.foliation].columns[0]
    clutter = prepared.coordinate_noise[column] / model.peaks[column]
    return curves.largest_amplitude * max(_ABOVE_NOISE * clutter, _DEEPEST)


def _filter(
    hertz: Array, band: tuple[float, float], others: list[tuple[float, float]]
) -> tuple[Array, float]:
    """A gain that is flat over the band, and the time over which it smears a signal."""
    low, high = band
    gaps = [max(first - high, low - last) for first, last in others]
    # The mode's own starting estimates lie in or next to its band, and are no neighbours.
    gap = min([low, 2 * (hertz[-1] - high), *(gap for gap in gaps if gap > 0.01 * low)])
    edge = max(gap, 1e-3 * low) / 7
    gain = special.ndtr((hertz - low) / edge + 3.5) * special.ndtr((high - hertz) / edge + 3.5)
    return gain, 1 / (math.tau * edge)


def _stretches(analytic: Array, dt: float, hertz: float, smear: float, floor: float) -> list[Array]:
    """The dots of one analytic signal (sample, channel), clear of its ends and of the noise."""
    margin = math.ceil(3.5 * smear / dt)
    analytic = analytic[margin : max(len(analytic) - margin, 0)]
    shortest = max(math.ceil(max(_LEAST_PERIODS / hertz, 3 * smear) / dt), 4)
    envelope = np.linalg.norm(analytic, axis=1)
    lowest = np.minimum.accumulate(envelope)
    audible, first, dots = int(np.count_nonzero(lowest > floor)), 0, []
    while first + shortest <= audible:
        fallen = np.searchsorted(-lowest, -envelope[first] * math.exp(-_FALL))
        last = min(max(int(fallen), first + shortest), audible)
        part = analytic[first:last]
        shape = np.linalg.eigh(part.conj().T @ part)[1][:, -1]
        logarithm = np.log(envelope[first:last]) + 1j * np.unwrap(np.angle(part @ shape))
        time = dt * (np.arange(len(part)) - (len(part) - 1) / 2)
        exponent = time @ logarithm / (time @ time)
        scatter = np.std(logarithm.real - exponent.real * time)
        # Filtered noise is correlated over the smear, so it averages out that much more slowly.
        error = scatter * math.sqrt(2 * smear / dt / (time @ time))
        if exponent.imag > 0:
            dot = math.exp(logarithm.real.mean()), exponent.imag / math.tau
            errors = error / exponent.imag, error / max(abs(exponent.real), 1e-300)
            dots.append(np.array([*dot, -exponent.real / exponent.imag, *errors]))
        first = last
    return dots


def compare(name: str, curves: ModeCurves, dots: BandPass, notes: Notes) -> None:
    """Warn where the dots of an octave of amplitude leave the curve by more than they scatter."""
    curve = curves.fitted
    inside = dots.amplitude <= curve.amplitude[-1]
    if not inside.any():
        notes.warn(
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
