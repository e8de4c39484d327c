"""How the poles hold as the rank rises, and from record to record."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from foliations.modal.dmd.bands import Embedding, head_lengths, narrow_bands
from foliations.modal.dmd.poles import least_noise, suited_heads
from foliations.support.arrays import Array

_FURTHER_RANKS = 0, 2, 4, 6, 8
_MOST_RECORDS = 12


def _no_rows() -> Array:
    return np.zeros((0, 3))


@dataclass(frozen=True)
class Stability:
    """A real mode's pole stays put in both tables, and a spurious one wanders.

    A row holds an exponent's real and imaginary part, per second, and then a whole number.
    """

    by_rank: Array = field(default_factory=_no_rows)  # what was added to its band's chosen rank
    by_record: Array = field(default_factory=_no_rows)  # the number of the record, taken alone


def stability(
    records: Sequence[Array], numbers: Sequence[int], exponents: Array, step: float
) -> Stability:
    """In the bands that suit these exponents, per sample, of records (channel, sample)."""
    lengths, least = head_lengths(records), least_noise(records)
    by_rank, by_record = [_no_rows()], [_no_rows()]

    def rows(found: Array, head: int, label: int) -> Array:
        found = found[suited_heads(found, lengths) == head] / step
        return np.column_stack([found.real, found.imag, np.full(len(found), label)])

    for head, length in enumerate(lengths):
        frequencies = exponents.imag[suited_heads(exponents, lengths) == head]
        for band in narrow_bands(records, length, frequencies):
            whole = Embedding(band, least)
            by_rank += [rows(whole.poles(more)[0], head, more) for more in _FURTHER_RANKS]
            for number, series in list(zip(numbers, band.series, strict=True))[:_MOST_RECORDS]:
                own = (
                    Embedding(replace(band, series=[series]), least) if len(records) > 1 else whole
                )
                by_record.append(rows(own.poles()[0], head, number))
    return Stability(np.vstack(by_rank), np.vstack(by_record))
