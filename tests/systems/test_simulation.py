from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from systems.presets import CAR_FOLLOWING, PRESETS, SHAW_PIERRE, SHAW_PIERRE_FORCED

from foliations.settings.schema import SystemSettings
from foliations.support.notes import FoliationsError
from foliations.systems.equations import load_equations
from foliations.systems.simulation import simulate
from foliations.systems.steady_state import find_steady_state


def flow(equations, x, phase, times, parameter=None):
    def field(time, flat):
        points = flat.reshape(x.shape)
        angles = np.outer(phase + time * np.array(equations.forcing_rad_s), np.ones(x.shape[1]))
        return equations.derivative(points, angles, parameter).ravel()

    options = {"method": "DOP853", "t_eval": times, "rtol": 1e-12, "atol": 1e-14}
    return solve_ivp(field, (0, times[-1]), x.ravel(), **options).y.T.reshape(-1, *x.shape)


def own_system(tmp_path, body, **settings):
    path = tmp_path / "mine.py"
    path.write_text(f"import math\nimport numpy as np\ndef f(x, phase, k=1.0):\n    {body}\n")
    defaults = {"channels": ["x", "v"], "dt": 0.3, "samples": 40, "train": 2, "validation": 0}
    return SystemSettings(equations=f"{path}:f", **defaults | settings)


@pytest.mark.parametrize("name", PRESETS)
def test_records_agree_with_a_runge_kutta_solution(name):
    system = replace(PRESETS[name], samples=120, train=3)
    equations, record = load_equations(system), simulate(system, 0).records[1]
    assert equations.vectorised
    phase = record.forcing[0, : len(system.forcing_rad_s)]
    parameter = record.forcing[0, -1] if system.varied else None
    exact = flow(equations, record.values[:1].T, phase, system.dt * np.arange(120), parameter)
    np.testing.assert_allclose(record.values, exact[:, :, 0], rtol=0, atol=2e-9)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("shaw_pierre", [-0.025 + 0.999687j, -0.035 + 2.765642j]),
        ("shaw_pierre_forced", [-0.0244086 + 1.0080774j, -0.035 + 2.765642j]),
        ("car_following", [-0.01631 + 0.49715j, -0.22766 + 0.74798j, -0.73369 + 0.49715j, -0.75]),
        ("car_following_forced", [-0.01657 + 0.49675j, -0.22781 + 0.7476j, -0.52216 + 0.74744j]),
    ],
)
def test_exponents_of_the_monodromy_matrix(name, expected):
    equations = load_equations(PRESETS[name])
    rates, steps = equations.forcing_rad_s, 1e-4 * np.eye(equations.dimension)
    period = 2 * np.pi / rates[0] if rates else 1.0
    start = find_steady_state(equations, None)[1][:1].T
    ends = flow(equations, start + np.c_[steps, -steps], np.zeros(len(rates)), [period])[0]
    multipliers = np.linalg.eigvals(np.subtract(*np.split(ends, 2, axis=1)) / 2e-4)
    for exponent in expected:
        assert np.abs(multipliers / np.exp(exponent * period) - 1).min() / period < 1e-5


def test_forced_records_start_at_the_radius_from_the_orbit():
    basis, orbit = find_steady_state(load_equations(SHAW_PIERRE_FORCED), None)
    np.testing.assert_allclose(orbit[0], [-0.1462252, 0.0064134, 0.0363452, 0.0001018], atol=1e-7)
    for record in simulate(replace(SHAW_PIERRE_FORCED, samples=2), 3).records:
        offset = record.values[0] - basis.evaluate(record.forcing)[0] @ orbit
        assert np.linalg.norm(offset) == pytest.approx(0.6)


def test_a_torus_is_invariant():
    equations = load_equations(replace(SHAW_PIERRE_FORCED, forcing_rad_s=[1.5, 0.5**0.5]))
    basis, torus = find_steady_state(equations, None)
    end = flow(equations, torus[:1].T, np.zeros(2), [equations.dt * 9])[0, :, 0]
    expected = basis.evaluate(9 * np.array([basis.rotation]))[0] @ torus
    np.testing.assert_allclose(end, expected, atol=1e-6)


def test_parameters_by_role_and_independence_from_test_records():
    system = replace(PRESETS["shaw_pierre_parametric"], samples=60, train=4)
    recordings, other = simulate(system, 1), simulate(replace(system, test=3, varied_test=0.1), 1)
    values = [record.forcing[0, 0] for record in recordings.records]
    np.testing.assert_allclose(values, [0.4, 0.45, 0.55, 0.6, 1.4 / 3, 1.6 / 3, 0.48988])
    assert [record.number for record in recordings.records] == list(range(1, 8))
    for first, second in zip(recordings.records[:6], other.records, strict=False):
        np.testing.assert_array_equal(first.values, second.values)
    assert not np.allclose(simulate(system, 2).records[0].values, other.records[0].values)


def test_the_number_of_cars_sets_the_states():
    equations = load_equations(replace(CAR_FOLLOWING, parameters={"cars": 8}))
    assert equations.dimension == 15
    assert not equations.derivative(equations.equilibrium[:, None], np.empty((0, 1))).any()


@pytest.mark.parametrize(
    ("restoring", "vectorised"),
    [
        ("k * np.sin(x[0])", True),
        ("k * math.sin(x[0])", False),
        ("float(k) * np.sin(x[0])", False),
        ("k * np.sin(np.sum(x[:1]))", False),
    ],
)
def test_a_users_function_need_not_be_vectorised(tmp_path, restoring, vectorised):
    body = f"return [x[1], 0.1 - 0.1 * x[1] - {restoring}]"
    system = own_system(tmp_path, body, varied="k", varied_range=[1, 2], radius=[0.1, 0.1])
    equations, record = load_equations(system), simulate(system, 0).records[1]
    assert equations.vectorised == vectorised
    assert np.linalg.norm(record.values[0] - [np.arcsin(0.05), 0]) == pytest.approx(0.1)
    exact = flow(equations, record.values[:1].T, np.zeros(0), 0.3 * np.arange(40), 2.0)
    np.testing.assert_allclose(record.values, exact[:, :, 0], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("size", "rate"), [(1e-9, 1e5), (1e7, 1e-3)])
def test_units_do_not_matter(tmp_path, size, rate):
    body = f"return [x[1], -{rate**2} * (x[0] - {size} + (x[0] - {size})**3 / {size**2})]"
    radius = [0.3 * size * min(rate, 1)] * 2
    system = own_system(tmp_path, body, dt=0.3 / rate, radius=radius)
    x, v = (simulate(system, 0).records[0].values / [size, size * rate] - [1, 0]).T
    energy = v**2 + x**2 + x**4 / 2
    np.testing.assert_allclose(energy, energy[0], rtol=1e-7)


@pytest.mark.parametrize(
    ("force", "guess", "rest"),
    [("np.cos(x[0] + np.pi / 2)", 0.0, 0.0), ("-math.log(x[0])", 9.0, 1.0)],
    ids=["rounding at the origin", "a step out of the domain"],
)
def test_awkward_equilibria(tmp_path, force, guess, rest):
    system = own_system(tmp_path, f"return [x[1], {force} - x[1]]", equilibrium=[guess, 0])
    start = simulate(system, 0).records[0].values[0]
    assert np.linalg.norm(start - [rest, 0]) == pytest.approx(0.5)


def test_a_spring_with_a_kink(tmp_path):
    body = "return [x[1], -x[0] - np.maximum(x[0] - 0.1, 0)]"
    x, v = simulate(own_system(tmp_path, body), 0).records[0].values.T
    energy = v**2 + x**2 + np.maximum(x - 0.1, 0) ** 2
    np.testing.assert_allclose(energy, energy[0], rtol=1e-6)


@pytest.mark.parametrize(
    ("body", "settings", "message"),
    [
        ("return [x[1], 90 * x[0] ** 3 - x[0]]", {}, "diverges"),
        ("return [x[1], 9 * x[0]]", {}, "unstable.*rate 3 "),
        ("return [x[1], 1 + x[0] ** 2]", {}, "No steady state"),
        ("return [x[1]]", {}, "1 derivatives for 2 states"),
        ("return [x[1], np.cos(phase[0])]", {}, "0 forcing phase"),
        ("return [x[1], (]", {}, "SyntaxError"),
        ("return -x", {"channels": None}, "system.channels"),
        ("return -x", {"parameters": {"kk": 1}}, "kk"),
    ],
)
def test_mistakes_in_a_users_system(tmp_path, body, settings, message):
    with pytest.raises(FoliationsError, match=message):
        simulate(own_system(tmp_path, body, **settings), 0)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"equations": "missing.py:f"}, "does not exist"),
        ({"equations": "foliations.systems.chain"}, "file.py:function"),
        ({"equations": "foliations.systems.chain:chian"}, "no function"),
        ({"equations": CAR_FOLLOWING.equations, "parameters": {"cars": 2.5}}, "cars"),
        ({"parameters": {"beta": 0.1}}, "forcing_rad_s"),
        ({"parameters": {"alpha": "big"}}, "system.parameters"),
        ({"channels": ["a"]}, "1 in system.channels"),
        ({"dt": None}, "system.dt"),
        ({"train": 0}, "system.train"),
        ({"radius": [2, 1]}, "system.radius"),
        ({"varied": "alpha"}, "system.varied_range"),
    ],
)
def test_mistakes_in_the_settings(change, message):
    with pytest.raises(FoliationsError, match=message):
        simulate(replace(SHAW_PIERRE, **change), 0)
