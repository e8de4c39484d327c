"""Running a fitted model on a user's arrays, with the warnings and errors that they call for."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from foliations.analysis import dynamics
from foliations.analysis.dynamics import Dynamics
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, FoliationsWarning, Notes
from foliations.support.workers import using_threads

_AMPLITUDE_MARGIN, _POOR_MATCH = 1.05, 0.25


def checked_state(reduced: Dynamics, values: Array, alpha: Array, notes: Notes) -> Array:
    """The state from which a free run fits these samples best."""
    if values.size < len(reduced.peaks):
        raise FoliationsError(
            f"record has {values.size} values, too few to fix {len(reduced.peaks)} latent "
            "coordinates. Give more samples."
        )
    signal = np.linalg.norm((values - reduced.offset(alpha)) / reduced.misfit)
    finite(np.full((1, 1), signal))
    initial = dynamics.initial_state(reduced, values, alpha)
    run = dynamics.free_run(reduced, initial, alpha)
    missed = np.linalg.norm((reduced.decode(finite(run), alpha)[0] - values) / reduced.misfit)
    if missed > max(_POOR_MATCH * signal, 5 * values.size**0.5):
        notes.warn(
            f"The model misses {missed / signal:.0%} of the given samples. Check their units, "
            "offsets, channel order and sampling step."
        )
    return initial


def checked_decode(reduced: Dynamics, z: Array, alpha: Array, notes: Notes) -> Array:
    """The channels (sample, channel) of latent states."""
    check_amplitude(reduced, z, notes)
    values, found = reduced.decode(z, alpha)
    if not found.all():
        notes.warn(
            f"{np.count_nonzero(~found)} samples lie beyond the end of the model's manifold. "
            "They are given the nearest point on it."
        )
    return finite(values)


def check_amplitude(reduced: Dynamics, z: Array, notes: Notes) -> None:
    """Warn of states beyond the training amplitudes."""
    excess = reduced.loudness(z)
    if excess > _AMPLITUDE_MARGIN:
        notes.warn(
            f"The motion reaches {excess:.3g} times the largest training amplitude, so the "
            "result is an extrapolation."
        )


def finite(values: Array) -> Array:
    """The same values (row, column), unless one has overflowed."""
    if not np.isfinite(values).all():
        row = np.flatnonzero(~np.isfinite(values).all(axis=1))[0]
        raise FoliationsError(
            f"the model overflows at row {row}: the motion is too far outside the training "
            "amplitudes. Check the units, or fit to records as large as this one."
        )
    return values


@contextmanager
def warning_of() -> Iterator[Notes]:
    """Run a call on the package's threads, and pass its warnings to the caller."""
    notes = Notes()
    with using_threads(None), np.errstate(over="ignore", invalid="ignore"):
        yield notes
    for text in notes.warnings:
        warnings.warn(text, FoliationsWarning, stacklevel=4)
