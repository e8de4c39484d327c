"""Forced recordings, which the package did not simulate itself."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems import references

import foliations
from foliations.analysis.equations.exact_curves import equation_backbones
from foliations.pipeline import run
from foliations.records.entry import recordings_from_arrays
from foliations.settings import from_keywords
from foliations.support.notes import FoliationsError, Notes
from foliations.systems.equations import load_equations

DT = 0.3


def shaw_pierre(time, x, rate, beta):
    cubic = 0.5 * (0.05 * x[2] ** 3 - x[0] ** 3)
    first = -x[0] + 3.325 * x[1] - 0.05 * x[2] + 0.01 * x[3] + beta * np.cos(rate * time + 0.1)
    return [x[2], x[3], first + cubic, -7.65 * x[1] - 0.07 * x[3] + beta * np.cos(rate * time)]


@pytest.mark.slow
def test_one_noisy_channel_with_a_measured_phase(tmp_path):
    rng, rate, beta = np.random.default_rng(0), 1.31, 0.07
    for number in range(8):
        times = rng.uniform(0, 50) + DT * np.arange(1200)
        start = 0.4 * np.array([np.cos(number), 0, np.sin(number), 0])
        x = solve_ivp(
            shaw_pierre, times[[0, -1]], start, "DOP853", times, args=(rate, beta), rtol=1e-7
        ).y[0]
        phase = (rate * times + 0.01 * rng.standard_normal(len(x))) % (2 * np.pi)
        table = np.column_stack([times, x + 1e-3 * rng.standard_normal(len(x)), phase])
        np.savetxt(tmp_path / f"{number}.csv", table, "%.9g", ",", "\n", "time,x,phase", "", "")
    settings = {"path": str(tmp_path), "phase": "phase", "test": [8], "threads": 1}
    mode = run(from_keywords(system="measured", **settings)).metrics["modes"][0]
    exact = references.exponent((rate,), beta)
    assert 2 * np.pi * mode["frequency_hz"] == pytest.approx(exact.imag, rel=1e-3)
    assert mode["damping_ratio"] == pytest.approx(-exact.real / exact.imag, rel=0.05)


def duffing(x, phase, force=0.15):
    return np.array([x[1], force * np.cos(phase[0]) - x[0] - 0.02 * x[1] - 0.5 * x[0] ** 3])


@pytest.mark.slow
def test_the_bands_of_a_forced_duffing_oscillator_hold_the_curve_of_its_equations():
    rng, rate, records, phases = np.random.default_rng(0), 1.5, [], []
    for number in range(5):
        times = rng.uniform(0, 50) + DT * np.arange(1600)
        start = 0.5 * np.array([np.cos(number), np.sin(number)])
        x = solve_ivp(
            lambda t, x: duffing(x, [rate * t]), times[[0, -1]], start, "DOP853", times, rtol=1e-8
        ).y[0]
        records.append(x + 1e-3 * rng.standard_normal(len(x)))
        phases.append(rate * times % (2 * np.pi))
    curve = foliations.fit(records, DT, phase=phases, threads=1).backbone().query("trusted == 1")
    system = {"equations": f"{__file__}:duffing", "forcing_rad_s": [rate], "equilibrium": [0, 0]}
    equations = load_equations(from_keywords(system=system | {"dt": DT}).system)
    exact = equation_backbones(equations, 1j - 0.01, [0], 0.6, None, Notes())[0]
    curve = curve[curve.amplitude.between(0.05, 0.45)]
    assert len(curve) > 100
    for name, truth, limit in (
        ("frequency_hz", exact.frequency_rad_s / (2 * np.pi), 5e-4),
        ("damping_ratio_secant", exact.damping_ratio_secant, 0.01),
    ):
        truth = np.interp(curve.amplitude, exact.amplitude, truth)
        np.testing.assert_allclose(curve[name], truth, rtol=limit)
        assert ((curve[f"{name}_low"] <= truth) & (truth <= curve[f"{name}_high"])).mean() > 0.95


def kicked(push=0.03, pull=0.0, noise=0.0, count=8, samples=600):
    """Duffing's oscillator under Arnold's cat map, which adds a force and changes the stiffness."""
    rng = np.random.default_rng(0)
    theta, x = rng.uniform(0, 2 * np.pi, (2, count)), rng.uniform(-0.5, 0.5, (2, count))
    states, phases = [], []

    def slope(x):
        force = (push - pull * x[0]) * np.cos(theta[0])
        return np.array([x[1], force - x[0] - 0.05 * x[1] - 0.5 * x[0] ** 3])

    for _ in range(samples):
        states.append(x + noise * rng.standard_normal(x.shape))
        phases.append(theta)
        for h in [DT / 2] * 2:
            second = slope(x + h / 2 * (first := slope(x)))
            third = slope(x + h / 2 * second)
            x = x + h / 6 * (first + 2 * second + 2 * third + slope(x + h * third))
        theta = np.array([[2, 1], [1, 1]]) @ theta % (2 * np.pi)
    return np.transpose(states, (2, 0, 1)), list(np.transpose(phases, (2, 0, 1)))


def fit(states, phases, **settings):
    checked, notes = from_keywords(dt=DT, test=[7, 8], threads=1, **settings), Notes()
    recordings = recordings_from_arrays(list(states), checked.data, notes, phase=phases)
    return run(checked, recordings=recordings, notes=notes).metrics


def assert_is_the_unforced_mode(metrics):
    (mode,) = metrics["modes"]
    assert 2 * np.pi * mode["frequency_hz"] == pytest.approx(0.999687, rel=1e-3)
    assert mode["damping_ratio"] == pytest.approx(0.025, rel=0.02)


@pytest.mark.slow
def test_a_library_beats_ignoring_chaotic_forcing():
    records = kicked(noise=1e-4)
    library, blind = fit(*records, forcing="library"), fit(*records, forcing="none")
    assert_is_the_unforced_mode(library)
    assert not library["warnings"]
    assert 5 * library["test_nmte"] < blind["test_nmte"]
    for error in "test_error_mean", "test_nrmse":
        assert 5 * library["modes"][0][error] < blind["modes"][0][error]


@pytest.mark.parametrize("shift", ["least_squares", "measure_preserving"])
def test_one_channel_in_other_units_under_chaotic_forcing(shift):
    states, phases = kicked()
    options = {"degree": 1, "shift": shift, "orders": {"map": 3, "encoder": 1}}
    metrics = fit(7 + 1e-3 * states[:, :, :1], phases, **options)
    assert_is_the_unforced_mode(metrics)
    assert metrics["test_nmte"] < 1e-3


def test_chaotic_forcing_of_the_stiffness():
    metrics = fit(*kicked(pull=0.1), degree=1, orders={"map": 3, "encoder": 1})
    assert_is_the_unforced_mode(metrics)
    assert metrics["test_nmte"] < 1e-3


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"decimate": 2}, "data.decimate"),
        ({"delay": 1}, "too short to hold 2 states"),
        ({"modes": 30}, "at most"),
        ({"conjugate_map": "spline"}, "conjugate_map=polynomial"),
    ],
)
def test_what_a_library_cannot_do(settings, message):
    states, phases = kicked(samples=200)
    with pytest.raises(FoliationsError, match=message):
        fit(states[:, :, :1], phases, forcing="library", **settings)


def test_a_recorded_random_force(tmp_path):
    states, phases = kicked(noise=1e-4)
    for number, (x, theta) in enumerate(zip(states, phases, strict=True)):
        table = np.column_stack([DT * np.arange(len(x)), x[:, 0], 0.03 * np.cos(theta[:, 0])])
        np.savetxt(tmp_path / f"{number}.csv", table, "%.9g", ",", "\n", "time,x,force", "", "")
    result = run(from_keywords(path=str(tmp_path), forcing_signals="force", test=[8], threads=1))
    assert_is_the_unforced_mode(result.metrics)
    predicted = result.model.predict(x[:64, :1], len(x), signals=table[:, 2:])
    assert np.abs(predicted - x[:, :1]).max() < 0.02 * np.abs(x[:, 0]).max()
