"""The fitted joint model, in the user's units."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.model.joint.decoder import Decoder
from foliations.model.joint.flow import Flow, Trajectory
from foliations.model.joint.flow_kernels import CONSTANT, CROSS, MIXING, RESONANT_REAL, SILENT
from foliations.model.joint.window_encoder import WindowEncoder
from foliations.model.terms import interpolate
from foliations.support.arrays import Array, Indices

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
    unseen: Array | None  # (3, point): amplitudes, and a further standard error of both rates
    scatter: int  # the last so many directions are a second estimate, from the records' scatter
    lowest: float  # the least amplitude that the records show
    noise: float  # the amplitude of their noise
    freedom: float | None = None  # the scatter's degrees; format 2 counts the records
    only_decays: bool = False  # its amplitude ends lower than it starts in every record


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
    encoder: WindowEncoder | None = None  # files before format 3 have none
    forced: Decoder | None = None  # what a forcing's phase adds, with channels (node * channel)

    @cached_property
    def nonlinear(self) -> Indices:
        """The modes whose rates depend on any state, or whose states act on any rate."""
        flow = self.flow
        sources = flow.terms[np.isin(flow.kind, (CROSS, MIXING)), 2]
        resonant = flow.monomials[flow.terms[flow.kind >= RESONANT_REAL, 2]]
        acting = np.append(sources, np.flatnonzero(resonant.any(axis=(0, 1))))
        return np.union1d(flow.rate[flow.kind != CONSTANT] // 2, acting)

    @cached_property
    def mixing(self) -> Array:
        """Mixtures (channel, component) of the channels that hold all the tones, the strongest
        first. Each has a misfit of 1, and there are at most two for each tone."""
        tones = self.decoder.coefficients[1:] / self.misfit
        _, sizes, axes = np.linalg.svd(np.vstack([tones.real, tones.imag]), full_matrices=False)
        return (axes[sizes > 1e-12 * sizes[0]] / self.misfit).T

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

    def run(self, initial: Array, samples: int, parameter: float) -> Array:
        """Latent coordinates (sample, latent) from those at the first sample; NaN on overflow."""
        try:
            path = self.path(to_states(initial), max(samples, 1), parameter)
        except FloatingPointError:
            return np.full((samples, len(initial)), np.nan)
        return to_latent(path.at(np.arange(samples) / self.stride))

    def free_run(self, initial: Array, alpha: Array) -> Array:
        """`run`, for a record's basis values (sample, node)."""
        return self.run(initial, len(alpha), self.parameter(alpha))

    def decode(self, z: Array, alpha: Array) -> tuple[Array, Array]:
        """The channels (sample, channel), and where they exist, which is everywhere."""
        values = self.decoder(to_states(z), self.parameter(alpha))
        return values + self.forced_part(z, alpha), np.ones(len(z), bool)

    def forced_part(self, z: Array, alpha: Array) -> Array | float:
        """The steady response and the sidebands (sample, channel)."""
        return interpolate(self.forced(to_states(z), 0.0), alpha) if self.forced else 0.0

    def offset(self, alpha: Array) -> Array:
        """The channels' mean (channel,) at rest."""
        return self.decoder(to_states(np.zeros((1, len(self.peaks)))), self.parameter(alpha))[0]

    def over_phases(self, channels: list[int]) -> tuple["JointModel", list[int]]:
        """An unforced model whose backbones are this one's, and the channels to read them in: these
        at every node of the forcing, scaled so that their power is the mean over its phase."""
        if (forced := self.forced) is None:
            return self, channels
        nodes, spreads = self.basis.size, []

        def repeated(values: Array) -> Array:
            return np.concatenate([values[:, channels]] * nodes, axis=1) / nodes**0.5

        for mode, spread in enumerate(self.spreads):
            own = forced.of_modes([mode])
            added = (
                own.coefficients.reshape(len(own.orders), nodes, -1)[:, :, channels] / nodes**0.5
            )
            both = np.vstack([repeated(spread.decoder.coefficients), added.reshape(len(added), -1)])
            decoder = spread.decoder.with_tones(own.orders, own.profiles, own.powers)
            by_tones = np.pad(repeated(spread.by_tones), ((0, len(added)), (0, 0), (0, 0)))
            spreads.append(
                replace(spread, decoder=replace(decoder, coefficients=both), by_tones=by_tones)
            )
        view = replace(
            self, spreads=tuple(spreads), shown=repeated(self.shown[None])[0], forced=None
        )
        return view, list(range(nodes * len(channels)))

    def loudness(self, z: Array) -> float:
        """The largest ratio of a mode's amplitude to that of the training records."""
        squares = z[:, ::2] ** 2 + z[:, 1::2] ** 2
        return float(np.sqrt((squares / self.peaks[::2] ** 2).max()))


def to_states(z: Array) -> Array:
    """Latent coordinates (..., latent) as log amplitudes and phases."""
    states = np.log(np.ascontiguousarray(z, dtype=float).view(complex) + 1e-300).view(float)
    states[..., ::2] = np.maximum(states[..., ::2], SILENT)
    return states


def to_latent(states: Array) -> Array:
    """The inverse of `to_states`."""
    return np.exp(np.ascontiguousarray(states).view(complex)).view(float)
