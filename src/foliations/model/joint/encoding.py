"""From recorded channels to the joint model's states."""

import math
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from foliations.model.joint.decoder import profile_values
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.joint_model import JointModel, to_latent, to_states
from foliations.support.arrays import Array
from foliations.support.workers import row_blocks

_MOST_SAMPLES = 1024  # that fix a state; more would only average noise that is gone already
_ITERATIONS, _HALVINGS = 12, 5
_DIFFERENCE = 1e-6
_FAINT = 1e-4  # of its peak: the amplitude from which every mode starts


def fit_state(model: JointModel, values: Array, parameter: float) -> Array:
    """The latent coordinates at the first sample whose free run best matches `values`.

    Each channel counts by its typical error, and the training amplitudes are a weak prior, which
    decides only what the samples leave open. The horizon doubles so that no cycle is slipped.
    """
    modes = range(model.flow.modes)
    fastest = max(abs(model.flow.alone(m, model.peaks[[2 * m]], parameter)[0][0, 1]) for m in modes)
    horizon = max(
        math.ceil(math.tau * model.stride / fastest), 4 * len(modes) // values.shape[1], 8
    )
    z = _FAINT * model.peaks
    while 1.5 * horizon < len(values):
        z, horizon = _refined(model, z, values[:horizon], parameter, 1e-2), 2 * horizon
    return _refined(model, z, values, parameter, 1e-7)


def _refined(model: JointModel, z: Array, values: Array, parameter: float, enough: float) -> Array:
    samples = np.arange(len(values))
    if len(values) > _MOST_SAMPLES:  # irregular, so that nothing aliases; densest at the start
        shares = (np.arange(_MOST_SAMPLES) + np.random.default_rng(0).random(_MOST_SAMPLES)) ** 2
        samples = np.unique((shares * len(values) / _MOST_SAMPLES**2).astype(int))
    times, wanted, decoder = samples / model.stride, values[samples], model.decoder
    coefficients = decoder.coefficients / model.misfit

    def states_from(initial: Array) -> Array:
        return model.path(initial, len(values), parameter).at(times)

    def misses(z: Array) -> tuple[Array, Array, Array]:
        states = states_from(to_states(z))
        tones = decoder.tones(states, parameter)
        left = wanted / model.misfit - (tones @ coefficients).real
        return states, tones, np.append(left, -z / model.peaks)

    states, tones, left = misses(z)
    for _ in range(_ITERATIONS):
        initial, slopes = to_states(z), profile_values(np.exp(states[:, ::2]))[1]
        by_state = np.empty((*wanted.shape, len(z)))
        for mode, orders in enumerate(decoder.orders.T):
            powers = slopes[:, mode, decoder.profiles[:, mode]] + (orders != 0)
            by_state[:, :, 2 * mode] = ((tones * powers) @ coefficients).real
            by_state[:, :, 2 * mode + 1] = -((tones * orders) @ coefficients).imag
        moved = [states_from(initial + _DIFFERENCE * unit) - states for unit in np.eye(len(z))]
        by_initial = (by_state @ np.stack(moved, axis=2)).reshape(-1, len(z)) / _DIFFERENCE
        # From log z to z, which can pass through 0.
        jacobian = (by_initial.view(complex) / np.conj(z.view(complex) + 1e-300)).view(float)
        step = np.linalg.lstsq(np.vstack([jacobian, np.diag(1 / model.peaks)]), left)[0]
        before = left @ left
        for _ in range(_HALVINGS):
            with suppress(FloatingPointError):
                trial = misses(z + step)
                if trial[2] @ trial[2] < before:
                    z, (states, tones, left) = z + step, trial
                    break
            step /= 3
        if left @ left > (1 - enough) * before:
            break
    return z


@dataclass(frozen=True)
class Departure:
    """How each mode's recorded motion departs from a trajectory, in overlapping windows."""

    times: Array  # (window,), in the trajectory's unit
    amplitudes: Array  # (window, mode): the trajectory's
    errors: Array  # (window, mode), complex: in the frame that turns with the mode


def departures(
    model: JointModel, path: Trajectory, residual: Array, spacing: float
) -> list[Departure]:
    """For each mode, the departure whose windows suit it.

    The windows are the shortest that tell the modes apart: two periods of the slowest mode, or two
    beats of the closest pair. Modes that would die within one get shorter windows of their own.
    """
    frequencies = np.abs(path.rates[0, 1::2]) * spacing
    gaps = np.abs(frequencies[:, None] - frequencies) + np.diag(frequencies)
    halves = np.ceil(math.tau / np.maximum(gaps.min(axis=1), 1e-12))
    halves = halves.clip(1, max(len(residual) // 4, 1)).astype(int)
    is_brief = -path.rates[0, ::2] * spacing * halves.max() > 1
    halves = np.where(is_brief, halves, halves.max())
    # Few lengths, as each costs a pass over the samples.
    halves = np.minimum(
        halves.min() * 4 ** np.ceil(np.log2(halves / halves.min()) / 2), halves.max()
    )
    lengths = halves.astype(int).tolist()
    found = {half: _departure(model, path, residual, spacing, half) for half in set(lengths)}
    return [found[half] for half in lengths]


def _departure(
    model: JointModel, path: Trajectory, residual: Array, spacing: float, half: int
) -> Departure:
    """Regress a residual (sample, channel), `spacing` apart, on the modes' fundamentals, in windows
    that start `half` samples apart."""
    count, modes = len(residual), model.flow.modes
    halves, shapes = count // half, model.decoder.shapes / model.misfit
    # The channels' response to the real and the imaginary part of each mode.
    response = np.stack([shapes.real, -shapes.imag], axis=1).reshape(2 * modes, -1)
    rising = np.sin(np.pi / 2 * (np.arange(half) + 0.5) / half) ** 2
    grams, pulls = np.zeros((2, halves, 2 * modes, 2 * modes)), np.zeros((2, halves, 2 * modes))
    turned = np.stack([shapes, 1j * shapes], axis=1).reshape(2 * modes, -1)
    for rows in row_blocks(halves, 2**16 // half):
        samples = np.arange(rows.start * half, rows.stop * half)
        phasors = np.exp(1j * path.at(samples * spacing)[:, 1::2]).reshape(-1, half, modes)
        own = (residual[samples] / model.misfit @ response.T).view(complex).reshape(phasors.shape)
        for side, window in enumerate((rising, 1 - rising)):
            weighted = phasors * window[:, None]
            pulls[side, rows] = np.sum(weighted.conj() * own, axis=1).view(float)
            for other, right in (phasors, turned), (phasors.conj(), turned.conj()):
                sums = (weighted.transpose(0, 2, 1) @ other).repeat(2, 1).repeat(2, 2)
                grams[side, rows] += (sums * (turned @ right.T)).real / 2
    # A window rises over one half and falls over the next. The outermost two are left out.
    gram = np.diag(model.peaks**-2.0) + np.pad(grams[0], ((1, 0), (0, 0), (0, 0)))
    gram[:-1] += grams[1]
    pull = np.pad(pulls[0], ((1, 0), (0, 0))) + np.pad(pulls[1], ((0, 1), (0, 0)))
    errors = np.linalg.solve(gram, pull[:, :, None])[:, :, 0]
    inner = slice(1, -1) if halves > 1 else slice(None)
    times = spacing * np.maximum(half * np.arange(halves + 1.0) - 0.5, 0)[inner]
    return Departure(times, np.exp(path.at(times)[:, ::2]), errors.copy().view(complex)[inner])


def encode(model: JointModel, values: Array, parameter: float) -> Array:
    """Latent coordinates (sample, latent): the best free run, corrected by the record's departure
    from it."""
    initial = to_states(fit_state(model, values, parameter))
    path, times = model.path(initial, len(values), parameter), np.arange(len(values)) / model.stride
    states = path.at(times)
    found = departures(model, path, values - model.decoder(states, parameter), 1 / model.stride)
    errors = np.column_stack(
        [np.interp(times, own.times, own.errors[:, mode]) for mode, own in enumerate(found)]
    )
    return to_latent(states) + (errors * np.exp(1j * states[:, 1::2])).view(float)
