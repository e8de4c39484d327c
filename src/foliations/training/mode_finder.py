"""The joint fit's search, as the mode finder of separate foliations."""

import math

import numpy as np

from foliations.bases.forcing.factory import make_basis
from foliations.modal.dmd.poles import OVERLAPPING, poles_of_residual
from foliations.modal.found_modes import FoundModes
from foliations.model.joint.fed_harmonics import fed_harmonic
from foliations.records.recordings import Recordings
from foliations.settings.schema import DataSettings, Settings
from foliations.solver.joint.joint_fit import JointFit, find_modes
from foliations.solver.joint.signals import training_signals
from foliations.support.arrays import Array
from foliations.support.notes import Notes


def search_modes(recordings: Recordings, data: DataSettings, notes: Notes) -> FoundModes:
    """Of unforced records with unit noise, numbered in order. Only warnings reach the `notes`."""
    settings = Settings(data=data)
    series = [record.forcing for record in recordings.records]
    basis = make_basis(settings.forcing, recordings.variables, series, 1, Notes())
    signals = training_signals(recordings, data, basis, Notes())
    fit = JointFit(signals, find_modes(signals, settings), settings)
    while fit.progress.is_searching:
        fit.advance(fit.solver.step)
    for text in fit.progress.notes.warnings:
        notes.warn(text)
    if doubt := fit.doubt_of_missing_modes():
        notes.warn(doubt)
    model = fit.model()
    shapes = model.decoder.shapes
    motions = [np.full((len(each), len(shapes)), np.nan, complex) for each in series]
    residuals = [np.zeros_like(record.values).T for record in recordings.records]
    rows = zip(signals.records, signals.firsts, fit.paths(), fit.residuals(), strict=True)
    for record, first, path, residual in rows:
        place, used = record.number - 1, slice(first, first + len(residual))
        motions[place][used] = np.exp(path.at(np.arange(len(residual))).view(complex))
        residuals[place][:, used] = residual.T
    modes, left_out = ([c for c in fit.progress.candidates if c.kept == k] for k in (True, False))
    for number, mode in enumerate(modes):
        if doubt := fed_harmonic(model, number):
            notes.warn(f"The mode at {mode.frequency_hz:.4g} Hz: {doubt}")
    # What the model misses is no noise. A filter must pass it if it is a mode's, or else stop it.
    misfit = poles_of_residual(residuals, least=1.0).fit
    exponents = [c.frequency_hz * (1j - abs(c.damping_ratio)) for c in modes]
    shares = _shares(misfit.exponents, math.tau * recordings.dt * np.array(exponents))
    own, sizes = shares.any(axis=1), np.linalg.norm(shapes, axis=1)
    for place, motion in enumerate(motions):
        decays = np.exp(np.outer(np.arange(len(motion)), misfit.exponents[own]))
        along = misfit.residues[own, place] @ shapes.conj().T * shares[own]
        motion[:] = sizes * motion + decays @ along / sizes
    return FoundModes(motions, [each.T for each in misfit.residuals], tuple(modes), tuple(left_out))


def _shares(poles: Array, modes: Array) -> Array:
    """A mask (pole, mode) of the mode whose decay each pole's overlaps most, if any does."""
    widths = np.outer(poles.real, modes.real)
    overlaps = 4 * widths / np.abs(poles[:, None] + modes.conj()) ** 2
    return (overlaps > OVERLAPPING) & (overlaps == overlaps.max(axis=1, keepdims=True))
