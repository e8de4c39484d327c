"""The invariance equation of a two-dimensional manifold in polar form, and Newton's method on it.

The manifold is W = rho (e(beta) + V(rho, beta, theta)), where e is the unit circle in the first two
coordinates. One complex exponent g(rho) holds the motion on it: a map has R = rho exp(Re g) and
T = Im g, and a flow has d rho/dt = rho Re g and d beta/dt = Im g. V has no part along e, which
fixes the scale of rho and the origin of beta; `backbone` changes to the physical ones afterwards.

Newton's steps are found by GMRES. Without the nonlinear coupling, the equation splits into one
small radial problem for each harmonic and eigenvector, and that is the preconditioner.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from foliations.analysis.manifolds.collocation import polar_grid as grid
from foliations.support.arrays import Array

Tangent: TypeAlias = Callable[[Array], Array]
# Maps states (point, sample, dim) to their images or velocities, and the derivative there.
Field: TypeAlias = Callable[[Array], tuple[Array, Tangent]]

NEWTON_STEPS = 12
KRYLOV_STEPS = 40
SMALLEST_DAMPING = 1e-4  # errors are judged against the decay rate, but not one below this ratio


@dataclass(frozen=True)
class Dynamics:
    """A map or a flow with its steady state at 0.

    Its linear part turns the plane of the first two coordinates anticlockwise and shrinks it, as
    `exponent` says, at every forcing phase. `others` only has to be approximate.
    """

    discrete: bool
    exponent: complex  # a step, or a unit of time
    others: Array  # (dim - 2, dim - 2): the generator of the other coordinates' linear motion
    advance: tuple[float, ...]  # of the forcing phases, in a step or a unit of time
    field: Callable[[tuple[int, ...], bool], Field]  # on a phase grid, or in its cells' middles
    fixed_phases: bool  # whether the field is known on the first grid only
    cost: float = 1.0  # of one evaluation of the field, against a simple formula

    @property
    def decay_scale(self) -> float:
        """The rate against which errors in the invariance equation are measured."""
        return max(abs(self.exponent.real), SMALLEST_DAMPING * abs(self.exponent))


@dataclass(frozen=True)
class Disc:
    """A manifold and its motion, for rho up to `rim`."""

    rim: float
    shape: Array  # (harmonic, radius, *counts, dim): V
    exponent: complex  # g(0)
    drift: Array  # (radius,): g - g(0)

    @property
    def counts(self) -> tuple[int, ...]:
        """The size of the grid of forcing phases."""
        return self.shape.shape[2:-1]

    def exponent_at(self, at: Array) -> Array:
        """The exponent g (at,) at fractions `at` of the rim."""
        return self.exponent + grid.radial_interpolation(len(self.drift), at)[1] @ self.drift

    def shape_at(self, at: Array) -> Array:
        """The coefficients of V at fractions `at` of the rim."""
        matrices = grid.radial_interpolation(len(self.drift), at)
        return grid.along_radius(grid.by_harmonic(matrices, len(self.shape)), self.shape)

    def surface(self, at: Array) -> Array:
        """W (at, point, angle, dim) at fractions `at` of the rim."""
        values = grid.to_values(_add_circle(self.shape_at(at), 1.0))
        return (values * (self.rim * at)[:, None]).transpose(2, 0, 1, 3)


def flat_disc(dynamics: Dynamics, rim: float, size: tuple[int, ...]) -> Disc:
    """The linear solution on a grid of `size` (harmonics, radii, *counts)."""
    shape = np.zeros((*size, 2 + len(dynamics.others)), dtype=complex)
    return Disc(rim, shape, dynamics.exponent, np.zeros(size[1], dtype=complex))


def _circle_slot(coefficients: Array) -> Array:
    """A view (radius, dim) of the first harmonic of the angle, averaged over the phases."""
    slot = coefficients[1]
    while slot.ndim > 2:
        slot = slot[:, 0]
    return slot


def _add_circle(coefficients: Array, factor: Array | float) -> Array:
    total = coefficients.copy()
    _circle_slot(total)[:, :2] += np.multiply.outer(factor, [0.5, -0.5j])
    return total


def _along(axis: int, values: Array, like: Array) -> Array:
    return values.reshape(-1, *[1] * (like.ndim - 1 - axis))


class _Transport:
    """The equation's left side over rho, at fractions `at` of the rim: W carried by the motion."""

    def __init__(self, dynamics: Dynamics, disc: Disc, at: Array) -> None:
        harmonics, radii = disc.shape.shape[:2]
        exponent = disc.exponent_at(at)
        growth = exponent.real[:, None]
        turn = 1j * np.arange(harmonics)[:, None, None] * exponent.imag[:, None]
        waves = 1j * grid.wave_angles(disc.counts, dynamics.advance)[..., None]
        self.discrete = dynamics.discrete
        self.stretch = grid.by_harmonic(grid.radial_stretch(radii), harmonics)
        if self.discrete:
            landing = grid.radial_interpolation(radii, at * np.exp(exponent.real))
            self.radial = np.exp(growth + turn) * grid.by_harmonic(landing, harmonics)
            self.circle, self.waves = np.exp(exponent), np.exp(waves)
        else:
            self.staying = grid.by_harmonic(grid.radial_interpolation(radii, at), harmonics)
            self.radial = growth * (self.staying @ self.stretch) + turn * self.staying
            self.circle, self.waves = exponent, waves

    def carry(self, shape: Array) -> Array:
        """The part that is linear in V."""
        moved = grid.along_radius(self.radial, shape)
        if self.discrete:
            return self.waves * moved
        return moved + self.waves * grid.along_radius(self.staying, shape)

    def left_side(self, shape: Array) -> Array:
        """The whole left side."""
        return _add_circle(self.carry(shape), self.circle)

    def sensitivities(self, shape: Array) -> tuple[Array, Array]:
        """The derivatives of the left side at the nodes by Re g and by Im g."""
        stretched = grid.along_radius(self.stretch, shape)
        spin = _along(0, 1j * np.arange(len(shape)), shape)
        if self.discrete:
            return self.left_side(stretched), spin * self.left_side(shape)
        return _add_circle(stretched, 1.0), spin * _add_circle(shape, 1.0)


def _field_over_radius(field: Field, shape: Array, radius: Array) -> tuple[Array, Tangent]:
    """The equation's right side over rho, and its derivative by V, as coefficients."""
    counts = shape.shape[2:-1]
    states = grid.to_values(_add_circle(shape, 1.0)) * radius[:, None]
    flat = (len(states), -1, states.shape[-1])
    image, tangent = field(states.reshape(flat))

    def derivative(change: Array) -> Array:
        moved = tangent((grid.to_values(change) * radius[:, None]).reshape(flat))
        return grid.to_coefficients(moved.reshape(states.shape) / radius[:, None], counts)

    return grid.to_coefficients(image.reshape(states.shape) / radius[:, None], counts), derivative


def _largest(residual: Array) -> float:
    """The root mean square over angle and phases, at the worst radius."""
    power = (np.abs(residual) ** 2).reshape(*residual.shape[:2], -1).sum(axis=2)
    largest = float(np.sqrt((2 * power.sum(axis=0) - power[0]).max()))
    return largest if np.isfinite(largest) else np.inf


def defects(dynamics: Dynamics, disc: Disc) -> Array:
    """The residual between the angles, the radii and the phases (3,), over the decay scale."""
    harmonics, radii = disc.shape.shape[:2]
    nodes, counts = grid.radial_nodes(radii), disc.counts

    def residual(at: Array, turn: Array | float, between_phases: bool) -> float:
        field = dynamics.field(counts, between_phases)
        shape = _add_circle(_add_circle(disc.shape_at(at), 1.0) * turn, -1.0)
        left = _Transport(dynamics, disc, at).left_side(disc.shape) * turn
        return _largest(left - _field_over_radius(field, shape, disc.rim * at)[0])

    half_angle = np.exp(1j * np.pi * np.arange(harmonics) / (2 * harmonics - 1))
    found = [
        residual(nodes, _along(0, half_angle, disc.shape), False),
        residual(grid.between_radial_nodes(radii), 1.0, False),
        0.0,
    ]
    if counts and not dynamics.fixed_phases:
        half_phase = np.exp(1j * grid.wave_angles(counts, grid.half_cell(counts)))
        found[2] = residual(nodes, half_phase[..., None], True)
    return np.array(found) / dynamics.decay_scale


class _Preconditioner:
    """Solves the equation's uncoupled part for changes of V and g."""

    def __init__(self, dynamics: Dynamics, transport: _Transport) -> None:
        radii, dim = len(transport.circle), 2 + len(dynamics.others)
        # The slight spread separates the eigenvectors of a defective matrix.
        spread = 1e-4 * abs(dynamics.exponent) * np.diag(np.linspace(0, 1, dim - 2))
        rates, vectors = np.linalg.eig(dynamics.others + spread)
        self.vectors = np.zeros((dim, dim), dtype=complex)
        self.vectors[:2, :2], self.vectors[2:, 2:] = [[0.5, 0.5], [-0.5j, 0.5j]], vectors
        self.covectors = np.linalg.inv(self.vectors)
        own = np.empty((dim, radii), dtype=complex)
        own[0], own[1] = transport.circle, transport.circle.conj()
        own[2:] = (np.exp(rates) if dynamics.discrete else rates)[:, None]

        identity, waves = np.eye(radii), transport.waves.reshape(-1, 1, 1, 1)
        radial = transport.radial[:, None, None]
        carried = radial * waves if dynamics.discrete else radial + waves * identity
        blocks = carried - own[:, :, None] * identity  # (harmonic, point, dim, radius, radius)
        # Along the circle itself the unknown is g, not V.
        blocks[1, 0, 0] = np.diag(transport.circle) if dynamics.discrete else identity
        self.inverses = np.linalg.inv(blocks)

    def __call__(self, residual: Array) -> tuple[Array, Array]:
        harmonics, radii, *_, dim = residual.shape
        modal = (residual.reshape(-1, dim) @ self.covectors.T).reshape(harmonics, radii, -1, dim)
        solved = (self.inverses @ modal.transpose(0, 2, 3, 1)[..., None])[..., 0]
        drift = solved[1, 0, 0].copy()
        solved[1, 0, 0] = 0
        shape = solved.transpose(0, 3, 1, 2).reshape(-1, dim) @ self.vectors.T
        return shape.reshape(residual.shape), drift


def _newton_step(
    disc: Disc,
    transport: _Transport,
    precondition: _Preconditioner,
    derivative: Tangent,
    residual: Array,
    accuracy: float,
) -> tuple[Array, Array, int]:
    """The changes of V and g that cancel the residual, and the number of products taken."""
    from scipy.sparse.linalg import LinearOperator, gmres

    by_growth, by_turn = transport.sensitivities(disc.shape)
    products = 0

    def unpack(vector: Array) -> tuple[Array, Array]:
        return precondition(np.ascontiguousarray(vector).view(complex).reshape(residual.shape))

    def product(vector: Array) -> Array:
        nonlocal products
        products += 1
        shape, drift = unpack(vector)
        drift = _along(1, drift, shape)
        change = transport.carry(shape) - derivative(shape)
        return (change + by_growth * drift.real + by_turn * drift.imag).ravel().view(float)

    # The equation is linear over the reals only.
    target = -residual.ravel().view(float)
    operator = LinearOperator((target.size, target.size), product, dtype=float)
    solution, _ = gmres(operator, target, rtol=accuracy, restart=KRYLOV_STEPS, maxiter=1)
    return *unpack(solution), products


def newton(dynamics: Dynamics, disc: Disc, tolerance: float) -> tuple[Disc, float, int]:
    """Solve the collocation equations from a guess, to `tolerance` times the decay scale.

    Gives up where the residual stops falling. Returns the best iterate, its residual over the decay
    scale, and the count of evaluations.
    """
    nodes = grid.radial_nodes(len(disc.drift))
    field = dynamics.field(disc.counts, False)
    goal = tolerance * dynamics.decay_scale
    sizes: list[float] = []
    best, least, evaluations = disc, np.inf, 0
    for _ in range(NEWTON_STEPS):
        transport = _Transport(dynamics, disc, nodes)
        right, derivative = _field_over_radius(field, disc.shape, disc.rim * nodes)
        residual = transport.left_side(disc.shape) - right
        size = _largest(residual)
        evaluations += 1
        if size < least:
            best, least = disc, size
        if size <= goal:
            break
        # One step may overshoot, but two must make progress.
        if size == np.inf or (len(sizes) >= 2 and size > 0.5 * sizes[-2]):
            break
        if sizes and size > 10 * sizes[-1]:
            break
        sizes.append(size)
        try:
            precondition = _Preconditioner(dynamics, transport)
        except np.linalg.LinAlgError:
            break
        accuracy = min(0.03, max(size / abs(dynamics.exponent), 0.2 * goal / size))
        shape, drift, products = _newton_step(
            disc, transport, precondition, derivative, residual, accuracy
        )
        evaluations += products
        disc = replace(disc, shape=disc.shape + shape, drift=disc.drift + drift)
    return best, least / dynamics.decay_scale, evaluations
