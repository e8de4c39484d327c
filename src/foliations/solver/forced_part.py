"""Fitting what a steady periodic or quasi-periodic forcing adds to the joint model's channels.

Away from resonance the modes' flow does not feel the forcing's phase, and only the decoder does.
Its dependence, the steady response and the sidebands, is linear in its coefficients once the modes'
trajectories are known. The joint fit then takes the records without it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import scipy.linalg

from foliations.bases.forcing.fourier import FourierBasis, grid_angles, harmonics, row_products
from foliations.model.joint.decoder import Decoder
from foliations.model.joint.encoding import spread_rows
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.joint_model import JointModel
from foliations.records.recordings import Record
from foliations.support.arrays import Array

# Harmonics and powers of the amplitude, as (order, profile), of a smooth force up to degree 5.
_TONES = (1, 0), (0, 2), (2, 1), (1, 2), (3, 2), (0, 4), (2, 3), (1, 4), (3, 4)
_MOST_ROWS, _MOST_UNKNOWNS, _RIDGE = 2**14, 1024, 1e-10
_REWEIGHTINGS, _CAUTION = 8, 2.0  # a tone stays if its power is this many times the noise's
_EXPLAINED = 0.5  # of an oscillation's energy, above which it is a sideband of louder ones


@dataclass(frozen=True)
class Followed:
    """Sound samples of the training records, beside the states that a joint fit gave them."""

    values: Array  # (row, channel)
    states: Array  # (row, state)
    alpha: Array  # (row, node)
    weights: Array  # (row,): the samples that each row stands for
    waves: Array  # (node, wave): exp(i m . theta) for each harmonic m of the phases, m = 0 first

    @classmethod
    def of(
        cls,
        basis: FourierBasis,
        stride: int,
        records: Sequence[Record],
        firsts: Sequence[int],
        paths: Sequence[Trajectory],
    ) -> "Followed":
        """Some of each record's samples, most of them where it is loud."""
        parts = []
        for record, first, path in zip(records, firsts, paths, strict=True):
            rows = np.arange(first, min(first + stride * int(path.times[-1]), len(record.values)))
            rows = rows if record.usable is None else rows[record.usable[rows]]
            chosen = spread_rows(len(rows), _MOST_ROWS // len(records))
            rows, weights = rows[chosen], np.gradient(chosen)
            states, alpha = path.at((rows - first) / stride), basis.evaluate(record.forcing[rows])
            parts.append((record.values[rows], states, alpha, weights))
        waves = np.exp(1j * grid_angles(basis.counts) @ wave_orders(basis).T)
        values, states, alpha, weights = map(np.concatenate, zip(*parts, strict=True))
        return cls(values, states, alpha, weights, waves)

    def of_modes(self, modes: list[int]) -> "Followed":
        """With these modes' states."""
        return replace(self, states=self.states.view(complex).take(modes, axis=1).view(float))


def wave_orders(basis: FourierBasis) -> Array:
    """The harmonics m (wave, phase) that the basis resolves, m = 0 first."""
    return np.array(list(product(*map(harmonics, basis.counts))))


def meets_forcing(rates: Array, basis: FourierBasis) -> bool:
    """Whether a mode, of rates (time, 2) a sample, comes within its bandwidth of a resonance
    k omega = m . Omega with k of 1 or 2 and k + |m| up to 4. Its flow would then feel the phase."""
    orders, width = wave_orders(basis)[1:], 2 * np.median(np.abs(rates[:, 0]))
    low, high = np.abs(rates[:, 1]).min() - width, np.abs(rates[:, 1]).max() + width
    forcing, degrees = orders @ basis.rotation, np.abs(orders).sum(axis=1)
    return any(
        ((k * low < forcing) & (forcing < k * high) & (k + degrees <= 4)).any() for k in (1, 2)
    )


def steady_response(records: Sequence[Record], basis: FourierBasis) -> Array:
    """A first estimate (node, channel), about its mean. The taper keeps the free motion out."""
    gram, pull = np.zeros((basis.size, basis.size)), 0.0
    for record in records:
        alpha, place = basis.evaluate(record.forcing), np.linspace(0, 1, len(record.values))
        taper = place * np.sin(np.pi * place) ** 2 * (1 if record.usable is None else record.usable)
        gram, pull = gram + alpha.T * taper @ alpha, pull + alpha.T * taper @ record.values
    at_nodes = np.linalg.lstsq(gram, pull)[0]
    return at_nodes - at_nodes.mean(axis=0)


def own_modes(model: JointModel, followed: Followed) -> list[int]:
    """The modes that are no sidebands of louder ones, and no remains of the steady response."""
    z = np.exp(followed.states.view(complex))
    energies = np.sum(np.abs(z) ** 2, axis=0)
    loudness = energies * np.linalg.norm(model.decoder.shapes / model.misfit, axis=1) ** 2
    waiting = np.argsort(-loudness).tolist()
    modes: list[int] = []
    while waiting:
        # Sidebands of one mode at a time, so that the cost grows only with the number of modes.
        features = _features(_tones([_TONES] * len(modes[-1:])), followed.of_modes(modes[-1:]))
        wanted = z.take(waiting, axis=1).view(float)
        explained = np.sum(np.abs((features @ _solved(features, wanted)).view(complex)) ** 2, 0)
        waiting = [
            m for m, own in zip(waiting, explained, strict=True) if own < _EXPLAINED * energies[m]
        ]
        modes, waiting = modes + waiting[:1], waiting[1:]
    return sorted(modes)


def forced_decoder(decoder: Decoder, followed: Followed) -> Decoder:
    """What the phase adds to a decoder's channels, as one with a channel for each node and channel.

    The loudest modes get all the tones that the size allows, and the others their fundamentals.
    """
    nodes, modes = followed.alpha.shape[1], decoder.orders.shape[1]
    sizes = np.exp(followed.states[:, ::2]).max(axis=0) * np.linalg.norm(decoder.shapes, axis=1)
    rich = max((_MOST_UNKNOWNS // (2 * nodes) - modes) // (len(_TONES) - 1), 1)
    tones = _tones(
        [_TONES if place < rich else _TONES[:1] for place in (-sizes).argsort().argsort()]
    )
    left = followed.values - decoder(followed.states, 0.0)
    solution = _relevant(_features(tones, followed), left).reshape(len(tones.orders), nodes, 2, -1)
    # What does not depend on the phase is the decoder's to hold.
    at_nodes = followed.waves[:, 1:] @ (solution[:, 1:, 0] - 1j * solution[:, 1:, 1])
    at_nodes.imag[~tones.orders.any(axis=1)] = 0  # a real tone has no use for it
    return replace(tones, coefficients=at_nodes.reshape(len(at_nodes), -1))


def _tones(of_modes: Sequence[Sequence[tuple[int, int]]]) -> Decoder:
    """The constant, and each mode's (order, profile)."""
    unit = np.eye(len(of_modes), dtype=np.int64)
    rows = [np.outer(tone, unit[mode]) for mode, own in enumerate(of_modes) for tone in own]
    orders, profiles = np.array([np.zeros((2, len(unit)), np.int64), *rows]).swapaxes(0, 1).copy()
    none = np.zeros(len(orders), np.int64)
    return Decoder(orders, profiles, none, none[:, None] + 0j, np.zeros(len(unit), np.int64))


def _features(tones: Decoder, followed: Followed) -> Array:
    """Both parts of each tone times each wave (row, tone * wave * part)."""
    waves = followed.alpha @ followed.waves
    return row_products(tones.tones(followed.states, 0.0), waves).view(float)


def _relevant(features: Array, wanted: Array) -> Array:
    """Regression with automatic relevance determination (MacKay): each pair of features has its own
    ridge, shared by the channels. Most sidebands are absent, and as fitted noise they would be put
    into the records."""
    gram, pull = features.T @ features, features.T @ wanted
    least = _RIDGE * gram.diagonal().max()
    ridges = np.full(len(gram), least)
    noise = np.mean((wanted - features @ _solved(features, wanted)) ** 2, axis=0) + 1e-300
    for _ in range(_REWEIGHTINGS):
        inverse = np.linalg.inv(gram + np.diag(ridges))
        solution = inverse @ pull
        determined = (1 - ridges * inverse.diagonal()).reshape(-1, 2).sum(axis=1)
        power = np.mean(solution**2 / noise, axis=1).reshape(-1, 2).sum(axis=1) + 1e-100
        ridges = np.repeat(np.clip(_CAUTION * determined / power, least, least / _RIDGE**2), 2)
    return solution


def _solved(features: Array, wanted: Array) -> Array:
    gram = features.T @ features
    gram[np.diag_indices_from(gram)] += _RIDGE * gram.diagonal().max()
    return scipy.linalg.cho_solve(scipy.linalg.cho_factor(gram), features.T @ wanted)
