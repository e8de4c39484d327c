"""Modes that trade energy. The fit is not told the ratio."""

import numpy as np
import pytest
from structures import decay, noisy

import foliations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")]
DT, SAMPLES, RECORDS = 0.25, 2400, 8

# The angular frequencies, and the forces of a potential that couples the modes.
STRUCTURES = {
    "1:1": ([1.0, 1.02], lambda x: 0.06 * np.array([x[0] * x[1] ** 2, x[1] * x[0] ** 2])),
    "1:2": ([1.0, 2.01], lambda x: 0.04 * np.array([2 * x[0] * x[1], x[0] ** 2])),
    "1:3": ([1.0, 3.01], lambda x: 0.08 * np.array([3 * x[0] ** 2 * x[1], x[0] ** 3])),
    "sum": ([1.0, 1.62, 2.63], lambda x: 0.1 * np.array([x[1] * x[2], x[0] * x[2], x[0] * x[1]])),
}


def hits(omega, force, sensors):
    """Records whose last two lie within the amplitudes of the others."""
    omega, random = np.array(omega)[:, None], np.random.default_rng(0)
    sizes = random.uniform(0.3, 1, (len(omega), RECORDS)) / omega
    sizes[:, -2:] = sizes[:, :-2].mean(axis=1, keepdims=True)
    start = sizes * np.exp(2j * np.pi * random.random(sizes.shape))

    def acceleration(x, v):
        x, v = x.reshape(sizes.shape), v.reshape(sizes.shape)
        return (-(omega**2) * x - 0.008 * np.sqrt(omega) * v - force(x)).ravel()

    motion = decay(acceleration, start.real.ravel(), (omega * start.imag).ravel(), DT, SAMPLES)
    modal = motion.reshape(SAMPLES, *sizes.shape).transpose(2, 0, 1)
    return list(noisy(modal @ np.array(sensors)[: len(omega)], 3e-4))


@pytest.mark.parametrize("ratio", STRUCTURES)
def test_a_resonance_is_found_and_predicted(ratio):
    omega, force = STRUCTURES[ratio]
    # One sensor cannot tell two modes of one frequency apart in a forecast's 64 samples.
    sensors = [[1, 0.4], [-0.5, 1]] if ratio == "1:1" else [[1], [0.7], [-0.8]]
    metrics = foliations.fit(hits(omega, force, sensors), DT, test=[7, 8]).metrics
    found = [2 * np.pi * mode["frequency_hz"] for mode in metrics["modes"]]
    assert found == pytest.approx(omega, rel=0.002)
    assert [each["ratio"] for each in metrics["resonances"]] == [ratio]
    assert metrics["test_nmte"] <= 0.015


def test_frequencies_in_a_ratio_are_no_resonance_without_a_force_between_them():
    records = hits([1.0, 2.01], lambda x: 0.05 * x**3, [[1], [0.7]])
    metrics = foliations.fit(records[:4], DT).metrics
    assert len(metrics["modes"]) == 2
    assert metrics["resonances"] == metrics["warnings"] == []
