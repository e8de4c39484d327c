"""What is said of a backbone that the records do not fix."""

import numpy as np
import pytest
from structures import decay, noisy

import foliations

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::foliations.FoliationsWarning")]
DT, OMEGA, SHAPE = 0.2, np.array([1.0, 2.4]), np.array([1.0, 0.8])


def hits(*mixes):
    """Two modes that decay alike, and share a cubic spring."""

    def acceleration(x, v):
        return -(OMEGA**2) * x - 0.012 * v - 0.15 * SHAPE * (SHAPE @ x) ** 3

    motions = (decay(acceleration, mix, [0, 0], DT, 2500) for mix in mixes)
    return foliations.fit([noisy(own, 1e-3, seed) for seed, own in enumerate(motions)], DT).metrics


def advice(metrics):
    return [text for text in metrics["warnings"] + metrics["remarks"] if "Add a record" in text]


def test_a_mode_that_is_never_alone_is_given_as_recorded_with_the_record_to_add():
    metrics = hits([0.7, 0.5])
    assert any("mode 1 is at least 4 times mode 2" in text for text in advice(metrics))
    recorded = metrics["modes"][0]["as_recorded"]
    quiet, loud = 2 * np.pi * np.array(recorded["frequency_hz"])
    # First-order averaging, with the other mode's pull.
    assert loud == pytest.approx(1 + 3 / 8 * 0.15 * (0.7**2 + 2 * 0.4**2), rel=0.005)
    assert quiet == pytest.approx(1, rel=0.002)


def test_no_record_is_asked_for_once_each_mode_dominates_one():
    metrics = hits([0.7, 0.05], [0.05, 0.7], [0.5, 0.4])
    assert not advice(metrics) and not metrics["warnings"]
