"""The DataModule: reading or simulating records, delay embedding and DMD."""

from typing import Any

import torch
from lightning import LightningDataModule
from torch.utils.data import DataLoader

from foliations.modal.prepared import Prepared, prepare
from foliations.modal.trajectories import Trajectories
from foliations.records.recordings import Recordings
from foliations.settings.schema import Settings
from foliations.support.notes import Notes


class DecayDataModule(LightningDataModule):
    """Serves each set of trajectories as a single batch, since the solver is full batch."""

    def __init__(self, recordings: Recordings, settings: Settings, notes: Notes) -> None:
        super().__init__()
        self._inputs = recordings, settings, notes
        self._prepared: Prepared | None = None

    @property
    def prepared(self) -> Prepared:
        """The preprocessed data, computed on first use and shared by all foliations."""
        if self._prepared is None:
            self._prepared = prepare(*self._inputs)
        return self._prepared

    def train_dataloader(self) -> DataLoader[Trajectories]:
        # A generator of its own leaves the caller's random state alone.
        batches: Any = [self.prepared.train]
        return DataLoader(batches, batch_size=None, generator=torch.Generator())

    def transfer_batch_to_device(
        self, batch: Any, device: torch.device, dataloader_idx: int
    ) -> Any:
        """The solver works on NumPy arrays in place."""
        return batch
