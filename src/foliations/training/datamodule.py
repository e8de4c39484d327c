"""The DataModule: reading or simulating records, and preparing them for either kind of fit."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.factory import make_basis
from foliations.bases.forcing.fourier import ConstantBasis, FourierBasis
from foliations.modal.prepared import Prepared, has_whole_state, prepare
from foliations.records.entry import read_recordings
from foliations.records.recordings import Recordings, Role
from foliations.settings.schema import Settings
from foliations.solver.embedded import require_short_enough
from foliations.solver.joint.done_ahead import HeadStart
from foliations.solver.joint.signals import Signals, training_signals
from foliations.solver.shaken.shaker_test import ShakerTest, shaker_test
from foliations.support.notes import FoliationsError, Notes
from foliations.systems.equations import load_equations
from foliations.systems.simulation import simulate
from foliations.training.mode_finder import search_modes
from foliations.training.resources import require_room_for_dense_terms, require_room_for_joint_fit
from foliations.training.unforcing import Unforced, unforced


class DecayDataModule(LightningDataModule):
    """Serves the records of each role as a single batch, since the solvers are full batch.

    Parameters
    ----------
    settings : Settings
        As from `foliations.settings.from_keywords`.
    recordings : Recordings, optional
        By default, `setup` reads `settings.data.path` or simulates `settings.system`.
    notes : Notes, optional
        Collects the automatic choices and the warnings.
    joint : bool
        Serve the joint fit: the training records as `Signals`, and the others as lists of `Record`.
        By default the batches are `Trajectories` in modal coordinates, for separate foliations.
    """

    def __init__(
        self,
        settings: Settings,
        recordings: Recordings | None = None,
        notes: Notes | None = None,
        joint: bool = False,
    ) -> None:
        super().__init__()
        self.settings, self._given, self.joint = settings, recordings, joint
        self.notes = Notes() if notes is None else notes
        self.head_start = HeadStart(iter(()))

    @cached_property
    def recordings(self) -> Recordings:
        """The records in the user's channels, read or simulated once."""
        settings = self.settings
        if self._given is not None:
            return self._given
        if reading := self.head_start.reading:
            self.notes.extend(reading.on_recordings)
            return reading.recordings
        if settings.system.equations is None:
            return read_recordings(settings.data, self.notes)
        if has_whole_state(settings):
            require_room_for_dense_terms(settings, load_equations(settings.system).dimension)
        return simulate(settings.system, settings.seed)

    @cached_property
    def prepared(self) -> Prepared:
        """The records in modal coordinates, computed once and shared by all foliations."""
        return prepare(self.recordings, self.settings, self.notes, search_modes)

    @cached_property
    def basis(self) -> ForcingBasis:
        """The joint fit's functions of the forcing."""
        series = [record.forcing for record in self.recordings.with_role("train")]
        return make_basis(self.settings.forcing, self.recordings.variables, series, 1, self.notes)

    @cached_property
    def unforced(self) -> Unforced | None:
        """None unless the records have a steady forcing."""
        if not isinstance(self.basis, FourierBasis) or self.basis.size == 1:
            return None
        return unforced(self.recordings, self.settings, self.basis)

    @cached_property
    def signals(self) -> Signals:
        """The training records as the joint fit takes them."""
        recordings, settings, basis = self.recordings, self.settings, self.basis
        if self.unforced is not None:
            if obstacle := self.unforced.obstacle:
                raise FoliationsError(f"{obstacle}, so these records need separate foliations.")
            recordings, basis = replace(recordings, records=self.unforced.records), ConstantBasis()
        if (reading := self.head_start.reading) and (signals := reading.signals):
            self.notes.extend(reading.on_signals)
        else:
            signals = training_signals(recordings, settings.data, basis, self.notes)
        require_short_enough(settings.data.delay or 1, max(map(len, signals.each)))
        require_room_for_joint_fit(signals.each, None, settings.training.memory_gb)
        return signals

    @cached_property
    def shaker_test(self) -> ShakerTest:
        """The training records as the fit of a shaker test takes them."""
        return shaker_test(self.recordings, self.settings.data.decimate, self.notes)

    def setup(self, stage: str = "fit") -> None:
        """Make the batches. Every Trainer calls this, and only the first call does any work."""
        self.batch("train")

    def batch(self, role: Role) -> Any:
        """All the data of one role."""
        if self.recordings.is_shaken:
            return self.shaker_test if role == "train" else self.recordings.with_role(role)
        if not self.joint:
            return getattr(self.prepared, role)
        return self.signals if role == "train" else self.recordings.with_role(role)

    def train_dataloader(self) -> Any:
        return self._loader("train")

    def val_dataloader(self) -> Any:
        return self._loader("validation")

    def test_dataloader(self) -> Any:
        return self._loader("test")

    def _loader(self, role: Role) -> DataLoader[Any] | list[DataLoader[Any]]:
        batches: Any = [self.batch(role)]
        if not len(batches[0]):
            return []
        # A generator of its own leaves the caller's random state alone.
        return DataLoader(batches, batch_size=None, collate_fn=_whole, generator=torch.Generator())

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        """The solvers work on NumPy arrays in place."""
        return batch


def _whole(batch: Any) -> Any:
    return batch
