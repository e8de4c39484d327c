"""The solver inside whole runs."""

import numpy as np
import pytest

from foliations.pipeline import run
from foliations.settings import from_keywords

SMALL = {"system.train": 6, "system.samples": 300, "backbone.equations": False}


@pytest.mark.parametrize(
    "model",
    [
        {"encoder": "generic"},
        {"encoder": "local"},
        {"encoder": "reducible"},
        {"encoder": "reducible", "rank": 2},
        {"encoder": "reducible", "conjugate_map": "spline"},
    ],
    ids=str,
)
def test_a_linear_system_has_flat_backbones_at_its_eigenvalues(model):
    linear = {"system.parameters": {"alpha": 0.0}}
    result = run(from_keywords(system="shaw_pierre", orders="cubic", **model, **SMALL, **linear))
    # Each mode obeys x'' + c x' + k x = 0.
    for own, (c, k) in zip(result.curves, [(0.05, 1.0), (0.07, 7.65)], strict=True):
        frequency = np.sqrt(k - c**2 / 4)
        assert own.fitted.amplitude[-1] > own.largest_amplitude > 0.1
        np.testing.assert_allclose(own.fitted.frequency_rad_s, frequency, rtol=1e-6)
        np.testing.assert_allclose(own.fitted.damping_ratio, c / 2 / frequency, rtol=1e-4)
        np.testing.assert_allclose(own.fitted.damping_ratio_secant, c / 2 / frequency, rtol=1e-4)


def test_the_same_seed_gives_the_same_result_on_any_number_of_threads():
    def backbone(**more):
        settings = from_keywords(system="shaw_pierre", orders="cubic", rank=2, **SMALL, **more)
        return run(settings).curves[0].fitted.frequency_rad_s

    first = backbone(seed=3, threads=1)
    np.testing.assert_array_equal(backbone(seed=3, threads=3), first)
    assert not np.array_equal(backbone(seed=4, threads=1), first)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("system", "encoder"),
    [
        ("shaw_pierre", "generic"),
        ("shaw_pierre", "local"),
        ("shaw_pierre", "reducible"),
        pytest.param("shaw_pierre_forced", "reducible", marks=pytest.mark.exhaustive),
    ],
)
def test_a_sufficient_rank_gives_the_dense_backbone(system, encoder):
    given = {"system": system, "encoder": encoder, "orders": "cubic", "backbone.equations": False}
    given |= {"nodes": 7} if system.endswith("forced") else {}
    dense, low = (run(from_keywords(**given, rank=rank)).curves[0].fitted for rank in (0, 4))
    amplitudes = np.linspace(0, 0.5, 11)
    for name, tolerance in ("frequency_rad_s", 2e-4), ("damping_ratio", 1e-2):
        found, expected = (
            np.interp(amplitudes, c.amplitude, getattr(c, name)) for c in (low, dense)
        )
        np.testing.assert_allclose(found, expected, rtol=tolerance)


@pytest.mark.exhaustive
def test_a_low_rank_encoder_beats_a_linear_one_on_a_chain():
    chain = {"system.parameters": {"masses": 6}, "system.train": 40, "system.test": 3}
    given = {"system": "chain", "rank": 8, "backbone.equations": False, "tolerance": 0.03, **chain}
    linear, low = (
        run(from_keywords(**given, orders={"encoder": order})).model.metrics["modes"][0]
        for order in (1, 3)
    )
    assert 3 * low["test_error_mean"] < linear["test_error_mean"]
