"""Whether an oscillation stands out from the residual, and from the misfit of louder modes."""

import numpy as np

from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.residual_level import Motion, motion_of
from foliations.solver.joint.evidence.spectra import Spectra
from foliations.solver.joint.search.peaks import CLEAR, REACH, Peak
from foliations.support.arrays import Array


def significance(estimate: Estimate, runs: list[Run], spectra: Spectra) -> Array:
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
    return np.minimum(by_schwarz, height / left / CLEAR)


def is_misfit(peak: Peak, estimate: Estimate, runs: list[Run], motion: Motion) -> bool:
    """Whether a peak of the residual is likelier to be what a louder mode's curves have missed:
    it lies among that mode's frequencies, or is one lobe of several beside them."""
    energy = motion.energy * (np.abs(estimate.decoder.shapes) ** 2 @ estimate.noise.precision)
    for mode in np.flatnonzero(energy / len(runs) > CLEAR**2 * peak.energy):
        swept = np.concatenate(
            [run.path.rates[run.path.times < 2 * peak.length, 2 * mode + 1] for run in runs]
        )
        gap = max(swept.min() - peak.frequency, peak.frequency - swept.max())
        reach = REACH * max(peak.width, 2 / max(motion.duration[mode], 1.0))
        if gap < peak.width / 2 or (gap < reach and peak.contrast < CLEAR):
            return True
    return False
