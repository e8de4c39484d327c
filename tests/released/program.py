"""A user's program, written against release 0.1.0, that makes every public call."""

import warnings
from pathlib import Path

import numpy as np

import foliations


def fitted():
    """A new model of the records in the working folder's `hits`, after saving and loading."""
    records = read_records()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", foliations.FoliationsWarning)
        model = foliations.fit(
            records,
            dt=0.005,
            names=["x1 (mm)", "x2 (mm)"],
            test=[4],
            channel="x1",
            training={"max_steps": 50},
        )
    model.save("saved.pt")
    return foliations.load("saved.pt")


def read_records():
    files = sorted(Path("hits").glob("*.csv"))
    return [np.loadtxt(file, delimiter=",", skiprows=1)[:, 1:] for file in files]


def answers(model):
    """What each call on a model gives, as lists of numbers."""
    assert isinstance(model, foliations.Model)
    assert (model.channels, len(model.units)) == (("x1", "x2"), 2)
    assert model.settings["data"]["test"] == [4]
    assert model.equations(mode=1).strip() in model.equations()
    try:
        model.backbone(mode=3)
    except foliations.FoliationsError:
        pass
    else:
        raise AssertionError("there is no third mode")

    record = read_records()[3][20:]
    z = model.encode(record)
    first = z.copy()
    first[:, model.latent_columns(2)] = 0
    curve, other = model.backbone(mode=1), model.backbone(2, channel=2, source="data")
    amplitudes = [0.1, 0.2, 0.3]
    numbers = {
        "dt": [model.dt],
        "frequency_hz": np.interp(amplitudes, curve.amplitude, curve.frequency_hz),
        "damping_ratio": np.interp(amplitudes, curve.amplitude, curve.damping_ratio_secant),
        "second_frequency_hz": np.interp([0.1], other.amplitude, other.frequency_hz),
        "linear_frequency_hz": [mode["frequency_hz"] for mode in model.metrics["modes"]],
        "shape": np.abs(model.mode_shape(1, amplitude=0.1)),
        "decoded": model.decode(z)[:300:37],
        "first_mode": model.decode(first)[:300:37],
        "predicted": model.predict(record[:64], steps=300)[::37],
        "second_mode": model.predict(record[:64], 300, mode=2)[::37],
    }
    return {name: np.ravel(values).tolist() for name, values in numbers.items()}
