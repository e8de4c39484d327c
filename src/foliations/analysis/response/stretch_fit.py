"""The gains of all modes, from a stretch of motion under a known force.

The unknowns are each mode's complex gain and initial state, and each channel's offset and direct
term, which stands for the modes that the model lacks. With the amplitudes in the law taken from
the record, the response is linear in all of them. That solution starts the nonlinear fit, which
could otherwise settle on the wrong branch.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares

from foliations.analysis.response.time_history import (
    DrivenMode,
    ForceHistory,
    Structure,
    channels_of,
    modal_states,
)
from foliations.support.arrays import Array

# A gain is known if its standard error is below this share of the largest gain.
_LEAST_PRECISION = 0.1
_MOST_EVALUATIONS = 20


@dataclass(frozen=True)
class StretchFit:
    """What a stretch of forced motion says."""

    gains: Array  # (mode,), complex; NaN for a mode that the force does not drive
    direct: Array  # (channel,)
    misfit: float  # the norm of the error over that of the record


def gains_from_stretch(
    structure: Structure, force: ForceHistory, record: Array, dt: float
) -> StretchFit:
    """Fit the response to `record` (sample, channel)."""
    modes = structure.modes
    count, spread = len(modes), record.std(axis=0)
    weights = np.divide(1, spread, np.zeros(len(spread)), where=spread > 0)
    u, envelopes = force.sampled, _envelopes(modes, record, weights, dt)
    shapes = [mode.shape_at(envelopes[:, j]) for j, mode in enumerate(modes)]
    # Each unknown is scaled so that, at 1, it alone gives a static response as large as the record.
    unit = 1 / np.array([np.abs(shape.mean(axis=0) * weights).max() for shape in shapes])
    gain_unit = unit * [mode.oscillator.frequency[0] ** 2 for mode in modes] / u.std()
    scales = np.r_[gain_unit, gain_unit, unit, unit, spread / u.std()]

    def centred(values: Array) -> Array:
        return ((values - values.mean(axis=0)) * weights).ravel()

    def unpack(x: Array) -> tuple[Array, Array, Array]:
        parts = (x * scales)[: 4 * count].reshape(2, 2, count)
        gains, initial = parts[:, 0] + 1j * parts[:, 1]
        return gains, initial, (x * scales)[4 * count :]

    none, ones = np.zeros(count), np.ones(count)
    columns = []
    for gains, initial in (ones, none), (1j * ones, none), (none, ones), (none, 1j * ones):
        z = modal_states(structure, force, gains, initial, envelopes)
        for j, mode in enumerate(modes):
            values = shapes[j] * z[:, j, None] + np.outer(u, mode.feedthrough * gains[j])
            columns.append(centred(values.real))
    columns += [centred(np.outer(u, own)) for own in np.eye(len(spread))]
    design, target = np.column_stack(columns) * scales, centred(record)

    # One sine cannot tell a mode's gain from the direct term or from a distant mode's. A ridge
    # gives it to the mode that needs the least, with the size of a first solution as its prior.
    normal, moment = design.T @ design, design.T @ target
    first = np.linalg.solve(normal + 1e-6 * len(target) * np.eye(len(normal)), moment)
    noise = max(float(np.std(design @ first - target)), 1e-3)
    size = max(float(np.abs(first[: 2 * count]).max()), 1e-9)
    ridge = np.full(len(normal), noise / size)
    ridge[2 * count : 4 * count] = 0.1 * noise  # an initial state is as large as the record
    covariance = np.linalg.inv(normal + np.diag(ridge**2))
    start, error = covariance @ moment, noise * np.sqrt(np.diag(covariance))

    def residual(x: Array) -> Array:
        gains, initial, direct = unpack(x)
        z = modal_states(structure, force, gains, initial)
        values = channels_of(modes, z, force, gains) + np.outer(u, direct)
        return np.nan_to_num(np.r_[centred(values) - target, ridge * x], nan=1e6).clip(-1e6, 1e6)

    found = least_squares(residual, start, x_scale="jac", ftol=1e-5, max_nfev=_MOST_EVALUATIONS)
    gains, _, direct = unpack(found.x)
    known = error[:count] < _LEAST_PRECISION * size
    misfit = np.linalg.norm(found.fun[: len(target)]) / np.linalg.norm(target)
    return StretchFit(np.where(known, gains, np.nan), direct, float(misfit))


def _envelopes(modes: Sequence[DrivenMode], record: Array, weights: Array, dt: float) -> Array:
    """Each mode's |z| (sample, mode), roughly: from the analytic signal in a band about it."""
    centres = np.array([mode.oscillator.frequency[0] for mode in modes])
    between = np.sqrt(centres[1:] * centres[:-1])
    lows, highs = (
        np.maximum(centres / 2, np.r_[0, between]),
        np.minimum(2 * centres, np.r_[between, np.inf]),
    )
    spectrum = np.fft.fft((record - record.mean(axis=0)) * weights, 2 * len(record), axis=0)
    frequency = 2 * np.pi * np.fft.fftfreq(len(spectrum), dt)
    envelopes = []
    for mode, low, high in zip(modes, lows, highs, strict=True):
        own = mode.oscillator
        band = 2 * ((low < frequency) & (frequency < high))[:, None] * spectrum
        size = np.linalg.norm(np.fft.ifft(band, axis=0)[: len(record)], axis=1)
        seen = np.linalg.norm(mode.harmonics[:, 1] * weights, axis=1) * own.amplitude
        envelopes.append(np.interp(size, np.maximum.accumulate(seen), own.amplitude))
    return np.column_stack(envelopes)
