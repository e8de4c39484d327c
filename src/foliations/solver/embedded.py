"""The delay windows of the joint model's encoder, beside the states that they are to give."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from foliations.model.joint.encoding import spread_rows
from foliations.model.joint.flow import Trajectory
from foliations.model.joint.joint_model import JointModel, to_latent
from foliations.records.recordings import Record
from foliations.support.arrays import Array, Indices
from foliations.support.compiled import compiled
from foliations.support.notes import FoliationsError

HELD_OUT_EVERY = 4
_PARTS = 40
_TAPS_A_PERIOD = 12  # of the fastest mode, which leaves room for its harmonics
_PERIODS = 3  # of the slowest mode: enough to tell it from its own harmonics and from a drift
_MOST_INFLATION = 2.0  # of a state's variance, through the other modes
_MOST_VALUES, _MOST_ROWS, _MOST_ENTRIES = 2**14, 2**12, 2**23  # a window, a fit, and their product


@dataclass(frozen=True)
class Windows:
    """Some windows of the training records."""

    layout: tuple[int, int]  # the encoder's spacing and lead
    x: Array  # (row, tap * component)
    states: Array  # (row, latent)
    held_out: Array  # (row,): a mask of those on which a choice is judged


class TrainingWindows:
    """The training records and their fitted trajectories. Lengths are in the flow's steps."""

    def __init__(
        self,
        model: JointModel,
        records: Sequence[Record],
        firsts: Sequence[int],
        paths: Sequence[Trajectory],
    ) -> None:
        self.model, self._paths = model, paths
        self.mixing = model.mixing[:, : 2 * model.flow.modes]
        self.rest = model.offset(model.basis.evaluate(records[0].forcing))
        self._signals = list(map(self._components, records, firsts, paths))
        self._longest = max(map(len, self._signals))
        rates = np.vstack([path.rates for path in paths])
        self._exponents = np.ascontiguousarray(np.median(rates, axis=0)).view(complex)
        self.sweeps = np.hypot(*np.ptp(rates, axis=0).reshape(-1, 2).T)  # of each mode's exponent
        self._period = math.tau / np.abs(self._exponents).min()  # of the slowest mode
        self._shortest = math.ceil(2 * model.flow.modes / self.mixing.shape[1])  # in taps
        self._widest = max(int(math.tau / np.abs(rates[:, 1::2]).max() / _TAPS_A_PERIOD), 1)

    def _components(self, record: Record, first: int, path: Trajectory) -> Array:
        """A record (sample, component), with the model in place of clipped samples and spikes."""
        model, rows = self.model, slice(first, first + self.model.stride * int(path.times[-1]))
        signal = (record.values[rows] - self.rest) @ self.mixing
        if record.usable is not None and len(unsound := np.flatnonzero(~record.usable[rows])):
            parameter = model.parameter(model.basis.evaluate(record.forcing))
            fitted = model.decoder(path.at(unsound / model.stride), parameter)
            signal[unsound] = (fitted - self.rest) @ self.mixing
        return _means(signal, model.stride)

    @property
    def has_spare_records(self) -> bool:
        """Whether whole records are held out, and not parts of each."""
        return len(self._signals) >= HELD_OUT_EVERY

    @property
    def most_delay(self) -> int:
        """The longest window that the records and the memory allow."""
        return min(self._longest // 3, self._widest * _MOST_VALUES // self.mixing.shape[1])

    def delays(self) -> list[int]:
        """The shortest window that tells the modes apart at little cost in noise, and its halves
        down to half a period, which a mode that sweeps may need."""
        most = self.most_delay
        delay = _PERIODS * self._period
        while delay < most and self._inflation(delay) > _MOST_INFLATION:
            delay *= math.sqrt(2)
        delay = min(delay, most)
        halved = delay / 2 ** np.arange(1 + max(math.log2(2 * delay / self._period), 0) // 1)
        return [max(int(each - each % self._widest), self._shortest + 1) for each in halved]

    def _inflation(self, delay: float) -> float:
        """The largest variance inflation factor of the linear modes in a window of that length."""
        shapes = self.model.decoder.shapes @ self.mixing
        shapes = np.vstack([shapes, shapes.conj()])
        exponents = -np.abs(self._exponents.real) - 1e-12 + 1j * self._exponents.imag
        exponents = np.append(exponents, exponents.conj())
        sums = exponents[:, None] + exponents.conj()
        gram = shapes @ shapes.conj().T * np.expm1(sums * delay) / np.expm1(sums)
        # Brief modes overlap in any window, so the standard is the longest one.
        whole = gram / np.expm1(sums * delay) * np.expm1(sums * self._longest)
        return float(np.max(_variance_factors(gram) / _variance_factors(whole)))

    def windows(self, delay: int) -> Windows:
        """Windows of this length, densest at each record's start, where the motion changes most."""
        if delay < self._shortest:
            raise FoliationsError(
                f"a window of {delay} samples is too short to hold the states of "
                f"{self.model.flow.modes} modes. Raise data.delay to {self._shortest} or more."
            )
        widths = range(1, min(self._widest, delay // (2 * self._shortest)) + 1)
        width = max((each for each in widths if delay % each == 0), default=1)
        taps, stride = delay // width, self.model.stride
        # A state is best seen from the middle of its window, unless it is over by then.
        lead = int(min(delay // 2, 1 / max(-self._exponents.real.min(), 1e-12)))
        fitting = [index for index, each in enumerate(self._signals) if len(each) >= delay]
        rows = min(_MOST_ROWS, _MOST_ENTRIES // (taps * self.mixing.shape[1])) // len(fitting)
        by_loudness = sorted(fitting, key=lambda index: -np.ptp(self._signals[index], axis=0).max())
        signals, states, held_out = [self._signals[index] for index in fitting], [], []
        all_starts = [spread_rows(len(signal) - delay + 1, max(rows, 16)) for signal in signals]
        x = np.empty((sum(map(len, all_starts)), taps, self.mixing.shape[1]))
        parts = np.split(x, np.cumsum(list(map(len, all_starts))))
        for index, signal, starts, own in zip(fitting, signals, all_starts, parts, strict=False):
            # Over a period or more, the encoder is made blind to a record's own offset.
            _fill(own, signal, starts, width, bool(delay >= self._period))
            states.append(to_latent(self._paths[index].at(starts + float(lead))))
            part = np.full(len(starts), by_loudness.index(index))
            if not self.has_spare_records:
                part = _PARTS * (starts + lead) // len(signal)
            held_out.append(part % HELD_OUT_EVERY == 2)
        layout = width * stride, lead * stride
        return Windows(layout, x.reshape(len(x), -1), *map(np.concatenate, (states, held_out)))


@compiled()
def _fill(x: Array, signal: Array, starts: Indices, width: int, is_centred: bool) -> None:
    """Windows (row, tap, component) of a signal, whose taps are means of `width` samples."""
    _, taps, components = x.shape
    sums = np.zeros((len(signal) + 1, components))
    for sample in range(len(signal)):
        for component in range(components):
            sums[sample + 1, component] = sums[sample, component] + signal[sample, component]
    for row, start in enumerate(starts):
        level = (sums[start + taps * width] - sums[start]) / (taps * width) * is_centred
        for tap in range(taps):
            first = start + tap * width
            for component in range(components):
                total = sums[first + width, component] - sums[first, component]
                x[row, tap, component] = total / width - level[component]


def least_entries(samples: int, components: int) -> int:
    """The size of `Windows.x` for a single mode. Several may need longer windows."""
    return min(min(samples, _MOST_ROWS) * _PERIODS * _TAPS_A_PERIOD * components, _MOST_ENTRIES)


def require_short_enough(delay: int, longest: int) -> None:
    """Refuse a window that no training record fills. This needs no fit."""
    if delay > longest:
        raise FoliationsError(
            f"the longest training record has {longest} samples, too few for a window of {delay}. "
            "Lower data.delay."
        )


def _variance_factors(gram: Array) -> Array:
    sizes = np.sqrt(gram.diagonal().real) + 1e-300
    return np.linalg.inv(gram / np.outer(sizes, sizes) + 1e-12 * np.eye(len(gram))).diagonal().real


def _means(signal: Array, width: int) -> Array:
    return signal[: len(signal) // width * width].reshape(-1, width, signal.shape[1]).mean(axis=1)
