"""The model of a shaker test, in the user's units."""

import math
from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.fourier import ConstantBasis
from foliations.model.joint.window_encoder import WindowEncoder
from foliations.model.shaken.driven_map import DrivenMap, Rollout
from foliations.model.shaken.force_laws import forces
from foliations.model.shaken.sampling import Sampling
from foliations.support.arrays import Array

_ITERATIONS, _DIFFERENCE = 8, 1e-6
_GIVEN, _MOST_GIVEN = 64, 4096  # samples; later ones no longer feel the initial state


class Forces(ConstantBasis):
    """The forces are the map's inputs as they are, so they take the place of a basis's values."""

    def evaluate(self, theta: Array) -> Array:
        return theta


@dataclass(frozen=True)
class Scales:
    """The channels are `rest + components @ shapes`, and the forces `level + inputs * size`."""

    rest: Array  # (channel,)
    shapes: Array  # (component, channel)
    level: Array  # (force,)
    size: Array


@dataclass(frozen=True)
class ShakenModel:
    """Latent coordinates are the map's states. The modes that have backbones come first."""

    dt: float
    sampling: Sampling
    scales: Scales
    map: DrivenMap
    band: tuple[float, float]  # of the force, in Hz
    backbones: int = 0
    # The rest is known once the fit has ended.
    amplitudes: Array | None = None  # (3, mode): the least, usual and largest in training
    errors: Array | None = None  # (channel,): the root mean square in training
    directions: Array | None = None  # (direction, unknown): a root of the unknowns' covariance
    encoder: WindowEncoder | None = None  # of the channels and the forces side by side

    @property
    def basis(self) -> ForcingBasis:
        """Turns a record's forcing into what the other calls take."""
        return Forces()

    @property
    def step(self) -> float:
        """The map's, in seconds."""
        return self.dt * self.sampling.stride / self.sampling.substeps

    @property
    def peaks(self) -> Array:
        """Each mode's largest amplitude in training, twice."""
        return np.ones(self.map.size) if self.amplitudes is None else self.amplitudes[2].repeat(2)

    @property
    def misfit(self) -> Array:
        """Each channel's usual error."""
        usual = np.linalg.norm(self.scales.shapes, axis=0) + 1e-300
        return usual if self.errors is None else np.maximum(self.errors, 1e-7 * usual)

    def inputs(self, force: Array) -> Array:
        """The map's (step, input), for the forces (sample, force)."""
        steps = self.sampling.at_steps((force - self.scales.level) / self.scales.size)
        return self.sampling.with_lags(steps, self.map.lags)

    def free_run(self, initial: Array, force: Array) -> Array:
        """The states (sample, latent) under the forces, from those at the first sample."""
        states = Rollout(self.map, initial, self.sampling.substeps).advance(self.inputs(force))[0]
        return self.sampling.at_samples(states, len(force))

    def decode(self, z: Array, force: Array) -> tuple[Array, Array]:
        """The channels (sample, channel), and where they exist, which is everywhere."""
        inputs = self.sampling.at_samples(self.inputs(force)[:: self.sampling.substeps], len(z))
        known = np.hstack([z, inputs])
        parts = forces((known @ self.map.stretches.T)[None], self.map.weights)[0]
        components = np.column_stack([known, np.ones(len(z)), parts]) @ self.map.readout.T
        return self.scales.rest + components @ self.scales.shapes, np.ones(len(z), bool)

    def offset(self, force: Array) -> Array:
        """The channels (channel,) at rest under the mean force."""
        constant = self.map.readout[:, self.map.stretches.shape[1]]
        return self.scales.rest + constant @ self.scales.shapes

    def loudness(self, z: Array) -> float:
        """The largest ratio of a mode's amplitude to that of the training records."""
        ratios = np.hypot(z[:, ::2], z[:, 1::2]) / self.peaks[::2]
        return float(ratios[:, : self.backbones or None].max())

    def encode(self, values: Array, force: Array) -> Array:
        """The states (sample, latent). The record is mirrored at its ends to fill the windows."""
        assert self.encoder is not None
        ends = self.encoder.lead, self.encoder.window - self.encoder.lead - 1
        return self.encoder(np.pad(np.hstack([values, force]), (ends, (0, 0)), "reflect"))

    def initial_state(self, values: Array, force: Array, usable: Array | None = None) -> Array:
        """The state whose run matches the channels best, by Gauss-Newton steps. The usual
        amplitudes are a prior, which decides what the samples leave open."""
        values, force = values[:_MOST_GIVEN], force[:_MOST_GIVEN]
        weights = np.ones(len(values)) if usable is None else 1.0 * usable[:_MOST_GIVEN]
        # The last samples depend on neighbours of the force that are not known.
        unknown = (self.map.lags + 2) * self.sampling.stride
        weights[max(len(values) - unknown, math.ceil(len(values) * 3 / 4)) :] *= 0.01
        weights = weights[:, None] / self.misfit / math.sqrt(self.sampling.stride)
        usual = self.peaks if self.amplitudes is None else self.amplitudes[1].repeat(2)

        def misses(state: Array) -> Array:
            run = self.decode(self.free_run(state, force), force)[0]
            return np.append((run - values) * weights, state / usual)

        state = np.zeros(self.map.size)
        left = misses(state)
        for _ in range(_ITERATIONS):
            slopes = np.array(
                [misses(state + move) - left for move in np.diag(_DIFFERENCE * usual)]
            )
            step = -usual * _DIFFERENCE * np.linalg.lstsq(slopes.T, left)[0]
            trials = (
                (state + share * step, misses(state + share * step)) for share in (1, 0.3, 0.1)
            )
            better = next(
                (each for each in trials if each[1] @ each[1] < 0.999 * left @ left), None
            )
            if better is None:
                break
            state, left = better
        return state

    def run_from_start(self, values: Array, force: Array, usable: Array | None = None) -> Array:
        """A record's channels, from its forces and its first samples."""
        start = slice(_GIVEN if usable is None or usable[:_GIVEN].all() else _MOST_GIVEN)
        given = None if usable is None else usable[start]
        initial = self.initial_state(values[start], force[start], given)
        return self.decode(self.free_run(initial, force), force)[0]

    def frequency_response(self, hertz: Array) -> Array:
        """At rest: the channels over the forces (frequency, channel, force)."""
        driven, turn = self.map, math.tau * self.step * hertz
        forward, drives = np.exp(1j * turn)[:, None], driven.drives[:, : driven.forces]
        residues = driven.shapes[:, :, None] * drives[:, None] / 2
        factors = np.exp(driven.exponents)
        total = np.tensordot(1 / (forward - factors), residues, 1)
        total += np.tensordot(1 / (forward - factors.conj()), residues.conj(), 1)
        delays = self.sampling.with_lags(np.arange(-99.0, 100)[:, None], driven.lags)[99]
        direct = driven.readout[:, driven.size : driven.stretches.shape[1]]
        direct = direct.reshape(len(direct), len(delays), -1)
        total += np.einsum("wl,clf->wcf", np.exp(1j * np.outer(turn, delays)), direct)
        return np.einsum("wcf,ch->whf", total, self.scales.shapes) / self.scales.size
