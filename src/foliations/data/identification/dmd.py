"""Dynamic mode decomposition, which proposes where to look for the next mode."""

from dataclasses import dataclass

import numpy as np

from foliations.arrays import Array


@dataclass(frozen=True)
class Line:
    """An eigenfunction of the best linear map."""

    exponent: complex  # per step; the imaginary part is not negative
    now: Array  # (window,), complex
    later: Array  # (window,): one step on
    energy: float  # of the windows, that it explains


def strongest_line(now: Array, later: Array) -> Line | None:
    """The line that explains most of the pairs (window, component), or None if all is noise."""
    variances, axes = np.linalg.eigh(now.T @ now)
    audible = variances > max(1.5 * len(now), 1e-5 * variances.max(initial=0.0))
    if not audible.any():
        return None
    variances = variances[audible]
    whiten = axes[:, audible] / np.sqrt(variances)
    multipliers, functions = np.linalg.eig(whiten.T @ (now.T @ later) @ whiten)
    # Unlike a modal amplitude, this is not inflated when two lines nearly cancel.
    energies = variances @ np.abs(functions) ** 2 * np.where(multipliers.imag > 0, 2, 1)
    # Of the lines that make up one mode, the least damped is the best start.
    lasting = np.minimum(np.abs(multipliers), 1.0) ** 2
    best = int(np.argmax(np.where(multipliers.imag >= 0, energies * lasting, -1.0)))
    weights = whiten @ functions[:, best].astype(complex)
    exponent = complex(np.log(complex(multipliers[best]) + 1e-300))
    return Line(exponent, apply(now, weights), apply(later, weights), float(energies[best]))


def apply(real: Array, weights: Array) -> Array:
    """`real @ weights` for complex weights, without a complex copy of the large matrix."""
    return real @ weights.real + 1j * (real @ weights.imag)
