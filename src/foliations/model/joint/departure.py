"""How each mode's recorded motion departs from a trajectory of the joint model."""

import math
from dataclasses import dataclass

import numpy as np

from foliations.model.joint.flow import Trajectory
from foliations.model.joint.joint_model import JointModel
from foliations.support.arrays import Array, unit_vectors
from foliations.support.workers import row_blocks

# A window costs as the square of the modes or more, so a model of many is judged on fewer.
_MOST_PAIRS, _FEWEST_WINDOWS = 2**18, 64
_ROUNDING = 1e-6  # of sums in single precision


@dataclass(frozen=True)
class Departure:
    """The departure in overlapping windows."""

    times: Array  # (window,), in the trajectory's unit
    amplitudes: Array  # (window, mode): the trajectory's
    errors: Array  # (window, mode), complex: in the frame that turns with the mode


def departures(
    model: JointModel, path: Trajectory, residual: Array, spacing: float, most: int | None = None
) -> list[Departure]:
    """For each mode, the departure whose windows suit it: at most so many, evenly spread.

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
    most = most or max(_MOST_PAIRS // model.flow.modes**2, _FEWEST_WINDOWS)
    found = {half: _departure(model, path, residual, spacing, half, most) for half in set(lengths)}
    return [found[half] for half in lengths]


def _departure(
    model: JointModel, path: Trajectory, residual: Array, spacing: float, half: int, most: int
) -> Departure:
    """Regress a residual (sample, channel), `spacing` apart, on the modes' fundamentals, in windows
    that rise over `half` samples and fall over as many."""
    modes, shapes = model.flow.modes, model.decoder.shapes / model.misfit
    halves = len(residual) // half
    centres = np.arange(1, max(halves, 2), max(math.ceil((halves - 1) / most), 1))
    window = np.sin(np.pi / 2 * (np.arange(2 * half) + 0.5) / half) ** 2
    # The channels' response to the real and the imaginary part of each mode.
    response = np.stack([shapes.real, -shapes.imag], axis=1).reshape(2 * modes, -1)
    overlaps = shapes @ shapes.T, shapes @ shapes.conj().T
    phases, errors = Trajectory(path.times, path.states[:, 1::2], path.rates[:, 1::2]), []
    scaled, roots = residual / model.misfit, np.sqrt(window).astype(np.float32)[:, None]
    for rows in row_blocks(len(centres), 2**18 // (2 * modes * max(half, 2 * modes))):
        spans = np.minimum(half * centres[rows, None] + np.arange(-half, half), len(residual) - 1)
        waves = unit_vectors(phases.at(spans.ravel() * spacing)).reshape(*spans.shape, -1) * roots
        along = (scaled[spans].swapaxes(1, 2) * roots.T).astype(np.float32) @ waves
        pull = np.sum(along.view(np.complex64).conj() * response.T.copy().view(complex), axis=1)
        products = (waves.swapaxes(1, 2) @ waves).reshape(-1, modes, 2, modes, 2)
        (cc, cs), (sc, ss) = products.transpose(2, 4, 0, 1, 3)
        alike = (cc - ss + 1j * (sc + cs)) * overlaps[0] / 2
        mixed = (cc + ss + 1j * (sc - cs)) * overlaps[1] / 2
        gram = np.empty((len(spans), 2 * modes, 2 * modes))
        gram[:, ::2, ::2], gram[:, ::2, 1::2] = (mixed + alike).real, (mixed - alike).imag
        gram[:, 1::2, ::2], gram[:, 1::2, 1::2] = -(mixed + alike).imag, (mixed - alike).real
        gram = gram * (1 + _ROUNDING * np.eye(2 * modes)) + np.diag(model.peaks**-2.0)
        errors.append(np.linalg.solve(gram, pull.view(float)[:, :, None])[:, :, 0])
    times = spacing * (half * centres - 0.5)
    return Departure(times, np.exp(path.at(times)[:, ::2]), np.concatenate(errors).view(complex))
