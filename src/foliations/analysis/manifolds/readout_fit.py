"""Tie fitted foliations to the user's channels, by fitting the readout.

The readout is fitted to the conjugate maps' trajectories, not to the encoded samples. Whatever
the filters let through of other modes has then left a trace only in the maps, and the readout
undoes it: the backbone is the one whose decoded motion best matches the records themselves.
"""

from dataclasses import dataclass, replace

import numpy as np

from foliations.analysis.manifolds import manifold
from foliations.analysis.manifolds.readout import Readout
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.analysis.manifolds.regression import Regression
from foliations.modal.prepared import Prepared
from foliations.modal.trajectories import Trajectories, usable
from foliations.model.foliation import Foliation
from foliations.support.arrays import Array, Indices

_SAMPLES = 12_000, 60_000  # the fewest and the most to draw
_PASSES = 6
_NEIGHBOURS = 100  # samples that share their error
_MOVED_RECORDS = 24  # the loudest, whose initial states are refitted
_STATE_ERROR = 0.06  # of an initial state, as the latent fit leaves it
CHECKED_LEVEL = 0.9  # of the largest amplitude: where the uncertainty is estimated


def assemble(
    foliations: tuple[Foliation, ...], lengths: list[int], prepared: Prepared
) -> ReducedModel:
    """`lengths` are those of the segments that each foliation was fitted to."""
    train, coordinates = prepared.train, prepared.coordinates
    z = manifold.encode(foliations, train.x, train.alpha)
    peaks = np.empty(z.shape[1])
    for foliation in foliations:
        peaks[list(foliation.columns)] = np.linalg.norm(z[:, foliation.columns], axis=1).max()
    records = usable(prepared.recordings.with_role("train"), coordinates)
    values = np.concatenate([r.values[coordinates.starts(len(r.values))] for r in records])
    # An exact decoder still needs a scale for each channel, which its size provides.
    least = 1e-4 * values.std(axis=0) + 1e-300
    dt = prepared.recordings.dt
    model = ReducedModel(dt, prepared.basis, coordinates, foliations, peaks, None, least)
    if coordinates.window == 1 and len(peaks) == values.shape[1] and not prepared.candidates:
        return model

    followed = [
        (foliation, train.segmented(length))
        for foliation, length in zip(foliations, lengths, strict=True)
        if model.is_oscillatory(foliation) and not foliation.is_null
    ]
    for foliation, segments in followed:
        z[:, foliation.columns] = foliation.compare(segments).predicted
    # Loud samples are few, and they alone show the harmonics. Drawing them by their encoded size
    # would favour those that noise has enlarged.
    loudness = z**2 @ peaks**-2.0 + 1e-3
    count = np.clip(len(z) // 5, *_SAMPLES)
    chance = np.clip(count * loudness / loudness.sum(), min(count / len(z) / 4, 1.0), 1.0)
    rows = np.flatnonzero(np.random.default_rng(0).random(len(z)) < chance)
    moved = np.sort(np.argsort(-loudness[train.bounds[:-1]])[:_MOVED_RECORDS])
    starts = [_Starts.of(*pair, train.bounds[moved], z, rows) for pair in followed]
    z = z[rows]
    record = np.searchsorted(train.bounds[moved], rows, "right") - 1
    readout, left = _fit_readout(model, z, train.alpha[rows], values[rows], starts, record)
    misfit = np.sqrt(np.average(left**2, axis=0, weights=1 / chance[rows]))
    return replace(model, readout=readout, misfit=np.maximum(misfit, least))


@dataclass(frozen=True)
class _Starts:
    """One mode's first segment in each record, and which of the sampled rows lie in them."""

    foliation: Foliation
    segments: Trajectories
    states: Array  # (record, latent)
    inside: Array  # (row,)
    places: Indices  # of those rows in the segments

    @classmethod
    def of(
        cls, foliation: Foliation, segments: Trajectories, firsts: Indices, z: Array, rows: Indices
    ) -> "_Starts":
        ends = segments.bounds[np.searchsorted(segments.bounds, firsts) + 1]
        spans = [slice(*pair) for pair in zip(firsts.tolist(), ends.tolist(), strict=True)]
        samples = np.concatenate([np.arange(span.start, span.stop) for span in spans])
        inside = np.isin(rows, samples)
        places = np.searchsorted(samples, rows[inside])
        return cls(foliation, segments.take(spans), z[firsts][:, foliation.columns], inside, places)

    def follow(self, shift: Array) -> Array:
        """The trajectories (row inside, latent) after a shift (record, latent) of the states."""
        states = self.states + _STATE_ERROR * np.linalg.norm(self.states, axis=1)[:, None] * shift
        conjugate_map, segments = self.foliation.conjugate_map, self.segments
        return conjugate_map.iterate(states, segments.alpha, segments.bounds)[self.places]


def _fit_readout(
    model: ReducedModel,
    z: Array,
    alpha: Array,
    values: Array,
    starts: list[_Starts],
    record: Indices,
) -> tuple[Readout, Array]:
    """Gauss-Newton steps in the readout and the initial states; returns what is left of `values`.

    Samples count by their local error, so that an impact's transient is not taken for harmonics.
    """
    shapes, sizes = model.coordinates.shapes.mean(axis=0), np.empty((z.shape[1], values.shape[1]))
    for columns in (list(foliation.columns) for foliation in model.foliations):
        sizes[columns] = model.peaks[columns[0]] * np.linalg.norm(shapes[:, columns], axis=1)
    x = manifold.intersect(model.foliations, z, alpha)[0]
    left = missing = values - model.linear_channels(x, alpha)
    scale = np.maximum(sizes.max(axis=0), np.abs(missing).max(axis=0)) + 1e-300
    sizes /= scale
    pairs = tuple(f.columns for f in model.foliations if model.is_oscillatory(f))
    bent = tuple(c for f in model.foliations if f.encoder.terms.size for c in f.columns)
    readout = Readout(pairs, bent, model.peaks, np.empty(0), np.empty(0))
    usual, groups = readout.prior(sizes, alpha.shape[1])
    prior = usual
    shifts = np.zeros((len(starts[0].states) if starts else 0, len(starts), 2))
    for remaining in reversed(range(_PASSES)):
        power = np.pad(np.mean((left / scale) ** 2, axis=1), _NEIGHBOURS // 2, mode="symmetric")
        power = np.convolve(power, np.ones(_NEIGHBOURS + 1), "valid") / (_NEIGHBOURS + 1)
        root = (power + 1e-7 * np.mean((z / model.peaks) ** 2, axis=1) + 1e-12)[:, None] ** -0.5
        noise = np.sqrt(np.mean((root * left / scale) ** 2, axis=0) + 1e-4)
        moving = starts if 0 < remaining < _PASSES - 1 else []
        slopes = _slopes(moving, shifts, z, shapes / (scale * noise)[:, None]) * root[:, :, None]
        features, targets = readout.features(z, x, alpha) * root, root * missing / scale / noise
        regression = Regression(features.T @ features, features.T @ targets, prior / noise)
        if remaining < _PASSES - 1:
            regression = regression.adapted(usual / noise, groups)
        equations = _shared_equations(features, targets, slopes, record, shifts[:, : len(moving)])
        coefficients, step = regression.with_shared(*equations)
        prior, step = regression.prior * noise, step.reshape(len(shifts), len(moving), 2)
        readout = replace(readout, coefficients=coefficients * noise * scale)
        shifts[:, : len(moving)] += step
        for index, own in enumerate(moving):
            followed = own.follow(shifts[:, index])
            if np.isfinite(followed).all():
                z[np.ix_(own.inside, np.array(own.foliation.columns))] = followed
        if moving:
            x = manifold.intersect(model.foliations, z, alpha)[0]
            missing = values - model.linear_channels(x, alpha)
        left = missing - readout(z, x, alpha)
    errors = regression.standard_errors(readout.slopes(alpha.shape[1], CHECKED_LEVEL))
    return replace(readout, slope_errors=errors * noise * scale), left


def _slopes(starts: list[_Starts], shifts: Array, z: Array, shapes: Array) -> Array:
    """The channels' derivatives by their record's shifts (row, channel, mode * latent)."""
    slopes = np.zeros((len(z), len(shapes), len(starts), 2))
    for index, own in enumerate(starts):
        here = own.follow(shifts[:, index])
        for latent, nudge in enumerate(1e-5 * np.eye(2)):
            change = np.nan_to_num(own.follow(shifts[:, index] + nudge) - here) / 1e-5
            slopes[own.inside, :, index, latent] = change @ shapes[:, own.foliation.columns].T
    return slopes.reshape(len(z), len(shapes), -1)


def _shared_equations(
    features: Array, targets: Array, slopes: Array, record: Indices, shifts: Array
) -> tuple[Array, Array, Array]:
    """What `Regression.with_shared` needs for a step in the shifts, whose prior is standard."""
    crossed, width = np.zeros((features.shape[1], slopes.shape[1], shifts.size)), slopes.shape[2]
    curvature, pull = np.eye(shifts.size), -shifts.ravel()
    for index in range(len(shifts)):
        rows = slice(*np.searchsorted(record, [index, index + 1]))
        own = slice(index * width, (index + 1) * width)
        crossed[:, :, own] = np.tensordot(features[rows].T, slopes[rows], 1)
        curvature[own, own] += np.tensordot(slopes[rows], slopes[rows], ((0, 1), (0, 1)))
        pull[own] += np.tensordot(targets[rows], slopes[rows], 2)
    return crossed, curvature, pull
