"""Between the records' samples and the steps of a driven map."""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from foliations.support.arrays import Array

_WINDOW = "kaiser", 8.0  # 80 dB


@dataclass(frozen=True)
class Sampling:
    """A step spans `stride` samples, or a sample `substeps` steps. The other one is 1."""

    stride: int
    substeps: int

    def at_steps(self, values: Array) -> Array:
        """Signals (sample, signal), taken as band-limited, at steps that cover all the samples."""
        from scipy.signal import resample_poly

        if self.stride == self.substeps:
            return values
        padded = np.pad(values, ((0, 2 * self.stride), (0, 0)), "reflect", reflect_type="odd")
        steps = resample_poly(padded, self.substeps, self.stride, 0, _WINDOW, "antireflect")
        return steps[: self.substeps * self.readings(len(values))]

    def readings(self, samples: int) -> int:
        """How many of the steps fall on a sample."""
        return -(-(samples - 1) // self.stride) + 1

    def at_readings(self, values: Array) -> Array:
        """Signals (sample, signal) at those steps, without what would alias there."""
        return self.at_steps(values) if self.stride > 1 else values

    def at_samples(self, readings: Array, samples: int) -> Array:
        """The inverse of `at_readings`."""
        if self.stride == 1 or len(readings) < 2:
            return readings[:samples]
        return CubicSpline(self.stride * np.arange(len(readings)), readings)(np.arange(samples))

    def with_lags(self, forces: Array, lags: int) -> Array:
        """Forces (step, force), then their neighbours on each side in turn, as (step, input)."""
        spacing = max(self.substeps, 2)  # closer ones would be nearly alike
        reach = spacing * lags
        padded = np.pad(forces, ((reach, reach), (0, 0)), "reflect", reflect_type="odd")
        shifts = [0, *(side * spacing * lag for lag in range(1, lags + 1) for side in (-1, 1))]
        return np.hstack([padded[reach + shift :][: len(forces)] for shift in shifts])
