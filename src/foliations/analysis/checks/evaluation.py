"""The errors of a fitted model: in each latent space, and of free runs in the channels."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from foliations.analysis.dynamics import Dynamics, free_run, initial_state
from foliations.modal.prepared import Prepared
from foliations.model.description import Status
from foliations.model.foliation import Comparison, Foliation
from foliations.records.recordings import Record
from foliations.support.arrays import Array

GIVEN_SAMPLES = 64
_NOISE_MARGIN = 2  # in variance: the noise is only estimated


@dataclass(frozen=True)
class LatentErrors:
    """One foliation against the training and test trajectories, segment by segment."""

    train: Comparison
    test: Comparison | None
    latent_kept: float  # the latent signal's norm over that of the starting linear encoder
    misfit: float  # the part of the training `nrmse` that noise does not explain


@dataclass(frozen=True)
class Errors:
    """On the records of one role."""

    relative: Array  # E_rel, at each sample or window
    nrmse: float  # the latent residual's norm over the latent signal's


@dataclass(frozen=True)
class Assessment:
    """How a foliation, or a joint model's mode, has come out: what is checked and reported."""

    name: str
    model: str  # its form, in a few words
    exponents: Array  # at rest, per second
    spectral_intervals: list[tuple[float, float]]
    status: Status
    steps: int
    train: Errors
    test: Errors | None
    validation_error: float | None
    energy: float  # its weight in the score of the whole model; 0 if its encoder is to vanish
    misfit: float  # the part of the training error that noise does not explain
    test_misfit: float
    latent_kept: float = 1.0  # a joint model's gauge leaves its signal nothing to shrink by
    # Of a joint model's mode: by record, the relative shifts of its decay rate and its frequency.
    shifts: Mapping[str, Array] = field(default_factory=dict)
    masked_by: int | None = None  # a nonlinear mode that no record shows it clear of, by its number


@dataclass(frozen=True)
class Forecast:
    """A free run from a record's first samples. It is None if the model overflowed."""

    record: Record
    predicted: Array | None  # (sample, channel)
    nmte: float | None


def latent_errors(foliation: Foliation, prepared: Prepared, segment_length: int) -> LatentErrors:
    """Every segment starts from its own best initial state."""
    train = foliation.compare(prepared.train.segmented(segment_length))
    test = foliation.compare(prepared.test.segmented(segment_length)) if prepared.test else None
    kept = np.linalg.norm(train.encoded) / np.linalg.norm(prepared.train.x[:, foliation.columns])
    noise = len(train.encoded) * np.sum(prepared.coordinate_noise[list(foliation.columns)] ** 2)
    excess = train.nrmse**2 - _NOISE_MARGIN * noise / max(np.sum(train.encoded**2), 1e-300)
    return LatentErrors(train, test, float(kept), max(float(excess), 0.0) ** 0.5)


def nmte(predicted: Array, record: Record, offset: Array) -> float:
    """The mean norm of the error over the largest norm of the signal, in the sound samples that
    both have. The signal is taken about its resting `offset`, which would flatter the figure."""
    rows = np.arange(min(len(predicted), len(record.values)))
    if record.usable is not None and record.usable[rows].any():
        rows = rows[record.usable[rows]]
    measured = record.values[rows]
    largest = np.linalg.norm(measured - offset, axis=1).max()
    return float(np.linalg.norm(predicted[rows] - measured, axis=1).mean() / max(largest, 1e-300))


def forecast(model: Dynamics, record: Record) -> Forecast:
    """Predict a whole record from its first `GIVEN_SAMPLES` sound ones."""
    alpha, given, usable = model.basis.evaluate(record.forcing), GIVEN_SAMPLES, record.usable
    if usable is not None:
        given = 1 + int(np.searchsorted(np.cumsum(usable), GIVEN_SAMPLES))
        usable = usable[:given]
    z = free_run(model, initial_state(model, record.values[:given], alpha[:given], usable), alpha)
    if not np.isfinite(z).all():
        return Forecast(record, None, None)
    predicted = model.decode(z, alpha)[0]
    return Forecast(record, predicted, nmte(predicted, record, model.offset(alpha)))
