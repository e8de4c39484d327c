"""From recordings to modal coordinates: one complex coordinate for each real mode."""

from foliations.data.identification.procedure import Identification, identify

__all__ = ["Identification", "identify"]
