"""The fitted joint model, in the user's units."""

from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow, Trajectory
from foliations.model.joint.flow_kernels import SILENT
from foliations.support.arrays import Array

_MOST_STEPS = 2**12, 2**18  # of the integrator: usually, and for a long stay on a cycle


@dataclass(frozen=True)
class Spread:
    """The uncertainty of one mode's curves, as directions of one standard error each.

    `flow` and `decoder` are the mode's alone, with further terms at 0 that the records could hide.
    """

    flow: Flow
    decoder: Decoder
    by_terms: Array  # (term, direction)
    by_tones: Array  # (tone, channel, direction), complex
    unseen: Array  # (3, point): amplitudes, and the doubt of both rates where it is never alone
    scatter: int  # the last so many directions are a second estimate, from the records' scatter
    lowest: float  # the least amplitude that the records show
    noise: float  # the amplitude of their noise


@dataclass(frozen=True)
class JointModel:
    """Latent coordinates are the real and imaginary part of each mode's a exp(i phi)."""

    dt: float
    stride: int  # recorded samples in the flow's unit of time
    basis: ForcingBasis
    nodes: Array  # (node,): the parameter at the basis's nodes, scaled to run from -1 to 1
    flow: Flow
    decoder: Decoder
    peaks: Array  # (latent,): each mode's largest amplitude in training, twice
    misfit: Array  # (channel,): the typical error at the start of a training record
    shown: Array  # (channel,): the largest recorded departure from rest
    spreads: tuple[Spread, ...] = ()

    @property
    def step(self) -> float:
        """The flow's unit of time, in seconds."""
        return self.dt * self.stride

    def scaled(self, parameter: float | None) -> float:
        """A parameter value as the flow takes it."""
        if parameter is None or self.basis.parameter_range is None:
            return 0.0
        low, high = self.basis.parameter_range
        return float((2 * parameter - low - high) / (high - low)) if high > low else 0.0

    def parameter(self, alpha: Array) -> float:
        """The scaled parameter of a record, from its basis values (sample, node)."""
        return float(alpha.mean(axis=0) @ self.nodes)

    def path(self, initial: Array, samples: int, parameter: float) -> Trajectory:
        """The trajectory from a state, in flow time. Raises FloatingPointError on overflow."""
        duration = -(-samples // self.stride)
        try:
            return self.flow.run(initial, duration, parameter, None, _MOST_STEPS[0])
        except FloatingPointError:
            return self.flow.run(initial, duration, parameter, None, _MOST_STEPS[1])

    def free_run(self, initial: Array, alpha: Array) -> Array:
        """Latent coordinates (sample, latent) from those at the first sample; NaN on overflow."""
        try:
            path = self.path(to_states(initial), len(alpha), self.parameter(alpha))
        except FloatingPointError:
            return np.full((len(alpha), len(initial)), np.nan)
        return to_latent(path.at(np.arange(len(alpha)) / self.stride))

    def decode(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        """The channels (sample, channel), and where they exist, which is everywhere."""
        return self.decoder(to_states(z), self.parameter(alpha)), np.ones(len(z), bool)

    def offset(self, alpha: Array) -> Array:
        """The channels at rest (channel,)."""
        return self.decode(np.zeros((1, len(self.peaks))), alpha)[0][0]

    def loudness(self, z: Array) -> float:
        """The largest ratio of a mode's amplitude to that of the training records."""
        return float((np.hypot(z[:, ::2], z[:, 1::2]) / self.peaks[::2]).max())


def to_states(z: Array) -> Array:
    """Latent coordinates (..., latent) as log amplitudes and phases."""
    states = np.log(np.ascontiguousarray(z, dtype=float).view(complex) + 1e-300).view(float)
    states[..., ::2] = np.maximum(states[..., ::2], SILENT)
    return states


def to_latent(states: Array) -> Array:
    """The inverse of `to_states`."""
    return np.exp(np.ascontiguousarray(states).view(complex)).view(float)
