"""What the solver minimises, and its normal equations.

The objective is the paper's sum of squares, plus a ridge on the encoder and a penalty on the
map's roughness, all over kept^2. `kept` is the share of the starting latent signal that the
encoder still passes. Dividing by it removes the reward for a partial collapse. Under a null map
the encoder is meant to vanish, and `kept` is held at 1.
"""

from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.trajectories import Trajectories
from foliations.model.foliation import Foliation
from foliations.model.initial_states import segment_groups
from foliations.model.polynomial_map import PolynomialMap
from foliations.model.spline_map import SplineMap
from foliations.solver.features import Features
from foliations.solver.normal_equations import NormalEquations
from foliations.solver.projection import Projection, resonance_gauge
from foliations.solver.sums import CHUNK, accumulate, flat
from foliations.support.arrays import Array, Indices
from foliations.support.workers import in_parallel

GROUP = 4 * CHUNK  # samples in one task for a thread


@dataclass(frozen=True)
class Point:
    """A foliation with the segments it is judged on."""

    foliation: Foliation
    initial_states: Array  # (segment, latent)
    bounds: Indices
    smoothing: float  # the weight of the map's roughness


class Objective:
    """The objective on one set of trajectories. `ridge` is relative to the latent energy."""

    def __init__(
        self, start: Foliation, source: Features, ridge: float, basis: ForcingBasis
    ) -> None:
        self.data: Trajectories = source.data
        self._start, self._basis = start, basis
        own = self.data.x[:, start.columns]
        self.energy = float(self.data.weight @ (own**2).sum(axis=1))
        self._ridge = ridge
        self.roughness = start.conjugate_map.roughness()
        self._is_null = start.is_null
        self._kept_weights = flat(start) * (0.0 if self._is_null else 1 / self.energy)
        self._rolled: tuple[list[Array], Array] | None = None
        self._factorise(source)

    def _factorise(self, source: Features) -> None:
        start, nodes = self._start, self.data.alpha.shape[1]
        gauge = np.empty((source.width - source.linear, len(start.columns), 0))
        if self._leaves_out_resonances():
            means = (
                self._basis.weights[:, None] if start.conjugate_map.nodes == 1 else np.eye(nodes)
            )
            gauge = resonance_gauge(source.terms, start.columns, self.data.x.shape[1], means)
        prior = self._ridge * self.energy * self._basis.roughness
        self.source, self.projection = source, Projection(source, prior, gauge)
        # The derivative of `kept` by the encoder's coefficients.
        self._keeping = source.gram @ self._kept_weights
        if self._basis.drives.size:
            # A driven map can undo the encoder's constant, so that must not count as signal.
            self._keeping[source.linear : source.linear + nodes] = 0

    def _leaves_out_resonances(self) -> bool:
        """Whether the encoder's terms z |z|^2k are held at 0, because the map could absorb them.

        A spline map can. A polynomial map of the encoder's order nearly can, which stalls the
        solver only if the encoder depends on the forcing and the map does not.
        """
        form, columns = self._start.conjugate_map, self._start.columns
        if not isinstance(form, PolynomialMap):
            return isinstance(form, SplineMap)
        if not (len(columns) == 2 and form.nodes == 1 < self._basis.size):
            return False
        at_rest = form.step(np.zeros((1, 2)), self.data.alpha[:1])[1][0]
        turns = bool(np.linalg.eigvals(at_rest).imag.any())
        # A cubic map needs the encoder's resonant term, which stands in for its fifth order.
        return turns and form.order >= max(self._start.encoder.terms.order, 5)

    def use_ridge(self, ridge: float) -> None:
        """Change the ridge. Values from before no longer compare with those after."""
        if ridge != self._ridge and self.source.terms.size:
            self._ridge = ridge
            self._factorise(self.source)

    def _use(self, foliation: Foliation) -> None:
        """Low-rank terms move, and then their Gram matrix has to follow."""
        terms = foliation.encoder.terms
        if not np.array_equal(terms.parameters, self.source.terms.parameters):
            self._factorise(Features(terms, self.data))

    def rollout(self, point: Point) -> Array:
        """The map's trajectories (sample, latent). The last are kept: the next step needs them."""
        conjugate_map = point.foliation.conjugate_map
        key = [conjugate_map.parameters, point.initial_states, point.bounds]
        if self._rolled is None or not all(map(np.array_equal, key, self._rolled[0])):

            def roll(group: slice) -> Array:
                bounds = point.bounds[group.start : group.stop + 1]
                alpha = self.data.alpha[bounds[0] : bounds[-1]]
                return conjugate_map.iterate(point.initial_states[group], alpha, bounds - bounds[0])

            parts = in_parallel(roll, segment_groups(point.bounds, 2 * GROUP))
            self._rolled = [each.copy() for each in key], np.concatenate(list(parts))
        return self._rolled[1]

    def _penalised(self, point: Point, squares: float, products: Array) -> tuple[float, float]:
        """Add the penalties to `squares` and, in place, to F^T e. Returns the sum, and `kept`."""
        coefficients, linear = flat(point.foliation), self.source.linear
        pull = self.projection.pull(coefficients[linear:])
        products[linear:] -= pull
        rough = self.roughness @ point.foliation.conjugate_map.parameters
        squares += np.vdot(pull, coefficients[linear:]) + point.smoothing * rough @ rough
        return float(squares), float(self._is_null + np.vdot(self._keeping, coefficients))

    def project(self, point: Point) -> tuple[float, Array]:
        """The objective under the best eliminated coefficients, and the change that gives them.

        The value is infinite if a rollout overflows.
        """
        z, coefficients, linear = self.rollout(point), flat(point.foliation), self.source.linear
        failure = np.inf, np.zeros_like(coefficients[linear:])
        if not np.isfinite(z).all():
            return failure
        self._use(point.foliation)

        def sums(rows: slice) -> tuple[float, Array]:
            block = self.source[rows]
            residual = z[rows] * self.source.root_weight[rows, None] - block.times(coefficients)
            return float(np.vdot(residual, residual)), block.products(residual)

        squares, products = 0.0, np.zeros_like(coefficients)
        for own, mixed in in_parallel(sums, self.source.blocks()):
            squares, products = squares + own, products + mixed
        squares, kept = self._penalised(point, squares, products)
        change = self.projection.whiten(products[linear:])[:, 0]
        keeping = self.projection.whiten(self._keeping[linear:])[:, 0]
        squares, kept = max(squares - change @ change, 0.0), kept + keeping @ change
        if not (kept > 0 and np.isfinite(squares)):
            return failure
        # The closed-form minimum of (squares + |c|^2) / (kept + keeping . c)^2.
        value = squares / (kept**2 + squares * keeping @ keeping)
        return float(value), self.projection.coefficients(change + squares / kept * keeping)

    def linearise(self, point: Point, tangents: Array) -> NormalEquations:
        """Shared unknowns are the steps along `tangents`, of the map, and of the terms.

        The gradients are those of the objective times kept^2 / 2.
        """
        self._use(point.foliation)
        moments, crossed, coupling, initial, initial_gradient = self._accumulate(point, tangents)
        products = crossed[:, :, -1].copy()
        squares, kept = self._penalised(point, moments[-1, -1], products)
        products += squares / kept * self._keeping
        parameters = point.foliation.conjugate_map.parameters
        in_map, in_terms = slice(len(parameters)), slice(len(parameters), -1)
        stiffness = point.smoothing * self.roughness.T @ self.roughness
        moments[in_map, in_map] += stiffness
        moments[in_map, -1] += stiffness @ parameters
        kept_by_terms = -np.tensordot(self._kept_weights, crossed[:, :, in_terms], 2)
        moments[in_terms, -1] -= squares / kept * kept_by_terms

        # The encoder enters the residual with a minus sign.
        turned = np.tensordot(self.source.gram[:, : self.source.linear], tangents, 1)
        top = self._encoder_rows(np.dstack([turned, -crossed[:, :, :-1], -products]), tangents)
        whitened = len(top) - tangents.shape[2]
        bottom = np.hstack([top[whitened:, tangents.shape[2] : -1].T, moments[:-1]])
        both = np.vstack([top, bottom])
        angles = self.source.terms.parameters.size
        return NormalEquations(
            whitened, angles, both[:, :-1], coupling, initial, both[:, -1], initial_gradient
        )

    def _encoder_rows(self, values: Array, tangents: Array) -> Array:
        """Map (feature * node, latent, ...) to rows for the whitened and tangent unknowns."""
        linear, latent, directions = tangents.shape
        along = tangents.reshape(linear * latent, directions).T
        tangent = along @ values[:linear].reshape(linear * latent, -1)
        return np.vstack([self.projection.whiten(values[linear:]), tangent])

    def _accumulate(self, point: Point, tangents: Array) -> tuple[Array, ...]:
        """K^T K and F^T K; and each segment's coupling, curvature and gradient."""
        foliation, source, z = point.foliation, self.source, self.rollout(point)
        segments, latent = point.initial_states.shape
        count = foliation.conjugate_map.parameters.size + source.terms.parameters.size
        in_encoder = (source.width - source.linear) * latent + tangents.shape[2]
        coupling = np.empty((segments, latent, in_encoder + count))
        initial, gradient = np.empty((segments, latent, latent)), np.empty((segments, latent))

        def add(group: slice) -> tuple[Array, Array]:
            sums = accumulate(foliation, source, z, point.bounds[group.start : group.stop + 1])
            by_features = sums.by_features.reshape(-1, latent, latent, source.width)
            rows = self._encoder_rows(by_features.transpose(3, 1, 0, 2), tangents)
            coupling[group, :, :in_encoder] = -rows.T.reshape(-1, latent, in_encoder)
            coupling[group, :, in_encoder:] = sums.by_parameter[:, :, :-1]
            initial[group], gradient[group] = sums.initial, sums.by_parameter[:, :, -1]
            return sums.moments, sums.crossed

        moments = np.zeros((count + 1, count + 1))
        crossed = np.zeros((source.width, latent * (count + 1)))
        for own, mixed in in_parallel(add, segment_groups(point.bounds, group_rows(latent))):
            moments += own
            crossed += mixed
        return moments, crossed.reshape(-1, latent, count + 1), coupling, initial, gradient


def group_rows(latent: int) -> int:
    """The samples in one task. Each segment's sums grow with the square of the latent size."""
    return GROUP if latent <= 8 else CHUNK
