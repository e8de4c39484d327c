"""Following an oscillation through a spectrogram, for its log amplitude and unwrapped phase."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from foliations.support.arrays import Array

_OVERLAP, _PADDING = 4, 2
_REACH, _SURROUNDINGS = 3, 20  # in padded bins
_CLEAR = 3.0  # times the median height around it; noise reaches that once in 500 frames
_DEEPEST = 1e-3  # of its highest point
_FAINT = 0.05  # likewise
_CLUTTER = 0.005  # likewise: other tones that a fading ridge may be taken by
_SMEAR = 0.02  # the error of a frame's logarithm that is not noise


@dataclass(frozen=True)
class Ridge:
    """All arrays are (frame,)."""

    times: Array
    logarithm: Array  # complex
    frequency: Array  # radians a sample
    weights: Array  # inverse variances of the logarithm, allowing for the frames' overlap

    @property
    def roughness(self) -> float:
        """The mean size of the log amplitude's second differences, where the ridge is loud."""
        level = self.logarithm.real
        return float(np.average(np.abs(np.diff(level, 2)), weights=np.exp(2 * level[1:-1])))

    def from_start(self) -> tuple[Array, Array]:
        """Its times and log amplitudes, continued to time 0, which no frame reaches."""
        level = self.logarithm.real
        slope = (level[2] - level[0]) / (self.times[2] - self.times[0])
        rise = min(-slope * self.times[0], 1.0)
        return np.append(0, self.times), np.append(level[0] + rise, level)


def follow(signal: Array, frame: int, band: tuple[float, float]) -> Ridge | None:
    """The ridge through the highest point of a complex signal in a band, both ways until it fades.

    None if the signal is too short for its frames, or holds no clear ridge.
    """
    frame |= 1
    hop, size = max(frame // _OVERLAP, 1), fft.next_fast_len(_PADDING * frame)
    if len(signal) < frame + 2 * hop:
        return None
    window = np.hanning(frame + 2)[1:-1].astype(np.float32)
    frames = np.lib.stride_tricks.sliding_window_view(signal.astype(np.complex64), frame)[::hop]
    spectra = fft.fft(frames * (2 * window / window.sum()), size, overwrite_x=True)
    heights = np.abs(spectra) + 1e-30
    low, high = (round(edge * size / (2 * np.pi)) for edge in band)
    inside = heights[:, max(low, 1) : max(high, low, 1) + 1]
    first, place = np.unravel_index(np.argmax(inside), inside.shape)
    highest, around = inside[first, place], np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1)

    found: dict[int, tuple[int, float]] = {}
    for indices in range(first, len(heights)), range(first, -1, -1):
        here, lowest = max(low, 1) + int(place), highest
        for index in indices:
            near = heights[index].take(here + around, mode="wrap")
            top = _SURROUNDINGS
            for _ in range(_REACH):
                top += int(np.argmax(near[top - 1 : top + 2])) - 1
            level = float(np.sort(near)[_SURROUNDINGS])
            is_summit = near[top] >= max(near[top - 1], near[top + 1])
            if not is_summit or near[top] < max(_CLEAR * level, _DEEPEST * highest):
                break
            lowest = min(lowest, near[top])
            if lowest < _FAINT * highest and near[top] > 2 * lowest:
                break  # captured by something else
            here += top - _SURROUNDINGS
            found[index] = here, level
    if len(found) < 3:
        return None
    frames = np.array(sorted(found))
    bins, levels = (np.array([found[each][column] for each in frames]) for column in (0, 1))
    left, middle, right = (np.log(heights[frames, (bins + side) % size]) for side in (-1, 0, 1))
    offset = (right - left) / np.maximum(4 * middle - 2 * left - 2 * right, 1e-9)
    frequency = 2 * np.pi * (bins + offset) / size
    angle = np.angle(spectra[frames, bins % size]) + 2 * np.pi * bins * (frame // 2) / size
    phase = np.append(0, np.cumsum(hop * (frequency[1:] + frequency[:-1]) / 2))
    phase += np.unwrap(angle - phase)
    logarithm = middle + offset * (right - left) / 4 + 1j * phase
    weights = 0.5 / (_SMEAR**2 + ((levels + _CLUTTER * highest) / np.exp(middle)) ** 2)
    return Ridge(frame // 2 + hop * frames, logarithm, frequency, weights)
