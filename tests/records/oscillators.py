"""Single masses integrated from Newton's law, with a period near 1 at small amplitude."""

from functools import cache

import numpy as np

OMEGA = 2 * np.pi
_SUBSTEPS = 200  # a period


def _stops(x, stiffness):
    return x + stiffness * np.sign(x) * max(abs(x) - 0.3, 0)


# The acceleration over OMEGA^2 from x and v / OMEGA; the release; the periods recorded.
LAWS = {
    "hardening": (lambda x, v: -x - 4 * x**3 - 0.03 * v, 1.0, 50),
    "pendulum": (lambda x, v: -np.sin(x) - 0.02 * v * abs(v) - 0.008 * np.tanh(80 * v), 2.6, 60),
    "dry friction": (lambda x, v: -x - 0.012 * np.tanh(100 * v), 1.0, 30),
    "soft stops": (lambda x, v: -_stops(x, 3) - 0.02 * v, 1.0, 60),
    "hard stops": (lambda x, v: -_stops(x, 60) - 0.03 * v, 0.45, 50),
    "heavy damping": (lambda x, v: -x - x**3 - 0.6 * v, 1.0, 8),
    "growing": (lambda x, v: -x - 0.3 * x**3 + 0.06 * (1 - 4 * x**2) * v, 0.01, 70),
    "settling": (lambda x, v: -x - 0.3 * x**3 + 0.02 * (1 - 4 * x**2) * v, 2.5, 70),
}


@cache
def _integrated(name, struck):
    law, x, periods = LAWS[name]
    step, v, rows = OMEGA / _SUBSTEPS, 0.0, []
    if struck:  # with the same energy
        grid = np.linspace(0, x, 200)
        x, v = 0.0, np.sqrt(-2 * np.trapezoid([law(each, 0) for each in grid], grid))
    for _ in range(periods * _SUBSTEPS):
        rows.append((x, v, law(x, v)))
        half = v + step / 2 * rows[-1][2]
        x += step * half
        v = half + step / 2 * law(x, half + step / 2 * law(x, half))
    return np.array(rows)


def recorded(name, derivative, samples_a_period, noise, lead_in=0):
    """A release, or with a `lead_in` of so many samples an impact, as a sensor gives it."""
    signal = _integrated(name, lead_in > 0)[:: _SUBSTEPS // samples_a_period, derivative]
    signal = np.r_[np.zeros(lead_in), signal / np.abs(signal).max()]
    return signal + noise * np.random.default_rng(len(signal)).normal(size=len(signal))


def ring(samples, period, damping, phase=0.0):
    """A linear decay from amplitude 1."""
    angle = 2 * np.pi * np.arange(samples) / period
    return np.exp(-damping * angle) * np.cos(angle + phase)
