"""The user's channels, phases and parameter, in the form that a model takes them."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis, VariableKind
from foliations.bases.forcing.rotation import fit_rotation
from foliations.records.recordings import Recordings
from foliations.settings.schema import Column
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes


def backbone_channels(
    channel: Column | None, names: Sequence[str], units: Sequence[str]
) -> list[int]:
    """The indices of the channels whose amplitude is reported."""
    if channel is None:
        return list(range(len(names)))
    # Unnamed channels are named by their number, which survives one being left out.
    if isinstance(channel, str) or all(name.isdigit() for name in names):
        for fold in str, lambda text: str(text).casefold().replace(" ", ""):
            for index, (name, unit) in enumerate(zip(names, units, strict=True)):
                if fold(channel) in map(fold, (name, f"{name} ({unit})", f"{name} [{unit}]")):
                    return [index]
    elif 1 <= channel <= len(names):
        return [channel - 1]
    listing = ", ".join(repr(name) for name in names)
    raise FoliationsError(f"backbone.channel: there is no channel {channel!r} among {listing}.")


def backbone_parameter(value: float | None, basis: ForcingBasis, notes: Notes) -> float | None:
    """The parameter at which backbones are given; by default the middle of its range."""
    if basis.parameter_range is None:
        if value is not None:
            raise FoliationsError(
                "backbone.parameter is set, but the model has no parameter. Give data.parameter "
                "and a forcing basis for it, or leave backbone.parameter out."
            )
        return None
    low, high = basis.parameter_range
    if value is None:
        value = float((low + high) / 2)
        notes.choose("backbone.parameter", value, "the middle of the training range")
    check_parameter(np.array([value]), basis, notes)
    return value


def check_parameter(values: Array, basis: ForcingBasis, notes: Notes) -> None:
    """Warn of values outside the training range."""
    if basis.parameter_range is not None:
        low, high = basis.parameter_range
        outside = values[np.abs(values - (low + high) / 2) > 0.51 * (high - low)]
        if len(outside):
            notes.warn(
                f"The parameter {outside[0]:.6g} lies outside the training range {low:.6g} to "
                f"{high:.6g}, so the result is an extrapolation."
            )


def phase_rates(recordings: Recordings) -> Array:
    """How far each forcing phase advances in one sample, in radians."""
    records = recordings.with_role("train")
    phases = [index for index, kind in enumerate(recordings.variables) if kind == "phase"]
    return np.array([fit_rotation([r.forcing[:, index] for r in records]).rate for index in phases])


def by_name(record: Any, channels: Sequence[str]) -> Any:
    """The channels of a data frame that has them all, with or without units. Else the record."""
    if not hasattr(record, "columns"):
        return record
    from foliations.readers.table import parse_heading

    labels = [label for label in record.columns if isinstance(label, str)]
    found = {parse_heading(label).name: label for label in labels} | {n: n for n in labels}
    return record[[found[name] for name in channels]] if found.keys() >= {*channels} else record


def as_record(record: Any, channels: Sequence[str]) -> Array:
    """A record (sample, channel) in a model's channels."""
    advice = f" The model's channels are {', '.join(channels)}."
    return as_samples("record", by_name(record, channels), len(channels), advice)


def as_samples(name: str, values: Any, columns: int, advice: str = "") -> Array:
    """Finite numbers as (sample, column). A single column may be given flat."""
    try:
        if np.iscomplexobj(values):
            raise TypeError("complex")
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.array(values, dtype=np.float64, order="C")
    except (TypeError, ValueError) as error:
        raise FoliationsError(f"{name} must be an array of real numbers.") from error
    if array.ndim < 2 and (columns == 1 or array.size == columns):
        array = array.reshape(-1, columns)
    if array.ndim != 2 or array.shape[1] != columns or not len(array):
        raise FoliationsError(
            f"{name} has shape {array.shape}; give it as (samples, {columns}).{advice}"
        )
    if not np.isfinite(array).all():
        row = np.flatnonzero(~np.isfinite(array).all(axis=1))[0]
        raise FoliationsError(f"{name} has a missing or infinite value in row {row}.")
    return array


def forcing_series(
    variables: Sequence[VariableKind], rates: Array, samples: int, given: dict[VariableKind, Any]
) -> Array:
    """The forcing (sample, variable). After the last given, phases run on; parameters stay."""
    series = np.empty((samples, len(variables)))
    for kind, values in given.items():
        name = "signals" if kind == "signal" else kind
        columns = [index for index, own in enumerate(variables) if own == kind]
        if (values is None) == bool(columns):
            problem = "needs" if columns else "was fitted without, and takes no"
            raise FoliationsError(f"this model {problem} `{name}`.")
        if not columns:
            continue
        known = as_samples(name, values, len(columns))[:samples]
        if kind == "signal" and len(known) < samples:
            raise FoliationsError(f"signals has {len(known)} rows, and {samples} are needed.")
        rest = np.tile(known[-1], (samples - len(known), 1))
        if kind == "phase" and len(rest):
            # All the given phases fix the continuation, as each may be noisy.
            ramp = np.arange(samples)[:, None] * rates
            lead = np.exp(1j * (known - ramp[: len(known)])).sum(axis=0)
            rest = np.angle(lead) + ramp[len(known) :]
        series[:, columns] = np.vstack([known, rest])
    return series
