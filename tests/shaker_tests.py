"""Structures under a shaker, integrated from Newton's law."""

import numpy as np
from scipy.signal import chirp, resample
from studies.mechanics import CLEARANCE, CUBIC, DRAG, IWAN, Element, Mechanics

DT, FINER = 0.4, 8  # the force is smooth between the samples
ONE = np.ones(1)
SLIPS = np.geomspace(0.01, 2, 24)
STRUCTURES = {
    "linear": Mechanics(ONE, 0.02 * ONE),
    "hardening": Mechanics(ONE, 0.02 * ONE, (Element(CUBIC, ONE, 0.15),)),
    "clearance": Mechanics(ONE, 0.02 * ONE, (Element(CLEARANCE, ONE, 0.25, 0.5),)),
    "drag": Mechanics(ONE, 0.01 * ONE, (Element(DRAG, ONE, 0.05),)),
    "joint": Mechanics(
        ONE, 0.01 * ONE, (Element(IWAN, ONE, 0.15),), None, np.array([SLIPS / SLIPS.sum(), SLIPS])
    ),
    "two masses": Mechanics(
        np.array([1.0, 2.3]), np.array([0.015, 0.02]), (Element(CUBIC, np.array([0.6, -1]), 0.4),)
    ),
}


def force_of(kind, samples, seed, top=3.0):
    """At the finer rate, with a standard deviation of 1, from 0.2 to `top` rad/s."""
    if kind == "sweep":
        time = DT / FINER * np.arange(samples * FINER)
        return 2**0.5 * chirp(time, 0.2 / np.pi / 2, time[-1], top / np.pi / 2, phi=seed)
    rad_s = 2 * np.pi * np.fft.rfftfreq(samples, DT)
    phases = np.exp(2j * np.pi * np.random.default_rng(seed).random(len(rad_s)))
    force = resample(
        np.fft.irfft(phases * ((rad_s > 0.2) & (rad_s < top)), samples), samples * FINER
    )
    return force / force.std()


def shaken(name, force, derivative=0, noise=0.0, seed=0):
    """A record of the force and of the sum of the modes."""
    mechanics = STRUCTURES[name]
    count = len(mechanics.omega)
    rest = mechanics.state(np.zeros(count), np.zeros(count))
    motion = mechanics.integrate(rest, DT / FINER, len(force), np.ones(count), force)[0]
    values = motion[::FINER, derivative].sum(axis=1)
    values += noise * values.std() * np.random.default_rng([seed, 1]).normal(size=len(values))
    return np.column_stack([force[::FINER], values])
