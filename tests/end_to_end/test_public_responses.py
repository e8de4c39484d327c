"""Measured forced responses, predicted from the free decays of the same systems."""

import pandas as pd
import pytest
from stepped_sines import peak_error_and_distance

from foliations import FoliationsWarning
from foliations.pipeline import run
from foliations.settings import from_keywords

pytestmark = pytest.mark.slow


def test_one_level_of_sloshing_predicts_the_others(public_data):
    model = run(from_keywords(path=str(public_data / "sloshing.mat"))).model
    points = pd.read_csv(public_data / "sloshing_response.csv")
    gain = model.calibrate(
        points.query("level == 0.17"), excitation="base", quantity="displacement"
    )
    for level, limit in (0.09, 0.035), (0.17, 0.02), (0.32, 0.02):
        own, curve = points[points["level"] == level], model.response(level, gain=gain)
        peak, distance = peak_error_and_distance(
            own["frequency_hz"], own["amplitude"], curve["frequency_hz"], curve["amplitude"]
        )
        print(f"level {level}: peak {peak:.1%}, distance {distance:.1%}, gain {gain:.3f}")
        assert peak <= 0.05 and distance <= limit


def test_the_silverbox_follows_noise_far_above_its_decays(public_data):
    model = run(from_keywords(path=str(public_data / "silverbox" / "decays"))).model
    forced = pd.read_csv(public_data / "silverbox" / "forced.csv")
    u, y = (forced["input_V"] - forced["input_V"].mean()).to_numpy(), forced["output_V"].to_numpy()
    gain = model.calibrate(force=u[:8000], record=y[:8000], quantity="displacement")
    with pytest.warns(FoliationsWarning, match="extrapolation"):
        error = model.simulate(u, gain=gain)[:, 0] - y
    near, far = (error[s].std() / y[s].std() for s in (slice(8000, 16_000), slice(16_000, None)))
    print(f"Silverbox: {near:.1%}, {far:.1%}")
    assert near <= 0.03 and far <= 0.12
