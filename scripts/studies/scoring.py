"""Fitted backbones against the truth: their errors, and how often their bands hold it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from foliations.support.arrays import Array

FREQUENCY_LIMIT = 0.002
COLUMNS = ("frequency_hz", "damping_ratio_secant")
POINTS = 60  # on each backbone, evenly spaced in the logarithm of the amplitude


class Known(Protocol):
    """Records whose backbones are known. Modes are numbered from 0."""

    @property
    def modes(self) -> Sequence[Any]: ...

    def truth(self, mode: int, amplitudes: Array) -> tuple[Array, Array]: ...

    def amplitude_range(self, mode: int) -> tuple[float, float]: ...


def errors(known: Known, mode: int, table: Any) -> tuple[float, float]:
    """The worst relative errors in frequency and secant damping of a backbone's table.

    They are taken over `amplitude_range`, and are infinite if the table stops short of it.
    A mode that is too faint to have such a range has no errors.
    """
    low, high = known.amplitude_range(mode)
    if low > high:
        return 0.0, 0.0
    amplitudes = np.geomspace(low, high, POINTS)
    frequency, damping = (
        np.interp(amplitudes, table["amplitude"], table[column], right=np.inf) / exact - 1
        for column, exact in zip(COLUMNS, known.truth(mode, amplitudes), strict=True)
    )
    return float(np.abs(frequency).max()), float(np.abs(damping).max())


def worst_errors(known: Known, tables: list[Any]) -> tuple[float, float]:
    """The `errors` of all modes together; infinite unless there is one table for each."""
    if len(tables) != len(known.modes):
        return np.inf, np.inf
    frequency, damping = np.max([errors(known, *pair) for pair in enumerate(tables)], axis=0)
    return float(frequency), float(damping)


@dataclass(frozen=True)
class BandScore:
    """A mode's bands at its trusted amplitudes. Arrays are (frequency or damping, point)."""

    holds: Array  # whether the band holds the truth
    half_width: Array  # relative to the truth
    misfit: Array  # the error in half-widths
    holds_at_top: Array  # as `holds`, evenly over the top fifth of the trusted range


def band_scores(known: Known, tables: list[Any]) -> list[BandScore]:
    """A score for each table with bands and a trusted range.

    If the number of modes is wrong, a table is judged against the nearest true mode.
    """
    scores = []
    for mode, table in enumerate(tables):
        if "trusted" not in table or "frequency_hz_low" not in table:
            continue
        rows = table[(table["trusted"] == 1) & (table["amplitude"] > 0)]
        rows = rows[rows["frequency_hz_low"].notna()]
        if len(rows) < 2:
            continue
        if len(tables) != len(known.modes):
            mode = _nearest_mode(known, rows["frequency_hz"].iloc[0])
        low, high = rows["amplitude"].iloc[[0, -1]]
        holds, half_width, misfit = _judge(known, mode, rows, np.geomspace(low, high, POINTS))
        top = np.linspace(high - (high - low) / 5, high, POINTS // 5)
        scores.append(BandScore(holds, half_width, misfit, _judge(known, mode, rows, top)[0]))
    return scores


def _nearest_mode(known: Known, frequency: float) -> int:
    modes = range(len(known.modes))
    true = [known.truth(mode, np.array([min(known.amplitude_range(mode))]))[0][0] for mode in modes]
    return int(np.nanargmin(np.abs(np.log(np.divide(true, frequency)))))


def _judge(known: Known, mode: int, rows: Any, amplitudes: Array) -> tuple[Array, Array, Array]:
    true = np.array(known.truth(mode, amplitudes))
    measured = np.isfinite(true).all(axis=0)
    true, amplitudes = true[:, measured], amplitudes[measured]
    fitted, low, high = (
        np.array([np.interp(amplitudes, rows["amplitude"], rows[name + end]) for name in COLUMNS])
        for end in ("", "_low", "_high")
    )
    half = (high - low) / 2
    return (low <= true) & (true <= high), half / np.abs(true), np.abs(fitted - true) / half
