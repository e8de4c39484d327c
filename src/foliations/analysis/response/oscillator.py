"""A mode as an oscillator that a force can drive.

With the displacement's first harmonic y = Re z, its amplitude A = |z| and a force u,
averaging over a cycle gives

    z' = (-sigma(A) + i omega(A)) z - i gain u / (k(A) omega(A)),
    k = 1 + (d log omega / d log A) / 2.

A force changes the action, omega A^2 / 2, and the factor k turns that into a change of amplitude.
A joint's hysteresis stores energy by its tangent stiffness instead, which makes the half a 2.
For a linear mode this is y'' + 2 sigma y' + (omega^2 + sigma^2) y = gain u, exactly.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicSpline

from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError

# Amplitudes in multiples of the largest recorded one, in steps of 0.5 %.
_GRID = np.geomspace(1e-6, 1e4, 4601)
# Below this k the motion is too far from a sine to average: a pendulum beyond 150 degrees.
_LEAST_K = 0.25
# Hysteresis accounts for a backbone if it leaves less than this share of the damping unexplained.
# Iwan joints leave up to a tenth, by the first harmonic's approximation; elastic springs leave all.
_MASING_MISFIT = 1 / 3
_BLEND = 0.1  # the rise of log A over which a curve's own slope gives way to its trend


@dataclass(frozen=True)
class Oscillator:
    """Arrays are (row,), against the displacement's amplitude, evenly spaced in its logarithm."""

    amplitude: Array
    frequency: Array  # omega, in rad/s
    decay: Array  # sigma, in 1/s
    k: Array
    share: Array  # the mode's amplitude over the channel's; see Waveforms.modal_share
    frequency_band: Array  # (2, row): the ends of the backbone's band, minus `frequency`; or NaN
    decay_band: Array  # (2, row): likewise
    recorded: float  # the largest amplitude in the training records
    derivative: int  # of the displacement that the channel measures: 0, 1 or 2

    def at(self, amplitude: Any) -> tuple[Array, Array, Array]:
        """omega, sigma and k. They stay constant beyond the rows."""
        omega, sigma, k = (self.lookup(v, amplitude) for v in (self.frequency, self.decay, self.k))
        return omega, sigma, k

    def lookup(self, values: Array, amplitude: Any) -> Array:
        """Interpolate values (row,)."""
        return np.asarray(np.interp(amplitude, self.amplitude, values))

    @property
    def exponent(self) -> Array:
        """-sigma + i omega at each row."""
        return 1j * self.frequency - self.decay

    @property
    def seen(self) -> Array:
        """The channel's amplitude at each row of a free decay, as the backbone gives it."""
        return self.amplitude * np.abs(self.exponent) ** self.derivative / self.share

    def measured(self, amplitude: Array, frequency: Array) -> Array:
        """The channel's amplitude, for a displacement's at a frequency in rad/s."""
        return amplitude * frequency**self.derivative / self.lookup(self.share, amplitude)

    def displacement(self, measured: Array, frequency: Array) -> Array:
        """The inverse of `measured`."""
        whole = measured / frequency**self.derivative
        return whole * np.interp(whole, self.amplitude / self.share, self.share)

    def speed(self, amplitude: Any) -> Array:
        """The velocity that an impulse must give to reach an amplitude, sqrt(2 energy)."""
        stiffness = self.k * self.frequency**2
        first = stiffness[0] * self.amplitude[0] ** 2
        energy = first + cumulative_trapezoid(stiffness, self.amplitude**2, initial=0)
        return amplitude * self.lookup(np.sqrt(energy) / self.amplitude, amplitude)


def rising_rows(table: Any, derivative: int, share: Callable[[Array], Array] = np.ones_like) -> Any:
    """The recorded rows of a backbone's table, for as long as the displacement rises."""
    table = table[table["extrapolated"] == 0]
    seen, omega = table["amplitude"].to_numpy(), table["frequency_rad_s"].to_numpy()
    speed = omega * np.hypot(1, table["damping_ratio_secant"].to_numpy())
    rows = _leading(np.diff(seen * share(seen) / speed**derivative, prepend=-1) > 0)
    if rows < 4:
        raise FoliationsError(
            "this mode's backbone does not leave the steady state, so it has no forced response. "
            "Choose a channel that sees the mode."
        )
    return table[:rows]


def oscillator_from(
    table: Any,
    derivative: int,
    share: Callable[[Array], Array] = np.ones_like,
    kinetic: Callable[[Array], Array] = np.ones_like,
) -> Oscillator:
    """From a backbone's table, for a channel that measures this derivative of a displacement.

    `share` and `kinetic` give the modal and kinetic shares of `Waveforms` at its amplitudes.
    Above the recorded amplitudes, the table gives way to the trend of its upper three quarters.
    """
    table = rising_rows(table, derivative, share)
    seen, omega = table["amplitude"].to_numpy(), table["frequency_rad_s"].to_numpy()
    sigma = table["damping_ratio_secant"].to_numpy() * omega
    amplitude = seen * share(seen) / np.hypot(omega, sigma) ** derivative
    # Where the frequency changes, a velocity does not decay at the rate of its displacement.
    stretch = np.ones(len(seen))
    stretch[1:] = np.gradient(np.log(amplitude[1:]), np.log(seen[1:]))
    size = amplitude / amplitude[-1]

    # A cubic spring gives omega^2 the exponent 2; drag gives sigma 1, and dry friction -1.
    square = _continued(size, omega**2, most_exponent=2)
    grid = _GRID[: _leading(square > 0)]
    frequency = np.sqrt(square[: len(grid)])
    slope = np.gradient(np.log(frequency), np.log(grid))
    if _is_hysteretic(size, omega, sigma * stretch):
        k = 1 + 2 * slope
    else:  # the harmonics' motion adds to the action
        extra = _continued(size, kinetic(seen), most_exponent=2)[: len(grid)]
        k = extra * (1 + slope / 2) + np.gradient(extra, np.log(grid)) / 2
    # A dip inside the records, as where a joint starts to slip, is bridged. One above is the end.
    kept = slice(_leading((k > _LEAST_K) | (grid <= 1)))
    decay = _continued(size, sigma * stretch, most_exponent=1, keep_sign=True)

    def band(name: str, scale: Array) -> Array:
        ends = table.reindex(columns=[f"{name}_low", f"{name}_high"]).to_numpy(float)
        offsets = (ends.T - table[name].to_numpy()) * scale
        return np.array([np.interp(grid, size, row) * np.maximum(grid, 1) ** 2 for row in offsets])

    return Oscillator(
        amplitude[-1] * grid[kept],
        frequency[kept],
        decay[kept],
        np.maximum(k[kept], _LEAST_K),
        np.interp(grid[kept], size, share(seen)),
        band("frequency_hz", np.array(2 * np.pi))[:, kept],
        band("damping_ratio_secant", omega * stretch)[:, kept],
        float(amplitude[-1]),
        derivative,
    )


def _is_hysteretic(size: Array, omega: Array, sigma: Array) -> bool:
    """Whether Masing's rule gives the change of the damping from the fall of the frequency.

    A joint whose force is f(A) = omega^2 A on first loading loses 8 int f dA - 4 A f in a cycle.
    """
    force, upper = omega**2 * size, size > 0.1
    loss = 8 * cumulative_trapezoid(force, size, initial=0) - 4 * size * force
    omega, size, loss = omega[upper], size[upper], loss[upper]
    tangent = np.gradient(force[upper], size)
    expected, found = loss * omega / (2 * np.pi * size**2), sigma[upper] * tangent
    return bool(loss[-1] > 0 and np.std(found - expected) < _MASING_MISFIT * np.std(expected))


def _leading(mask: Array) -> int:
    """How many entries are true before the first false one."""
    return len(mask) if mask.all() else int(mask.argmin())


def _continued(size: Array, values: Array, most_exponent: float, keep_sign: bool = False) -> Array:
    """Values on the grid: a spline up to size 1, and then a + b size^p, joined with one slope.

    p and b come from the values at sizes 1/4, 1/2 and 1, since the very top is the least certain.
    With `keep_sign`, a positive value that falls does so as a power, and never reaches 0.
    """
    spline, above = CubicSpline(size, values), np.log(_GRID[_GRID > 1])
    quarter, half, top = spline([0.25, 0.5, 1])
    if keep_sign and half > top > 0:
        trend = np.log2(top / half)
        turn = np.clip(spline(1, 1) / top - trend, -2, 2) * _BLEND * -np.expm1(-above / _BLEND)
        beyond = top * np.exp(trend * above + turn)
    else:
        growth = (top - half) / (half - quarter) if half != quarter else np.inf
        # Where the curve turns round, only its upper part tells how it goes on.
        p = np.clip(np.log2(growth), -1, most_exponent) if growth > 0 else most_exponent
        p = p or 1e-9
        b = (top - half) / -np.expm1(-p * np.log(2))
        turn = (spline(1, 1) - b * p) * _BLEND * -np.expm1(-above / _BLEND)
        beyond = top + b * np.expm1(p * above) + turn
    return np.concatenate([spline(_GRID[_GRID <= 1]), beyond])
