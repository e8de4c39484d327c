"""Dry friction that a mode may have, and that its records cannot show.

While another mode keeps a contact slipping, the contact damps this one only slightly, and in
proportion to its motion. The fit is then as good without any friction in it, so its curvature holds
no hint of the doubt.
"""

import numpy as np

from foliations.model.joint.flow import Trajectory
from foliations.solver.joint.estimate import Estimate, Run
from foliations.solver.joint.evidence.review import coupling_sources
from foliations.support.arrays import Array

_QUIET = 0.1  # of a mode's largest amplitude
_RUBBING = 1.2  # times the decay rate when loud: more when quiet is a sign of dry friction
_OF_DECAY = 0.3  # what hidden friction may add when the mode is quiet
_SHARES = np.geomspace(_QUIET**3, 1, 31)  # of its largest amplitude


def rubbing_modes(estimate: Estimate, runs: list[Run]) -> list[int]:
    """The loud modes that show dry friction."""
    tops = np.exp(np.max([run.path.states[:, ::2].max(axis=0) for run in runs], axis=0))
    found = []
    for mode in coupling_sources(estimate, runs):
        rates = estimate.flow.alone(mode, tops[mode] * np.array([_QUIET / 2, 1 / 2]), 0.0)[0]
        if -rates[0, 0] > -_RUBBING * rates[1, 0] > 0:
            found.append(mode)
    return found


def hidden_friction(
    estimate: Estimate, paths: list[Trajectory], mode: int, rubbing: list[int]
) -> Array | None:
    """Rows of amplitudes, and of the standard errors of the mode's two rates there. They vanish at
    amplitudes at which some record has the `rubbing` modes far quieter than this one."""
    if not (others := [other for other in rubbing if other != mode]):
        return None
    tops = np.max([path.states[:, ::2].max(axis=0) for path in paths], axis=0)
    ratios = np.full(len(_SHARES), np.inf)
    for path in paths:
        levels = path.states[:, ::2] - tops
        own, louder = np.minimum.accumulate(levels[:, mode]), levels[:, others].max(axis=1)
        seen = np.interp(-np.log(_SHARES), -own, louder - own, left=np.inf)
        ratios = np.minimum(ratios, seen)
    masked = 1 / (1 + np.exp(-2 * ratios.clip(-50, 50)))
    amplitudes = np.exp(tops[mode]) * _SHARES
    decay = abs(estimate.flow.alone(mode, amplitudes[[-1]] / 2, 0.0)[0][0, 0])
    sizes = _OF_DECAY * decay * masked * _QUIET / np.hypot(_SHARES, _QUIET / 2)
    return np.array([amplitudes, sizes, 0 * sizes])
