"""Whether an oscillation stands out from the residual, and from the misfit of louder modes."""

import numpy as np

from foliations.modal.dmd.spectra import MATCHED_DECAY, Spectra
from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.residual_level import Motion, motion_of, step_weights
from foliations.solver.joint.search.peaks import CLEAR, REACH, Peak
from foliations.solver.joint.search.phase_lock import SAME
from foliations.support.arrays import Array

_MOST_MISFIT = 0.5  # of its own motion
_BRIEF = 0.05  # a damping ratio: about ten cycles show
_SIDEBANDS = 0.35  # of a frequency: slow misfit spreads no further, however short-lived it is


def significance(
    estimate: Estimate, runs: list[Run], spectra: Spectra, misfit: Array, on_trial: bool
) -> Array:
    """Each mode's chi-squared against the residual's level near it, over what Schwarz's criterion
    asks of its unknowns: its shape, its exponent, and its state in each record."""
    motion, shapes = motion_of(np.eye(estimate.modes, dtype=int), runs), estimate.decoder.shapes
    squares, precision = np.abs(shapes) ** 2, estimate.noise.precision
    # Misfit is correlated between channels, so more channels are no more evidence.
    level = (motion.levels(spectra) * precision**2 * squares).sum(axis=1) / (squares @ precision)
    explained = motion.energy * (squares @ precision) / np.maximum(level, estimate.noise.inflation)
    unknowns = 2 * (len(runs) + shapes.shape[1] + 1)
    by_schwarz = explained / (unknowns * np.log(sum(len(run.roots) for run in runs)))
    # Misfit is not Gaussian either. An oscillation that takes one lobe of it leaves the others.
    left = np.empty(estimate.modes)
    for mode, duration in enumerate(motion.duration):
        own = spectra.suited_to(duration)
        middle, reach = own.bin(motion.frequency[mode]), 2 * REACH * own.size // own.length
        near = slice(max(middle - reach, middle // 2), middle + reach + 1)
        left[mode] = np.max((precision**2 * squares[mode]) @ own.power[:, near])
    height = motion.energy * (squares @ precision) ** 2 / (2 * len(runs))
    energy = motion.energy * (squares @ precision)
    coherent = (_allowed_misfit(estimate, motion, energy) / np.maximum(misfit, 1e-9)) ** 2
    # What is left beside a loud mode may be another, which the search has yet to try.
    if on_trial:
        by_schwarz = np.where(energy > energy.max() / CLEAR, np.inf, by_schwarz)
    is_excused = energy >= energy.max() / (CLEAR**2 if on_trial else 1)
    return np.where(
        is_excused, by_schwarz, np.min([by_schwarz, height / left / CLEAR, coherent], 0)
    )


def _allowed_misfit(estimate: Estimate, motion: Motion, energy: Array) -> Array:
    """The share (mode,) of its own motion that a mode may miss. The more it looks like a transient,
    or like a sideband of a louder mode, the better it must be followed."""
    frequency = np.abs(motion.frequency)
    shapes = estimate.decoder.shapes * np.sqrt(estimate.noise.precision)
    shapes /= np.linalg.norm(shapes, axis=1, keepdims=True)
    is_fainter = energy[:, None] < energy / CLEAR**2
    is_beside = np.abs(frequency[:, None] / frequency - 1) < _SIDEBANDS / 3
    is_alike = np.abs(shapes @ shapes.conj().T) ** 2 > SAME
    is_transient = (motion.decay > _BRIEF * frequency) & is_fainter.any(axis=1)
    is_sideband = (is_fainter & is_beside & is_alike).any(axis=1)
    is_trace = energy < energy.max() / CLEAR**4
    return _MOST_MISFIT / np.where(is_sideband, 16, np.where(is_transient | is_trace, 4, 1))


def without_misfit(peaks: list[Peak], estimate: Estimate, runs: list[Run]) -> list[Peak]:
    """Without the peaks that are likelier to be what the model has missed of a louder tone: those
    among its frequencies, and those that are one lobe of several beside a mode."""
    decoder, orders = estimate.decoder, estimate.decoder.carriers[0][1:]
    motion, energy = motion_of(orders, runs), np.zeros(len(orders) + 1)
    members = decoder.carriers[1] == np.arange(len(energy))[:, None]
    for run in runs:  # the carriers' mean energy in a record, profiles included
        tones = np.abs(decoder.tones(run.path.central, 0.0))
        sizes = np.abs((tones[:, None] * members) @ decoder.coefficients) ** 2
        energy += step_weights(run) @ (sizes @ estimate.noise.precision) / (2 * len(runs))
    times = np.concatenate([run.path.times for run in runs])
    frequencies = np.abs(np.vstack([run.path.rates[:, 1::2] for run in runs]) @ orders.T)
    is_mode = np.abs(orders).sum(axis=1) == 1

    def is_misfit(peak: Peak) -> bool:
        swept = frequencies[times < 2 * peak.length]
        gap = np.maximum(swept.min(axis=0) - peak.frequency, peak.frequency - swept.max(axis=0))
        reach = REACH * np.maximum(peak.width, 4 * motion.decay)
        reach = np.minimum(reach, _SIDEBANDS * np.abs(motion.frequency))
        is_near = (gap < peak.width / 2) | (is_mode & (gap < reach) & (peak.contrast < CLEAR))
        is_near &= energy[1:] > CLEAR ** (1 + is_mode) * peak.energy
        # So is a brief, faint motion under a mode's own resonance curve: the mode settling.
        decay = MATCHED_DECAY / peak.length
        is_settling = (
            is_mode & (gap < REACH * (decay + motion.decay)) & (decay > 1.5 * motion.decay)
        )
        return bool(np.any(is_near | (is_settling & (energy[1:] > 3 * CLEAR * peak.energy))))

    return [peak for peak in peaks if not is_misfit(peak)]
