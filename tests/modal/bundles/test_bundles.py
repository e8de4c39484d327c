from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import block_diag
from systems.presets import PRESETS

from foliations.bases.forcing.factory import make_basis
from foliations.bases.forcing.fourier import ConstantBasis, FourierBasis, grid_angles
from foliations.bases.forcing.parameter import ParameterBasis
from foliations.modal.bundles.decomposition import find_bundles, full_state_coordinates
from foliations.modal.linear_model import LinearModel, fit_linear_model
from foliations.settings.schema import ForcingSettings
from foliations.support.notes import FoliationsError, Notes
from foliations.systems.simulation import simulate

MIX, SWAY = np.random.default_rng(0).normal(size=(2, 5, 5))
EXPONENTS = [-0.02 + 0.3j, -0.05 + 1.1j, -0.1]


def turn(exponent):
    value = np.exp(exponent)
    return np.array([[value.real, -value.imag], [value.imag, value.real]])


NORMAL_FORM = block_diag(turn(EXPONENTS[0]), turn(EXPONENTS[1]), np.exp(EXPONENTS[2]))


def frame(theta):
    """The shear is nilpotent, so the inverse has no higher harmonics either."""
    shear = np.zeros((5, 5))
    shear[:2, 2:] = 0.2 * SWAY[:2, 2:] * np.cos(theta).sum()
    return (4 * np.eye(5) + MIX) @ (np.eye(5) + shear)


def decompose(matrix, basis):
    matrix = np.array(matrix)
    bundles = find_bundles(LinearModel(matrix, np.zeros(matrix.shape[:2])), basis)
    assert np.abs(bundles.left @ bundles.right - np.eye(matrix.shape[1])).max() < 1e-9
    return bundles


def coordinates_of(recordings):
    notes = Notes()
    series = [record.forcing for record in recordings.with_role("train")]
    basis = make_basis(ForcingSettings(), recordings.variables, series, 1, notes)
    return full_state_coordinates(recordings, basis, notes), basis, notes


@pytest.mark.parametrize(
    "basis",
    [
        ConstantBasis(),
        FourierBasis((9,), (0.37,)),
        FourierBasis((9,), (2 * np.pi / 9,)),
        FourierBasis((7, 7), (0.37, -0.83)),
    ],
)
def test_a_linear_system_is_recovered_from_its_trajectories(basis):
    rng, rotation = np.random.default_rng(1), np.array(basis.rotation)
    states, alphas = [], []
    for _ in range(6 + basis.size // 2):
        theta = rng.uniform(0, 7, len(rotation)) + np.outer(np.arange(120), rotation)
        z, record = rng.normal(size=5), []
        for angles in theta:
            record.append(frame(angles) @ z + 7 + np.sin(angles).sum())
            z = NORMAL_FORM @ z
        states.append(np.array(record))
        alphas.append(basis.evaluate(theta))
    linear = fit_linear_model(states, alphas, basis)
    bundles, nodes = find_bundles(linear, basis), grid_angles(basis.counts)
    assert np.abs(linear.steady_state.T - 7 - np.sin(nodes).sum(axis=1)).max() < 1e-5
    np.testing.assert_allclose(bundles.log_multipliers, EXPONENTS, atol=1e-5)
    assert np.abs(bundles.linear_map - NORMAL_FORM).max() < 1e-5
    z = np.einsum(
        "sn,nck,sk->sc", alphas[0], bundles.left, states[0] - alphas[0] @ linear.steady_state
    )
    assert np.abs(z[1:] - z[:-1] @ NORMAL_FORM.T).max() < 2e-3 * np.abs(z).max()


@pytest.mark.parametrize("motion", [ConstantBasis(), FourierBasis((7,), (0.37,))])
def test_modes_are_followed_through_a_crossing_and_interpolate(motion):
    def matrix(theta, value):
        form = block_diag(turn(-0.02 + 1j * (0.7 + 0.2 * value)), turn(-0.05 + 0.73j), 0.5)
        tilt = 0.2 * value * SWAY.T
        return (frame(theta + motion.rotation) + tilt) @ form @ np.linalg.inv(frame(theta) + tilt)

    basis, angles = ParameterBasis(-1, 1, 5, motion), grid_angles(motion.counts)
    bundles = decompose([matrix(theta, v) for theta in angles for v in basis.nodes], basis)
    np.testing.assert_allclose(
        bundles.log_multipliers[:2], [-0.02 + 0.7j, -0.05 + 0.73j], atol=1e-5
    )
    theta = np.full(len(motion.counts), 0.4)
    alpha = basis.evaluate(np.array([[*theta, 0.9], [*(theta + motion.rotation), 0.9]]))
    now, then = np.tensordot(alpha, bundles.left, 1)
    step = np.tensordot(alpha[0], bundles.linear_map, 1)
    np.testing.assert_allclose(then @ matrix(theta, 0.9), step @ now, atol=2e-3)


def test_a_pair_that_turns_real_leaves_the_other_mode_exact():
    basis = ParameterBasis(-1, 2, 3)
    forms = [
        block_diag(turn(EXPONENTS[0]), [[0.5, 0.3], [-0.1 * v, 0.5]], 0.1) for v in basis.nodes
    ]
    bundles = decompose([MIX @ form @ np.linalg.inv(MIX) for form in forms], basis)
    index = np.argmax(bundles.log_multipliers.real)
    assert bundles.log_multipliers[index] == pytest.approx(EXPONENTS[0])
    assert bundles.resolved[index]
    assert not all(bundles.resolved)


def test_defective_fast_modes_span_a_well_conditioned_complement():
    jordan = np.kron(np.eye(2), turn(-0.7 + 1j)) + np.eye(4, k=2)
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(9, 9)))[0]
    matrix = rotation @ block_diag(turn(EXPONENTS[0]), jordan, np.eye(3, k=1)) @ rotation.T
    bundles = decompose([matrix], ConstantBasis())
    assert bundles.log_multipliers[0] == pytest.approx(EXPONENTS[0])
    assert np.linalg.cond(bundles.left[0]) < 100
    assert np.abs(bundles.left[0, 2:] @ rotation[:, :2]).max() < 1e-10


def test_a_mode_locked_to_half_the_forcing_is_flagged():
    basis = FourierBasis((7,), (0.6,))
    squeeze = np.diag([0.99, 0.95])
    angles = grid_angles((7,))[:, 0]
    bundles = decompose([turn(0.5j * (a + 0.6)) @ squeeze @ turn(-0.5j * a) for a in angles], basis)
    assert bundles.resolved == (False,)
    assert bundles.log_multipliers[0] == pytest.approx(np.log(0.97) + 0.3j)


@pytest.mark.parametrize(
    ("name", "slowest", "tolerance"),
    [
        ("shaw_pierre", -0.025 + 0.999687j, 5e-3),
        ("shaw_pierre_forced", -0.0244086 + 1.0080774j, 5e-3),
        ("shaw_pierre_parametric", -0.025 + 0.999687j, 5e-3),
        ("car_following", -0.01631 + 0.49715j, 2e-4),
        ("car_following_forced", -0.01657 + 0.49675j, 2e-4),
    ],
)
def test_modal_coordinates_of_the_presets(name, slowest, tolerance):
    recordings = simulate(PRESETS[name], 4)
    modal, basis, notes = coordinates_of(recordings)
    mode = max(modal.modes, key=lambda each: each.exponent.real)
    assert abs(mode.exponent - slowest) < tolerance
    assert not notes.warnings
    assert np.linalg.cond(modal.projection).max() < 50
    train = recordings.with_role("train")
    x = np.concatenate([modal.transform(r.values, basis.evaluate(r.forcing)) for r in train])
    peaks = [np.linalg.norm(x[:, each.columns], axis=1).max() for each in modal.modes]
    np.testing.assert_allclose(peaks, peaks[0])
    assert np.linalg.norm(x, axis=1).max() == pytest.approx(1)
    z = x[200:300, mode.columns] @ [1, 1j]
    np.testing.assert_allclose(z[1:] / z[:-1], np.exp(slowest * recordings.dt), atol=0.01)


def test_units_offsets_and_held_out_records_change_nothing():
    recordings = simulate(replace(PRESETS["shaw_pierre_forced"], samples=500, train=6), 0)
    units, offsets = np.array([1e-8, 1, 1e6, -3]), np.array([1e-5, -200, 0, 5])
    records = [
        replace(r, values=r.values * units + offsets if r.role == "train" else r.values * np.nan)
        for r in recordings.records
    ]
    plain, changed = (
        coordinates_of(recordings)[0],
        coordinates_of(replace(recordings, records=records))[0],
    )
    np.testing.assert_allclose(changed.linear_map, plain.linear_map, atol=1e-9)
    np.testing.assert_allclose(
        (changed.steady_state - offsets) / units, plain.steady_state, atol=1e-9
    )


def test_repeated_and_dead_channels_do_no_harm():
    recordings = simulate(replace(PRESETS["shaw_pierre"], train=4), 0)
    records = [
        replace(r, values=np.c_[r.values, r.values[:, 0], np.full(1350, 0.1)])
        for r in recordings.records
    ]
    modal, _, notes = coordinates_of(replace(recordings, records=records))
    assert not notes.warnings
    assert modal.modes[1].exponent == pytest.approx(-0.035 + 2.765642j, abs=1e-5)
    x = np.concatenate([modal.transform(r.values, np.ones((1350, 1))) for r in records[:4]])
    assert np.abs(x[:, 4:]).max() < 1e-6


@pytest.mark.parametrize("components", [4, 10])
def test_one_noisy_delay_embedded_channel_under_forcing(components):
    train = simulate(PRESETS["shaw_pierre_forced"], 0).with_role("train")
    basis = make_basis(ForcingSettings(), ("phase",), [r.forcing for r in train], 1, Notes())
    rng = np.random.default_rng(0)
    signals = [r.values[:, 0] + rng.normal(0, 2e-3, 1350) for r in train]
    windows = [np.lib.stride_tricks.sliding_window_view(signal, 21) for signal in signals]
    alphas = [basis.evaluate(r.forcing[10:-10]) for r in train]
    stacked, alpha = np.concatenate(windows), np.concatenate(alphas)
    free = stacked - alpha @ np.linalg.lstsq(alpha, stacked, rcond=None)[0]
    axes = np.linalg.eigh(free.T @ free)[1][:, -components:]
    linear = fit_linear_model([each @ axes for each in windows], alphas, basis)
    exponents = find_bundles(linear, basis).log_multipliers / PRESETS["shaw_pierre"].dt
    assert np.abs(exponents - (-0.0244086 + 1.0080774j)).min() < 0.02
    assert np.abs(exponents - (-0.035 + 2.765642j)).min() < 0.02
    assert exponents.real.max() < 0


def test_a_long_tail_of_noise_does_not_read_as_damping():
    rng = np.random.default_rng(0)
    z = np.exp(EXPONENTS[0] * np.arange(20000))
    states = np.c_[z.real, z.imag] + rng.normal(0, 2e-3, (20000, 2))
    linear = fit_linear_model([states], [np.ones((20000, 1))], ConstantBasis())
    exponent = find_bundles(linear, ConstantBasis()).log_multipliers[0]
    assert exponent == pytest.approx(EXPONENTS[0], abs=1e-3)


def test_the_steady_state_under_unpredictable_forcing_follows_its_past():
    drive = np.random.default_rng(0).uniform(-1, 1, 4001)
    x = np.zeros((4000, 1))
    for step in range(3999):
        x[step + 1] = 0.5 * x[step] + drive[step + 1]
    theta = np.c_[drive[:-1], drive[1:]]  # the last push and the next
    basis = make_basis(ForcingSettings(degree=1), ("signal", "signal"), [theta], 1, Notes())
    linear = fit_linear_model([x], [basis.evaluate(theta)], basis)
    np.testing.assert_allclose(linear.steady_state[:, 0], basis.nodes[:, 0], atol=0.08)
    assert find_bundles(linear, basis).log_multipliers[0] == pytest.approx(np.log(0.5), abs=1e-3)


def test_growth_gets_a_warning():
    recordings = simulate(replace(PRESETS["shaw_pierre"], samples=300, train=3), 0)
    backwards = [replace(r, values=r.values[::-1]) for r in recordings.records]
    assert "does not decay" in coordinates_of(replace(recordings, records=backwards))[2].warnings[0]


@pytest.mark.parametrize(
    ("states", "message"), [(np.eye(4), "too few"), (np.ones((9, 2)), "constant")]
)
def test_data_that_fix_no_model(states, message):
    with pytest.raises(FoliationsError, match=message):
        fit_linear_model([states], [np.ones((len(states), 1))], ConstantBasis())
