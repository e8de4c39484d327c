"""How strongly a force drives each mode: the gain, in the forms that users give and get it."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

import numpy as np

from foliations.analysis.response.point_fit import Points
from foliations.analysis.response.quantities import QUANTITIES
from foliations.settings.schema import Column
from foliations.support.notes import FoliationsError, Notes

EXCITATIONS = ("force", "base")
POINT_COLUMNS = ("level", "frequency_hz", "amplitude")


@dataclass(frozen=True)
class ModalGain:
    """The gain of one mode."""

    value: complex
    channel: Column | None  # whose displacement it drives; None for that of the backbones


@dataclass(frozen=True)
class Calibration:
    """All that is known of the way in which one force acts."""

    modes: dict[int, ModalGain]  # by the modes' numbers
    excitation: str | None = None  # None where a plain number leaves it open
    derivatives: tuple[int, ...] | None = None  # what each channel was taken to measure
    direct: tuple[float, ...] = field(default=())  # the force's own share of each channel


class Gain(float):
    """What `Model.calibrate` returns: the number for one mode, which also carries the rest."""

    calibration: Calibration

    @classmethod
    def of(cls, calibration: Calibration, mode: int) -> "Gain":
        """The size of the mode's gain, with the sign of its real part."""
        value = complex(calibration.modes[mode].value)
        gain = cls(np.copysign(abs(value), value.real))
        gain.calibration = calibration
        return gain

    def __repr__(self) -> str:
        known = self.calibration
        measured = " and ".join(QUANTITIES[order] for order in sorted(set(known.derivatives or ())))
        return f"Gain({float(self):.6g}, {known.excitation}, {measured}, modes {list(known.modes)})"

    def __str__(self) -> str:
        return repr(float(self))


def as_calibration(gain: Any, modes: Sequence[int], channel: Column | None) -> Calibration:
    """A `Gain`, or a number or `Gain` for each of `modes`. Numbers refer to `channel`."""
    if isinstance(gain, Gain):
        return gain.calibration
    listed = list(gain) if isinstance(gain, list | tuple) or np.ndim(gain) == 1 else [gain]
    if len(listed) != len(modes):
        raise FoliationsError(
            f"give one gain for each of the {len(modes)} modes, as a list; 0 leaves a mode at rest."
        )
    found: dict[int, ModalGain] = {}
    known = [each.calibration for each in listed if isinstance(each, Gain)]
    for mode, each in zip(modes, listed, strict=True):
        if isinstance(each, Gain):
            if mode not in each.calibration.modes:
                raise FoliationsError(f"the gain given for mode {mode} is that of another mode.")
            found[mode] = each.calibration.modes[mode]
        elif is_number(each):
            found[mode] = ModalGain(float(each), channel)
        else:
            raise FoliationsError(
                f"gain must be a finite number or the result of calibrate, not {each!r}."
            )
    kinds = {(each.excitation, each.derivatives) for each in known}
    if len(kinds) > 1:
        raise FoliationsError("the gains were calibrated for different excitations or quantities.")
    return Calibration(found, *next(iter(kinds), ()))


def is_number(value: Any) -> bool:
    """Whether it is real and finite."""
    return isinstance(value, Real) and not isinstance(value, bool) and np.isfinite(float(value))


def is_base(excitation: str | None, calibrated: str | None = None) -> bool:
    """Whether the base moves. By default as in the calibration, or else a force acts."""
    if excitation is not None and excitation not in EXCITATIONS:
        raise FoliationsError(f"excitation must be 'force' or 'base', not {excitation!r}.")
    if None not in (excitation, calibrated) and excitation != calibrated:
        raise FoliationsError(
            f"the gain holds for {calibrated} excitation, not for {excitation}. Calibrate on a "
            f"measurement under {excitation} excitation."
        )
    return (excitation or calibrated) == "base"


def as_points(table: Any, notes: Notes) -> Points:
    """From a data frame, a mapping or a list of mappings, or rows in the order of the columns."""
    import pandas as pd

    names = [*POINT_COLUMNS, "phase_rad"]
    advice = f"Give a table with the columns {', '.join(POINT_COLUMNS)} and, if known, phase_rad."
    try:
        if isinstance(table, dict | pd.Series):
            table = dict(zip(table.keys(), np.broadcast_arrays(*dict(table).values()), strict=True))
            table = {name: np.ravel(values) for name, values in table.items()}
        frame = pd.DataFrame(table)
        if isinstance(frame.columns, pd.RangeIndex):
            frame = pd.DataFrame(np.atleast_2d(table)).rename(columns=dict(enumerate(names)))
        values = frame.reindex(columns=names).to_numpy(float)
    except (TypeError, ValueError) as error:
        raise FoliationsError(f"the points are not a table of numbers. {advice}") from error
    if missing := [name for name in POINT_COLUMNS if name not in frame.columns]:
        raise FoliationsError(f"the points have no column {missing[0]}. {advice}")
    if not len(values):
        raise FoliationsError(f"there are no points. {advice}")
    for row, column in np.argwhere(~(np.isfinite(values) & (values > 0))[:, :3])[:1]:
        raise FoliationsError(
            f"point {row + 1} has the {names[column]} {values[row, column]:g}. It must be positive."
        )
    level, hertz, amplitude, phase = values.T
    phase = np.where(np.isfinite(phase), phase, np.nan)
    # A damped structure lags its force, by 0 to pi. Half a radian allows for the instruments.
    wrapped = (phase + 1.5 * np.pi) % (2 * np.pi) - 1.5 * np.pi
    if (np.abs(wrapped + np.pi / 2) > np.pi / 2 + 0.5).any() or (np.abs(phase) > 2 * np.pi).any():
        notes.warn(
            "The points' phases are left out: they should be the displacement's, in radians, from "
            "0 below resonance to -pi above it."
        )
        wrapped[:] = np.nan
    return Points(level, 2 * np.pi * hertz, amplitude, wrapped)
