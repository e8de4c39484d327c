"""Oscillators integrated from their equations of motion, with backbones found independently."""

import numpy as np
from scipy.integrate import solve_ivp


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
