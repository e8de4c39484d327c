import copy
import pickle
import warnings
from dataclasses import replace
from functools import cache
from pathlib import Path

import closed_form as exact
import numpy as np
import pandas as pd
import pytest
from scipy.signal import butter, sosfilt
from stepped_sines import peak_error_and_distance, sweep
from studies.mechanics import CUBIC, IWAN, Element, Mechanics

import foliations
from foliations import FoliationsError, FoliationsWarning
from foliations.analysis.response.quantities import (
    QUANTITIES,
    derivative_by_name,
    derivative_by_unit,
)
from foliations.pipeline import run
from foliations.results.forced import usual_levels
from foliations.settings import from_keywords

pytestmark = pytest.mark.filterwarnings(
    "error::foliations.FoliationsWarning", "ignore:The hits give different gains"
)

STORED = Path(__file__).parents[1] / "stored_models"
DT, FINE = 0.004, 10  # the hammer's pulse is integrated on finer steps
_SQUARES, SHAPES = np.linalg.eigh(4000 * np.array([[2.2, -1, 0], [-1, 2, -1], [0, -1, 1]]))
CHAIN = Mechanics(
    np.sqrt(_SQUARES), np.array([0.01, 0.008, 0.006]), (Element(CUBIC, SHAPES[0], 1.5e3),)
)
UNITS = {0: "m", 2: "m/s^2"}


def forced_chain(u, dt=DT):
    """The three masses' motion (sample, derivative, mass) under a force on the first."""
    return CHAIN.integrate(np.zeros(6), dt, len(u), SHAPES[0], u)[0] @ SHAPES.T


def write_chain_hits(folder, derivative, hits):
    """`hits` give the struck mass, the impulse and the time of contact."""
    rng, time = np.random.default_rng(0), DT / FINE * np.arange(3000 * FINE)
    for number, (mass, impulse, contact) in enumerate(hits, 1):
        pulse = 2 / contact * np.sin(np.pi * np.clip((time - 0.2) / contact, 0, 1)) ** 2
        motion = CHAIN.integrate(np.zeros(6), DT / FINE, len(time), SHAPES[mass], impulse * pulse)[
            0
        ]
        values = np.column_stack([motion[::FINE, derivative] @ SHAPES.T, impulse * pulse[::FINE]])
        values += 3e-4 * np.abs(values).max(axis=0) * rng.normal(size=values.shape)
        names = [f"x{index} ({UNITS[derivative]})" for index in (1, 2, 3)]
        table = pd.DataFrame(values, columns=[*names, "hammer (N)"], index=time[::FINE])
        table.to_csv(folder / f"hit_{number}.csv", index_label="time (s)")


@pytest.fixture(scope="module")
def hammered(tmp_path_factory):
    @cache
    def fitted(derivative):
        folder = tmp_path_factory.mktemp("hits")
        second = (0 if derivative else 2, 25, 0.024)
        write_chain_hits(folder, derivative, [(0, 70, 0.06), second, (0, 50, 0.024), (0, 30, 0.04)])
        settings = {"force": "hammer", "channel": "x3", "threads": 1}
        return run(from_keywords(path=str(folder), **settings)).model

    return fitted


def closed_form_model():
    return exact.autonomous_run()[0]


@pytest.mark.slow
@pytest.mark.parametrize("derivative", [0, 2])
def test_a_hammer_alone_predicts_the_peaks_of_a_chain(hammered, derivative):
    model = hammered(derivative)
    assert len(model.metrics["modes"]) == 3
    for mode in 1, 2, 3:
        level = usual_levels(model, mode)[-1]
        table = model.response(level, mode=mode, channel="x3")
        top = table.loc[table["amplitude"].idxmax(), "frequency_hz"] * 2 * np.pi
        omegas = np.arange(0.97 * CHAIN.omega[mode - 1], 1.02 * top, 0.001 * top)
        found = sweep(CHAIN, level, omegas, 80, SHAPES[0], derivative=derivative, sensor=SHAPES[2])
        peak, distance = peak_error_and_distance(
            omegas / (2 * np.pi), found, table["frequency_hz"], table["amplitude"]
        )
        print(f"chain {derivative}, mode {mode}: peak {peak:.2%}, distance {distance:.2%}")
        assert peak < 0.05
        assert table.attrs["quantity"] == ("acceleration" if derivative else "displacement")
    gains = [entry["gain"] for entry in model.metrics["modes"]]
    assert gains == pytest.approx(SHAPES[0] * SHAPES[2], rel=0.05)


@pytest.mark.slow
def test_a_gap_in_a_record_leaves_its_hit_with_the_same_gains(hammered, tmp_path):
    write_chain_hits(tmp_path, 2, [(0, 70, 0.06), (0, 25, 0.024), (0, 50, 0.024), (0, 30, 0.04)])
    table = pd.read_csv(tmp_path / "hit_1.csv")
    table.iloc[700:760, 1:4] = np.nan
    table.to_csv(tmp_path / "hit_1.csv", index=False)
    model = run(from_keywords(path=str(tmp_path), force="hammer", channel="x3", threads=1)).model
    assert model.metrics["hammer"]["records"] == [1, 2, 3, 4]
    for mode, whole in zip(model.metrics["modes"], hammered(2).metrics["modes"], strict=True):
        assert mode["hits"][0]["gain"] == pytest.approx(whole["hits"][0]["gain"], rel=0.02)


@pytest.mark.slow
def test_a_hit_at_another_point_is_noticed(hammered):
    model = hammered(0)
    assert model.metrics["hammer"] == {"unit": "N", "records": [1, 3, 4], "elsewhere": [2]}
    assert any("different points" in text for text in model.metrics["remarks"])
    with pytest.warns(FoliationsWarning, match=r"record\(s\) 1, 3, 4, not 2"):
        model.response(1.0)
    with pytest.raises(FoliationsError, match="holds for force excitation"):
        hammered(2).response(1.0, excitation="base")


@pytest.mark.slow
@pytest.mark.parametrize("derivative", [0, 2])
def test_all_modes_follow_a_random_force(hammered, derivative):
    model, rng = hammered(derivative), np.random.default_rng(1)
    fine = sosfilt(butter(8, 25, fs=FINE / DT, output="sos"), 700 * rng.normal(size=6000 * FINE))
    u, true = fine[::FINE], forced_chain(fine, DT / FINE)[::FINE, derivative]
    calibrated = model.calibrate(force=u[1000:3000], record=true[1000:3000])
    for gain, limit in (None, 0.1), (calibrated, 0.06):
        error = (model.simulate(u, gain=gain) - true)[3000:].std() / true[3000:].std()
        print(f"chain {derivative}: random force {error:.2%}")
        assert error < limit


def test_a_number_is_the_gain_of_its_channel():
    model, level = closed_form_model(), 20.0
    for channel in None, "root":
        table = model.response(level, gain=0.1, mode=2, channel=channel)
        peak = table.loc[table["amplitude"].idxmax()]
        assert peak["amplitude"] == pytest.approx(
            2 / (2 * exact.DECAY[1] * exact.OMEGA[1]), rel=0.02
        )
        assert peak["phase_rad"] == pytest.approx(-np.pi / 2, abs=0.03)
    assert table["stable"].all() and not table["extrapolated"].any()
    assert table.attrs == {"quantity": "displacement", "excitation": "force"}


def test_a_calibration_keeps_its_channel_and_its_excitation():
    model = closed_form_model()
    curve = model.response(0.02, gain=0.7, excitation="base", channel="root")
    points = curve.iloc[[350, 500, 650]].assign(level=0.02)
    gain = model.calibrate(points, excitation="base", channel="root")
    assert gain == pytest.approx(0.7, rel=1e-3)
    for same in gain, pickle.loads(pickle.dumps(gain)), copy.deepcopy(gain):
        at_tip = model.response(0.02, gain=same)["amplitude"].max()
        assert at_tip == pytest.approx(curve["amplitude"].max() / exact.SHAPES[0, 1], rel=0.01)
    one = points.iloc[1][["level", "frequency_hz", "amplitude"]]
    for form in one, one.to_dict(), [one.to_dict()], [one.tolist()], one.to_numpy(float):
        found = model.calibrate(form, excitation="base", channel=2)
        assert found == pytest.approx(0.7, rel=1e-3)
    with pytest.raises(FoliationsError, match="holds for base excitation"):
        model.response(0.02, gain=gain, excitation="force")
    with pytest.raises(FoliationsError, match="no gain for mode 2"):
        model.response(0.02, gain=gain, mode=2)
    with pytest.warns(FoliationsWarning, match=r"no gain for mode\(s\) 2"):
        model.simulate(np.zeros(9), gain=gain)
    with pytest.warns(FoliationsWarning, match="phases are left out"):
        model.calibrate(points.assign(phase_rad=90.0), excitation="base", channel="root")
    with pytest.warns(FoliationsWarning, match="from the closest curve"):
        model.calibrate(points.assign(frequency_hz=[4, 4.1, 6]), channel="root")


@pytest.mark.parametrize("excitation", ["force", "base"])
def test_a_sine_settles_on_the_curve_and_gives_back_its_mode_s_gain(excitation):
    model, level = closed_form_model(), 30.0 if excitation == "force" else 0.03
    table = model.response(level, gain=1.0, excitation=excitation)
    row = table.iloc[(table["phase_rad"] + 1.2).abs().idxmin()]
    angle = 2 * np.pi * row["frequency_hz"] * model.dt * np.arange(2500)
    y = model.simulate(level * np.cos(angle), gain=[1.0, 0], excitation=excitation)
    expected = row["amplitude"] * np.cos(angle + row["phase_rad"])[:, None] * exact.SHAPES[0]
    np.testing.assert_allclose(y[2000:-9], exact.REST + expected[2000:-9], atol=0.01)
    assert y[0] == pytest.approx(exact.REST, abs=1e-3)

    stretch = {"force": level * np.cos(angle[2000:2400]), "record": y[2000:2400]}
    assert model.calibrate(**stretch, excitation=excitation) == pytest.approx(1, rel=0.01)


def test_the_quantity_is_told_when_it_is_a_guess():
    model = replace(closed_form_model(), units=("V", "V"))
    with pytest.warns(FoliationsWarning, match=r"assumed displacement for tip \(V\)\. "):
        displacement = model.response(1e-3, gain=1.0)
    acceleration = model.response(1e-3, gain=1.0, quantity="acceleration")
    ratio = acceleration["amplitude"].max() / displacement["amplitude"].max()
    assert ratio == pytest.approx(exact.OMEGA[0] ** 2, rel=0.02)
    assert replace(model, units=("g", "g")).response(1e-3, gain=1.0).equals(acceleration)


def test_mixed_quantities_need_a_channel_for_a_curve_but_not_for_a_history():
    fitted = closed_form_model()
    settings = fitted.settings | {"backbone": fitted.settings["backbone"] | {"channel": None}}
    model = replace(fitted, units=("mm", "mm/s"), settings=settings)
    with pytest.raises(FoliationsError, match="mix displacement and velocity"):
        model.response(1.0, gain=1.0)
    u = 20 * np.random.default_rng(0).normal(size=600)
    y = model.simulate(u, gain=[1.0, -0.5], channel="tip")
    gain = model.calibrate(force=u, record=y, mode=2)
    assert gain == pytest.approx(-0.5, rel=0.01)
    np.testing.assert_allclose(model.simulate(u, gain=gain), y, atol=0.01 * y.std())


def test_units_and_names_tell_the_quantity():
    units = {
        0: ["mm", "µm", "deg", "microstrain"],
        1: ["mm/s", "m s^-1", "rad/s", "in/sec"],
        2: ["m/s²", "m/s^2", "m·s⁻²", "g", "G", "mm/s/s", "m/s**2", "(m/s^2)"],
        None: ["V", "", "Pa", "ms", "mV/g"],
    }
    for order, spellings in units.items():
        assert [derivative_by_unit(unit) for unit in spellings] == [order] * len(spellings)
    names = ["acc1", "tipVelocity", "water level", "x"]
    assert [derivative_by_name(name) for name in names] == [2, 1, 0, 0]


def test_a_response_above_the_records_is_marked():
    model = closed_form_model()
    with pytest.warns(FoliationsWarning, match="times its largest training amplitude"):
        table = model.response(100.0, gain=1.0)
    largest = model.metrics["modes"][0]["largest_amplitude"]
    assert table["amplitude"][table["extrapolated"]].min() == pytest.approx(largest, rel=0.02)


def test_a_model_of_format_1_has_curves_without_bands():
    model = foliations.load(STORED / "spline_1.pt")
    with warnings.catch_warnings(action="ignore"):
        table = model.response(usual_levels(model, 1, 1.0)[1], gain=1.0)
    half = model.metrics["modes"][0]["largest_amplitude"] / 2
    assert table["amplitude"].max() == pytest.approx(half, rel=0.06)
    assert table.filter(regex="_low|_high").isna().all(axis=None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: m.response(1.0), "there is no gain"),
        (lambda m: m.simulate(np.ones(9)), "there is no gain"),
        *((lambda m, x=x: m.response(x, gain=1), "level must be") for x in (0, -1, np.nan, "1")),
        (lambda m: m.response(1, gain=np.inf), "gain must be"),
        (lambda m: m.response(1, gain=0), "gain of 0"),
        (lambda m: m.response(1e200, gain=1), "far outside"),
        (lambda m: m.response(1, gain=1, mode=3), "no mode 3"),
        (lambda m: m.response(1, gain=1, channel="x"), "no channel 'x'"),
        (lambda m: m.response(1, gain=1, excitation="wind"), "excitation must be"),
        (lambda m: m.response(1, gain=1, quantity="jerk"), "quantity must be"),
        (lambda m: m.simulate(np.ones(9), gain=1.0), "each of the 2 modes"),
        (lambda m: m.simulate([1, np.nan], gain=[1, 1]), "row 1"),
        (lambda m: m.calibrate(), "either points"),
        (lambda m: m.calibrate(force=np.ones(9)), "either points"),
        (lambda m: m.calibrate({"level": 1, "amplitude": 1}), "no column frequency_hz"),
        (lambda m: m.calibrate([[1, 5, 1], [0, 5, 1]]), "point 2 has the level 0"),
        (lambda m: m.calibrate(force=np.ones(9), record=np.ones((8, 2))), "same times"),
        (lambda m: m.calibrate(force=np.ones(500), record=exact.records()[0]), "must both vary"),
        (lambda _: foliations.load(STORED / "forced_1.pt").response(1, gain=1), "under forcing"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(FoliationsError, match=message):
        call(closed_form_model())


ONE, LIMITS = np.ones(1), np.linspace(0.01, 1, 50)
DUFFING = Mechanics(ONE, 0.01 * ONE, (Element(CUBIC, ONE, 0.75),))
JOINT = Mechanics(
    ONE, 0.005 * ONE, (Element(IWAN, ONE, 0.2),), sliders=np.array([np.full(50, 0.02), LIMITS])
)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("mechanics", "derivative", "level", "span", "limits"),
    [
        (DUFFING, 0, 0.025, (0.9, 1.35), (0.01, 0.003)),
        (DUFFING, 2, 0.025, (0.9, 1.35), (0.01, 0.003)),
        (JOINT, 0, 0.05, (0.85, 1.1), (0.04, 0.008)),
        (JOINT, 2, 0.05, (0.85, 1.1), (0.04, 0.008)),
    ],
)
def test_noisy_decays_predict_stepped_sines(mechanics, derivative, level, span, limits):
    rng, starts = np.random.default_rng(0), (mechanics.state(a * ONE, 0 * ONE) for a in (1.3, 1.1))
    records = [mechanics.integrate(start, 0.2, 3000)[0][:, derivative] for start in starts]
    with warnings.catch_warnings(action="ignore"):
        model = foliations.fit([x + 1e-3 * rng.normal(size=x.shape) for x in records], 0.2)
    table = model.response(level, gain=1.0, quantity=QUANTITIES[derivative])
    up = np.arange(*span, 0.002)
    omegas = np.r_[up, up[::-1]]
    found = sweep(mechanics, level, omegas, 150, derivative=derivative)
    errors = peak_error_and_distance(
        omegas, found, 2 * np.pi * table["frequency_hz"], table["amplitude"]
    )
    print(
        f"{QUANTITIES[derivative]}, level {level}: peak {errors[0]:.2%}, distance {errors[1]:.2%}"
    )
    assert np.less(errors, limits).all()
    for name in "frequency_hz", "amplitude":
        assert table[name].between(table[f"{name}_low"], table[f"{name}_high"]).all()
