"""Random chains and beams, with nonlinear forces sized for the amplitudes that they will reach."""

from dataclasses import dataclass

import numpy as np

from foliations.support.arrays import Array
from studies.mechanics import (
    CLEARANCE,
    COULOMB,
    CUBIC,
    DRAG,
    IWAN,
    LAW_NAMES,
    QUADRATIC,
    Element,
    Mechanics,
)
from studies.rigs import log_uniform

SLIDERS = 48  # enough for a damping curve that is smooth to a fraction of a per cent
DETUNING = 0.15  # the least distance from a resonance, over the lowest frequency
MOST_FRICTION = 0.06  # the damping ratio that Coulomb friction adds near rest
STRETCHING = -1  # beside the laws of the elements


@dataclass(frozen=True)
class Design:
    """A structure whose lowest mode is at 1 rad/s."""

    mechanics: Mechanics
    shapes: Array  # (point, mode): where sensors can be put
    top: Array  # (mode,): the modal amplitudes of the hardest hits
    highest: float  # the highest frequency that any mode reaches, in rad/s
    name: str


def random_design(rng: np.random.Generator, count: int, derivative: int) -> Design:
    """A structure of `count` modes that sweeps through no internal resonance of low order."""
    beam = bool(rng.random() < 0.4)
    laws = [STRETCHING, STRETCHING, CLEARANCE, IWAN] if beam else [CUBIC, CUBIC, QUADRATIC]
    spring = int(rng.choice(laws if beam else [*laws, CLEARANCE, IWAN, IWAN]))
    damper = rng.choice([None, DRAG] if spring == IWAN else [None, None, COULOMB, DRAG])
    shift = log_uniform(rng, 0.01, 0.25)
    heavy = rng.random() < 0.07 and spring in (CUBIC, STRETCHING)
    typical = rng.uniform(0.03, 0.06) if heavy else log_uniform(rng, 0.001, 0.03)
    zeta = np.clip(typical * 2 ** rng.uniform(-1, 1, count), 0.001, 0.06 if heavy else 0.03)
    while True:
        omega, shapes, places = _beam(rng, count) if beam else _chain(rng, count)
        top = rng.uniform(0.4, 1, count) / omega ** ((1 + derivative) / 2)
        across, damped = places[rng.integers(len(places), size=2)]
        parts, reach = _spring(rng, spring, shift, omega, across, top)
        bands = omega[:, None] * np.sort(np.column_stack([1 + reach, np.ones(count)]))
        if not _resonant(bands, zeta.max() + MOST_FRICTION * (damper == COULOMB), spring):
            break
        shift = max(0.01, 0.997 * shift)  # many modes leave no room for wide sweeps
    if damper is not None:
        element = _damper(rng, damper, omega, zeta, damped, top)
        parts["elements"] = (*parts.get("elements", ()), element)
    mechanics = Mechanics(omega, zeta, **parts)
    forces = ["stretching"] * (spring == STRETCHING)
    forces += [LAW_NAMES[element.law] for element in mechanics.elements]
    name = f"{'beam' if beam else 'chain'}, {' + '.join(forces)}"
    return Design(mechanics, shapes, top, float(bands.max()), name)


def _chain(rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
    """Frequencies, shapes (mass, mode), and the stretches (spring, mode)."""
    links = np.eye(count + 1, count) - np.eye(count + 1, count, -1)
    links = links[: count + rng.integers(2)]  # the far end is free or tied
    scale = 3 ** rng.uniform(-0.5, 0.5, count)
    stiffness = links.T * 3 ** rng.uniform(-1, 1, len(links)) @ links
    squares, vectors = np.linalg.eigh(scale[:, None] * stiffness * scale)
    shapes = scale[:, None] * vectors
    return np.sqrt(squares / squares[0]), shapes, links @ shapes


def _beam(rng: np.random.Generator, count: int) -> tuple[Array, Array, Array]:
    """The same for a pinned beam under tension, whose elements act against the ground."""
    order = np.arange(1, count + 1)
    omega = np.sqrt(order**4 + log_uniform(rng, 0.3, 20) * order**2)
    omega *= rng.uniform(0.96, 1.04, count)  # no real beam is uniform
    shapes = np.sin(np.pi * rng.uniform(0.08, 0.92, (7, 1)) * order)
    return omega / omega[0], shapes[:4], shapes[4:]


def _spring(
    rng: np.random.Generator,
    law: int,
    shift: float,
    omega: Array,
    across: Array,
    top: Array,
    may_soften: bool = True,
) -> tuple[dict, Array]:
    """Arguments of Mechanics that shift the most affected mode by about `shift` on its own.

    Also a bound on each mode's relative shift when all are loud, by describing functions.
    """
    stretch, weight = np.abs(across) * top, (across / omega) ** 2
    gain = (1 + shift) ** 2 - 1
    if law == STRETCHING:
        w = np.arange(1, len(omega) + 1) ** 2.0
        own = 0.75 * (w * top / omega) ** 2
        strength = gain / own.max()
        rise = strength * (own + 0.5 * w / omega**2 * (w @ top**2 - w * top**2))
        return {"stretching": w * np.sqrt(strength)}, np.sqrt(1 + rise) - 1
    # A softening force is held to a share of the linear one, so that nothing escapes its well.
    yields = weight.sum()
    if law == CUBIC:
        strength = gain / (0.75 * weight * stretch**2).max()
        if may_soften and shift < 0.08 and rng.random() < 0.4:
            strength = -min(strength, 0.2 / (yields * stretch.sum() ** 2))
        rise = 0.75 * strength * weight * (2 * stretch @ stretch - stretch**2)
        return {"elements": (Element(law, across, strength),)}, np.sqrt(1 + rise) - 1
    if law == QUADRATIC:
        share = rng.uniform(0.17, 0.27)
        element = Element(law, across, -share / (yields * stretch.sum()))
        if shift < 0.03 and len(omega) == 1:  # with more modes, it alone shifts them too little
            return {"elements": (element,)}, np.array([-0.6 * share**2])
        parts, reach = _spring(rng, CUBIC, shift, omega, across, top, may_soften=False)
        return {"elements": (element, *parts["elements"])}, reach
    if law == CLEARANCE:
        gap = rng.uniform(0.25, 0.7) * stretch[np.argmax(weight * stretch)]

        def contact(size: Array) -> Array:
            ratio = gap / np.maximum(size, gap)
            return 1 - 2 / np.pi * (np.arcsin(ratio) + ratio * np.sqrt(1 - ratio**2))

        strength = gain / (weight * contact(stretch)).max()
        rise = strength * weight * contact(stretch.sum())
        return {"elements": (Element(law, across, strength, gap),)}, np.sqrt(1 + rise) - 1
    limits = np.geomspace(0.004, 1, SLIDERS) * stretch.max() * log_uniform(rng, 0.3, 1.5)
    shares = limits ** rng.uniform(0.2, 1)  # dissipation goes as the amplitude to 2.2 to 3
    strength = min(3 * min(shift, 0.06) / weight.max(), 0.4 / yields)
    parts = {
        "elements": (Element(law, across, strength),),
        "sliders": np.array([shares / shares.sum(), limits]),
    }
    return parts, np.sqrt(1 - strength * weight) - 1


def _damper(
    rng: np.random.Generator, law: int, omega: Array, zeta: Array, across: Array, top: Array
) -> Element:
    """Drag that adds up to 2 % at the top, or friction that adds up to 6 % near rest."""
    speed, weight = np.abs(across) * top * omega, across**2 / (2 * omega)
    if law == DRAG:
        added = min(rng.uniform(0.5, 3) * zeta.mean(), 0.02)
        return Element(law, across, added / (8 / (3 * np.pi) * weight * speed).max())
    knee = log_uniform(rng, 0.01, 0.05) * speed.max()
    added = min(rng.uniform(3, 15) * zeta.mean(), MOST_FRICTION)
    return Element(law, across, added * knee / weight.max(), knee)


def _resonant(bands: Array, zeta: float, spring: int) -> bool:
    """Whether a sum of frequencies from `bands` (mode, 2) that the forces hold can vanish.

    These are sums of up to four, and harmonics up to the fifth. Close modes count too.
    """
    count = len(bands)
    if (bands[1:, 0] < (1.1 + 3 * zeta) * bands[:-1, 1]).any():
        return True
    terms = np.indices([7] * count).reshape(count, -1).T - 3
    order = np.abs(terms).sum(axis=1)
    terms = terms[(order == 4) | ((order == 3) & (spring == QUADRATIC))]
    unit = np.eye(count)
    multiples = (4, 5) if spring == QUADRATIC else (5,)
    extra = [m * unit[j] - unit[k] for m in multiples for k in range(count) for j in range(k)]
    terms = np.vstack([terms, *extra])
    middle, half = bands.mean(axis=1), np.diff(bands)[:, 0] / 2
    return bool((np.abs(terms @ middle) < np.abs(terms) @ half + DETUNING).any())
