"""The post-training callbacks, which turn a fit into manifolds and backbones."""

from lightning import Callback, LightningModule, Trainer

from foliations.analysis.backbones.mode_backbone import ModeCurves, has_backbone, mode_curves
from foliations.analysis.joint.joint_curves import joint_curves
from foliations.analysis.manifolds.readout_fit import assemble
from foliations.analysis.manifolds.reduced_model import ReducedModel
from foliations.modal.prepared import Prepared
from foliations.model.foliation import Foliation
from foliations.model.joint.joint_model import JointModel
from foliations.support.notes import Notes
from foliations.training.joint_module import JointModule
from foliations.training.module import FoliationModule


class BackboneCallback(Callback):
    """Attached to every foliation's trainer. It acts once they cover all the coordinates."""

    model: ReducedModel
    curves: tuple[ModeCurves, ...]

    def __init__(
        self,
        prepared: Prepared,
        channels: list[int],
        parameter: float | None,
        notes: Notes,
    ) -> None:
        self._prepared, self._notes = prepared, notes
        self._channels, self._parameter = channels, parameter
        self._foliations: list[Foliation] = []
        self._lengths: list[int] = []

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, FoliationModule)
        self._foliations.append(pl_module.foliation)
        self._lengths.append(pl_module.fit.segment_length)
        if sum(len(f.columns) for f in self._foliations) == self._prepared.dimension:
            self._analyse()

    def _analyse(self) -> None:
        prepared, foliations = self._prepared, tuple(self._foliations)
        self.model = assemble(foliations, self._lengths, prepared)
        curves = []
        for index, foliation in enumerate(foliations):
            if not has_backbone(self.model, foliation):
                continue
            own = mode_curves(self.model, index, self._channels, self._parameter)
            if len(own.fitted.amplitude):
                curves.append(own)
            else:
                columns = [mode.columns for mode in prepared.coordinates.modes]
                mode = 1 + columns.index(foliation.columns)
                self._notes.warn(f"Linear mode {mode} has no backbone: {own.fitted.stopped}.")
        self.curves = tuple(sorted(curves, key=lambda own: own.fitted.frequency_rad_s[0]))


class JointCallback(Callback):
    """Reads the model, its error bars and its backbones off a finished joint fit."""

    model: JointModel
    curves: tuple[ModeCurves, ...]

    def __init__(self, channels: list[int], parameter: float | None) -> None:
        self._channels, self._parameter = channels, parameter

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        assert isinstance(pl_module, JointModule)
        self.model = pl_module.fit.model(with_spreads=True)
        self.curves = tuple(
            joint_curves(self.model, mode, self._channels, self._parameter)
            for mode in range(self.model.flow.modes)
        )
