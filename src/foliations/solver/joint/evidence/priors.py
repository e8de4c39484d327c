"""Which terms a flow may have, and the variances that the evidence gives them.

Each term has a normal prior about 0. MacKay's fixed point, variance = value^2 / determinedness,
maximises the marginal likelihood. Dividing it by t makes a term vanish unless its squared z-score
exceeds t, so one iteration both smooths the curves and selects the terms.
"""

from itertools import product

import numpy as np

from foliations.model.joint.flow import Flow, Term, joint_term, mixing_term
from foliations.model.joint.flow_kernels import (
    BUMP,
    CONSTANT,
    CROSS,
    FRICTION,
    LINEAR,
    MIXING,
    RESONANT_REAL,
    SQUARE,
)
from foliations.support.arrays import Array

COARSEST, FINEST = 1 / 3, 1 / 96  # widths of bumps
_HELD_AT = 1e-3  # the determinedness at which a vanishing term is held, so that it can return
PRUNED_BELOW = 20 * _HELD_AT  # the determinedness below which an optional term is removed
# Squared z-scores. A cubic force is expected, other laws need two standard errors, and a coupling,
# of which there are many, needs four.
_NEEDED = {CONSTANT: 1.0, SQUARE: 1.0, LINEAR: 4.0, FRICTION: 4.0, BUMP: 2.0}
_NEEDED_BY_COUPLINGS = 16.0
_PROOF = 25.0  # likewise, at which one coupling shows that the modes act on each other
_MUCH_MISFIT = 10.0  # times the noise
_CHANGES = 0.5  # the determinedness of a curve's terms besides the constant
_TAILS = 2.0  # degrees of freedom of the bumps' Student prior, whose heavy tails admit a kink
_RESOLVED = 0.25  # of a bump: about half of what it can be, as coarser ones span it too
_MOST_MIXING = 10.0
_LEAST_DETERMINED = 1e-8  # what is left of 1 - x by rounding
NEGLIGIBLE = 0.03  # of a mode's decay rate, or of its radius


def own_terms(mode: int, degree: int, levels: int) -> list[Term]:
    """A mode's curves, with bumps of so many widths and a polynomial in the parameter."""
    terms = [Term(2 * mode, FRICTION)]
    for rate in 2 * mode, 2 * mode + 1:
        for power in range(degree + 1):
            terms += [Term(rate, kind, 0, power) for kind in (CONSTANT, LINEAR, SQUARE)]
            for width in COARSEST / 2 ** np.arange(min(levels, 1) if power else levels):
                centres = width * np.arange(-1, round(1 / width) + 2)
                terms += [Term(rate, BUMP, 0, power, centre, width) for centre in centres]
    return terms


def couplings(flow: Flow, determined: Array, sources: list[int]) -> list[Term]:
    """The coupling terms to try next, from the modes `sources`.

    Every rate is offered a cubic cross term, d a_k^2. One whose own curve changes with amplitude
    is offered the phase average too. A joint's cross term and one in a_k^4 follow once one of
    those has been kept.
    """
    present = set(flow.listed())
    is_stored_form = ((flow.kind == MIXING) & (flow.bumps[:, 0] == 0)).any()
    is_change = np.isin(flow.kind, (LINEAR, FRICTION, BUMP))
    is_change |= (flow.kind == SQUARE) & (flow.rate % 2 == 1)
    changes = np.bincount(flow.rate, determined * is_change) > _CHANGES
    terms = []
    for source, rate in product(sources, range(2 * flow.modes)):
        mixing = Term(rate, MIXING, source) if is_stored_form else mixing_term(rate, source)
        cubic = Term(rate, CROSS, source, 0, 2.0)
        if rate // 2 != source:
            terms += [mixing, cubic] if changes[rate] else [cubic]
            if mixing in present or (cubic in present and not changes[rate]):
                terms += [joint_term(rate, source), cubic._replace(centre=4.0)]
    return [term for term in terms if term not in present]


def finer_bumps(flow: Flow, determined: Array) -> list[Term]:
    """The coarsest bumps, and those of half the width under any that the records resolve."""

    def key(rate: int, centre: float, width: float) -> tuple[int, int, int]:
        return rate, round(centre / width), round(1 / width)

    bumps = [
        (term, own)
        for term, own in zip(flow.listed(), determined, strict=True)
        if term.kind == BUMP and not term.power
    ]
    wanted = {
        key(term.rate, term.centre + side * term.width / 2, term.width / 2)
        for term, own in bumps
        if own > _RESOLVED and term.width > 1.5 * FINEST
        for side in range(-2, 3)
    } | {
        key(term.rate, term.centre, term.width)
        for mode in np.flatnonzero(flow.is_curved).tolist()
        for term in own_terms(mode, 0, 2)
        if term.kind == BUMP
    }
    wanted -= {key(term.rate, term.centre, term.width) for term, _ in bumps}
    return [
        Term(rate, BUMP, 0, 0, place / count, 1 / count)
        for rate, place, count in sorted(wanted)
        if -1 <= place <= count + 1
    ]


def is_cubic(term: Term) -> bool:
    """Whether it is the coupling that a cubic force gives."""
    return term.kind == CROSS and term.centre == 2


def is_optional(flow: Flow) -> Array:
    """A mask of the terms that are removed when the records do not determine them."""
    return np.isin(flow.kind, (BUMP, CROSS, MIXING))


def updated(
    squares: Array,
    variances: Array,
    determined: Array,
    needed: Array | float,
    negligible: Array | float,
) -> Array:
    """One step of MacKay's fixed point, for terms or for groups of terms:

        variance <- value^2 / (determinedness * needed)

    A variance that tends to 0 stops where the determinedness is `_HELD_AT`, so that the term can
    return. It stops at `negligible` if that is less, or a term that no record shows would become
    free.
    """
    determined = np.maximum(determined, _LEAST_DETERMINED)
    least = np.minimum(variances * np.minimum(_HELD_AT / determined, 100.0), negligible)
    return np.maximum(squares / (determined * needed), least)


class TermVariances:
    """The fixed point for a flow's terms. Bumps of one curve and width share a scale.

    The arrays are (mode,). `misfit` is the level of a mode's residual over that of the noise.
    """

    def __init__(
        self, flow: Flow, frequencies: Array, decays: Array, records: int, misfit: Array
    ) -> None:
        scales = np.where(flow.kind == MIXING, 1.0, decays[flow.rate // 2])
        self._negligible = (NEGLIGIBLE * scales) ** 2
        self._needed = np.array([_NEEDED.get(kind, _NEEDED_BY_COUPLINGS) for kind in flow.kind])
        self._needed[flow.kind >= RESONANT_REAL] = _NEEDED[LINEAR]
        # One record cannot tell a coupling from a mode's own curve. Where several prove one, the
        # usual couplings are all expected, unless misfit is what they would be fitted to.
        doubt = np.clip(misfit / _MUCH_MISFIT, 1, _NEEDED_BY_COUPLINGS)[flow.rate // 2]
        is_usual = (flow.kind == MIXING) | ((flow.kind == CROSS) & (flow.bumps[:, 0] == 2))
        pairs = flow.rate * flow.modes + flow.terms[:, 2]
        is_second = (
            (flow.kind == CROSS) & (flow.rate % 2 == 1) & np.isin(pairs, pairs[flow.kind == MIXING])
        )
        is_usual &= ~is_second
        self._needed_if_coupled = np.where(is_usual & (records > 1), doubt, self._needed)
        self._is_coupling = np.isin(flow.kind, (CROSS, MIXING))
        self._most = np.where(flow.kind == MIXING, _MOST_MIXING, frequencies[flow.rate // 2]) ** 2
        self._is_mixing, self._is_bump = flow.kind == MIXING, flow.kind == BUMP
        keys = np.column_stack([flow.terms, np.round(1 / np.maximum(flow.bumps[:, 1], 1e-9))])
        self._group = np.unique(keys[self._is_bump], axis=0, return_inverse=True)[1].ravel()

    def __call__(self, values: Array, variances: Array, determined: Array) -> Array:
        squares = np.where(self._is_mixing, np.maximum(values, 0), values) ** 2
        scores = squares / (variances * np.maximum(1 - determined, _LEAST_DETERMINED))
        is_coupled = (scores[self._is_coupling] > _PROOF).any()
        needed = self._needed_if_coupled if is_coupled else self._needed
        result = updated(squares, variances, determined, needed, self._negligible)
        square, variance = squares[self._is_bump], variances[self._is_bump]
        own = determined[self._is_bump].clip(min=0)
        count = np.bincount(self._group)
        scaled, fixed, inverse, small = (
            np.bincount(self._group, each) / count
            for each in (square / variance, own, 1 / variance, self._negligible[self._is_bump])
        )
        scale = updated(scaled / inverse, 1 / inverse, fixed, _NEEDED[BUMP], small)[self._group]
        result[self._is_bump] = (_TAILS * scale + square) / (_TAILS + own)
        return np.clip(result, 1e-40, self._most)
