"""The public recordings, with nothing given but the files and the held-out records.

The references are band-pass estimates made outside this project. They are read from
`reference/measured.csv` beside the folder of recordings.
"""

import numpy as np
import pandas as pd
import pytest

from foliations.pipeline import run
from foliations.settings import from_keywords

pytestmark = pytest.mark.slow


def fitted(path, **settings):
    return run(from_keywords(path=str(path), **settings)).model


def worst_errors(model, public_data, case, rows="amplitude > 0"):
    file = public_data.parent / "reference" / "measured.csv"
    if not file.is_file():
        pytest.skip(f"there is no {file}")
    reference = pd.read_csv(file, dtype={"channel": str}).query(f"case == '{case}' and {rows}")
    found = np.array([mode["frequency_hz"] for mode in model.metrics["modes"]])
    errors = []
    for (channel, hertz), own in reference.groupby(["channel", "near_hz"]):
        column = int(channel) if channel.isdigit() else channel
        curve = model.backbone(1 + int(np.abs(found - hertz).argmin()), channel=column)
        errors.append(
            [
                np.abs(
                    np.interp(own["amplitude"], curve["amplitude"], curve[name]) / own[name] - 1
                ).max()
                for name in ("frequency_hz", "damping_ratio_secant")
            ]
        )
    frequency, damping = np.max(errors, axis=0)
    print(f"{case}: {frequency:.3%}, {damping:.1%}, NMTE {model.metrics['test_nmte']}")
    return frequency, damping


def test_the_building(public_data):
    model = fitted(public_data / "building", test=[3, 5, 7])
    assert len(model.metrics["modes"]) == 3
    frequency, damping = worst_errors(model, public_data, "building")
    assert frequency < 0.002 and damping < 0.15
    assert model.metrics["test_nmte"] < 0.01


def test_the_building_with_a_given_delay(public_data):
    model = fitted(public_data / "building", test=[3, 5, 7], delay=32, modes=3, channel="floor_a")
    found = [mode["frequency_hz"] for mode in model.metrics["modes"]]
    assert found == pytest.approx([7.1, 19.4, 28.0], rel=0.03)
    rows = "near_hz == 7 and 1 <= amplitude <= 4"
    frequency, damping = worst_errors(model, public_data, "building", rows)
    assert frequency < 0.01 and damping < 0.3


def test_the_bolted_beam(public_data):
    model = fitted(public_data / "brake_reuss_hammer.mat")
    lowest = [mode["frequency_hz"] for mode in model.metrics["modes"][:3]]
    assert lowest == pytest.approx([80.5, 297.7, 845.8], rel=0.005)
    frequency, damping = worst_errors(model, public_data, "brake_reuss")
    assert frequency < 0.001 and damping < 0.12


@pytest.fixture(scope="module")
def sloshing(public_data):
    return fitted(public_data / "sloshing.mat", test=[2])


def test_sloshing_is_one_mode(sloshing, public_data):
    assert len(sloshing.metrics["modes"]) == 1
    frequency, damping = worst_errors(sloshing, public_data, "sloshing")
    assert frequency < 0.002 and damping < 0.15


@pytest.mark.xfail(strict=True, reason="the held-out decay is less damped than both training ones")
def test_sloshing_is_predicted_within_one_percent(sloshing):
    assert sloshing.metrics["test_nmte"] < 0.01


def test_two_hits_in_one_file_give_both_close_modes(public_data):
    model = fitted(public_data / "formats" / "long_single_header_multi_ch.lvm")
    lowest = [mode["frequency_hz"] for mode in model.metrics["modes"][:2]]
    assert lowest == pytest.approx([19.75, 21.1], rel=0.005)
