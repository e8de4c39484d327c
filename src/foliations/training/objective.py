"""What the solver minimises, and its normal equations.

The objective is the paper's sum of squares, plus a ridge on the encoder and a penalty on the
map's roughness, all over kept^2. `kept` is the share of the starting latent signal that the
encoder still passes. Dividing by it removes the reward for a partial collapse.
"""

from dataclasses import dataclass

import numpy as np
from numba import njit

from foliations.arrays import Array, Indices
from foliations.data.trajectories import Trajectories
from foliations.model.conjugate_map import by_initial_state, by_parameters
from foliations.model.foliation import Foliation
from foliations.model.initial_states import segment_groups
from foliations.model.spline_map import SplineMap
from foliations.training.normal_equations import NormalEquations
from foliations.training.projection import Features, Projection, resonance_gauge
from foliations.workers import in_parallel


@dataclass(frozen=True)
class Point:
    """A foliation with the segments it is judged on."""

    foliation: Foliation
    initial_states: Array  # (segment, latent)
    bounds: Indices
    smoothing: float  # the weight of the map's roughness


class Objective:
    """The objective on one set of trajectories. `ridge` is relative to the latent energy."""

    def __init__(self, start: Foliation, source: Features, ridge: float, means: Array) -> None:
        self.data: Trajectories = source.data
        self._start, self._means = start, means
        own = self.data.x[:, start.columns]
        self.energy = float(self.data.weight @ (own**2).sum(axis=1))
        self._ridge = ridge * self.energy
        self._roughness = start.conjugate_map.roughness()
        self.is_smoothed = bool(self._roughness.size)
        self._factorise(source)

    def _factorise(self, source: Features) -> None:
        start, nodes = self._start, self.data.alpha.shape[1]
        gauge = np.empty((source.width - source.linear, len(start.columns), 0))
        if isinstance(start.conjugate_map, SplineMap):
            means = self._means[:, None] if start.conjugate_map.nodes == 1 else np.eye(nodes)
            gauge = resonance_gauge(source.terms, start.columns, self.data.x.shape[1], means)
        self.source, self.projection = source, Projection(source, self._ridge, gauge)
        # The derivative of `kept` by the encoder's coefficients.
        self._keeping = source.gram @ _flat(start) / self.energy

    def _use(self, foliation: Foliation) -> None:
        """Low-rank terms move, and then their Gram matrix has to follow."""
        terms = foliation.encoder.terms
        if not np.array_equal(terms.parameters, self.source.terms.parameters):
            self._factorise(Features(terms, self.data))

    def _groups(self, point: Point, columns: int) -> list[slice]:
        return segment_groups(point.bounds, int(np.clip(2**19 // columns, 1024, 4096)))

    def _residual(self, point: Point, group: slice) -> tuple[slice, Indices, Array, Array, Array]:
        """A group's rows, bounds, trajectories, features and weighted residual."""
        bounds = point.bounds[group.start : group.stop + 1]
        rows, bounds = slice(bounds[0], bounds[-1]), bounds - bounds[0]
        z = point.foliation.conjugate_map.iterate(
            point.initial_states[group], self.data.alpha[rows], bounds
        )
        block = self.source[rows]
        residual = z * self.source.root_weight[rows, None] - block @ _flat(point.foliation)
        return rows, bounds, z, block, residual

    def _penalised(self, point: Point, squares: float, products: Array) -> tuple[float, float]:
        """Add the penalties to `squares` and, in place, to F^T e. Returns the sum, and `kept`."""
        coefficients, linear = _flat(point.foliation), self.source.linear
        pull = self.projection.penalty[:, None] * coefficients[linear:]
        products[linear:] -= pull
        rough = self._roughness @ point.foliation.conjugate_map.parameters
        squares += np.vdot(pull, coefficients[linear:]) + point.smoothing * rough @ rough
        return float(squares), float(np.vdot(self._keeping, coefficients))

    def project(self, point: Point) -> tuple[float, Array]:
        """The objective under the best eliminated coefficients, and the change that gives them.

        The value is infinite if a rollout overflows.
        """
        self._use(point.foliation)

        def sums(group: slice) -> tuple[float, Array]:
            _, _, _, block, residual = self._residual(point, group)
            return float(np.vdot(residual, residual)), block.T @ residual

        parts = list(in_parallel(sums, self._groups(point, self.source.width)))
        squares, products = sum(p[0] for p in parts), np.sum([p[1] for p in parts], axis=0)
        linear = self.source.linear
        if not np.isfinite(squares):
            return np.inf, np.zeros_like(products[linear:])
        squares, kept = self._penalised(point, squares, products)
        change = self.projection.whiten(products[linear:])[:, 0]
        keeping = self.projection.whiten(self._keeping[linear:])[:, 0]
        squares, kept = max(squares - change @ change, 0.0), kept + keeping @ change
        if kept <= 0:
            return np.inf, np.zeros_like(products[linear:])
        # The closed-form minimum of (squares + |c|^2) / (kept + keeping . c)^2.
        value = squares / (kept**2 + squares * keeping @ keeping)
        return float(value), self.projection.coefficients(change + squares / kept * keeping)

    def linearise(self, point: Point, tangents: Array) -> NormalEquations:
        """Shared unknowns are the steps along `tangents`, of the map, and of the terms."""
        self._use(point.foliation)
        source, linear = self.source, self.source.linear
        squares, moments, crossed, coupling = self._accumulate(point)
        products = crossed[:, :, -1].copy()
        squares, kept = self._penalised(point, squares, products)
        products += squares / kept * self._keeping
        count, parameters = len(moments) - 1, point.foliation.conjugate_map.parameters
        stiffness = point.smoothing * self._roughness.T @ self._roughness
        moments[: len(parameters), : len(parameters)] += stiffness
        moments[: len(parameters), -1] += stiffness @ parameters
        if source.terms.parameters.size:
            moments[len(parameters) : -1, -1] -= squares / kept * self._kept_by_terms(crossed)

        # The encoder enters the residual with a minus sign.
        along = tangents.reshape(linear * tangents.shape[1], -1).T
        turned = np.tensordot(source.gram[:, :linear], tangents, 1)

        def encoder_rows(values: Array) -> Array:
            """Map (feature * node, latent, ...) to rows for the whitened and tangent unknowns."""
            tangent = along @ values[:linear].reshape(along.shape[1], -1)
            return np.vstack([self.projection.whiten(values[linear:]), tangent])

        top = encoder_rows(np.dstack([turned, -crossed[:, :, :-1], -products]))
        whitened = len(top) - len(along)
        bottom = np.hstack([top[whitened:, len(along) : -1].T, moments[:-1]])
        by_features, by_parameter, initial = coupling
        segments, latent = point.initial_states.shape
        stacked = np.empty((segments, latent, len(top) + count))
        for first in range(0, segments, size := max(1, 2**20 // by_features[0].size)):
            block = slice(first, first + size)
            rows = encoder_rows(by_features[block].transpose(3, 1, 0, 2))
            stacked[block, :, : len(top)] = -rows.T.reshape(-1, latent, len(top))
        stacked[:, :, len(top) :] = by_parameter[:, :, :-1]
        both = np.vstack([top, bottom])
        return NormalEquations(
            whitened, both[:, :-1], stacked, initial, both[:, -1], by_parameter[:, :, -1]
        )

    def _kept_by_terms(self, crossed: Array) -> Array:
        """The derivative of `kept` by the terms' parameters."""
        columns = crossed[:, :, -1 - self.source.terms.parameters.size : -1]
        return -np.tensordot(_flat(self._start), columns, 2) / self.energy

    def _accumulate(self, point: Point) -> tuple[float, Array, Array, tuple[Array, Array, Array]]:
        """Sums over the samples, a group of segments at a time, so no Jacobian is ever whole.

        With K the Jacobian by the shared parameters, the residual appended as a last column,
        and Z that by the initial states: |e|^2, K^T K, F^T K, and for each segment Z^T F,
        Z^T K and Z^T Z.
        """
        encoder, conjugate_map = point.foliation.encoder, point.foliation.conjugate_map
        segments, latent = point.initial_states.shape
        count = conjugate_map.parameters.size + encoder.terms.parameters.size + 1
        by_features = np.zeros((segments, latent, latent, self.source.width))
        by_parameter = np.zeros((segments, latent, count))
        initial = np.zeros((segments, latent, latent))

        def sums(group: slice) -> tuple[Array, Array]:
            rows, bounds, z, block, residual = self._residual(point, group)
            alpha, root = self.data.alpha[rows], self.source.root_weight[rows, None, None]
            jacobian = conjugate_map.step(z, alpha)[1]
            by_state = by_initial_state(jacobian, bounds) * root
            by_map = by_parameters(jacobian, conjugate_map.sensitivity(z, alpha), bounds)
            by_terms = encoder.terms.sensitivity(self.data.x[rows], alpha, encoder.nonlinear)
            shared = np.empty((len(z), latent, count))
            np.multiply(by_map, root, out=shared[:, :, : by_map.shape[2]])
            np.multiply(by_terms, -root, out=shared[:, :, by_map.shape[2] : -1])
            shared[:, :, -1] = residual
            outputs = by_features[group], by_parameter[group], initial[group]
            _segment_sums(by_state, block, shared, bounds, *outputs)
            tall = shared.reshape(-1, count)
            return tall.T @ tall, block.T @ shared.reshape(len(z), -1)

        moments, crossed = np.zeros((count, count)), np.zeros((self.source.width, latent * count))
        columns = self.source.width + latent * (count + latent)
        for own, mixed in in_parallel(sums, self._groups(point, columns)):
            moments += own
            crossed += mixed
        crossed = crossed.reshape(-1, latent, count)
        return moments[-1, -1], moments, crossed, (by_features, by_parameter, initial)


def _flat(foliation: Foliation) -> Array:
    """The encoder's coefficients (feature * node, latent)."""
    return foliation.encoder.coefficients.reshape(-1, len(foliation.columns))


@njit(cache=True, nogil=True, fastmath={"contract"})
def _segment_sums(
    by_state: Array,
    block: Array,
    shared: Array,
    bounds: Indices,
    by_features: Array,
    by_parameter: Array,
    initial: Array,
) -> None:
    latent = by_state.shape[1]
    for segment in range(bounds.shape[0] - 1):
        for sample in range(bounds[segment], bounds[segment + 1]):
            for output in range(latent):
                for state in range(latent):
                    gain = by_state[sample, output, state]
                    for column in range(block.shape[1]):
                        by_features[segment, output, state, column] += gain * block[sample, column]
                    for column in range(shared.shape[2]):
                        by_parameter[segment, state, column] += (
                            gain * shared[sample, output, column]
                        )
                    for column in range(latent):
                        initial[segment, state, column] += gain * by_state[sample, output, column]
