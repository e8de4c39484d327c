"""Stepped sines integrated from Newton's law, and the exact backbones to predict them from."""

import numpy as np
import pandas as pd
from studies.one_mode_decay import true_backbone

from foliations.analysis.response.point_fit import distance_to_path

SAMPLES = 64  # in a period of the force


def exact_table(mechanics, top, derivative=0):
    """A single mass's backbone in the columns of backbone.csv, up to the modal amplitude `top`."""
    true = true_backbone(mechanics, 0, np.ones(1), derivative, top, top / 1000)
    amplitude = np.interp(top, true.modal_amplitude, true.amplitude) * np.linspace(0, 1, 400) ** 2
    hertz, damping = true.at(np.maximum(amplitude, true.amplitude[1]))
    columns = {"amplitude": amplitude, "frequency_hz": hertz, "damping_ratio_secant": damping}
    return pd.DataFrame(columns | {"frequency_rad_s": 2 * np.pi * hertz, "extrapolated": 0})


def sweep(
    mechanics, level, omegas, cycles, load=(1,), sensor=(1,), start=None, derivative=0, base=False
):
    """The sensor's amplitude at the end of each step, which starts where the last one ended."""
    rest = np.zeros(len(load))
    state = mechanics.state(rest, rest) if start is None else start
    # Straight lines between the samples of a sine lose this much of it.
    wave = level * np.cos(2 * np.pi * np.arange(cycles * SAMPLES + 1) / SAMPLES)
    wave /= np.sinc(1 / SAMPLES) ** 2
    amplitudes = []
    for omega in omegas:
        dt, force = 2 * np.pi / omega / SAMPLES, wave * omega ** (2 * base)
        motion, state = mechanics.integrate(state, dt, len(wave), np.array(load, float), force)
        amplitudes.append(np.sqrt(2) * (motion[-SAMPLES:, derivative] @ sensor).std())
    return np.array(amplitudes)


def peak_error_and_distance(frequency, amplitude, curve_frequency, curve_amplitude):
    """The distance is a root mean square, over the points' span of frequency and their peak."""
    scale = [np.ptp(frequency), np.max(amplitude)]
    path = np.column_stack([curve_frequency, curve_amplitude]) / scale
    distances = distance_to_path(np.column_stack([frequency, amplitude]) / scale, path)
    return abs(np.max(curve_amplitude) / np.max(amplitude) - 1), np.sqrt(np.mean(distances**2))
