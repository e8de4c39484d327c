"""The fitted model, as its user sees it. It comes after the report, whose code draws it."""

from dataclasses import fields
from os import PathLike
from typing import TYPE_CHECKING

from foliations.results import model_file
from foliations.results.fitted import model_path
from foliations.results.forced import DrivenModel

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(DrivenModel):
    """A nonlinear modal model, from `foliations.fit` or `foliations.load`.

    Modes are numbered from 1 by rising frequency. Arrays are (samples, channels), `dt` apart.

    Attributes
    ----------
    channels, units : tuple of str
        The columns that the model takes and gives. An unknown unit is empty.
    metrics, settings : dict
        The contents of metrics.json and config.yaml.
    """

    def _repr_html_(self) -> str:
        from foliations.report.notebook import model_html

        return model_html(self)

    def plot(self, mode: int | None = None) -> "Figure":
        """Draw the backbones with their bands, trusted ranges and cycles.

        Parameters
        ----------
        mode : int, optional
            Draw only this mode.

        Returns
        -------
        matplotlib.figure.Figure
            With two axes a mode, for frequency and damping. pyplot does not know of it.
        """
        from foliations.report.notebook import plot_backbones

        if mode is None:
            return plot_backbones(self, range(1, len(self._curves) + 1))
        self._mode(mode)
        return plot_backbones(self, [int(mode)])


def load(path: str | PathLike[str]) -> Model:
    """Open a saved model. It needs neither the data nor the settings.

    Parameters
    ----------
    path : str or path-like
        A model's file, or a run's folder.

    Returns
    -------
    Model
    """
    return Model(
        *model_file.read(model_path(path), [field.name.lstrip("_") for field in fields(Model)])
    )
