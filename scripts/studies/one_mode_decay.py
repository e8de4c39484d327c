"""A structure's true backbone, measured on a noise-free decay of one mode.

The times at which the mode passes through 0 define a smooth phase. At a fixed phase, the signal
changes smoothly from cycle to cycle, so it can be interpolated to any time. That gives the whole
waveform at one instant, free of the decay within a cycle. Its root mean square is the amplitude,
and the phase condition, mean(dw/dt dw/dphase) = 0, corrects the frequency.
"""

from dataclasses import dataclass

import numpy as np
from scipy.interpolate import BSpline, CubicSpline, make_lsq_spline

from foliations.support.arrays import Array
from studies.mechanics import CLEARANCE, COULOMB, QUADRATIC, Mechanics

SAMPLES = 96  # in a linear period; a cubic interpolates a sine on them to 1e-7
ANGLES = 48
SETTLING_CYCLES = 12
KNOT_SPACING, KNOT_SPACING_AT_KINKS = 0.15, 0.03  # in the logarithm of the amplitude


@dataclass(frozen=True)
class TrueBackbone:
    """Arrays (row,), by rising amplitude."""

    amplitude: Array
    frequency_hz: Array
    damping_ratio_secant: Array
    modal_amplitude: Array  # the root mean square of |q + i q' / omega|

    def at(self, amplitudes: Array) -> tuple[Array, Array]:
        """The frequency in Hz and the secant damping ratio; NaN outside the decay."""
        x, known = np.log(amplitudes), np.log(self.amplitude)
        frequency, damping = (
            np.interp(x, known, values, np.nan, np.nan)
            for values in (self.frequency_hz, self.damping_ratio_secant)
        )
        return frequency, damping


def true_backbone(
    mechanics: Mechanics, mode: int, sensor: Array, derivative: int, high: float, low: float
) -> TrueBackbone:
    """The backbone in the channel `sensor` (mode,), for modal amplitudes from `high` to `low`."""
    omega = mechanics.omega[mode]
    dt = 2 * np.pi / omega / SAMPLES
    motion = _decay(mechanics, mode, dt, high, low)
    if len(mechanics.sliders[0]):
        motion[:, 0] -= _permanent_set(motion)
    signal = motion[:, derivative] @ sensor
    energy = motion[:, 0, mode] ** 2 + (motion[:, 1, mode] / omega) ** 2
    dense = CubicSpline(dt * np.arange(len(motion)), np.column_stack([signal, energy]))

    times, states = _crossings(motion, mode, dt)
    cycles, fall = np.arange(len(times), dtype=float), -np.log(states[:, 1, mode])
    kinked = any(element.law == CLEARANCE for element in mechanics.elements)
    time_at, fall_at = _smooth(cycles, times, fall, kinked), _smooth(cycles, fall, fall, kinked)

    rows = np.interp(np.linspace(fall[1], fall[-2], 4000), np.maximum.accumulate(fall), cycles)
    rows = np.clip(rows, 1, cycles[-1] - 2)
    rows = rows[np.diff(rows, prepend=-1) > 0]
    loops, slopes = np.empty((2, ANGLES, len(rows), 2))
    for angle in range(ANGLES):
        where = cycles[:-1] + angle / ANGLES
        scaled = dense(time_at(where)) * np.exp(fall_at(where)[:, None] * [1, 2])
        spline = _smooth(where, scaled, fall[:-1], kinked)
        loops[angle], slopes[angle] = spline(rows), spline(rows, 1)

    size, period = np.exp(-fall_at(rows)), time_at(rows, 1)
    w = loops[..., 0] * size
    by_cycle = slopes[..., 0] * size - fall_at(rows, 1) * w
    harmonics = np.arange(ANGLES // 2 + 1)[:, None]
    by_angle = np.fft.irfft(1j * harmonics * np.fft.rfft(w, axis=0), axis=0)
    turn = 2 * np.pi + (by_cycle * by_angle).sum(axis=0) / (by_angle**2).sum(axis=0)
    decay = -(by_cycle * w).sum(axis=0) / (w**2).sum(axis=0)
    columns = (
        np.sqrt(2 * (w**2).mean(axis=0)),
        turn / period / (2 * np.pi),
        decay / turn,
        size * np.sqrt(loops[..., 1].mean(axis=0)),
    )
    return TrueBackbone(*(column[::-1] for column in columns))


def _permanent_set(motion: Array) -> Array:
    """Where a joint comes to rest: the part of q that its rates do not explain at the end."""
    end = motion[-2 * SAMPLES :]
    rates = end[:, 1:].reshape(len(end), -1)
    design = np.column_stack([np.ones(len(end)), rates / np.abs(rates).max()])
    return np.linalg.lstsq(design, end[:, 0], rcond=1e-3)[0][0]


def _smooth(cycles: Array, values: Array, fall: Array, kinked: bool) -> BSpline:
    """A least-squares spline, which averages out ringing where cycles are many."""
    degree, spacing = (3, KNOT_SPACING_AT_KINKS) if kinked else (5, KNOT_SPACING)
    inner = slice((degree + 1) // 2, -((degree + 1) // 2))  # at most those that interpolate
    first = np.diff(np.floor(np.maximum.accumulate(fall) / spacing), prepend=-np.inf) > 0
    knots = np.r_[[cycles[0]] * (degree + 1), cycles[inner][first[inner]]]
    knots = np.r_[knots, [cycles[-1]] * (degree + 1)]
    return make_lsq_spline(cycles, values, knots, degree, method="norm-eq")


def _crossings(motion: Array, mode: int, dt: float) -> tuple[Array, Array]:
    """When the mode rises through 0, and the motion then, by cubics through four samples."""
    q = motion[1:-1, 0, mode]
    before = np.flatnonzero((q[:-1] < 0) & (q[1:] >= 0)) + 1
    nodes = np.arange(-1, 3)
    fit = np.linalg.inv(np.vander(nodes, increasing=True))
    c = np.einsum("pn,cndm->pcdm", fit, motion[before[:, None] + nodes])
    own, x = c[:, :, 0, mode], np.full(len(before), 0.5)
    for _ in range(3):
        value = own[0] + x * (own[1] + x * (own[2] + x * own[3]))
        x -= value / (own[1] + x * (2 * own[2] + 3 * x * own[3]))
    return dt * (before + x), np.einsum("pc,pcdm->cdm", x ** np.arange(4)[:, None], c)


def _decay(mechanics: Mechanics, mode: int, dt: float, high: float, low: float) -> Array:
    """A decay from above `high` to below `low`, with the other modes' ringing taken out."""
    own, omega = np.eye(len(mechanics.omega))[mode], mechanics.omega[mode]

    def size(motion: Array) -> float:
        return float(np.sqrt(np.var(motion[:, 0, mode]) + np.var(motion[:, 1, mode] / omega)))

    # Measuring begins at the second crossing, so the start lies that far above `high`.
    start = 1.03 * high
    for _ in range(4):
        state = mechanics.state(-start * own, 0 * own)
        motion = mechanics.integrate(state, dt, 3 * SAMPLES)[0]
        first, second = (_crossings(motion, mode, dt)[0][:2] / dt).astype(int)
        start *= (1.03 * high / size(motion[(first + second) // 2 :][: second - first + 1])) ** 0.8
        start *= np.sqrt(size(motion[:second]) / size(motion[first : 2 * second])) ** 0.8

    state, pieces, settled_at = mechanics.state(-start * own, 0 * own), [], np.inf
    # Steps that straddle a sudden change of force would leave a ripple in the damping.
    substeps = 6 if any(e.law in (CLEARANCE, COULOMB) for e in mechanics.elements) else 1
    for _ in range(3):
        state = _settle(mechanics, mode, dt, state)
    while True:
        motion, state = mechanics.integrate(state, dt, 4 * SAMPLES + 1, least_substeps=substeps)
        pieces.append(motion[:-1])
        now = size(motion[:SAMPLES])
        if now < low and len(pieces) > 3:
            return np.concatenate(pieces)
        # A slower mode's ringing would outlast this one, however small it starts.
        if now < settled_at / np.e:
            state, settled_at = _settle(mechanics, mode, dt, state), now


def _settle(mechanics: Mechanics, mode: int, dt: float, state: Array) -> Array:
    """One Gauss-Newton step on the other modes' states, towards a motion in which none rings.

    A mode that only follows this one changes smoothly from crossing to crossing.
    """
    count, omega = len(mechanics.omega), mechanics.omega
    others = np.flatnonzero(np.arange(count) != mode)
    if not len(others):
        return state

    # Under odd forces, each half cycle mirrors the last, and ringing at even multiples shows.
    signs = (1,) if any(e.law == QUADRATIC for e in mechanics.elements) else (1, -1)

    def ringing(start: Array) -> Array:
        motion = mechanics.integrate(start, dt, (SETTLING_CYCLES + 3) * SAMPLES)[0]
        rates = motion[:, 1:]  # these have no permanent set
        times, states = map(
            np.concatenate,
            zip(*(_crossings(sign * rates, mode, dt) for sign in signs), strict=True),
        )
        states = states[np.argsort(times)[: SETTLING_CYCLES * len(signs)]]
        shares = (states / [omega, omega**2])[:, :, others].reshape(len(states), -1)
        shares *= omega[mode] ** 2 / states[:, 1, mode, None]
        basis = np.linalg.qr(np.vander(np.linspace(-1, 1, len(states)), 7))[0]
        return (shares - basis @ (basis.T @ shares)).ravel()

    size = np.hypot(state[mode], state[count + mode] / omega[mode])
    moves = np.eye(len(state))[np.r_[others, count + others]]
    moves *= size * np.r_[np.ones(len(others)), omega[others]][:, None]
    now, nudge = ringing(state), 1e-5
    slopes = np.column_stack([(ringing(state + nudge * move) - now) / nudge for move in moves])
    # Ringing at a multiple of this mode's frequency looks smooth too: the ridge leaves it alone.
    normal = slopes.T @ slopes + 1e-3 * np.eye(len(moves))
    step = np.linalg.solve(normal, slopes.T @ now)
    rings = np.linalg.norm(now - slopes @ step) < np.linalg.norm(now) / 2  # or is merely not smooth
    return state - rings * step @ moves
