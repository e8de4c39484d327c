"""The one test by which two fits of a part of the spectrum are compared.

It is Schwarz's criterion, on the n independent values that the records hold around a line:

    n log(1 + gain / (n level))  >  unknowns log n + 2 log choices

`gain` is how much less the richer fit leaves of the sum of squares, and `level` the variance of
what it leaves there. `unknowns` is how many more it has. `choices` is the number of alternatives
from which it was picked, which for a mode's frequency is that of the samples. The logarithm on the
left comes from not knowing the variance of the plainer fit's misfit: each further mode must cut
what is left by a factor, however quiet the noise is.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from foliations.support.arrays import Array

# Values around a line for each unknown of a mode: in one record of one channel, the real and
# imaginary parts of 16 spectral cells.
_VALUES_AN_UNKNOWN = 8


@dataclass(frozen=True)
class Criterion:
    """For records of this size."""

    records: int
    channels: int
    samples: int  # in all the records

    @property
    def mode_unknowns(self) -> int:
        """Those of a linear mode: its exponent, its shape, and its state in each record."""
        return 2 * (self.records + self.channels)

    @property
    def values(self) -> int:
        """n, the number of independent values around a line."""
        return _VALUES_AN_UNKNOWN * self.mode_unknowns

    def support(self, gain: ArrayLike, level: ArrayLike) -> Array:
        """The left side. It is negative where the richer fit is the worse one."""
        ratio = np.divide(gain, np.multiply(self.values, level))
        return self.values * np.sign(ratio) * np.log1p(np.abs(ratio))

    def price(self, modes: float = 0, unknowns: float = 0, choices: float = 1) -> float:
        """The right side, for so many linear modes, and so many unknowns and choices besides."""
        unknowns += modes * self.mode_unknowns
        searches = modes * math.log(self.samples) + math.log(choices)
        return unknowns * math.log(self.values) + 2 * searches

    def is_mode(self, gain: ArrayLike, level: ArrayLike) -> Array:
        """Whether a gain pays for one more linear mode."""
        return self.support(gain, level) > self.price(modes=1)


def criterion_for(records: Sequence[Array]) -> Criterion:
    """For records (channel, sample)."""
    return Criterion(len(records), len(records[0]), sum(values.shape[1] for values in records))
