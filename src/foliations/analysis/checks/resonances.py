"""Spectral intervals and quotients, and the resonances that stop a foliation from existing."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.fourier import FourierBasis
from foliations.modal.bundles.decomposition import find_bundles
from foliations.modal.linear_model import LinearModel
from foliations.support.arrays import Array
from foliations.support.notes import Notes
from foliations.support.shell import for_shell

PARAMETER_SAMPLES = 17
MAX_ORDER = 3  # counting forcing harmonics; higher resonances are weak and occur by chance
FEW_MODES = 6  # with more, some sum of three different frequencies always matches a fourth
# A mode damped this heavily, and this much faster than the slowest, is over before it can resonate.
TRANSIENT_DAMPING = 0.1
TRANSIENT_SPEED = 10.0
# A detuning is small between these shares of the lowest frequency, as the decay rates decide.
LEAST_WIDTH = 0.01
GREATEST_WIDTH = 0.2
TINY_DIVISOR = 0.02  # of the decay rate
MAX_WARNINGS = 3


def spectral_interval(linear_map: Array, basis: ForcingBasis) -> list[tuple[float, float]]:
    """The moduli a step of each bundle of (node, latent, latent), slowest first.

    Under a rigid rotation an interval is a point, and a parameter sweeps it out. Under a library
    basis it is that of the mean matrix, which understates the spread that chaos can cause.
    """
    span = basis.parameter_range
    values = [None] if span is None else np.linspace(*span, PARAMETER_SAMPLES).tolist()
    spectra = []
    for value in values:
        torus = basis.torus(value)
        matrix = np.tensordot(torus.alpha, linear_map, 1)
        linear = LinearModel(matrix, np.zeros(matrix.shape[:2]))
        bundles = find_bundles(linear, FourierBasis(torus.counts, torus.rotation))
        blocks = bundles.linear_map[0]
        moduli = [np.linalg.norm(blocks[columns[0], list(columns)]) for columns in bundles.columns]
        spectra.append(sorted(zip(moduli, map(len, bundles.columns), strict=True), reverse=True))
    # A pair can split along the parameter, so moduli are lined up coordinate by coordinate.
    table = np.array([[modulus for modulus, size in each for _ in range(size)] for each in spectra])
    ends = np.cumsum([size for _, size in min(spectra, key=len)])
    return [(float(part.min()), float(part.max())) for part in np.split(table, ends[:-1], axis=1)]


def spectral_quotient(
    own: Sequence[tuple[float, float]], everything: Sequence[tuple[float, float]]
) -> float:
    """A foliation's fastest decay rate over the system's slowest, from their intervals.

    The foliation is unique among those smoother than this. It is infinite if one of its own
    modes vanishes in a step, or if any mode does not decay.
    """
    fastest = min(low for low, _ in own)
    slowest = max(high for _, high in [*own, *everything])
    return math.log(fastest) / math.log(slowest) if fastest > 0 and slowest < 1 else math.inf


@dataclass(frozen=True)
class FoliationSpectrum:
    """What `check_resonances` needs of one foliation."""

    label: str  # as it reads in a sentence, such as "mode 1" or "the other modes"
    exponents: Sequence[complex]  # per second, one for each mode; conjugates are implied
    order: int  # of its encoder
    modes: Sequence[int] = ()  # the number of each mode; by default, by rising frequency


@dataclass(frozen=True)
class _Mode:
    number: int
    exponent: complex
    foliation: int

    def __str__(self) -> str:
        hertz = self.exponent.imag / (2 * np.pi)
        return f"mode {self.number} ({f'{hertz:.4g} Hz' if hertz else 'not oscillating'})"


@dataclass(frozen=True)
class _Resonance:
    """sum(multiple * frequency) + sum(harmonic * forcing frequency) is nearly zero."""

    target: _Mode
    modes: tuple[_Mode, ...]  # all that take part, by number
    multiples: tuple[int, ...]
    harmonics: tuple[int, ...]
    closeness: float  # the divisor over its limit
    holds_target: bool  # as a factor of the term

    @property
    def numbers(self) -> list[int]:
        return [mode.number for mode in self.modes]

    @property
    def internal(self) -> list[int] | None:
        """The multiples, if the modes' frequencies resonate without the forcing."""
        return list(self.multiples) if any(self.multiples) and not any(self.harmonics) else None


def check_resonances(
    foliations: Sequence[FoliationSpectrum],
    forcing_rad_s: Sequence[float],
    notes: Notes,
    is_shown: Callable[[int, list[int], list[int] | None], bool] = lambda *_: True,
) -> None:
    """Warn where a term of an encoder has a small divisor and ties it to another foliation.

    A term's divisor is the sum of its modes' exponents, shifted by forcing harmonics, less the
    foliation's own exponent. The condition on moduli alone fails for most lightly damped systems
    without harm, so the frequencies must match too, to within the decay rates.

    `is_shown` tells whether the records show the effect. It takes the foliation's index, the
    modes' numbers and, for a resonance among their frequencies alone, the multiples of those.
    """
    modes = _lasting(_numbered(foliations))
    found = [
        resonance
        for target in modes
        for resonance in _resonances(
            target, modes, min(foliations[target.foliation].order, MAX_ORDER), forcing_rad_s
        )
    ]
    closest: dict[tuple[_Mode, ...], _Resonance] = {}
    for resonance in sorted(found, key=lambda each: each.closeness):
        closest.setdefault(resonance.modes, resonance)
    shown = (
        each
        for each in closest.values()
        if is_shown(each.target.foliation, each.numbers, each.internal)
    )
    for resonance in itertools.islice(shown, MAX_WARNINGS):
        numbers = resonance.numbers
        notes.warn(
            f"{_explain(resonance, forcing_rad_s)} The model of "
            f"{foliations[resonance.target.foliation].label} may then be unreliable. Fit these "
            f"modes together: {for_shell(f'foliations=[{{modes: {numbers}}}, {{modes: rest}}]')}."
        )


def _numbered(foliations: Sequence[FoliationSpectrum]) -> list[_Mode]:
    listed = [
        (complex(exponent.real, abs(exponent.imag)), index, given)
        for index, foliation in enumerate(foliations)
        for exponent, given in itertools.zip_longest(foliation.exponents, foliation.modes)
        if exponent is not None and np.isfinite(exponent)
    ]
    listed.sort(key=lambda each: (each[0].imag == 0, each[0].imag, -each[0].real))
    return [
        _Mode(int(given or rank), exponent, index)
        for rank, (exponent, index, given) in enumerate(listed, start=1)
    ]


def _lasting(modes: list[_Mode]) -> list[_Mode]:
    slowest = min((abs(mode.exponent.real) for mode in modes), default=0.0)
    return [
        mode
        for mode in modes
        if -mode.exponent.real
        <= max(TRANSIENT_SPEED * slowest, TRANSIENT_DAMPING * abs(mode.exponent))
    ]


def _terms(target: _Mode, modes: list[_Mode], order: int) -> Iterator[list[tuple[_Mode, int]]]:
    """Products of (mode, sign of its frequency) that have a factor from another foliation."""
    foreign = [mode for mode in modes if mode.foliation != target.foliation]
    groups = [modes] if len(modes) <= FEW_MODES else [[target, mode] for mode in foreign]
    for group, degree in itertools.product(groups, range(2, order + 1)):
        factors = [(mode, sign) for mode in group for sign in (1, -1) if mode.exponent.imag]
        factors += [(mode, 0) for mode in group if not mode.exponent.imag]
        for term in itertools.combinations_with_replacement(factors, degree):
            if any(mode.foliation != target.foliation for mode, _ in term):
                yield list(term)


def _resonances(
    target: _Mode, modes: list[_Mode], order: int, forcing_rad_s: Sequence[float]
) -> Iterator[_Resonance]:
    shifts = list(itertools.product((0, 1, -1), repeat=len(forcing_rad_s)))
    for term in _terms(target, modes, order):
        net = Counter({target: -1 if target.exponent.imag else 0})
        for mode, sign in term:
            net[mode] += sign
        involved = tuple(sorted(net, key=lambda mode: mode.number))
        decay = sum(mode.exponent.real for mode, _ in term)
        lowest = min(abs(mode.exponent) for mode in involved)
        width = max(abs(decay + target.exponent.real), LEAST_WIDTH * lowest)
        for harmonics in shifts:
            if len(term) + np.count_nonzero(harmonics) > MAX_ORDER:
                continue
            detuning = sum(net[mode] * mode.exponent.imag for mode in involved)
            detuning += np.dot(harmonics, forcing_rad_s)
            divisor = abs(complex(decay - target.exponent.real, detuning))
            if any(net.values()) or any(harmonics):
                limit = min(width, GREATEST_WIDTH * lowest)
            else:
                # Terms like z1 |z2|^2 match in frequency in every system.
                limit = TINY_DIVISOR * abs(target.exponent.real)
            if divisor < limit:
                multiples = tuple(net[mode] for mode in involved)
                own = any(mode == target for mode, _ in term)
                yield _Resonance(target, involved, multiples, harmonics, divisor / limit, own)


def _explain(resonance: _Resonance, forcing_rad_s: Sequence[float]) -> str:
    names = [str(mode) for mode in resonance.modes]
    forcing = [f"the forcing ({abs(rate) / (2 * np.pi):.4g} Hz)" for rate in forcing_rad_s]
    harmonics = np.multiply(resonance.harmonics, np.sign(forcing_rad_s)).astype(int).tolist()
    parts = list(zip([*resonance.multiples, *harmonics], names + forcing, strict=True))
    if not any(multiple for multiple, _ in parts):
        others = " and ".join(str(mode) for mode in resonance.modes if mode != resonance.target)
        if resonance.holds_target:
            return (
                f"Beside {resonance.target}, {others} hardly decays, so its effect on that mode "
                "cannot be separated out."
            )
        return f"The decay rate of {resonance.target} is nearly a multiple of that of {others}."
    sides = [
        " + ".join(
            name if multiple == sign else f"{sign * multiple} x {name}"
            for multiple, name in parts
            if sign * multiple > 0
        )
        or "0"
        for sign in (1, -1)
    ]
    ratio = sorted(abs(multiple) for multiple in resonance.multiples if multiple)
    if any(harmonics):
        kind = "a resonance with the forcing"
    elif len(ratio) == 2:
        common = math.gcd(*ratio)
        kind = f"a {ratio[0] // common}:{ratio[1] // common} internal resonance"
    else:
        kind = "a combination resonance"
    return f"The system is close to {kind}: in frequency, {sides[0]} nearly equals {sides[1]}."
