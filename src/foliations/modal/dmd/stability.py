"""How the poles hold as the rank rises, and from record to record."""

from dataclasses import dataclass, field

import numpy as np

from foliations.support.arrays import Array


def _no_rows() -> Array:
    return np.zeros((0, 3))


@dataclass(frozen=True)
class Stability:
    """A real mode's pole stays put in both tables, and a spurious one wanders.

    A row holds an exponent's real and imaginary part, per second, and then a whole number.
    """

    by_rank: Array = field(default_factory=_no_rows)  # what was added to its band's chosen rank
    by_record: Array = field(default_factory=_no_rows)  # the number of the record, taken alone
