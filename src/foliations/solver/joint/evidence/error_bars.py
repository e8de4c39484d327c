"""The uncertainty of each mode's curves, from the curvature of the fit.

The fit's own priors have dropped what the records do not show, and bands under them would deny
that it can exist. So the curvature is taken under wider priors, with every dropped term back: finer
bumps for the smoothing's bias, couplings for a mode that is never seen alone, and changes of shape.
Where a backbone lies far from every recorded motion, those couplings widen its band.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from foliations.model.joint.flow import Term, Trajectory, joint_term, mixing_term
from foliations.model.joint.flow_kernels import (
    BUMP,
    CONSTANT,
    CROSS,
    LINEAR,
    MIXING,
    RESONANT_REAL,
    SQUARE,
)
from foliations.model.joint.joint_model import Spread
from foliations.solver.joint.estimate import Estimate, Run, ScaledSignal, evaluate
from foliations.solver.joint.evidence.hidden_friction import hidden_friction, rubbing_modes
from foliations.solver.joint.evidence.priors import COARSEST, finer_bumps
from foliations.solver.joint.evidence.residual_level import inflation, motion_of
from foliations.solver.joint.evidence.review import coupling_sources, refined_modes
from foliations.solver.joint.linearisation import Linearisation
from foliations.support.arrays import Array
from foliations.support.cholesky import Cholesky

# What an unseen term may amount to: a share of how much its curve changes, plus a share of the
# decay rate. Bumps get a tenth of that, falling with the square of their width.
_OF_CHANGE, _OF_DECAY, _OF_BUMPS = 0.3, 0.1, 0.1
_SHAPE_CHANGE = 0.03  # of a fundamental, at the largest amplitude
_ABOVE_NOISE = 3.0


def spreads(
    estimate: Estimate, signals: list[ScaledSignal], runs: list[Run], modes: list[int]
) -> list[Spread]:
    """The uncertainty of each of these modes, in the scaled channels."""
    fitted = estimate
    noise = replace(estimate.noise, inflation=inflation(estimate, signals, runs))
    estimate, shape_prior = _widened(replace(estimate, noise=noise), runs)
    paths = [run.path for run in runs]
    linear = Linearisation(estimate, signals, evaluate(estimate, signals, paths))
    priors, terms = estimate.priors(), len(estimate.variances)
    priors[terms : terms + len(shape_prior)] += shape_prior
    system = linear.eliminated(priors)
    factor = Cholesky(system.matrix, system.diagonal)

    def shared_step(pull: Array) -> Array:
        return estimate.parted(system.completed(factor.solve(system.reduced(pull)), pull))[0]

    # The wider priors would move the estimate, which is the smoothing's bias as far as it shows.
    bias = shared_step(linear.pull - priors * estimate.unknowns)
    influences = np.column_stack([shared_step(pull) for pull in _own_pulls(linear, priors)])
    of_core, leverages = factor.inverse(), _leverages(linear)
    tone, channel, part = estimate.decoder.free
    amplitudes = np.exp(np.vstack([path.states[:, ::2] for path in paths]))
    levels = np.sqrt(noise.inflation / (np.abs(estimate.decoder.shapes) ** 2 @ noise.precision))
    result, rubbing = [], rubbing_modes(fitted, runs)
    for mode in modes:
        own_terms, own_tones = estimate.flow.among([mode]), estimate.decoder.among([mode])
        is_fundamental = own_tones[tone] & (estimate.decoder.orders[tone, mode] == 1)
        own = np.flatnonzero(np.append(own_terms, is_fundamental))
        root = _root(noise.inflation[mode] * system.covariance(of_core, own))
        # The fit leans towards a loud record, which hides that share of its scatter.
        shares = leverages[:, mode]
        scatter = influences[own] - np.outer(influences[own].sum(axis=1), shares)
        scatter /= np.sqrt(np.maximum(1 - shares, 1e-3))
        directions = np.column_stack([root, bias[own] / 2, scatter])
        by_tones = np.zeros((*estimate.decoder.coefficients.shape, directions.shape[1]), complex)
        rows = directions[own_terms.sum() :] * np.where(part[is_fundamental], 1j, 1)[:, None]
        np.add.at(by_tones, (tone[is_fundamental], channel[is_fundamental]), rows)
        lowest = _lowest(fitted, paths, mode)
        quiet = np.sqrt(min(noise.inflation[mode], 1.0) / noise.inflation[mode]) * levels[mode]
        lowest = max(lowest, min(_ABOVE_NOISE * quiet, amplitudes[:, mode].max() / 3))
        flow, decoder = estimate.flow.of_modes([mode]), estimate.decoder.of_modes([mode])
        by_terms = directions[: own_terms.sum()]
        result.append(
            Spread(
                flow,
                decoder,
                by_terms,
                by_tones[own_tones],
                hidden_friction(fitted, paths, mode, rubbing),
                len(runs),
                float(lowest),
                float(quiet),
                float(1 / np.sum(shares**2) - 1),
                all(path.states[-1, 2 * mode] < path.states[0, 2 * mode] for path in paths),
            )
        )
    return result


def _own_pulls(linear: Linearisation, priors: Array) -> Iterator[Array]:
    """The pull (unknown,) of each record, with that of the priors of its own unknowns."""
    estimate = linear.estimate
    of_priors = estimate.parted(priors * estimate.unknowns)[1]
    for record, own in enumerate(linear.record_pulls):
        pull = linear.gathered([(record, own)])
        estimate.parted(pull)[1][record] -= of_priors[record]
        yield pull


def _leverages(linear: Linearisation) -> Array:
    """Each record's share (record, mode) of the information on a mode's phase."""
    information = np.array([np.einsum("sii->i", sums.curvature)[1::2] for sums in linear.sums])
    return (information + 1e-300) / (information + 1e-300).sum(axis=0)


def _lowest(estimate: Estimate, paths: list[Trajectory], mode: int) -> float:
    """The least amplitude at which the records show a mode's own curves.

    A mode in resonance passes near 0, but only because another drives it, so its median is
    taken.
    """
    is_driven = ((estimate.flow.kind >= RESONANT_REAL) & (estimate.flow.rate // 2 == mode)).any()
    evenly = (path.at(np.linspace(0, path.times[-1], 200))[:, 2 * mode] for path in paths)
    return float(np.exp(min(np.median(own) if is_driven else own.min() for own in evenly)))


def _root(covariance: Array) -> Array:
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    variances, axes = np.linalg.eigh(covariance / scale / scale[:, None])
    return scale[:, None] * axes * np.sqrt(np.maximum(variances, 0))


def _cross_terms(rate: int, source: int) -> list[Term]:
    """The forms that a pull may take, the plainest first. They differ most where the source is
    quiet, and so do the backbones that they lead to."""
    powers = (Term(rate, CROSS, source, 0, power) for power in (1.0, 2.0, 4.0))
    return [*powers, joint_term(rate, source)]


def _masked_sizes(estimate: Estimate, runs: list[Run]) -> Array:
    """The sizes (term,) of bumps at a curve's quiet end, where other modes kept the nonlinear part
    moving in every record. The curve was never seen there, and may change as much as elsewhere."""
    flow, sizes = estimate.flow, np.zeros(len(estimate.variances))
    squares = np.exp(2 * np.vstack([run.path.states[:, ::2] for run in runs]))
    energies = np.abs(estimate.decoder.shapes) ** 2 @ estimate.noise.precision
    for rate in np.unique(flow.rate[(flow.kind == MIXING) & (flow.values > 0)]).tolist():
        mode, shares = rate // 2, (flow.kind == MIXING) & (flow.rate == rate)
        own, added = squares[:, mode], squares[:, flow.terms[shares, 2]] @ flow.values[shares]
        is_heard = own * energies[mode] > min(estimate.noise.floor, own.max() * energies[mode] / 4)
        least, felt = (np.sqrt(each[is_heard].min()) for each in (own, own + added))
        floor, top = flow.ranges[mode]
        place = (felt / top + np.arcsinh(felt / floor) / np.arcsinh(top / floor)) / 2
        curve = flow.alone(mode, np.geomspace(least, np.sqrt(own.max()), 20), 0.0)[0][:, rate % 2]
        is_unseen = (flow.rate == rate) & (flow.kind == BUMP) & (flow.bumps.sum(axis=1) < place)
        sizes[is_unseen] = np.ptp(curve) * (1 - least / felt)
    return sizes * flow.bumps[:, 1] / COARSEST


def _widened(estimate: Estimate, runs: list[Run]) -> tuple[Estimate, Array]:
    """With the dropped terms back and wider priors, and the prior of the decoder's unknowns."""
    flow, sources = estimate.flow, coupling_sources(estimate, runs)
    is_curved, is_refined = flow.is_curved, refined_modes(estimate, runs)
    added = [
        term
        for rate, source in product(range(2 * flow.modes), sources)
        if rate // 2 != source and is_curved[source]
        for term in _cross_terms(rate, source)[: None if is_curved[rate // 2] else 2]
    ]
    linear_rates = np.flatnonzero(np.repeat(~is_curved, 2)).tolist()
    added += [Term(rate, kind) for rate in linear_rates for kind in (LINEAR, SQUARE)]
    added += [
        mixing_term(rate, source)
        for rate, source in product(np.flatnonzero(np.repeat(is_refined, 2)).tolist(), sources)
        if rate // 2 != source
    ]
    added = sorted(set(added) - set(flow.listed()))
    bumps = finer_bumps(flow, np.where(flow.bumps[:, 1] > COARSEST / 3, 1.0, estimate.determined))
    added += [term for term in bumps if is_refined[term.rate // 2] or term.width > COARSEST / 1.5]
    estimate = estimate.with_terms(flow.with_terms(added), 0.0)
    flow, motion = estimate.flow, motion_of(np.eye(estimate.modes, dtype=int), runs)
    rates, states = (
        np.vstack([getattr(run.path, name) for run in runs]) for name in ("rates", "states")
    )
    is_loud = np.repeat(states[:, ::2] > states[:, ::2].max(axis=0) - np.log(10), 2, axis=1)
    change = np.where(is_loud, rates, -np.inf).max(0) - np.where(is_loud, rates, np.inf).min(0)
    sizes = (_OF_CHANGE * change + _OF_DECAY * np.repeat(motion.decay, 2))[flow.rate]
    sizes = np.where(
        flow.kind == BUMP, _OF_BUMPS * sizes * (flow.bumps[:, 1] / COARSEST) ** 2, sizes
    )
    sizes = np.maximum(sizes, _masked_sizes(estimate, runs))
    # Only the records limit how much a linear mode may change unseen.
    is_hidden = np.isin(flow.kind, (LINEAR, SQUARE)) & ~is_curved[flow.rate // 2]
    sizes[is_hidden] = motion.decay[flow.rate[is_hidden] // 2]
    # One part causes all the changes, so a pull may be as large as the mode's own change, or as its
    # source's in proportion. A mode with little of the energy has little pull.
    energy = motion.energy * (np.abs(estimate.decoder.shapes) ** 2 @ estimate.noise.precision)
    is_cross = flow.kind == CROSS
    pulled, source = flow.rate[is_cross], flow.terms[is_cross, 2]
    frequencies = np.abs(motion.frequency)
    like_source = change[2 * source + pulled % 2] * frequencies[pulled // 2] / frequencies[source]
    shares = np.sqrt(np.minimum(energy[source] / energy[pulled // 2] / _OF_BUMPS, 1))
    sizes[is_cross] = shares * (like_source + change[pulled] + sizes[is_cross])
    sizes[flow.kind == MIXING] = 1.0  # another mode may count as much as this one
    # Over its range the parameter may bend a curve by as much as it shifts it.
    for term in np.flatnonzero((flow.kind == CONSTANT) & (flow.terms[:, 3] > 1)):
        same = (flow.rate == flow.rate[term]) & (flow.kind == CONSTANT) & (flow.terms[:, 3] == 1)
        sizes[term] = np.abs(flow.values[same]).max()
    estimate = replace(estimate, variances=np.maximum(estimate.variances, sizes**2 + 1e-40))

    decoder, unit = estimate.decoder, np.eye(estimate.modes, dtype=np.int64)
    listed = np.column_stack([decoder.orders, decoder.profiles, decoder.powers]).tolist()
    lacking = [m for m in np.flatnonzero(is_refined) if [*unit[m], *2 * unit[m], 0] not in listed]
    decoder = decoder.with_tones(unit[lacking], 2 * unit[lacking], np.zeros(len(lacking), np.int64))
    is_square = (decoder.profiles == 2 * decoder.orders).all(axis=1) & (decoder.orders.sum(1) == 1)
    is_square &= (np.abs(decoder.orders).sum(axis=1) == 1) & (decoder.powers == 0)
    is_added = is_square[:, None] & (decoder.coefficients == 0) & ~decoder.gauge
    decoder = replace(decoder, coefficients=decoder.coefficients + 1e-30 * is_added)
    tone, channel, _ = decoder.free
    mode = np.argmax(decoder.orders[tone], axis=1)
    size = _SHAPE_CHANGE * np.abs(decoder.shapes[mode, channel]) + 1e-12
    prior = is_added[tone, channel] * estimate.noise.inflation[mode] / size**2
    return replace(estimate, decoder=decoder), prior
