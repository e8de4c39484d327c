"""A recording's motion and its energy, free of units, offsets, drift and channel scales."""

from dataclasses import dataclass

import numpy as np

from foliations.records.timing import SHORTEST_STRETCH
from foliations.support.arrays import Array, Indices

CLEAR = 4.0  # a clear change of energy: the amplitude doubles or halves
LOUD, FAINT = 1e-2, 1e-3  # of the highest energy: 20 and 30 dB down
PARTS = 6  # into which a stretch is cut to judge its trend: chance orders them once in 720 times
_COMPONENTS = 3
_PEAK_OVER_MEDIAN = 25.0  # white noise reaches this in one of 3e7 frequency lines
_SLOWEST_LINE = 3  # cycles in a record; anything slower is drift
_DRIFT_LINES = 64  # at this line, the power of a step is 26 dB below that at the slowest
_RANGE = 1e-10  # of the energy: 100 dB, beyond what a converter resolves


@dataclass(frozen=True)
class Motion:
    """What the search for free decays needs to know of a stretch of samples."""

    components: Array  # (sample, component): principal components of the standardised channels
    period: int  # of the strongest oscillation, in samples
    energy: Array  # (sample,): the mean square about the local mean, over a period or two
    rounding: float  # the energy of one count of each converter
    breaks: Indices  # the samples that are clipped or follow a gap, which no model predicts

    @classmethod
    def of(cls, values: Array, breaks: Indices) -> "Motion":
        """The motion in (sample, channel)."""
        from scipy.ndimage import uniform_filter1d

        components, rounding = _leading_components(values)
        period = _dominant_period(components)
        energy = np.zeros(len(values))
        edge = min(2 * period, len(values) // 2)  # where the trend's filter is not full
        for component in components.T:
            trend = uniform_filter1d(uniform_filter1d(component, 2 * period), 2 * period)
            trend[:edge], trend[-edge:] = trend[edge], trend[-edge]
            energy += (component - trend) ** 2
        for _ in range(2):
            energy = uniform_filter1d(energy, period)
        energy = np.maximum(energy, _RANGE * (energy.max() or 1.0))
        return cls(components, period, energy, rounding, breaks)

    def was_quiet(self, sample: int) -> bool:
        """Whether the motion up to a sample is clearly smaller than that which follows."""
        before = self.components[: sample + 1].var(axis=0).sum()
        after = self.components[sample : 2 * sample + PARTS].var(axis=0).sum()
        return bool(
            sample > 1 and CLEAR * (before + self.rounding) < min(after, 2 * self.energy[sample])
        )

    def is_near_break(self, sample: int, reach: float) -> bool:
        """Whether a break lies within `reach` samples."""
        low, high = np.searchsorted(self.breaks, [sample - reach, sample + reach])
        return bool(high > low)

    def energy_at(self, sample: int, periods: float = 0.0) -> float:
        """The energy some `periods` after a sample, or at the nearer end."""
        index = sample + round(periods * self.period)
        return float(self.energy[min(max(index, 0), len(self.energy) - 1)])


def block_means(series: Array, width: int) -> Array:
    """Decimate by averaging, which keeps a sum of damped sines one, and lowers the noise."""
    blocks = len(series) // width
    return series[: blocks * width].reshape(blocks, width, *series.shape[1:]).mean(axis=1)


def one_count(column: Array, quantile: float = 0.5) -> float:
    """The step of a converter, which shows beside the values that it repeats; 0 if few are."""
    steps = np.abs(np.diff(column))
    counts = steps[1:][(steps[:-1] == 0) & (steps[1:] > 0)]
    return float(np.quantile(counts, quantile)) if len(counts) > SHORTEST_STRETCH else 0.0


def _leading_components(values: Array) -> tuple[Array, float]:
    centred = np.array(values, order="F")
    for channel in centred.T:
        channel -= channel.mean()
        channel /= np.abs(channel).max() or 1.0  # so that the squares cannot overflow
        # A channel that never changes its strength tells little of hits and decays.
        spreads = [part.std() for part in np.array_split(channel, PARTS) if len(part)]
        channel *= (np.ptp(spreads) / (max(spreads) or 1.0) + 0.05) / (channel.std() or 1.0)
    _, directions = np.linalg.eigh(centred.T @ centred)
    return centred @ directions[:, -_COMPONENTS:], sum(one_count(each) ** 2 for each in centred.T)


def _dominant_period(components: Array) -> int:
    from scipy.fft import next_fast_len, rfft

    length = next_fast_len(len(components), real=True)
    power = np.zeros(length // 2 + 1)
    for component in components.T:
        first, *_, last = block_means(component, len(component) // PARTS)
        power += np.abs(rfft(component - np.linspace(first, last, len(component)), length)) ** 2
    power[:_SLOWEST_LINE] = 0
    clear = power >= min(_PEAK_OVER_MEDIAN * np.median(power), power.max())
    # Weighting by frequency keeps drift and steps, whose power falls as 1 / f^2, from winning.
    # Higher up it grows more slowly, lest a faint hum win.
    lines = np.arange(len(power))
    line = np.argmax(power * np.minimum(lines, np.sqrt(_DRIFT_LINES * lines)) * clear)
    return round(length / max(int(line), _SLOWEST_LINE))
