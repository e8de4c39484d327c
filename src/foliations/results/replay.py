"""A saved model against new recordings: reading them as it needs them, and predicting each."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from foliations.analysis.checks.evaluation import GIVEN_SAMPLES, nmte
from foliations.records.entry import read_recordings
from foliations.records.recordings import Record, Recordings
from foliations.results.fitted import FreeModel, forcing_variables, reduced_model
from foliations.settings.schema import DataSettings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes

_LAYOUT = ("variable", "time", "dt", "phase", "forcing_hz", "forcing_signals")
_FORCING = {
    "phase": ("phase", "data.phase or data.forcing_hz"),
    "parameter": ("parameter", "data.parameter to a column, or to a list such as [0.5]"),
    "signal": ("signals", "data.forcing_signals, or data.force after a shaker test"),
}


@dataclass(frozen=True)
class Replay:
    """One record's prediction. The NMTE covers the samples that both have."""

    record: Record
    predicted: Array  # (step, channel)
    given: int
    nmte: float


def read_for(
    model: FreeModel, data: DataSettings, given: Collection[str], notes: Notes
) -> list[Record]:
    """Records in the model's channels and step. Settings not `given` follow those of the fit."""
    fitted = model.settings["data"]
    is_named = not all(name.isdigit() for name in model.channels)
    from_files = fitted["path"] is not None
    inherited = {key: fitted[key] for key in _LAYOUT if from_files or key == "forcing_hz"}
    if from_files and "shaker" in model.metrics:
        inherited["force"] = fitted["force"]
    inherited["scale"] = fitted["scale"]
    if from_files and not isinstance(fitted["parameter"], list):
        inherited["parameter"] = fitted["parameter"]
    if is_named:
        inherited["channels"] = list(model.channels)
    elif from_files:
        inherited["channels"] = fitted["channels"]
    if {"phase", "forcing_hz"} & set(given):
        inherited |= {"phase": None, "forcing_hz": None}
    data = replace(data, **{key: value for key, value in inherited.items() if key not in given})
    recordings = read_recordings(data, notes, as_recorded=True, step=model.dt)
    _check_channels(model, recordings, is_scaled="scale" in given)
    needed, found = forcing_variables(model), recordings.variables
    for kind, (_, advice) in _FORCING.items():
        if needed.count(kind) != found.count(kind):
            raise FoliationsError(
                f"the model takes {needed.count(kind)} {kind} variable(s), and the settings give "
                f"{found.count(kind)}. " + (f"Set {advice}" if kind in needed else "Remove them")
            )
    return list(recordings.records)


def _check_channels(model: FreeModel, recordings: Recordings, is_scaled: bool) -> None:
    if len(recordings.channels) != len(model.channels):
        raise FoliationsError(
            f"the recordings have the channels {', '.join(recordings.channels)}, and the model has "
            f"{', '.join(model.channels)}. Set data.channels to the matching columns, in that order"
        )
    for name, unit, expected in zip(
        recordings.channels, recordings.units, model.units, strict=True
    ):
        if unit and expected and unit.casefold() != expected.casefold() and not is_scaled:
            raise FoliationsError(
                f"the recordings give {name!r} in {unit}, and the model is in {expected}. Set "
                "data.scale to the factor between them"
            )


def replay(
    model: FreeModel,
    record: Record,
    given: int | None,
    steps: int | None,
    modes: Sequence[int] | None,
    notes: Notes,
) -> Replay:
    """Predict `steps` samples from the record's first `given`."""
    start, kinds = record.values[: given or GIVEN_SAMPLES], np.array(forcing_variables(model))
    forcing = {_FORCING[kind][0]: record.forcing[:, kinds == kind] for kind in set(kinds.tolist())}
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", FoliationsWarning)
        try:
            predicted = model.predict(start, steps or len(record.values), mode=modes, **forcing)
        except FoliationsError as error:
            raise FoliationsError(f"{record.name}: {error}") from error
    for warning in caught:
        notes.warn(f"{record.name}: {warning.message}")
    reduced, both = reduced_model(model), slice(min(len(predicted), len(record.values)))
    offset = reduced.offset(reduced.basis.evaluate(record.forcing[both]))
    return Replay(record, predicted, len(start), nmte(predicted, record, offset))
