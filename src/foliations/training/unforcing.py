"""Forced records for the joint fit: a first fit shows what the forcing adds, which is taken out."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from foliations.bases.forcing.fourier import ConstantBasis, FourierBasis
from foliations.model.terms import interpolate
from foliations.records.recordings import Record, Recordings
from foliations.settings.schema import Settings
from foliations.solver.encoder_fit import RICHER_MODEL
from foliations.solver.forced_part import (
    Followed,
    forced_decoder,
    meets_forcing,
    own_modes,
    steady_response,
)
from foliations.solver.joint.joint_fit import JointFit, find_modes
from foliations.solver.joint.signals import training_signals
from foliations.support.notes import FoliationsError, Notes

# Shares of the free motion, in root mean square. Larger sidebands mean a resonance near by, and the
# misfit, beyond the noise, is that at which a mode is warned of.
_MOST_SIDEBANDS, _MOST_MISFIT, _SMALL_MISFIT = 0.25, 0.1, 0.01
_MOST_PASSES, _REACH = 4, 8


@dataclass(frozen=True)
class Unforced:
    """The training records without the forcing's part, or why the joint fit cannot have them."""

    basis: FourierBasis
    records: tuple[Record, ...] = ()
    obstacle: str | None = None


def unforced(recordings: Recordings, settings: Settings, basis: FourierBasis) -> Unforced:
    """The first fit is to the records less their steady response, and takes sidebands for modes.
    While it misses much, another is fitted to what it leaves of the records."""
    raw = recordings.with_role("train")
    steady = steady_response(raw, basis)
    records = [replace(r, values=r.values - basis.evaluate(r.forcing) @ steady) for r in raw]
    settings, misfit = replace(settings, data=replace(settings.data, modes=None)), math.inf
    for _ in range(_MOST_PASSES):
        try:
            fit = _fitted(replace(recordings, records=tuple(records)), settings)
        except FoliationsError:
            return Unforced(basis, obstacle="the joint fit finds no mode beside the forced motion")
        before, (records, sidebands, misfit) = misfit, _separated(fit, recordings, basis)
        if sidebands > _MOST_SIDEBANDS or not _SMALL_MISFIT < misfit < RICHER_MODEL * before:
            break
    if sidebands > _MOST_SIDEBANDS:
        return Unforced(basis, obstacle="a mode is close to resonance with the forcing")
    if misfit > _MOST_MISFIT:
        return Unforced(basis, obstacle=f"the joint fit misses {misfit:.0%} of the forced records")
    return Unforced(basis, tuple(records))


def as_recorded(recordings: Recordings, records: Sequence[Record]) -> list[Record]:
    """The originals of some records."""
    recorded = {(each.number, each.start): each for each in recordings.records}
    return [recorded[each.number, each.start] for each in records]


def followed_by(fit: JointFit, recordings: Recordings, basis: FourierBasis) -> Followed:
    """The original records, beside the trajectories of a fit to what was left of them."""
    signals = fit.signals
    records = as_recorded(recordings, signals.records)
    return Followed.of(basis, signals.stride, records, signals.firsts, fit.paths())


def _fitted(recordings: Recordings, settings: Settings) -> JointFit:
    signals = training_signals(recordings, settings.data, ConstantBasis(), Notes())
    fit = JointFit(signals, find_modes(signals, settings), settings)
    while not fit.finished:
        fit.advance(fit.solver.step)
    return fit


def _separated(
    fit: JointFit, recordings: Recordings, basis: FourierBasis
) -> tuple[list[Record], float, float]:
    """The training records less the forcing's part, and the sidebands' and the misfit's share.
    Both are infinite at a resonance."""
    model, signals, followed = fit.model(), fit.signals, followed_by(fit, recordings, basis)
    modes, rates = own_modes(model, followed), np.vstack([path.rates for path in fit.paths()])
    own_rates = rates.reshape(len(rates), -1, 2).swapaxes(0, 1)[modes] / signals.stride
    if not modes or any(meets_forcing(each, basis) for each in own_rates):
        return [], math.inf, math.inf
    followed, decoder = followed.of_modes(modes), model.decoder.of_modes(modes)
    forced, states = forced_decoder(decoder, followed), followed.states
    free, added = decoder(states, 0.0), interpolate(forced(states, 0.0), followed.alpha)
    steady = followed.alpha @ forced.coefficients[0].real.reshape(basis.size, -1)
    motion, sidebands, left = (
        np.average((part - np.average(part, 0, followed.weights)) ** 2, 0, followed.weights).sum()
        for part in (free, added - steady, followed.values - free - added)
    )
    excess = max(left - np.sum(signals.noise_floor**2), 0.0)
    records, originals = [], as_recorded(recordings, signals.records)
    for record, first, path in zip(originals, signals.firsts, fit.paths(), strict=True):
        # The filter of a decimated record reaches a little beyond its trajectory.
        times = (np.arange(len(record.values)) - first) / signals.stride
        own = path.at(times.clip(-_REACH, path.times[-1] + _REACH)).view(complex).take(modes, 1)
        part = interpolate(forced(own.view(float), 0.0), basis.evaluate(record.forcing))
        records.append(replace(record, values=record.values - part))
    return records, math.sqrt(sidebands / motion), math.sqrt(excess / motion)
