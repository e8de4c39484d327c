"""Validation data for one foliation, and how a candidate model is judged on them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import uniform_filter1d

from foliations.modal.prepared import Prepared
from foliations.modal.trajectories import SHORTEST, Trajectories
from foliations.model.foliation import Comparison, Foliation
from foliations.model.spline_map import as_complex
from foliations.solver.embedded import HELD_OUT_EVERY
from foliations.support.arrays import Array

_PARTS = 40
_ENOUGH_SAMPLES, _ENOUGH_FOR_RIDGE = 20_000, 8_000
_QUIET = 0.1  # of the largest amplitude
_SLOW_PERIODS = 3


@dataclass(frozen=True)
class Trial:
    """Relative errors on validation data."""

    error: float = math.inf
    slow_error: float = math.inf  # in amplitude and phase, without the ripple of harmonics
    quiet_error: float = math.inf  # at small amplitudes, which count for little in the others
    noise: float = 0.0  # the `error` of a perfect model

    def beats(self, simpler: "Trial", share: float) -> bool:
        """Whether it cuts the errors to `share`, and not at the cost of the small amplitudes."""
        return (
            self.error < share * simpler.error
            and self.slow_error < share * simpler.slow_error
            and self.quiet_error <= 1.1 * simpler.quiet_error
        )


def judge(foliation: Foliation, segments: Trajectories, prepared: Prepared) -> Trial:
    """A fitted foliation on segments that it has not seen."""
    comparison, columns = foliation.compare(segments), list(foliation.columns)
    size = np.linalg.norm(segments.x[:, columns], axis=1)
    noise = np.linalg.norm(prepared.coordinate_noise[columns])
    quiet = np.where(size < _QUIET * size.max(), 1 / (size**2 + (10 * noise) ** 2 + 1e-12), 0)
    slow = comparison
    # The readout restores a recorded mode's harmonics, so modelling them gains nothing.
    mode = next((m for m in prepared.coordinates.modes if m.columns == foliation.columns), None)
    if prepared.candidates and mode is not None and mode.exponent.imag and not foliation.is_null:
        slow = _without_ripple(comparison, math.tau / (mode.exponent.imag * prepared.step))
    return Trial(
        comparison.score,
        slow.score,
        replace(slow, weight=quiet).score,
        float(noise * np.sqrt(segments.weight.sum() / max(segments.weight @ size**2, 1e-300))),
    )


def _without_ripple(comparison: Comparison, period: float) -> Comparison:
    """Average the residual over some periods, in the frame that turns with the mode."""
    predicted = as_complex(comparison.predicted)
    turn = np.exp(1j * np.angle(predicted))
    residual: Array = (as_complex(comparison.encoded) - predicted) / turn
    for _ in range(2):
        residual = uniform_filter1d(residual, round(_SLOW_PERIODS * period))
    encoded = predicted + residual * turn
    return replace(comparison, encoded=np.column_stack([encoded.real, encoded.imag]))


def split(train: Trajectories, columns: tuple[int, ...]) -> tuple[Trajectories, Trajectories]:
    """Hold out every fourth trajectory, or parts of a few. The loudest always stays in."""
    if len(train.spans) >= HELD_OUT_EVERY:
        spans = sorted(train.spans, key=lambda span: -np.abs(train.x[span][:, columns]).max())
        held_out = spans[2::HELD_OUT_EVERY]
        return train.take([span for span in spans if span not in held_out]), train.take(held_out)
    # A long part would hide a whole range of amplitudes from the fit.
    part = max(max(span.stop - span.start for span in train.spans) // _PARTS, 2 * SHORTEST)
    kept, held_out = [], []
    for span in train.segmented(HELD_OUT_EVERY * part).spans:
        cut = span.stop - (span.stop - span.start) // HELD_OUT_EVERY
        cut = cut if span.stop - cut >= SHORTEST else span.stop
        kept.append(slice(span.start, cut))
        held_out += [slice(cut, span.stop)] * (cut < span.stop)
    return train.take(kept), train.take(held_out)


def thinned(data: Trajectories, length: int, for_ridge: bool) -> Trajectories:
    """Evenly spread segments, if there are more samples than a comparison of models needs."""
    every = len(data) // (_ENOUGH_FOR_RIDGE if for_ridge else _ENOUGH_SAMPLES)
    return data.take(data.segmented(length).spans[::every]) if every > 1 else data
