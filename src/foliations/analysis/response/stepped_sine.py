"""The steady response of an oscillator to a sine of one level, at all frequencies near its own.

For the force F cos(Omega t), the amplitude A and the phase obey

    (omega^2 + sigma^2 - Omega^2) + 2 i k sigma Omega = F exp(-i phase) / A.

This is the balance of the first harmonic, in which k sigma is the decay rate of the action.
Base excitation has F Omega^2 in place of F. At a given A this is a quadratic in Omega^2, so the
curve needs no continuation. Each interval of A with real roots is one branch.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import brentq

from foliations.analysis.response.oscillator import Oscillator
from foliations.support.arrays import Array

ROWS = 500  # on each flank of a branch
# The curve runs from half the backbone's lowest frequency to 1.5 times its highest. Further out,
# other modes and harmonics take over.
WINDOW = (0.5, 1.5)
OPEN_END = 3.0  # where a branch that never closes is cut, in multiples of the recorded amplitude


@dataclass(frozen=True)
class Branch:
    """Arrays (row,) along the curve: up the lower flank, and down the upper one."""

    frequency: Array  # Omega, in rad/s
    amplitude: Array  # of the displacement
    phase: Array
    stable: Array
    closes: bool  # false if it was cut before its top


@dataclass(frozen=True)
class Drive:
    """An oscillator under a sine whose gain times level is `force`."""

    oscillator: Oscillator
    force: float
    base: bool

    def branches(self) -> list[Branch]:
        """The main branch, then the isolated ones that begin within the recorded amplitudes."""
        rows, recorded = self.oscillator.amplitude, self.oscillator.recorded
        # A tenth of the static deflection lies below the window on both flanks.
        least = 0.1 * self.force / (1 if self.base else self.oscillator.frequency[0] ** 2)
        least = min(least, recorded)
        while self._room(least) <= 0:
            least /= 10
        grid = np.r_[least, rows[rows > least]]
        changes = np.flatnonzero(np.diff(self._room(grid) > 0))
        ends = [least, *(brentq(self._room, *grid[i : i + 2], xtol=1e-12 * least) for i in changes)]
        found = []
        for index in range(0, len(ends), 2):
            low, closes = ends[index], index + 1 < len(ends)
            if index and low > recorded:
                break
            high = ends[index + 1] if closes else min(OPEN_END * max(recorded, 10 * low), rows[-1])
            found.append(self._branch(low, high, isolated=index > 0, closes=closes))
        return found

    def amplitude_band(self, branch: Branch) -> Array:
        """(2, row): the amplitudes at the same detuning, with the damping at the ends of its band.

        Each is the root that lies nearest. Where there is none, the band is unbounded.
        """
        own = self.oscillator
        if np.isnan(own.decay_band).any():
            return np.full((2, len(branch.amplitude)), np.nan)
        factors = np.exp(np.linspace(0, 1, 60) ** 3 * np.log(10))[:, None]
        omega, sigma, _ = own.at(branch.amplitude)
        detuning, force = omega**2 + sigma**2 - branch.frequency**2, self._force(branch.frequency)
        found = []
        for offsets in own.decay_band:
            for trials, otherwise in (1 / factors, 0.0), (factors, np.inf):
                a = branch.amplitude * trials
                _, decay, k = own.at(a)
                loss = 2 * k * (decay + own.lookup(offsets, a)) * branch.frequency
                excess = a * np.hypot(detuning, loss) / force - 1
                crossed = excess[1:] * excess[0] <= 0
                last, rows = crossed.argmax(axis=0), np.arange(a.shape[1])
                before, after = excess[last, rows], excess[last + 1, rows]
                share = np.divide(
                    before, before - after, np.zeros(len(rows)), where=before != after
                )
                root = a[last, rows] + share * (a[last + 1, rows] - a[last, rows])
                found.append(np.where(crossed.any(axis=0), root, otherwise))
        below, above = np.array(found[::2]), np.array(found[1::2])
        lost = (below == 0) & np.isinf(above)
        nearer = np.where(below * np.where(below > 0, above, 0) > branch.amplitude**2, below, above)
        nearer = np.where(np.isinf(above), below, nearer)
        nearer[0, lost[0]] = np.inf  # with the least damping, the branch does not close
        every = np.vstack([nearer, branch.amplitude])
        return np.array([every.min(axis=0), every.max(axis=0)])

    def _force(self, frequency: Array) -> Array:
        return self.force * frequency ** (2 * self.base)

    def _room(self, amplitude: Array | float) -> Array:
        """The quadratic's discriminant."""
        natural, loss = _linearised(self.oscillator, amplitude)
        return (self._force(natural) / amplitude) ** 2 - 4 * loss**2 * (natural**2 - loss**2)

    def _branch(self, low: float, high: float, isolated: bool, closes: bool) -> Branch:
        # Rows crowd where the flanks meet, as the frequency goes with a square root there.
        even = np.linspace(0, np.pi / 2, ROWS)
        flank = low * (high / low) ** np.sin(even) ** (2 if isolated else 1)
        amplitude, side = np.r_[flank, flank[-2::-1]], np.r_[-np.ones(ROWS), np.ones(ROWS - 1)]
        omega, loss = _linearised(self.oscillator, amplitude)
        root = np.sqrt(np.maximum(self._room(amplitude), 0))
        with np.errstate(invalid="ignore", divide="ignore"):
            if self.base:
                frequency = omega**2 / np.sqrt(omega**2 - 2 * loss**2 - side * root)
            else:
                frequency = np.sqrt(omega**2 - 2 * loss**2 + side * root)
        kept = (WINDOW[0] * omega.min() < frequency) & (frequency < WINDOW[1] * omega.max())
        frequency, amplitude, omega, loss = (v[kept] for v in (frequency, amplitude, omega, loss))
        lag = np.arctan2(2 * loss * frequency, omega**2 - frequency**2)

        # The slow flow's determinant has the sign of the slope of the force needed against A, and
        # its trace that of minus the slope of the action lost.
        step = 1e-3
        needed, lost = np.diff(
            [self._balance(amplitude * (1 + sign * step), frequency) for sign in (-1, 1)], axis=0
        )[0]
        return Branch(frequency, amplitude, -lag, (needed > 0) & (lost > 0), closes)

    def _balance(self, amplitude: Array, frequency: Array) -> tuple[Array, Array]:
        omega, loss = _linearised(self.oscillator, amplitude)
        return force_needed(self.oscillator, amplitude, frequency), loss * omega * amplitude**2


def _linearised(oscillator: Oscillator, amplitude: Array | float) -> tuple[Array, Array]:
    """The undamped frequency and the decay rate of the linear mode that responds alike."""
    omega, sigma, k = oscillator.at(amplitude)
    return np.hypot(omega, sigma), k * sigma


def force_needed(oscillator: Oscillator, amplitude: Array, frequency: Array) -> Array:
    """The F that holds a displacement's amplitude at a frequency in rad/s."""
    omega, loss = _linearised(oscillator, amplitude)
    return amplitude * np.hypot(omega**2 - frequency**2, 2 * loss * frequency)
