import numpy as np
import pytest
from structures import decay, noisy

from foliations.analysis.checks.exchange import trades_energy
from foliations.modal.trajectories import Trajectories

DT, SAMPLES = 0.3, 800
STARTS = ([0.7, 0.2], [0, 0.3]), ([0.6, -0.2], [0.2, 0]), ([0.5, 0.1], [-0.4, -0.3])


def modal(ratio, force):
    """Three decays of two oscillators, with positions and velocities as modal coordinates."""
    omega, parts = np.array([1.0, ratio]), []
    for start in STARTS:
        x = decay(lambda x, v: -(omega**2) * x - 0.012 * v - force(*x), *start, DT, SAMPLES + 2)
        velocity = np.gradient(x, axis=0) / np.sin(omega * DT)
        parts.append(np.stack([x, -velocity], axis=2)[1:-1].reshape(SAMPLES, 4))
    ones = np.ones(3 * SAMPLES)
    return Trajectories(noisy(np.vstack(parts), 1e-3), ones[:, None], ones, SAMPLES * np.arange(4))


@pytest.mark.parametrize(
    ("ratio", "force", "expected"),
    [
        (2, lambda a, b: 0.1 * np.array([2 * a * b, a**2]), True),
        (3, lambda a, b: 0.03 * np.array([3 * a**2 * b, a**3]), True),
        (1, lambda a, b: 0.1 * np.array([a * b**2, a**2 * b]), True),
        (2, lambda a, b: 0.1 * np.array([a * b**2, a**2 * b]), False),  # shifts, with no exchange
        (2, lambda a, b: 0.05 * np.array([a, b]) ** 3, False),
        (1, lambda a, b: 0.05 * np.array([a, b]) ** 3, False),
    ],
)
def test_an_exchange_needs_a_resonant_force(ratio, force, expected):
    assert trades_energy(modal(ratio, force), [0, 2], [ratio, -1]) == expected
