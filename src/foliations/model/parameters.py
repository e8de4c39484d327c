"""A foliation's trainable tensors, with the encoder's linear part orthogonal through geotorch."""

from dataclasses import dataclass
from typing import Any

import geotorch
import numpy as np
import torch
from torch import nn

from foliations.model.encoder import Encoder
from foliations.model.foliation import Foliation
from foliations.settings.schema import Constraint
from foliations.support.arrays import Array


class OrthogonalPart(nn.Module):
    """The encoder's coefficients on the coordinates (coordinate, node, latent).

    Under the pointwise constraint they are orthonormal at each node. Under the mean constraint
    they are so on average over the nodes. They are the leading columns of `weight`, a batch of
    square orthogonal frames whose other columns give the tangents. geotorch would complete a
    narrow weight at random each time that it is assigned, and no run could be repeated.
    """

    weight: torch.Tensor
    parametrizations: Any

    def __init__(self, start: Array, constraint: Constraint, autonomous: bool) -> None:
        super().__init__()
        self.shape = start.shape
        _, nodes, latent = start.shape
        self.pointwise = constraint == "pointwise"
        self.gain = 1.0 if self.pointwise else nodes**0.5
        leading = start.transpose(1, 0, 2) if self.pointwise else start.reshape(1, -1, latent)
        leading = leading / self.gain
        frames = np.linalg.qr(leading, mode="complete").Q
        frames[:, :, :latent] = leading
        self.weight = nn.Parameter(torch.tensor(frames))
        # Registration draws a random weight, which must not disturb the caller's generator.
        with torch.random.fork_rng(devices=[]):
            geotorch.orthogonal(self, "weight", triv="cayley")
        self.weight = torch.tensor(frames)
        self._read: Array | None = None
        self.register_load_state_dict_pre_hook(OrthogonalPart._before_loading)
        # The map can undo a turn of the latent space, so those directions are left out, unless
        # the nodes can turn against each other and the map is the same at all of them.
        rows, columns = np.tril_indices(frames.shape[1], -1, latent)
        moving = (rows >= latent) | (len(frames) > 1 and autonomous)
        self._rows, self._columns = rows[moving], columns[moving]

    @torch.no_grad()
    def _frames(self) -> Array:
        """`weight`, kept until it changes, since each reading solves a linear system."""
        if self._read is None:
            self._read = self.weight.numpy()
        return self._read

    def _before_loading(self, state: dict[str, torch.Tensor], prefix: str, *_: object) -> None:
        self._read = None
        # Checkpoints of 0.1.0 have only the leading columns of the free parameter.
        if (free := state.get(key := f"{prefix}parametrizations.weight.original")) is not None:
            state[key] = nn.functional.pad(free, (0, free.shape[1] - free.shape[2]))

    def _to_coefficients(self, frames: Array) -> Array:
        """Map (frame, row, latent, ...) to (coordinate, node, latent, ...)."""
        if self.pointwise:
            return np.ascontiguousarray(frames.swapaxes(0, 1))
        return self.gain * frames.reshape(*self.shape, *frames.shape[3:])

    def coefficients(self) -> Array:
        """The present value."""
        return self._to_coefficients(self._frames()[:, :, : self.shape[2]].copy())

    def tangents(self) -> Array:
        """The coefficients' derivative by `move`'s step (coordinate * node, latent, direction)."""
        base, latent = self._frames(), self.shape[2]
        result = np.zeros((*base.shape[:2], latent, len(base), len(self._rows)))
        frames = np.arange(len(base))
        for direction, (row, column) in enumerate(zip(self._rows, self._columns, strict=True)):
            result[frames, :, column, frames, direction] = base[:, :, row]
            if row < latent:
                result[frames, :, row, frames, direction] = -base[:, :, column]
        size = self.shape[0] * self.shape[1]
        return self._to_coefficients(result).reshape(size, latent, len(base) * len(self._rows))

    @torch.no_grad()
    def move(self, step: Array) -> None:
        """Take a step along the tangents. Assigning the weight then centres the chart there."""
        free, self._read = self.parametrizations.weight.original, None
        frames, width, _ = free.shape
        free[:, self._rows, self._columns] = torch.tensor(step.reshape(frames, len(self._rows)))
        moved = self.weight
        # One Newton-Schulz step keeps rounding from building up over many moves.
        self.weight = moved @ (1.5 * torch.eye(width, dtype=torch.float64) - 0.5 * moved.mT @ moved)


@dataclass(frozen=True)
class Change:
    """A change of the parameters that all segments share."""

    orthogonal: Array
    conjugate_map: Array
    terms: Array


class FoliationParameters(nn.Module):
    """Everything that is fitted, except the segments' initial states."""

    def __init__(self, start: Foliation, constraint: Constraint) -> None:
        super().__init__()
        self.start = start
        coefficients = start.encoder.coefficients
        dimension = len(coefficients) - start.encoder.terms.size - 1
        autonomous = start.conjugate_map.nodes == 1
        self.orthogonal = OrthogonalPart(coefficients[:dimension], constraint, autonomous)
        self.eliminated = nn.Parameter(torch.tensor(coefficients[dimension:]))
        self.terms = nn.Parameter(torch.tensor(start.encoder.terms.parameters))
        self.conjugate_map = nn.Parameter(torch.tensor(start.conjugate_map.parameters))

    def foliation(self) -> Foliation:
        """A copy of the present values."""
        terms = self.start.encoder.terms.with_parameters(_copy(self.terms))
        coefficients = np.concatenate([self.orthogonal.coefficients(), _copy(self.eliminated)])
        conjugate_map = self.start.conjugate_map.with_parameters(_copy(self.conjugate_map))
        return Foliation(self.start.columns, Encoder(terms, coefficients), conjugate_map)

    def move(self, step: Change) -> None:
        """Apply a step."""
        self.orthogonal.move(step.orthogonal)
        self.conjugate_map.data += torch.tensor(step.conjugate_map)
        self.terms.data += torch.tensor(step.terms)

    def snapshot(self) -> dict[str, torch.Tensor]:
        """Values that `load_state_dict` restores."""
        return {name: value.clone() for name, value in self.state_dict().items()}


def _copy(tensor: torch.Tensor) -> Array:
    return tensor.detach().numpy().copy()
