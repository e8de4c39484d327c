"""Sums of damped sines and of simple nonlinear decays. Time is in samples."""

import numpy as np

TIME = np.arange(2000)


def decay(frequency, rate, size=1.0, shift=0.0, time=TIME):
    """The complex motion of a mode whose frequency is higher by `shift` times its amplitude^2."""
    amplitude = np.exp(-rate * time)
    lead = shift * frequency * abs(size) ** 2 * (1 - amplitude**2) / (2 * rate) if shift else 0
    return size * amplitude * np.exp(1j * (frequency * time + lead))


def recorded(*motions, noise=1e-3, seed=0):
    """One channel (sample, 1) that sees the sum of complex motions."""
    values = np.sum(motions, axis=0).real[:, None]
    return values + noise * np.random.default_rng(seed).normal(size=values.shape)
