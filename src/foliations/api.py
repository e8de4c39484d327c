"""`foliations.fit`: the whole job on arrays, with no Hydra and no files unless asked."""

import warnings
from collections.abc import Sequence
from typing import Any

from foliations.results.fitted import Model
from foliations.results.observation import by_name
from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes


def fit(
    records: Any,
    dt: float | None = None,
    *,
    names: Sequence[str] | None = None,
    phase: Any = None,
    parameter: Any = None,
    signals: Any = None,
    **settings: Any,
) -> Model:
    """Fit a model to free decays: a list of arrays (samples, channels), `dt` seconds apart.

    `names` are the channels' names; data frames bring their own. `phase` (radians) and `signals`
    have an array for each record, and `parameter` a value. Any setting can be a keyword, as in
    `delay=32`, `test=[3]` or `orders="cubic"`. With `output_dir`, a run's files are written too.
    """
    from foliations.pipeline import run
    from foliations.records.entry import recordings_from_arrays

    checked = from_keywords(**settings, **({} if dt is None else {"dt": dt}))
    if checked.data.path is not None or checked.system.equations is not None:
        raise FoliationsError(
            "fit takes its records as arrays. Use the foliations command for data.path or a system."
        )
    if names is None:
        records, names = _with_names(records)
    notes = Notes()
    recordings = recordings_from_arrays(
        records, checked.data, notes, names=names, phase=phase, parameter=parameter, signals=signals
    )
    if checked.output_dir is None:
        result = run(checked, recordings=recordings, notes=notes)
    else:
        from foliations.report.outputs import write_outputs
        from foliations.results.folder import held, output_folder, prepared

        folder = output_folder(checked.output_dir, checked.system.name)
        with held(folder), prepared(folder, checked.overwrite):
            result = run(checked, folder=folder, recordings=recordings, notes=notes)
            write_outputs(result, folder)
    for text in notes.warnings:
        warnings.warn(text, FoliationsWarning, stacklevel=2)
    return result.model


def _with_names(records: Any) -> tuple[Any, list[str] | None]:
    """Data frames name their channels, and need not have them in one order."""
    frames = records if isinstance(records, list | tuple) else [records]
    names = list(getattr(frames[0], "columns", [])) if frames else []
    if not names or not all(isinstance(name, str) for name in names):
        return records, None
    return [by_name(frame, names) for frame in frames], names
