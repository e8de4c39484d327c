"""`foliations.fit`: the whole job on arrays, with no Hydra and no files unless asked."""

import warnings
from collections.abc import Sequence

from numpy.typing import ArrayLike

from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes
from foliations.user_model import Model


def fit(
    records: ArrayLike | Sequence[ArrayLike],
    dt: float | None = None,
    *,
    names: Sequence[str] | None = None,
    phase: ArrayLike | Sequence[ArrayLike] | None = None,
    parameter: ArrayLike | None = None,
    signals: ArrayLike | Sequence[ArrayLike] | None = None,
    **settings: object,
) -> Model:
    """Fit a nonlinear modal model to recordings of free decay, or of a shaker test.

    Parameters
    ----------
    records : array_like (samples, channels), or a list of them
        Their lengths may differ. Data frames follow the rules of files: they are matched by their
        column names, and a column or an index of time gives the step.
    dt : float, optional
        The step in seconds. Leave it out if the records have a column or an index of time.
    names : sequence of str, optional
        The channels' names, each with its unit if you like, as in "tip (mm)".
    phase : list of array_like, optional
        For forced records: each record's forcing phases in radians, (samples,) or (samples, n).
    parameter : array_like, optional
        One value for each record.
    signals : list of array_like, optional
        For `forcing="library"`: each record's forcing signals.
    **settings
        Any setting of the command line, as in `delay=32`, `test=[3]` or `orders="cubic"`.
        `force` names the column of a hammer's or a shaker's force, or gives its number. With
        `output_dir`, the files of a run are written there.

    Returns
    -------
    Model

    Raises
    ------
    FoliationsError
        If the records or the settings cannot be used. The message says what to change.

    Warns
    -----
    FoliationsWarning
        For each reason to doubt the result.

    Examples
    --------
    >>> model = foliations.fit(records, dt=0.005, test=[4])  # doctest: +SKIP
    >>> model.backbone(mode=1).plot("amplitude", "frequency_hz")  # doctest: +SKIP
    """
    from foliations.pipeline import run
    from foliations.records.entry import recordings_from_arrays

    checked = from_keywords(**settings, **({} if dt is None else {"dt": dt}))
    if checked.data.path is not None or checked.system.equations is not None:
        raise FoliationsError(
            "fit takes its records as arrays. Use the foliations command for data.path or a system."
        )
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
    assert isinstance(result.model, Model)
    return result.model
