"""How large the residual is: in time, in each channel, and at each mode.

Real residuals are neither white nor steady. Every test and error bar of the joint fit uses the
level found here in place of a variance.
"""

from dataclasses import dataclass, replace

import numpy as np

from foliations.modal.dmd.poles import CLEANEST
from foliations.modal.dmd.spectra import Spectra
from foliations.solver.joint.estimate import Estimate, Noise, Run, ScaledSignal
from foliations.solver.joint.linearisation import state_moments
from foliations.support.arrays import Array
from foliations.support.workers import in_parallel

BY_CHANCE = 2.0  # the factor by which an estimated level may be too high
_STEADY = 2.0  # the factor within which the level of coloured noise varies over a record
# A decay's loud start is brief, and is all that shows the top of a curve. Under the full weights
# the top would bend to serve the long tail.
_TEMPERING = 0.75
_STRETCHES = 16  # of each record, over which a mode's residual is averaged


@dataclass(frozen=True)
class Presence:
    """Where some carriers sound in the weighted records. Arrays are (carrier,)."""

    energy: Array  # the sum of squares of the carrier's real part
    frequency: Array  # in radians a sample
    duration: Array  # the mean time of its energy, in samples

    @property
    def decay(self) -> Array:
        """The rate of the plain decay that lasts as long."""
        return 0.5 / np.maximum(self.duration, 1.0)

    def levels(self, spectra: Spectra) -> Array:
        """The residual's level (carrier, channel)."""
        pairs = zip(self.frequency, self.duration, strict=True)
        return np.maximum([spectra.level(*pair) for pair in pairs], CLEANEST**2)


def spectra_of(runs: list[Run]) -> Spectra:
    """Of the weighted residuals."""
    return Spectra([run.residual for run in runs], [run.roots for run in runs])


def step_weights(run: Run) -> Array:
    """The sum of the samples' weights in each step."""
    return _by_step(run.roots**2, np.ceil(run.path.times).astype(int))


def _by_step(values: Array, edges: Array) -> Array:
    return np.diff(np.append(0, np.cumsum(values))[edges])


def motion_of(orders: Array, runs: list[Run]) -> Presence:
    """The energy, frequency and duration of the carriers with these orders (carrier, mode)."""
    sums = np.zeros((3, len(orders)))
    for run in runs:
        path = run.path
        energy = step_weights(run)[:, None] * np.exp(2 * path.central[:, ::2] @ (orders != 0).T) / 2
        frequency = (path.rates[1:, 1::2] + path.rates[:-1, 1::2]) / 2 @ orders.T
        sums += energy.sum(axis=0), (energy * frequency).sum(axis=0), path.centres @ energy
    return Presence(sums[0], *sums[1:] / np.maximum(sums[0], 1e-300))


def reweighted(
    estimate: Estimate, signals: list[ScaledSignal], runs: list[Run]
) -> tuple[Noise, Spectra]:
    """The likeliest weights, and the residual's spectra under them.

    The variance is taken to be the noise's plus a share of the motion's power, as a model's misfit
    grows with the motion.
    """
    noise, shapes = estimate.noise, np.abs(estimate.decoder.shapes) ** 2
    powers = [np.exp(2 * run.path.states[:, ::2]) @ shapes @ noise.precision for run in runs]
    squares, counts = [], []
    for run in runs:
        edges, used = np.ceil(run.path.times).astype(int), run.roots > 0
        squares.append(_by_step(noise.precision @ run.residual**2 * used, edges))
        counts.append(_by_step(used, edges))
    square, count = np.concatenate(squares), np.concatenate(counts)
    power = np.concatenate([np.sqrt(own[1:] * own[:-1]) for own in powers])
    shares = np.append(0, np.geomspace(0.1, 1e8, 46)) / max(power.max(), 1e-300)
    variances = 1 + np.outer(shares, power)
    deviance = count.sum() * np.log(np.maximum((square / variances).sum(axis=1), 1e-300))
    share = shares[np.argmin(deviance + np.log(variances) @ count)]
    quietest = 1 + share * min(own.min() for own in powers)
    is_decaying = all(own[-1] < own[0] for own in powers)
    exponent = (_TEMPERING if is_decaying else 1) / 2
    roots = [
        np.array([run.path.times, (quietest / (1 + share * own)) ** exponent])
        for run, own in zip(runs, powers, strict=True)
    ]
    noise = replace(noise, roots=tuple(roots))
    runs = [
        replace(run, roots=noise.roots_of(record, signals[record]))
        for record, run in enumerate(runs)
    ]
    spectra = spectra_of(runs)
    motion = motion_of(np.eye(estimate.modes, dtype=int), runs)
    sizes = np.sqrt(motion.energy * (shapes @ noise.precision))
    precision = np.exp(-np.average(np.log(motion.levels(spectra)), axis=0, weights=sizes))
    return replace(noise, precision=precision, floor=spectra.floor(precision)), spectra


def inflation(estimate: Estimate, signals: list[ScaledSignal], runs: list[Run]) -> Array:
    """The factor (mode,) by which the loss understates the variance of each mode's unknowns.

    The records are cut into stretches. In each, the score of a mode's amplitude and phase is
    squared and divided by its information, and the factor is the mean. It is 1 for white noise
    of the assumed level, and allows for coloured noise, correlated channels and slow misfit.
    """
    modes, precision = estimate.modes, estimate.noise.precision
    total, count = np.zeros(modes), np.zeros(modes)
    stretches = _stretches(runs)
    moments = in_parallel(
        lambda pair: state_moments(estimate.decoder, *pair, precision),
        zip(runs, signals, strict=True),
    )
    for run, (_, curvature, gradient, _) in zip(runs, moments, strict=True):
        information = np.einsum("sii->si", curvature).reshape(-1, modes, 2).sum(axis=2) / 2
        spread = np.sqrt(np.maximum(information, 0) * run.path.counts[:, None])
        passed = (np.cumsum(spread, axis=0) - spread / 2) / np.maximum(spread.sum(axis=0), 1e-300)
        stretch = (passed * stretches).astype(int).clip(max=stretches - 1)
        index = (stretch + stretches * np.arange(modes)).ravel()
        held, real, imag = (
            np.bincount(index, values.ravel(), modes * stretches).reshape(modes, -1)
            for values in (information, gradient[:, ::2], gradient[:, 1::2])
        )
        total += ((real**2 + imag**2) / np.maximum(held, 1e-300)).sum(axis=1)
        count += 2 * (held > 0).sum(axis=1)
    determined = np.bincount(estimate.flow.rate // 2, estimate.determined) + 2 * len(signals)
    # Below this the residual is the integrator's own error.
    least = CLEANEST**2 * precision.min()
    return np.maximum(total / np.maximum(count - determined, count / 2 + 1), least)


def slow_misfit(estimate: Estimate, runs: list[Run], spectra: Spectra) -> Array:
    """Each mode's error in amplitude and phase beyond the noise, as a share (mode,) of its
    motion. `estimate.noise.inflation` must belong to these runs."""
    motion = motion_of(np.eye(estimate.modes, dtype=int), runs)
    precision = estimate.noise.precision
    energy = motion.energy * (np.abs(estimate.decoder.shapes) ** 2 @ precision)
    excess = estimate.noise.inflation - BY_CHANCE * spectra.floor(precision)
    return np.sqrt(np.maximum(excess, 0) * 2 * _stretches(runs) * len(runs) / energy)


def unexplained(signals: list[ScaledSignal], runs: list[Run]) -> float:
    """The share of the motion's energy that the residual has beyond its quietest level, in the
    channel where that is most."""
    left, total = 0.0, 1e-300
    for signal, run in zip(signals, runs, strict=True):
        residual = run.residual * (run.roots > 0)
        powers = np.array([np.mean(part**2, axis=1) for part in np.array_split(residual, 4, 1)])
        left += len(signal) * (powers.mean(axis=0) - _STEADY * powers.min(axis=0))
        total += len(signal) * signal.values.var(axis=1)
    return float(np.max(left / total))


def _stretches(runs: list[Run]) -> int:
    return _STRETCHES * (2 if len(runs) == 1 else 1)
