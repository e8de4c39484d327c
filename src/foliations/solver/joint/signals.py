"""From training records to the joint fit's signals."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from foliations.bases.forcing.basis import ForcingBasis
from foliations.modal.dmd.poles import CLEANEST, Poles, find_poles
from foliations.modal.dmd.stability import Stability, stability
from foliations.modal.embedding.bandwidth import highest_frequency
from foliations.modal.embedding.components import Components, principal_components
from foliations.modal.embedding.noise import noise_floor
from foliations.records.recordings import Record, Recordings
from foliations.settings.schema import DataSettings
from foliations.solver.joint.estimate import ScaledSignal
from foliations.support.arrays import Array
from foliations.support.notes import FoliationsError, Notes

FEWEST_SAMPLES = 32
CLEAN = 1e-3  # noise over peak, below which channels are at first weighted by their size
_AFFORDABLE = 2**18  # samples, up to which no rate is lowered
_SAMPLES_A_PERIOD = 4  # of the fastest motion, which the filter passes unchanged
_TAPS = 6  # new steps on each side, for a Kaiser window with 90 dB of attenuation
_ABOVE_NOISE = 30  # errors count relative to the amplitude down to this many times the noise


@dataclass(frozen=True)
class Signals:
    """The training records, each `offset + in_channels(signal)`, from its sample in `firsts` on."""

    records: list[Record]
    each: list[ScaledSignal]
    dt: float
    stride: int
    firsts: list[int]
    offset: Array  # (channel,)
    scale: Array  # (channel,)
    noise_floor: Array  # (channel,), in the user's units
    basis: ForcingBasis
    nodes: Array  # (node,): the scaled parameter at the basis's nodes
    components: Components | None = None  # that stand in for many channels

    def __len__(self) -> int:
        return len(self.each)

    @property
    def first_roots(self) -> Array:
        """The roots (channel,) of the channels' first weights."""
        return 1 / np.maximum(self._noise, CLEAN)

    @property
    def _noise(self) -> Array:
        return self.noise_floor / self.scale if self.components is None else self.components.noise

    def in_channels(self, values: Array) -> Array:
        """Signals (..., channel) as departures of the recorded channels, in the user's units."""
        return values * self.scale if self.components is None else values @ self.components.shapes

    @property
    def _whitened(self) -> list[Array]:
        return [signal.values * self.first_roots[:, None] for signal in self.each]

    @cached_property
    def poles(self) -> Poles:
        """The linear answer, by delay embedding and DMD, in channels times `first_roots`."""
        return find_poles(self._whitened)

    def stability(self) -> Stability:
        """How the records' poles hold across ranks and records."""
        numbers = [record.number for record in self.records]
        return stability(self._whitened, numbers, self.poles.exponents, self.step)

    @property
    def step(self) -> float:
        """Between the signals' samples, in seconds."""
        return self.dt * self.stride

    @property
    def epsilon(self) -> float:
        """The share of the largest amplitude below which E_rel stops being relative."""
        return float(np.clip(_ABOVE_NOISE * np.min(self._noise), 2**-10, 0.5))


def training_signals(
    recordings: Recordings, data: DataSettings, basis: ForcingBasis, notes: Notes
) -> Signals:
    """Scale the channels, and lower the rate of long records that are heavily oversampled."""
    records = _long_enough(recordings.with_role("train"), data.decimate or 1, notes)
    offset = np.mean([record.values.mean(axis=0) for record in records], axis=0)
    peak = np.max([np.abs(record.values - offset).max(axis=0) for record in records], axis=0)
    if not (peak > 1e-13 * np.abs(offset)).any():
        raise FoliationsError(
            "The records are constant: nothing moves about the steady state. Check data.channels."
        )
    scale = np.where(peak > 0, peak, 1.0)
    noise = noise_floor([record.values for record in records], data.noise_floor, notes)
    floor = np.maximum(noise, CLEANEST * scale)
    if components := principal_components([record.values for record in records], offset, floor):
        notes.remark(
            f"The {len(scale)} channels were fitted as their {len(components.noise)} principal "
            "components. The mode shapes have all the channels."
        )
    scaled = [
        (r.values - offset) @ components.weights if components else (r.values - offset) / scale
        for r in records
    ]
    stride = data.decimate or _stride(
        scaled, components.noise if components else floor / scale, notes
    )
    nodes: Array = np.zeros(basis.size)
    if basis.size > 1 and basis.parameter_range is not None:
        grid = np.linspace(*basis.parameter_range, basis.size)
        nodes = np.linalg.solve(basis.evaluate(grid[:, None]), np.linspace(-1, 1, basis.size))
    each, firsts = [], []
    for record, own in zip(records, scaled, strict=True):
        values, usable = own.T, record.usable
        if stride > 1:
            values = _decimated(values, stride)
            usable = None if usable is None else _decimated(1.0 * ~usable[None], stride)[0] == 0
        first = 0
        if usable is not None and usable.any():  # a state is poorly known long before its data
            first, last = np.flatnonzero(usable)[[0, -1]].tolist()
            values, usable = values[:, first : last + 1], usable[first : last + 1]
        firsts.append(stride * (first + _TAPS * (stride > 1)))
        parameter = basis.evaluate(record.forcing.mean(axis=0, keepdims=True))[0] @ nodes
        each.append(ScaledSignal(np.ascontiguousarray(values), usable, float(parameter)))
    return Signals(
        records, each, recordings.dt, stride, firsts, offset, scale, noise, basis, nodes, components
    )


def _long_enough(records: list[Record], stride: int, notes: Notes) -> list[Record]:
    def length(record: Record) -> int:
        return len(record.values) if record.usable is None else int(record.usable.sum())

    longest, needed = max(map(length, records)), FEWEST_SAMPLES * stride
    if longest < needed:
        raise FoliationsError(
            f"The longest training record has {longest} samples; finding modes needs at least "
            f"{needed}. Check data.start, data.stop, data.decimate and data.test."
        )
    for record in records:
        if length(record) < needed / 2:
            notes.warn(
                f"{record.name} has only {length(record)} samples of decay, and is left out."
            )
    return [record for record in records if length(record) >= needed / 2]


def _stride(records: list[Array], noise: Array, notes: Notes) -> int:
    lengths = list(map(len, records))
    stride = min(sum(lengths) // _AFFORDABLE + 1, min(lengths) // (8 * FEWEST_SAMPLES))
    if stride > 1:
        highest = highest_frequency([values[:_AFFORDABLE] / noise for values in records])
        stride = min(stride, int(1 / (_SAMPLES_A_PERIOD * highest)))
    reason = f"keeps at least {_SAMPLES_A_PERIOD} samples a period of the fastest motion"
    notes.choose("data.decimate", max(stride, 1), reason if stride > 1 else "every sample is used")
    return max(stride, 1)


def _decimated(values: Array, stride: int) -> Array:
    """Filter (channel, sample) and keep every `stride`th sample whose window is whole.

    scipy.signal would do this, and takes half a second to import.
    """
    lags = np.arange(-_TAPS * stride, _TAPS * stride + 1)
    taps = np.sinc(lags / stride) * np.kaiser(len(lags), 9.0)
    windows = np.lib.stride_tricks.sliding_window_view(values, len(taps), axis=1)
    return np.einsum("csw,w->cs", windows[:, ::stride], taps / taps.sum())
