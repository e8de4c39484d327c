"""A foliation's trainable tensors, with the encoder's linear part orthogonal through geotorch."""

from dataclasses import dataclass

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
    they are so on average over the nodes.
    """

    weight: torch.Tensor

    def __init__(self, start: Array, constraint: Constraint, autonomous: bool) -> None:
        super().__init__()
        self.shape = start.shape
        _, nodes, latent = start.shape
        self.pointwise = constraint == "pointwise"
        self.gain = 1.0 if self.pointwise else nodes**0.5
        frames = start.transpose(1, 0, 2) if self.pointwise else start.reshape(1, -1, latent)
        frames = frames / self.gain
        self.weight = nn.Parameter(torch.tensor(frames))
        # Registration draws a random frame, which must not disturb the caller's generator.
        with torch.random.fork_rng(devices=[]):
            geotorch.orthogonal(self, "weight", triv="cayley")
        base = np.linalg.qr(frames, mode="complete").Q
        base[:, :, :latent] = frames
        self._set_base(torch.tensor(base))
        # The map can undo a turn of the latent space, so those directions are left out, unless
        # the nodes can turn against each other and the map is the same at all of them.
        rows, columns = np.tril_indices(base.shape[1], -1, latent)
        moving = (rows >= latent) | (len(base) > 1 and autonomous)
        self._rows, self._columns = rows[moving], columns[moving]

    @property
    def _chart(self) -> nn.utils.parametrize.ParametrizationList:
        return self.get_submodule("parametrizations.weight")  # type: ignore[return-value]

    @property
    def _base(self) -> torch.Tensor:
        return self._chart[0].get_buffer("base")

    def _set_base(self, base: torch.Tensor) -> None:
        self._base.copy_(base)
        self._chart.original.data.zero_()

    def _to_coefficients(self, frames: Array) -> Array:
        """Map (frame, row, latent, ...) to (coordinate, node, latent, ...)."""
        if self.pointwise:
            return np.ascontiguousarray(frames.swapaxes(0, 1))
        return self.gain * frames.reshape(*self.shape, *frames.shape[3:])

    def coefficients(self) -> Array:
        """The present value: `weight`, read off the base, where the chart is always centred."""
        return self._to_coefficients(self._base.numpy()[:, :, : self.shape[2]].copy())

    def tangents(self) -> Array:
        """The coefficients' derivative by `move`'s step (coordinate * node, latent, direction)."""
        base, latent = self._base.numpy(), self.shape[2]
        result = np.zeros((*base.shape[:2], latent, len(base), len(self._rows)))
        frames = np.arange(len(base))
        for direction, (row, column) in enumerate(zip(self._rows, self._columns, strict=True)):
            result[frames, :, column, frames, direction] = base[:, :, row]
            if row < latent:
                result[frames, :, row, frames, direction] = -base[:, :, column]
        size = self.shape[0] * self.shape[1]
        return self._to_coefficients(result).reshape(size, latent, len(base) * len(self._rows))

    def move(self, step: Array) -> None:
        """Take a step along the tangents, and re-base the chart there.

        The whole rotated frame is stored: geotorch's own re-basing draws a random complement.
        """
        frames, width, _ = self._base.shape
        skew = torch.zeros_like(self._base)
        skew[:, self._rows, self._columns] = torch.tensor(step.reshape(frames, len(self._rows)))
        rotated = geotorch.SO.forward(self._chart[0], skew)
        # One Newton-Schulz step keeps rounding from building up over many moves.
        self._set_base(
            rotated @ (1.5 * torch.eye(width, dtype=torch.float64) - 0.5 * rotated.mT @ rotated)
        )


@dataclass(frozen=True)
class Step:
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

    def move(self, step: Step) -> None:
        """Apply a step."""
        self.orthogonal.move(step.orthogonal)
        self.conjugate_map.data += torch.tensor(step.conjugate_map)
        self.terms.data += torch.tensor(step.terms)

    def snapshot(self) -> dict[str, torch.Tensor]:
        """Values that `load_state_dict` restores."""
        return {name: value.clone() for name, value in self.state_dict().items()}


def _copy(tensor: torch.Tensor) -> Array:
    return tensor.detach().numpy().copy()
