"""Following a peak of the residual through all the records."""

from dataclasses import dataclass

import numpy as np

from foliations.modal.dmd.spectra import MATCHED_DECAY, taper
from foliations.solver.joint.estimate import Run
from foliations.solver.joint.search.ridges.peaks import Peak
from foliations.solver.joint.search.ridges.ridge import Ridge, follow
from foliations.support.arrays import Array

_SHORTEST_FRAME = 2.0  # cycles, which keep a frame clear of negative frequencies
_RESOLVING = 3.0  # beats in a frame, for a neighbour to stay out of it
_ROUGH = 0.03  # of the log amplitude, from frame to frame
_FOLLOWED = 24  # lengths of its taper, after which even a slow tail has gone
_WHOLE = 0.9  # of the energy that long frames follow
_DRIFT = 0.03  # of a mode's frequency, between records


@dataclass(frozen=True)
class Tracing:
    """A peak followed through the records. It is Re(shape z) in the channels, with z up to 1."""

    peak: Peak
    shape: Array  # (channel,)
    reference: int
    along: list[Array]  # each record's residual, in the direction of the shape
    roots: list[Array]  # of their weights
    starts: Array  # (record,): the initial values of the plain decay that suits the peak
    ridges: dict[int, Ridge]
    band: tuple[float, float]  # the frequencies that it covers

    @property
    def is_smooth(self) -> bool:
        """Whether its loudest ridge is free of beats."""
        return any(ridge.roughness < _ROUGH for ridge in list(self.ridges.values())[:1])

    @property
    def energy(self) -> float:
        """Along its ridges."""
        ridges = self.ridges.values()
        return float(sum(np.exp(2 * own.logarithm.real[1:]) @ np.diff(own.times) for own in ridges))


def trace(peak: Peak, runs: list[Run], precision: Array, dominance: Array) -> list[Tracing]:
    """Follow a peak as a ridge: once with frames that suit its duration, and once with the
    shortest frames in which it stays smooth. Short frames follow a quick sweep, but let
    neighbours in.

    The channels are weighted towards those in which the peak has most `dominance`.
    """
    parts = [run.residual[:, : peak.length] * run.roots[: peak.length] for run in runs]
    tone = np.exp(-1j * peak.frequency * np.arange(peak.length))
    sums = np.array([part @ (taper(part.shape[1]) * tone[: part.shape[1]]) for part in parts])
    sums *= np.sqrt(precision)
    axis = np.linalg.svd(sums, full_matrices=False)[2][0]
    favour = dominance * precision + 1e-300
    beamformer = axis * (favour / favour.max()) ** 2
    reference = int(np.argmax(np.abs(beamformer)))
    beamformer *= np.exp(-1j * np.angle(axis[reference])) / np.vdot(axis, beamformer).real
    axis *= np.exp(-1j * np.angle(axis[reference]))
    reach = _FOLLOWED * peak.length
    along = [
        (beamformer.conj() * np.sqrt(precision)) @ run.residual[:, :reach] * (run.roots[:reach] > 0)
        for run in runs
    ]
    shape, roots = axis / np.sqrt(precision), [run.roots for run in runs]
    starts = np.array([_matched(each, peak) for each in along])
    order = np.argsort(-np.abs(sums @ axis.conj())).tolist()
    period, resolving = 2 * np.pi / peak.frequency, _RESOLVING * 2 * np.pi / peak.gap
    shortest = _SHORTEST_FRAME * period
    # Friction can make the tail sweep faster than the start, so a lasting peak gets short frames.
    frames = [min(max(2.5 * np.sqrt(peak.length * period), resolving), 0.6 * peak.length)]
    while (frame := max(frames[-1] / 3, shortest, resolving)) < 0.7 * frames[-1] and len(
        frames
    ) < 3:
        frames.append(frame)

    def traced(frame: float, records: list[int]) -> Tracing:
        low = high = peak.frequency
        ridges: dict[int, Ridge] = {}
        for record in records if frame >= shortest else []:
            margin = min(_DRIFT * peak.frequency, peak.gap / 3) if ridges else 0.0
            if ridge := follow(along[record], int(frame), (low - margin, high + margin)):
                clear = ridge.frequency[ridge.weights >= ridge.weights.max() / 10]
                # From the skirt of a louder mode, a ridge climbs out of the band and follows that.
                slack = 2 * margin if ridges else peak.width + _DRIFT * peak.frequency
                if clear.min() < high + slack and clear.max() > low - slack:
                    ridges[record], low, high = ridge, min(low, clear.min()), max(high, clear.max())
        blur = min(4 * np.pi / frames[0] if ridges else peak.width, peak.gap / 2)
        return Tracing(
            peak, shape, reference, along, roots, starts, ridges, (low - blur, high + blur)
        )

    first = traced(frames[0], order)
    for frame in frames[:0:-1]:
        is_tried = frame == frames[1] or traced(frame, order[:1]).is_smooth
        # Short frames lose a ridge sooner, and a part of it must not stand for the whole.
        if is_tried and (second := traced(frame, order)).energy >= _WHOLE * first.energy:
            return [first, second]
    return [first]


def _matched(along: Array, peak: Peak) -> complex:
    """The initial value of the plain decay that suits a peak."""
    times = np.arange(min(len(along), 2 * peak.length))
    wave = np.exp((1j * peak.frequency - MATCHED_DECAY / peak.length) * times)
    return complex(2 * np.vdot(wave, along[: len(times)]) / np.vdot(wave, wave))
