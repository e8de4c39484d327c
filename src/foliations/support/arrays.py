"""Array aliases.

Docstrings give shapes with these axis names: `sample` (time), `channel` (measured signals),
`variable` (forcing phases, parameters or signals), `node` (forcing basis functions; one for an
autonomous system), `state` (entries of a delay window, or of a system's state), `coordinate`
(modal coordinates), `latent` (one foliation's coordinates), `feature` (an encoder's terms) and
`segment`.
"""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Indices: TypeAlias = NDArray[np.int64]


def unit_vectors(angles: Array) -> Array:
    """Cosines and sines (..., 2), in single precision, which is many times as quick."""
    wrapped = (angles - 2 * np.pi * np.rint(angles / (2 * np.pi))).astype(np.float32)
    return np.stack([np.cos(wrapped), np.sin(wrapped)], axis=-1)
