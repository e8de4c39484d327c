"""The post-training callback, which turns a fit into a model and its backbones."""

from lightning import Callback, LightningModule, Trainer

from foliations.analysis.backbones.mode_backbone import ModeCurves, has_backbone
from foliations.analysis.dynamics import Dynamics, curves_of
from foliations.analysis.manifolds.readout_fit import assemble
from foliations.model.foliation import Foliation
from foliations.support.notes import Notes
from foliations.training.joint_module import JointModule
from foliations.training.module import FoliationModule
from foliations.training.shaker_module import ShakerModule


class BackboneCallback(Callback):
    """Attached to every Trainer of a run. It acts once the fits cover all the modes."""

    model: Dynamics
    curves: tuple[ModeCurves, ...]  # by rising frequency

    def __init__(self, channels: list[int], parameter: float | None, notes: Notes) -> None:
        self._channels, self._parameter, self._notes = channels, parameter, notes
        self._foliations: list[Foliation] = []
        self._lengths: list[int] = []

    def on_fit_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if isinstance(pl_module, JointModule):
            self.model = pl_module.model()
            self.curves = tuple(map(self._curves_of, range(self.model.flow.modes)))
            return
        if isinstance(pl_module, ShakerModule):
            self.model = pl_module.model()
            self.curves = tuple(map(self._curves_of, range(self.model.backbones)))
            return
        assert isinstance(pl_module, FoliationModule)
        prepared, foliations = pl_module.prepared, self._foliations
        foliations.append(pl_module.foliation)
        self._lengths.append(pl_module.fit.segment_length)
        if sum(len(each.columns) for each in foliations) < prepared.dimension:
            return
        self.model = model = assemble(tuple(foliations), self._lengths, prepared)
        found = [self._curves_of(i) for i, own in enumerate(foliations) if has_backbone(model, own)]
        columns = [mode.columns for mode in prepared.coordinates.modes]
        for own in (each for each in found if not len(each.fitted.amplitude)):
            mode = 1 + columns.index(foliations[own.foliation].columns)
            self._notes.warn(f"Linear mode {mode} has no backbone: {own.fitted.stopped}.")
        kept = (own for own in found if len(own.fitted.amplitude))
        self.curves = tuple(sorted(kept, key=lambda own: own.fitted.frequency_rad_s[0]))

    def _curves_of(self, index: int) -> ModeCurves:
        return curves_of(self.model, index, self._channels, self._parameter)
