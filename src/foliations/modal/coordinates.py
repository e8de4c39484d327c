"""Modal coordinates: the linear change of variables in which foliations are fitted."""

from dataclasses import dataclass

import numpy as np

from foliations.support.arrays import Array


@dataclass(frozen=True)
class Mode:
    """One invariant vector bundle of the linear model."""

    columns: tuple[int, ...]  # its coordinates: two if it oscillates, else one
    exponent: complex  # per second; the imaginary part is not negative


@dataclass(frozen=True)
class Candidate:
    """A line of the spectrum that mode selection kept or left out."""

    frequency_hz: float
    damping_ratio: float
    kept: bool
    reason: str


@dataclass(frozen=True)
class ModalCoordinates:
    """x = projection(theta) (window - steady_state(theta)), with theta at the window's start.

    A window is `window` consecutive samples at the recorded rate, flattened with the channel
    varying fastest. One step of the model is `stride` samples; any anti-alias filter is part of
    `projection`. The two coordinates of an oscillatory mode, as x1 + i x2, turn anticlockwise on
    a circle. Oscillatory modes come first, by rising frequency, then the others, slowest first.
    """

    window: int
    stride: int
    steady_state: Array  # (node, state)
    projection: Array  # (node, coordinate, state)
    shapes: Array  # (node, channel, coordinate): the first sample's deviation for a unit x
    linear_map: Array  # (node, coordinate, coordinate): one step, block diagonal
    modes: tuple[Mode, ...]

    @property
    def rest(self) -> Array:
        """The channels in the steady state (node, channel)."""
        return self.steady_state.reshape(len(self.steady_state), self.window, -1)[:, 0]

    def starts(self, samples: int, stride: int | None = None) -> slice:
        """The samples of a record of this length that have coordinates."""
        return slice(0, max(samples - self.window + 1, 0), stride or self.stride)

    def transform(self, values: Array, alpha: Array, stride: int | None = None) -> Array:
        """Map (sample, channel) to (window, coordinate); `alpha` is given at `starts`."""
        nodes, coordinates, states = self.projection.shape
        # Removing the offset first keeps a large one from costing digits.
        offset = self.rest.mean(axis=0)
        flat = np.ascontiguousarray(values - offset).ravel()
        hop = (stride or self.stride) * values.shape[1]
        windows = np.lib.stride_tricks.sliding_window_view(flat, states)[::hop]
        steady = self.steady_state - np.tile(offset, self.window)
        result = np.empty((len(windows), coordinates))
        rows = max(1, 2**20 // max(states, nodes * coordinates))
        for first in range(0, len(windows), rows):
            part = slice(first, first + rows)
            deviation = windows[part] - alpha[part] @ steady
            at_nodes = deviation @ self.projection.reshape(-1, states).T
            result[part] = np.einsum(
                "sn,snc->sc", alpha[part], at_nodes.reshape(-1, nodes, coordinates)
            )
        return result
