"""A mode's gain from a hammer's force and the decay that follows.

An impulse J gives a mode at rest the velocity gain J, and so a known energy. The decay, followed
back to the impact, shows that energy. J is the force's spectrum at the mode's own exponent, which
allows for a long contact and for a double hit.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.integrate import solve_ivp

from foliations.analysis.response.oscillator import Oscillator
from foliations.records.recordings import Hit
from foliations.support.arrays import Array

# A hit says nothing of a mode at which its spectrum is 20 dB down: the usual range of a tip.
LEAST_SPECTRUM = 0.1
# Repeated hits at one point agree to a few per cent, and neighbouring points differ by tens.
SAME_POINT = 0.2
# Their scatter, 2 %, over the change that the hardest hit's nonlinearity may bring, 10 %.
_SCATTER_OVER_TREND = 0.2


@dataclass(frozen=True)
class Impact:
    """What one hit did to one mode. It does not depend on what the channel is taken to measure."""

    amplitude: float  # of the mode at the impact, in the channel's unit
    phase_rad: float  # of the channel's cosine then, against the force
    impulse: float  # |J|

    def gain(self, oscillator: Oscillator) -> float:
        """With its sign."""
        amplitude = np.interp(
            self.amplitude, oscillator.seen * oscillator.share, oscillator.amplitude
        )
        # A displacement starts as a sine, and each derivative leads it by a quarter turn.
        sign = np.sign(np.cos(self.phase_rad - (oscillator.derivative - 1) * np.pi / 2))
        return float(sign * oscillator.speed(amplitude) / self.impulse)


def impact_on(
    oscillator: Oscillator, hit: Hit, motion: Array, shape: Array, dt: float, skipped: int
) -> Impact | None:
    """None if the hit did not reach the mode.

    `motion` (sample, channel) is the mode's own decay over a few cycles, from `skipped` samples
    into the record. `shape` (channel,) is that of a unit of amplitude.
    """
    seen, times = oscillator.seen * oscillator.share, dt * np.arange(len(motion))
    decay = oscillator.decay * np.gradient(np.log(seen), np.log(oscillator.amplitude))
    exponents = 1j * oscillator.frequency - decay

    def rate(_: float, log: Array) -> Array:
        """Of the logarithm of the channel's complex amplitude."""
        size = np.exp(min(log[0].real, np.log(seen[-1])))
        return np.array([np.interp(size, seen, exponents)])

    start = complex(
        np.linalg.norm(motion - motion.mean(axis=0), axis=1).max() / np.linalg.norm(shape)
    )
    if not start:
        return None
    for _ in range(3):
        logs = solve_ivp(rate, times[[0, -1]], [np.log(start)], t_eval=times, rtol=1e-7).y[0]
        wave = np.exp(logs - logs[0])[:, None] * shape
        wave -= wave.mean(axis=0)
        design = np.column_stack([wave.real.ravel(), -wave.imag.ravel()])
        start = complex(*np.linalg.lstsq(design, (motion - motion.mean(axis=0)).ravel())[0])

    moments = hit.step * np.arange(len(hit.force)) - hit.lead - skipped * dt
    centre = float(np.average(moments, weights=hit.force**2))
    log = solve_ivp(rate, (0, centre), [np.log(start)], rtol=1e-7).y[:, -1]
    impulse = hit.step * hit.force @ np.exp(-rate(0, log)[0] * (moments - centre))
    if abs(impulse) < LEAST_SPECTRUM * hit.step * abs(hit.force.sum()):
        return None
    state = np.exp(log[0])
    return Impact(float(abs(state)), float(np.angle(state / impulse)), float(abs(impulse)))


def gain_at_rest(oscillator: Oscillator, impacts: Sequence[Impact]) -> float:
    """The gain of a vanishing hit, from hits at one point.

    A hard hit moves all the modes in step, and nonlinear forces then pass energy among them within
    the first cycle, by a share that grows as its square. A ridge regression takes that out.
    """
    gains = np.array([impact.gain(oscillator) for impact in impacts])
    squares = np.array([impact.impulse for impact in impacts]) ** 2
    squares /= squares.max()
    spread = squares - squares.mean()
    slope = spread @ gains / (spread @ spread + _SCATTER_OVER_TREND**2)
    return float(gains.mean() - slope * squares.mean())


def at_one_point(gains: Array, weights: Array) -> Array:
    """The largest group of hits (hit,) whose gains (hit, mode) agree; of equal groups, the first.

    A gain is NaN where a hit missed a mode. `weights` (mode,) make the modes' gains comparable.
    """
    first, second = (gains * weights)[:, None], (gains * weights)[None]
    apart = np.nansum((first - second) ** 2, axis=2)
    size = np.nansum(((first + second) / 2) ** 2, axis=2)
    agree = (apart <= SAME_POINT**2 * size) & (size > 0)
    return agree[agree.sum(axis=1).argmax()]
