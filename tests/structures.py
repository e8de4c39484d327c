"""Oscillators integrated from their equations of motion, with backbones found independently."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter


def decay(acceleration, position, velocity, dt, samples):
    """The positions (sample, degree of freedom) under acceleration(position, velocity)."""
    count, times = np.size(position), dt * np.arange(samples)

    def rates(_, state):
        return np.append(state[count:], acceleration(state[:count], state[count:]))

    start = np.append(position, velocity)
    motion = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-8, atol=1e-10)
    return motion.y[:count].T


def cycle_by_cycle(signal, dt):
    """Amplitude, frequency in Hz and damping ratio of a clean, finely sampled single mode."""
    rising = np.flatnonzero((signal[:-1] < 0) & (signal[1:] >= 0))
    crossings = rising - signal[rising] / (signal[rising + 1] - signal[rising])
    energy = np.interp(crossings, np.arange(len(signal)) + 0.5, np.cumsum(signal**2))
    amplitude = np.sqrt(2 * np.diff(energy) / np.diff(crossings))
    damping = -np.gradient(np.log(amplitude)) / (2 * np.pi)
    return amplitude[1:-1], 1 / (dt * np.diff(crossings))[1:-1], damping[1:-1]


def noisy(values, level, seed=0):
    return values + level * np.random.default_rng(seed).standard_normal(np.shape(values))


def with_red_noise(values, level, seed=0):
    """The noise's power falls above a fiftieth of the sampling rate."""
    white = np.random.default_rng(seed).standard_normal(np.shape(values))
    red = lfilter([1], [1, -0.88], white, axis=0)
    return values + level * red / red.std()


def true_backbone(acceleration, release, dt, samples):
    """Of one mass, from a finely sampled decay: a function that gives the frequency in Hz and the
    secant damping ratio at some amplitudes."""
    fine = decay(acceleration, release, 0.0, dt / 10, 10 * samples)[:, 0]
    fine = fine[: np.flatnonzero(np.abs(fine) > 0.02 * release)[-1]]
    amplitude, *curves = (column[::-1] for column in cycle_by_cycle(fine, dt / 10))
    return lambda at: [CubicSpline(amplitude, curve, extrapolate=False)(at) for curve in curves]


def fitted_backbone(model, amplitudes, mode=1, **keywords):
    """The frequency in Hz and the secant damping ratio."""
    table = model.backbone(mode, **keywords)
    columns = table.frequency_hz, table.damping_ratio_secant
    return [np.interp(amplitudes, table.amplitude, column, right=np.nan) for column in columns]


def band_passed(signal, dt, hertz, amplitudes, width=0.06, reach=0.15):
    """The frequency in Hz and the damping ratio (2, amplitude) of the decay in a Gaussian band.

    They are the slopes of the analytic signal's logarithm, where it is within a factor exp(reach)
    of each amplitude; NaN where the decay does not pass through it clear of the filter's edges.
    """
    offsets = np.fft.fftfreq(2 * len(signal), dt) / hertz - 1
    spectrum = np.fft.fft(signal - signal.mean(), len(offsets))
    edge = int(3 / (2 * np.pi * width * hertz * dt))
    z = np.fft.ifft(2 * spectrum * np.exp(-((offsets / width) ** 2) / 2))[edge : len(signal) - edge]
    level, phase = np.log(np.abs(z)), np.unwrap(np.angle(z))
    found, lowest = np.full((2, len(amplitudes)), np.nan), np.minimum.accumulate(level)
    for column, wanted in enumerate(np.log(amplitudes)):
        rows = np.flatnonzero(np.abs(lowest - wanted) < reach)
        if lowest[0] > wanted > lowest[-1]:
            growth, rad_s = (np.polyfit(dt * rows, each[rows], 1)[0] for each in (level, phase))
            found[:, column] = rad_s / (2 * np.pi), -growth / rad_s
    return found
