"""Follow a seed along its ridge in the spectrogram, for a first estimate of its track."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from foliations.modal.tracking.seeds import Seed
from foliations.support.arrays import Array

DEEPEST = 3e-4  # of the peak amplitude
_PADDING = 2
_REACH, _SURROUNDINGS = 3, 16  # in padded bins


@dataclass(frozen=True)
class Ridge:
    """The logarithm of an oscillation's analytic signal, with its phase unwrapped."""

    times: Array  # (frame,), in samples
    logarithm: Array  # (frame,), complex
    frame: int  # samples in one


def follow_ridge(signal: Array, seed: Seed) -> Ridge:
    """Follow it through a signal (sample, channel) with unit noise, until it fades."""
    # Friction can make the tail sweep faster than the start, so a lasting seed gets short frames.
    frame = min(0.7 * seed.length, 10 * np.sqrt(seed.length / seed.frequency), len(signal) / 3)
    frame = max(int(frame), 8) | 1
    hop, size = max(frame // 4, 1), fft.next_fast_len(_PADDING * frame)
    taper = np.hanning(frame + 2)[1:-1].astype(np.float32)
    taper *= 2 / taper.sum()
    along = (signal @ seed.shape.real - 1j * (signal @ seed.shape.imag)).astype(np.complex64)
    frames = np.lib.stride_tricks.sliding_window_view(along, frame)[::hop]
    noise = float(np.linalg.norm(taper))

    place, peak, lowest = round(seed.frequency * size / (2 * np.pi)), 0.0, np.inf
    found: list[tuple[float, float, float]] = []
    for index in range(len(frames)):
        if index % 16 == 0:
            spectra = fft.fft(frames[index : index + 16] * taper, size)
        spectrum = spectra[index % 16]
        heights = np.abs(
            spectrum.take(np.arange(-_SURROUNDINGS, _SURROUNDINGS + 1) + place, mode="wrap")
        )
        top = _climb(heights)
        height = float(heights[top])
        clear = height > 2.5 * max(noise, np.sort(heights)[_SURROUNDINGS // 2])
        # A faint ridge that rises again has been captured by something else.
        captured = lowest < 0.03 * peak and height > 2 * lowest
        faded = captured or height < DEEPEST * peak or (not clear and height < 0.3 * peak)
        if faded and index * hop > seed.length / 4 and len(found) > 2:
            break
        peak, lowest = (height, height) if height > peak else (peak, min(lowest, height))
        place += top - _SURROUNDINGS
        left, middle, right = np.log(heights[top - 1 : top + 2] + 1e-30)
        offset = np.clip((right - left) / max(4 * middle - 2 * left - 2 * right, 1e-9), -0.5, 0.5)
        centred = spectrum[place % size] * np.exp(2j * np.pi * place * (frame // 2) / size)
        found.append((2 * np.pi * (place + offset) / size, height + 1e-30, np.angle(centred)))

    frequency, amplitude, angle = np.transpose(found)
    phase = np.append(0, np.cumsum(hop * (frequency[1:] + frequency[:-1]) / 2))
    phase += np.unwrap(angle - phase)
    return Ridge(frame // 2 + hop * np.arange(len(found)), np.log(amplitude) + 1j * phase, frame)


def _climb(heights: Array) -> int:
    """The top of the hill on which the middle entry stands, within reach."""
    top = _SURROUNDINGS
    for _ in range(_REACH):
        top += int(np.argmax(heights[top - 1 : top + 2])) - 1
    return top
