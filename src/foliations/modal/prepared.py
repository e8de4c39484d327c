"""From recordings to trajectories in modal coordinates."""

from dataclasses import dataclass

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.bases.forcing.factory import make_basis
from foliations.modal.bundles.decomposition import full_state_coordinates
from foliations.modal.coordinates import Candidate, ModalCoordinates
from foliations.modal.found_modes import ModeFinder
from foliations.modal.identification import identify
from foliations.modal.trajectories import Trajectories, to_trajectories, usable
from foliations.records.recordings import Recordings, Role
from foliations.settings.schema import Settings
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

_ABOVE_NOISE = 30  # errors count relative to the amplitude down to this many times the noise


@dataclass(frozen=True)
class Prepared:
    """Everything a fit needs. Only the training records went into its making."""

    recordings: Recordings
    basis: ForcingBasis
    coordinates: ModalCoordinates
    candidates: tuple[Candidate, ...]
    noise_floor: Array  # (channel,)
    coordinate_noise: Array  # (coordinate,)
    epsilon: float
    train: Trajectories
    validation: Trajectories
    test: Trajectories

    @property
    def dimension(self) -> int:
        """The number of modal coordinates."""
        return self.train.x.shape[1]

    @property
    def step(self) -> float:
        """One step of the model, in seconds."""
        return self.recordings.dt * self.coordinates.stride

    def columns(self, modes: list[int]) -> tuple[int, ...]:
        """The coordinates of modes numbered from 1."""
        return tuple(c for mode in modes for c in self.coordinates.modes[mode - 1].columns)


def has_whole_state(settings: Settings) -> bool:
    """A simulation gives its whole state exactly, unless an embedding is asked for."""
    data = settings.data
    embedding = data.delay, data.components, data.modes, data.decimate, data.noise_floor
    return settings.system.equations is not None and all(value is None for value in embedding)


def prepare(
    recordings: Recordings, settings: Settings, notes: Notes, find: ModeFinder | None = None
) -> Prepared:
    """Anything but a whole state is delay embedded, and needs a search to `find` its modes."""
    data = settings.data
    series = [record.forcing for record in recordings.with_role("train")]

    def basis_for(stride: int) -> ForcingBasis:
        return make_basis(settings.forcing, recordings.variables, series, stride, notes)

    if has_whole_state(settings):
        basis = basis_for(1)
        coordinates = full_state_coordinates(recordings, basis, notes)
        candidates: tuple[Candidate, ...] = ()
        noise_floor = np.zeros(len(recordings.channels))
        noise = np.zeros(coordinates.projection.shape[1])
    elif find is None:
        raise TypeError("recordings need a mode finder, which DecayDataModule.prepared supplies")
    else:
        found = identify(recordings, data, basis_for, find, notes)
        basis, coordinates, candidates = found.basis, found.coordinates, found.candidates
        noise_floor, noise = found.noise_floor, found.coordinate_noise

    epsilon = data.epsilon
    if epsilon is None:
        epsilon = float(f"{np.clip(_ABOVE_NOISE * noise.min(), 2**-10, 0.5):.2g}")
        notes.choose(
            "data.epsilon", epsilon, "near the noise floor, so that small amplitudes count"
        )

    def trajectories(role: Role) -> Trajectories:
        records = recordings.with_role(role)
        kept = usable(records, coordinates)
        for record in records:
            if not any(record is other for other in kept):
                problem = (
                    f"{record.name} has {len(record.values)} samples of decay, too few for the "
                    f"delay window of {coordinates.window}"
                )
                whole = not any(other.number == record.number for other in kept)
                if whole and (data.delay is not None or (role == "train" and not kept)):
                    raise FoliationsError(f"{problem}. Lower data.delay, or leave the record out.")
                notes.warn(f"{problem}, and is left out.")
        return to_trajectories(kept, coordinates, basis, epsilon)

    splits = trajectories("train"), trajectories("validation"), trajectories("test")
    return Prepared(
        recordings, basis, coordinates, candidates, noise_floor, noise, epsilon, *splits
    )
