"""Shaw-Pierre's first mode by direct integration, with no code of the package.

The second mode is linear, so the first one's manifold is a plane, on which x2 follows its own
steady response.
"""

from functools import cache

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

QUANTITIES = ("frequency_rad_s", "damping_ratio", "damping_ratio_secant")


def _solve(slope, times, start, rtol=1e-11):
    span = times[0], times[-1]
    return solve_ivp(slope, span, start, "DOP853", times, rtol=rtol, atol=1e-4 * rtol).y


def _acceleration(x, v, phases, rates, alpha, beta):
    """On the plane; `phases` is (..., rate)."""
    second = 1 / (7.65 - rates**2 + 0.07j * rates)
    push = (np.exp(1j * phases) * (np.exp(0.1j) + (3.325 + 0.01j * rates) * second)).real
    return -x - 0.05 * v + alpha * (0.05 * v**3 - x**3) + beta * push.sum(axis=-1)


@cache
def exponent(rates, beta, alpha=0.5):
    """The exponent about the forced steady state, from the mean turning of a small disturbance."""
    rates = np.array(rates)

    def rates_of(x, v, angle):
        stiffness, damping = 1 + 3 * alpha * x**2, 0.05 - 0.15 * alpha * v**2
        sin, cos = np.sin(angle), np.cos(angle)
        return sin**2 + stiffness * cos**2 - damping * sin * cos, -damping / 2

    def slope(time, state):
        x, v, _ = state
        return [v, _acceleration(x, v, time * rates, rates, alpha, beta), rates_of(*state)[0]]

    times = np.append(0, np.linspace(350, 1000, 6000))
    turning, decay = rates_of(*_solve(slope, times, [0, 0, 0], 1e-7)[:, 1:])
    # Weights that vanish at both ends make an average over a torus converge fast.
    weights = np.hanning(len(decay)) ** 2
    return complex(np.average(decay, weights=weights), np.average(turning, weights=weights))


@cache
def backbone(alpha=0.5, beta=0.0, rate=1.2, top=0.62):
    """Flow a tiny ring backwards. Returns a function from amplitudes to the three QUANTITIES."""
    rates, count, angles = np.array([rate]), 15 if beta else 1, 31
    period, grid = 2 * np.pi / rate, 2 * np.pi * np.arange(count) / count
    times = np.linspace(0, period, count + 1)

    def with_tangents(time, state):
        x, v, tangents = *state[:2], state[2:].reshape(2, 2)
        jacobian = [[0, 1], [-1 - 3 * alpha * x**2, 0.15 * alpha * v**2 - 0.05]]
        push = _acceleration(x, v, time * rates, rates, alpha, beta)
        return [v, push, *(jacobian @ tangents).ravel()]

    start = np.zeros(2)
    for _ in range(7):
        orbit = _solve(with_tangents, times, [*start, 1, 0, 0, 1])
        flows = orbit[2:].T.reshape(-1, 2, 2)
        start = start - np.linalg.solve(flows[-1] - np.eye(2), orbit[:2, -1] - start)
    multipliers, vectors = np.linalg.eig(flows[-1])
    copies = np.log(multipliers * np.exp(-1j * period)) / period + 1j
    own = np.abs(copies - 1j).argmin()
    bundle = (flows @ vectors[:, own] * np.exp(-copies[own] * times)[:, None])[:-1].T
    ring = 1e-5 * (bundle[:, :, None] * np.exp(2j * np.pi * np.arange(angles) / angles)).real
    spectrum, waves = np.fft.fft(orbit[:2, :-1]) / count, np.fft.fftfreq(count, 1 / count)

    def slope(time, flat):
        dx, dv = flat.reshape(ring.shape)
        x, v = (spectrum @ np.exp(1j * np.outer(waves, grid + rate * time))).real[:, :, None]
        cubic = 0.05 * dv * (3 * v * v + 3 * v * dv + dv * dv) - dx * (3 * x * (x + dx) + dx * dx)
        return np.array([dv, alpha * cubic - dx - 0.05 * dv]).ravel()

    def along(values, axis):
        orders = np.fft.fftfreq(values.shape[axis], 1 / values.shape[axis])
        spectra = np.moveaxis(np.fft.fft(values, axis=axis), axis, -1)
        return np.moveaxis(np.fft.ifft(1j * orders * spectra).real, -1, axis)

    def amplitude_of(flat):
        return np.sqrt(2 * (flat**2).sum(axis=0) / (count * angles))

    def too_large(_, flat):
        return amplitude_of(flat) - top

    too_large.terminal = True
    times = -np.arange(0, 700, 0.5)
    path = solve_ivp(
        slope, (0, -700), ring.ravel(), "DOP853", times, events=too_large, rtol=1e-10, atol=1e-16
    )
    amplitude, rings = amplitude_of(path.y), path.y.T.reshape(-1, *ring.shape)
    speeds = np.array(list(map(slope, path.t, path.y.T))).reshape(rings.shape)
    by_angle, inner = along(rings, 3), (1, 2, 3)
    turning = ((speeds - rate * along(rings, 2)) * by_angle).sum(inner)
    frequency = turning / (by_angle**2).sum(inner)
    secant = -(speeds * rings).sum(inner) / (rings**2).sum(inner)
    tangent = CubicSpline(amplitude, amplitude * secant)(amplitude, 1)
    table = np.column_stack([frequency, tangent / frequency, secant / frequency])
    return lambda at: CubicSpline(amplitude, table)(np.maximum(at, amplitude[0]))


def errors(curve, exact, top):
    """The largest relative errors in frequency and in either damping ratio, up to `top`."""
    assert curve.amplitude[-1] >= top
    rows = curve.amplitude <= top
    found = np.column_stack([getattr(curve, name)[rows] for name in QUANTITIES])
    worst = np.abs(found / exact(curve.amplitude[rows]) - 1).max(axis=0)
    return worst[0], worst[1:].max()
