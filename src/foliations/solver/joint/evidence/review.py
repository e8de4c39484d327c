"""Between steps, the evidence sets the weights, the tones, the smoothing and the couplings."""

from dataclasses import replace

import numpy as np

from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow_kernels import BUMP, CROSS, MIXING
from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import Estimate, Run, evaluate
from foliations.solver.joint.evidence.marginal_likelihood import weigh
from foliations.solver.joint.evidence.priors import (
    COARSEST,
    NEGLIGIBLE,
    PRUNED_BELOW,
    couplings,
    finer_bumps,
    is_cubic,
    is_optional,
)
from foliations.solver.joint.evidence.rebasing import rebased
from foliations.solver.joint.evidence.residual_level import (
    Presence,
    inflation,
    motion_of,
    reweighted,
)
from foliations.solver.joint.evidence.tones import MOST_PARENTS, choose_tones, loudest_modes
from foliations.solver.joint.linearisation import Linearisation
from foliations.support.arrays import Array

MOST_SOURCES = 4  # the loudest modes, whose pull on the others is tried
# A mode's energy over the residual's level. Below the first its phase is too uncertain for any
# further term to be judged on a linearisation. Below the second it gets cubic couplings only, and
# is too uncertain itself to stand for a pull on others.
_CLEAR, _VERY_CLEAR = 2e2, 5e3
_MOST_REFINED = 8  # the clearest curved modes; the others keep curves of a and a^2, and no coupling
_OWN_GAIN, _BY_CHANCE = 4, 0.8
WORTH_A_REVIEW = 0.95  # the share of the loss that the last one left
_SPOILT = 4.0  # times the loss: more than the next steps would win back
_CHANGE = 0.2  # of a log amplitude, which changes its square by a third
_POOR_REFERENCE = 0.1  # of the best channel's ratio of mode to residual: 10 dB less
_MOST_PULL = 30.0  # a squared z-score


def review(solver: JointSolver) -> float:
    """Revise the model and its priors at the solver's estimate, and take one step under them.

    Returns the loss before it, under the new weights.
    """
    signals, estimate, paths = solver.signals, solver.estimate, [run.path for run in solver.runs]
    noise, spectra = reweighted(estimate, signals, solver.runs)
    estimate = replace(
        estimate, noise=noise, decoder=with_clear_references(estimate.decoder, solver.runs)
    )
    runs = evaluate(estimate, signals, paths)
    noise = replace(noise, inflation=inflation(estimate, signals, runs))
    estimate = unrevised = replace(estimate, noise=noise)
    estimate = choose_tones(estimate, signals, runs, spectra)
    before = sum(run.loss for run in runs)
    estimate, paths = rebased(estimate, signals, paths)
    runs = evaluate(estimate, signals, paths)

    motion = motion_of(np.eye(estimate.modes, dtype=int), runs)
    estimate = _with_candidates(estimate, runs, motion)
    linear = Linearisation(estimate, signals, runs)
    estimate = _couplings_first(estimate, motion.decay)
    estimate = weigh(linear, _with_first_variances(estimate, linear, motion.decay), motion)
    dropped = is_optional(estimate.flow) & (estimate.determined < PRUNED_BELOW)
    # A prior far below a term's present value would be worth any damage to the fit.
    variances = np.maximum(estimate.variances, estimate.flow.values**2 / _MOST_PULL)
    shifts = np.maximum(estimate.shift_variances, np.mean(estimate.shifts**2, axis=0) / _MOST_PULL)
    solver.restart(replace(estimate, variances=variances, shift_variances=shifts), runs)
    solver.prune(linear, dropped)
    if solver.loss > _SPOILT * before:  # as by tones that cancel each other
        solver.restart(unrevised)
    return before


def with_clear_references(decoder: Decoder, runs: list[Run]) -> Decoder:
    """Move a mode's reference to the channel that is fitted best, if its own is fitted far worse.

    A reference has no free tones with which to follow a change of shape. Where the other channels
    decide the mode's amplitude and phase, it is left with that change as a misfit.
    """
    missed = sum(run.residual**2 @ run.roots**2 for run in runs)
    clarity = np.abs(decoder.shapes) ** 2 / (missed + 1e-200)
    own = clarity[np.arange(len(clarity)), decoder.references]
    is_poor = own < _POOR_REFERENCE * clarity.max(axis=1)
    references = np.where(is_poor, clarity.argmax(axis=1), decoder.references)
    return replace(decoder, references=references)


def was_productive(solver: JointSolver, before: float, share: float) -> bool:
    """Whether another review is worthwhile.

    It is if the last one cut the loss from `before` to below `share` of it. A faint mode hardly
    shows in the loss, so a large fall of any one mode's own misfit counts too.
    """
    estimate = solver.estimate
    levels = inflation(estimate, solver.signals, solver.runs) / estimate.noise.inflation
    levels = levels[list(loudest_modes(estimate, solver.runs, MOST_PARENTS))]
    return solver.loss < share * before or levels.min() < share**_OWN_GAIN * _BY_CHANCE


def _clarity(estimate: Estimate, motion: Presence) -> Array:
    energy = motion.energy * (np.abs(estimate.decoder.shapes) ** 2 @ estimate.noise.precision)
    return energy / estimate.noise.inflation


def coupling_sources(estimate: Estimate, runs: list[Run]) -> list[int]:
    """The modes whose pull on others is tried: the loudest that are well above the noise, and
    whose amplitude changes. At a steady amplitude, a pull could not be told from a constant
    rate."""
    clarity = _clarity(estimate, motion_of(np.eye(estimate.modes, dtype=int), runs))
    changes = np.ptp(np.vstack([run.path.states[:, ::2] for run in runs]), axis=0)
    loudest = loudest_modes(estimate, runs, MOST_SOURCES)
    return [mode for mode in loudest if clarity[mode] > _VERY_CLEAR and changes[mode] > _CHANGE]


def refined_modes(estimate: Estimate, runs: list[Run]) -> Array:
    """A mask of the clearest curved modes, which may have bumps and couplings."""
    is_curved = estimate.flow.is_curved
    clarity = _clarity(estimate, motion_of(np.eye(estimate.modes, dtype=int), runs)) * is_curved
    return is_curved & np.isin(np.arange(estimate.modes), np.argsort(-clarity)[:_MOST_REFINED])


def _with_candidates(estimate: Estimate, runs: list[Run], motion: Presence) -> Estimate:
    flow, clarity = estimate.flow, _clarity(estimate, motion)
    sources = coupling_sources(estimate, runs)
    clarity *= refined_modes(estimate, runs)
    added = [
        term
        for term in couplings(flow, estimate.determined, sources)
        + finer_bumps(flow, estimate.determined)
        if clarity[term.rate // 2]
        > (_CLEAR if is_cubic(term) or (term.kind == MIXING and term.rate % 2) else _VERY_CLEAR)
    ]
    if len(runs) == 1:  # it can show no more than that the loud modes pull on each other
        added = [t for t in added if t.kind == BUMP or (is_cubic(t) and t.rate // 2 in sources)]
    return estimate.with_terms(flow.with_terms(added), np.nan)


def _couplings_first(estimate: Estimate, decays: Array) -> Estimate:
    """Shrink the prior of the records' shifts, for each rate that is newly offered a coupling.

    A slowly decaying mode's pull is nearly constant within a record, so a shift could take its
    place.
    """
    flow = estimate.flow
    is_offered = np.isnan(estimate.variances) & np.isin(flow.kind, (CROSS, MIXING))
    most = np.full(2 * flow.modes, np.inf)
    most[flow.rate[is_offered]] = (NEGLIGIBLE**2 * decays[flow.rate[is_offered] // 2]) ** 2
    return replace(estimate, shift_variances=np.minimum(estimate.shift_variances, most))


def _with_first_variances(estimate: Estimate, linear: Linearisation, decays: Array) -> Estimate:
    """Give each new term its first prior variance: a few times the least that the records could
    resolve. A fine bump inherits a share of the variance of the coarser ones above it."""
    flow = estimate.flow
    curvature = linear.arrow.diagonal()[: len(flow.values)] + 1e-30
    first = 1e3 * estimate.noise.inflation[flow.rate // 2] / curvature
    scales = np.where(flow.kind == MIXING, 1.0, decays[flow.rate // 2])
    first = np.minimum(first, (10 * NEGLIGIBLE * scales) ** 2)
    variances = np.where(np.isnan(estimate.variances), first, estimate.variances)
    for term in np.flatnonzero(np.isnan(estimate.variances) & (flow.kind == BUMP)):
        centre, width = flow.bumps[term]
        parents = (flow.rate == flow.rate[term]) & np.isclose(flow.bumps[:, 1], 2 * width)
        parents &= np.abs(flow.bumps[:, 0] - centre) < 3 * width
        if width < COARSEST / 3:
            variances[term] = np.nanmax(estimate.variances[parents], initial=0) / 32 + 1e-40
    return replace(estimate, variances=variances)
