"""The changes that the search tries on a driven map. Each move gives the starts of some fits."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import combinations
from typing import TypeAlias

import numpy as np

from foliations.model.shaken.driven_map import DrivenMap
from foliations.model.shaken.force_laws import EXPECTED, LAWS, forces
from foliations.solver.shaken.additions import likeliest_stretch, overlapping, with_more_modes
from foliations.solver.shaken.output_error import DrivenEstimate, observer_gain, runs
from foliations.solver.shaken.shaker_test import ShakerTest
from foliations.support.arrays import Array

Starts: TypeAlias = Iterator[DrivenEstimate]
Move: TypeAlias = Callable[[ShakerTest, DrivenEstimate], Starts]

_MOST_PARTS, _MOST_LAGS = 3, 4


def more_modes(test: ShakerTest, estimate: DrivenEstimate) -> Starts:
    """Those that DMD finds in the residual."""
    if richer := with_more_modes(test, estimate):
        yield richer


def _more_lags(_: ShakerTest, estimate: DrivenEstimate) -> Starts:
    if estimate.map.lags < _MOST_LAGS:
        yield replace(estimate, map=estimate.map.with_lags(max(2 * estimate.map.lags, 1)))


def _fewer_modes(test: ShakerTest, estimate: DrivenEstimate) -> Starts:
    """Models with one mode less, starting with the mode that the others and the forces replace
    best."""
    driven, modes, sampling = estimate.map, np.arange(len(estimate.map.exponents)), test.sampling
    gram, left = np.zeros((driven.stretches.shape[1],) * 2), 0.0
    for series, states, residual in runs(test, estimate):
        inputs = sampling.with_lags(series.forces, driven.lags)[:: sampling.substeps]
        rows = np.hstack([states, inputs])
        gram, left = gram + rows.T @ rows, left + np.sum(residual**2)
    gram += np.diag(1e-9 * np.diag(gram) + 1e-300)
    unique = 1 / np.diag(np.linalg.inv(gram))[: driven.size]
    seen = np.sum(driven.readout[:, : driven.size] ** 2, axis=0)
    worth = (unique * seen).reshape(-1, 2).sum(axis=1)
    # Poles within each other's resonance may stand for one mode whose frequency moves.
    is_near = overlapping(driven.exponents).sum(axis=1) > 1
    is_doubtful = (worth < left) | (is_near & bool(driven.laws))
    for mode in [mode for mode in np.argsort(worth) if is_doubtful[mode]][: min(2, len(modes) - 1)]:
        initial = np.delete(estimate.initial, [2 * mode, 2 * mode + 1], axis=1)
        kept = np.delete(modes, mode).tolist()
        yield DrivenEstimate(_absorbed(driven, mode, gram).of_modes(kept), initial)


def _absorbed(driven: DrivenMap, mode: int, gram: Array) -> DrivenMap:
    """With a mode's share of the readout and of the stretches given to what predicts its states
    best. `gram` is that of the states and the inputs."""
    own = 2 * mode + np.arange(2)
    others = np.delete(np.arange(len(gram)), own)
    stand_in = np.linalg.solve(gram[np.ix_(others, others)], gram[np.ix_(others, own)]).T
    readout, stretches = driven.readout.copy(), driven.stretches.copy()
    for each in readout, stretches:
        each[:, others] += each[:, own] @ stand_in
    return replace(driven, readout=readout, stretches=stretches)


def _new_part(test: ShakerTest, estimate: DrivenEstimate) -> Starts:
    if len(estimate.map.laws) < _MOST_PARTS:
        gain = observer_gain(test, estimate)
        smooth, rubbing = (
            likeliest_stretch(test, estimate, law, gain) for law in ("cubic", "joint")
        )
        for law, stretch in ("cubic", smooth), ("joint", rubbing), ("piecewise linear", smooth):
            yield replace(estimate, map=estimate.map.with_part(law, stretch, EXPECTED * LAWS[law]))


def _richer_law(_: ShakerTest, estimate: DrivenEstimate) -> Starts:
    driven = estimate.map
    for part in (part for part, law in enumerate(driven.laws) if law == "cubic"):
        for law in "quintic", "piecewise linear":
            laws, weights = list(driven.laws), driven.weights.copy()
            laws[part], weights[part] = law, weights[part] * LAWS[law]
            yield replace(estimate, map=replace(driven, laws=tuple(laws), weights=weights))


def _plainer_parts(_: ShakerTest, estimate: DrivenEstimate) -> Starts:
    """Models with a nonlinear part removed, or given a simpler law.

    On one force, the piecewise linear law can imitate the others, and two parts can imitate one.
    Such a model would fail on another force.
    """
    driven, states = estimate.map, slice(estimate.map.size)
    yield from (
        replace(estimate, map=driven.without_part(part)) for part in range(len(driven.laws))
    )
    for part in (part for part, law in enumerate(driven.laws) if law == "piecewise linear"):
        yield replace(estimate, map=_as_cubic(driven, part))
        joint = "joint", driven.stretches[part, states], EXPECTED * LAWS["joint"]
        yield replace(estimate, map=driven.without_part(part).with_part(*joint))
    for kept, merged in combinations(range(len(driven.laws)), 2) if driven.size > 2 else ():
        if driven.laws[kept] == driven.laws[merged] == "cubic":
            for sign in 1, -1:
                stretches, drives = driven.stretches.copy(), driven.drives.copy()
                ratio = driven.weights[merged, 0] / driven.weights[kept, 0]
                stretches[kept] += sign * stretches[merged]
                drives[:, driven.forces + kept] += sign * ratio * drives[:, driven.forces + merged]
                one = replace(driven, stretches=stretches, drives=drives).without_part(merged)
                yield replace(estimate, map=one)


def _as_cubic(driven: DrivenMap, part: int) -> DrivenMap:
    """With the cubic that is nearest to a part's law, apart from a linear term."""
    stretch, weights, laws = np.linspace(-1, 1, 41), driven.weights.copy(), list(driven.laws)
    force = forces(stretch[None, :, None], weights[[part]])[0, :, 0]
    cubic = np.polynomial.polynomial.polyfit(stretch, force, 3)[3]
    laws[part], weights[part] = "cubic", cubic * EXPECTED * LAWS["cubic"]
    return replace(driven, laws=tuple(laws), weights=weights)


# After any gain the search starts again from the first.
LINEAR_MOVES: list[Move] = [_fewer_modes, _more_lags]
MOVES: list[Move] = [_fewer_modes, _richer_law, _new_part, _more_lags, _plainer_parts, more_modes]
