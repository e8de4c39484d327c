"""A small joint model with every kind of term and tone, and its formulas in plain NumPy."""

from dataclasses import replace

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import BSpline

from foliations.model.joint import flow_kernels as kinds
from foliations.model.joint.decoder import CEILING, EDGES, KNEES, POWERS, PROFILES, Decoder
from foliations.model.joint.flow import Flow, Term, mixing_term

FLOOR, TOP = 0.05, 1.0
START = np.array([np.log(0.9), 0.3, np.log(0.7), -1.1])
LINEAR = {
    Term(0, kinds.CONSTANT): -0.002,
    Term(1, kinds.CONSTANT): 0.31,
    Term(2, kinds.CONSTANT): -0.0015,
    Term(3, kinds.CONSTANT): 0.63,
}
MONOMIALS = np.array([[[1, 1], [-1, 1]], [[2, 0], [2, 0]]])  # conj(z_1) z_2, and z_1^2
NONLINEAR = {
    "powers": {Term(0, kinds.LINEAR): -0.001, Term(1, kinds.SQUARE): 0.01},
    "friction": {Term(2, kinds.FRICTION): -0.002, Term(3, kinds.FRICTION): 0.004},
    "bumps": {
        Term(0, kinds.BUMP, centre=0.5, width=0.25): -0.0005,
        Term(1, kinds.BUMP, centre=0.875, width=0.125): 0.002,
    },
    "cross": {
        Term(3, kinds.CROSS, source=0, centre=2): 0.006,
        Term(0, kinds.CROSS, source=1, centre=1): -0.0007,
        Term(2, kinds.CROSS, source=0, centre=1, width=0.7): -0.0009,
    },
    "mixing": {
        Term(2, kinds.LINEAR): -0.001,
        Term(2, kinds.MIXING, source=0): 0.4,
        Term(3, kinds.SQUARE): -0.005,
        Term(3, kinds.MIXING, source=0): 0.2,
    },
    "phase average": {
        Term(0, kinds.FRICTION): -0.002,
        mixing_term(0, 1): 0.3,
        Term(1, kinds.LINEAR): 0.004,
        mixing_term(1, 1): 0.1,
    },
    "parameter": {Term(1, kinds.CONSTANT, power=1): 0.004, Term(2, kinds.SQUARE, power=2): -0.001},
    "resonance": {
        Term(0, kinds.RESONANT_REAL, source=0): 0.0004,
        Term(0, kinds.RESONANT_IMAG, source=0): 0.001,
        Term(2, kinds.RESONANT_REAL, source=1): -0.0003,
        Term(2, kinds.RESONANT_IMAG, source=1): 0.0008,
    },
}


def flow_of(terms, modes=2):
    flow = Flow.empty()
    for _ in range(modes):
        flow = flow.with_mode(FLOOR, TOP)
    flow = replace(flow.with_terms(terms), values=np.array(list(terms.values())))
    return replace(flow, monomials=MONOMIALS) if modes == 2 else flow


def flow_with(*names):
    """Two linear modes, and the named groups of `NONLINEAR`."""
    return flow_of(LINEAR | {term: v for name in names for term, v in NONLINEAR[name].items()})


def _bump(radius, centre, width):
    place = (radius / TOP + np.arcsinh(radius / FLOOR) / np.arcsinh(TOP / FLOOR)) / 2
    spline = BSpline.basis_element(centre + width * np.arange(-2, 3), extrapolate=False)
    inside = np.minimum(place, 1.0)
    return 1.5 * np.nan_to_num(spline(inside) + (place - inside) * spline(inside, nu=1))


def plain_rates(flow, state, parameter=0.0):
    """d(log a, phi)/dt of each mode."""
    a, phi, rates = np.exp(state[::2]), state[1::2], np.zeros(len(state))
    terms = [(t, v * parameter**t.power) for t, v in zip(flow.listed(), flow.values, strict=True)]
    added, is_averaged = np.zeros(len(state)), np.zeros(len(state), bool)
    for term, value in terms:
        if term.kind == kinds.MIXING:
            added[term.rate] += value * a[term.source] ** 2
            is_averaged[term.rate] = term.centre == kinds.AVERAGED
    for term, value in terms:
        mode, b = term.rate // 2, np.sqrt(added[term.rate])
        angles = np.pi * (np.arange(22) + 0.5) / 11 if is_averaged[term.rate] else np.pi / 2
        radius, weights = (
            np.abs(a[mode] + b * np.exp(1j * angles)),
            1 + b / a[mode] * np.cos(angles),
        )
        if term.rate % 2 == 0:
            radius = np.where(radius > TOP, TOP * (2 - TOP / radius), radius)
        if term.kind in (kinds.CONSTANT, kinds.LINEAR, kinds.SQUARE):
            rates[term.rate] += value * np.mean(weights * radius ** (term.kind - kinds.CONSTANT))
        elif term.kind == kinds.FRICTION:
            rates[term.rate] += value * np.mean(weights * FLOOR / np.hypot(radius, FLOOR))
        elif term.kind == kinds.BUMP:
            rates[term.rate] += value * np.mean(weights * _bump(radius, term.centre, term.width))
        elif term.kind == kinds.CROSS:
            weakened = a[term.source] / np.hypot(a[term.source], term.width * a[mode])
            rates[term.rate] += value * a[term.source] ** term.centre * weakened
        elif term.kind != kinds.MIXING:
            powers, orders = flow.monomials[term.source]
            force = value * np.prod(a**powers) * np.exp(1j * orders @ phi)
            force *= 1j if term.kind == kinds.RESONANT_IMAG else 1
            relative = force / (a[mode] * np.exp(1j * phi[mode]))
            rates[2 * mode : 2 * mode + 2] += relative.real, relative.imag
    return rates


def plain_states(flow, start, times, parameter=0.0, shift=0.0):
    def rates(_, state):
        return plain_rates(flow, state, parameter) + shift

    return solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-9, atol=1e-9).y.T


def decoder_of(tones):
    """From {(orders, profiles, power of the parameter): coefficients}. Channel j is mode j's
    reference."""
    orders, profiles, powers = (np.array(column) for column in zip(*tones, strict=True))
    coefficients = np.array(list(tones.values()), complex)
    return Decoder(orders, profiles, powers, coefficients, np.arange(orders.shape[1]))


def rich_decoder():
    return decoder_of(
        {
            ((0, 0), (0, 0), 0): [0.3, -0.2],
            ((1, 0), (0, 0), 0): [1, 0.6 + 0.1j],
            ((0, 1), (0, 0), 0): [-0.5 + 0.2j, 1],
            ((0, 0), (2, 0), 0): [0.05, -0.03],  # a mean shift
            ((0, 0), (PROFILES + 5, 0), 0): [0.02, 0.01],  # and a step in it
            ((1, 0), (0, 2), 0): [0, 0.04 - 0.02j],  # a shape that the other mode bends
            ((0, 1), (0, 0), 1): [0.03j, 0],  # a shape that the parameter changes
            ((3, 0), (2, 0), 0): [0.02 + 0.01j, -0.03j],
            ((0, 3), (0, POWERS), 0): [0.05j, 0.04],  # a harmonic of friction
            ((1, -1), (0, 0), 0): [0.03, 0.02j],
        }
    )


def plain_channels(decoder, states, parameter=0.0):
    a, phi, total = np.exp(states[:, ::2]), states[:, 1::2], 0.0
    held = np.minimum(a, CEILING)
    rows = decoder.orders, decoder.profiles, decoder.powers, decoder.coefficients
    for orders, profiles, power, coefficients in zip(*rows, strict=True):
        tone = parameter**power * np.exp(1j * phi @ orders) * a[:, orders != 0].prod(axis=1)
        for own, profile in zip(held.T, profiles, strict=True):
            if profile >= PROFILES:
                tone *= own**8 / (own**8 + EDGES[profile - PROFILES] ** 8)
            else:
                tone *= (
                    own**profile if profile < POWERS else 1 / (1 + own / KNEES[profile - POWERS])
                )
        total = total + np.outer(tone, coefficients).real
    return total


def central_differences(function, point, steps):
    """The derivatives of an array, along a new last axis."""
    moves = np.diag(np.broadcast_to(steps, np.shape(point)))
    slopes = [(function(point + m) - function(point - m)) / (2 * m.sum()) for m in moves]
    return np.stack(slopes, axis=-1)
