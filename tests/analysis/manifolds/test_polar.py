"""The polar form of maps that are known spirals in disguise."""

import numpy as np
import pytest

from foliations.analysis.backbones.backbone import backbone_from_polar
from foliations.analysis.manifolds.collocation.polar_grid import grid_phases
from foliations.analysis.manifolds.polar import solve_polar_form
from foliations.bases.forcing.basis import Torus

AUTONOMOUS = Torus((), (), np.ones((1, 1)))
ONE_PHASE = Torus((19,), (2 * np.pi / 19,), np.eye(19))
TWO_PHASES = Torus((11, 11), (0.83, 1.37), np.eye(121))
LINEAR, CUBIC = -0.01 + 0.28j, -0.004 + 0.02j


def with_jacobian(image):
    """A step from a function of real z, differentiated by a complex step."""

    def step(z):
        size = 1e-20 * (np.abs(z).max() or 1e-9)
        columns = [image(z + 1j * size * unit).imag / size for unit in np.eye(2)]
        return image(z), np.stack(columns, axis=-1)

    return step


def turn(z, angle):
    x, y = z[..., 0], z[..., 1]
    cos, sin = np.cos(angle), np.sin(angle)
    return np.stack([cos * x - sin * y, sin * x + cos * y], axis=-1)


def spiral(z, linear=LINEAR, cubic=CUBIC):
    square = (z**2).sum(axis=-1)
    gain = np.exp(linear.real + cubic.real * square)
    return gain[..., None] * turn(z, linear.imag + cubic.imag * square)


def disguised(torus, linear=LINEAR, winding=0, unit=1.0):
    """The spiral seen through a shear that depends on the phases, and the map that undoes it."""
    now = grid_phases(torus.counts)[:, :, None]
    ahead = now + np.array(torus.rotation)[:, None, None]

    def shear(z, phases, sign):
        x, y = z[..., 0], z[..., 1]
        wave = np.cos(phases).sum(axis=0)
        return np.stack([x, y + sign * ((0.3 + 0.1 * wave) * x + 0.2 * x**2 + 0.1 * x**3)], axis=-1)

    def reveal(z):
        return shear(turn(z / unit, -winding * now.sum(axis=0)), now, -1)

    def image(z):
        moved = shear(spiral(reveal(z), linear), ahead, 1)
        return unit * turn(moved, winding * ahead.sum(axis=0))

    return with_jacobian(image), reveal


def assert_is_the_spiral(form, reveal, linear=LINEAR):
    observed = np.stack([reveal(ring)[..., :1] for ring in form.surface])
    curve = backbone_from_polar(form, observed, 1.0, "data")
    start = np.linspace(0, 2, 20001)
    exponent = linear + CUBIC * start**2
    exact = np.interp(curve.amplitude, start * np.exp(exponent.real / 2), exponent)
    np.testing.assert_allclose(curve.frequency_rad_s, exact.imag, rtol=2e-6)
    np.testing.assert_allclose(curve.damping_ratio_secant, -exact.real / exact.imag, rtol=2e-4)


@pytest.mark.parametrize("torus", [AUTONOMOUS, ONE_PHASE, TWO_PHASES], ids=["0", "1", "2"])
def test_recovers_a_disguised_spiral(torus):
    step, reveal = disguised(torus)
    form = solve_polar_form(step, torus, 0.8, 0.27)
    assert form.stopped is None
    assert 0.8 <= np.sqrt(2 * np.mean(form.surface[-1] ** 2)) < 0.9
    assert_is_the_spiral(form, reveal)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_do_not_matter(unit):
    step, reveal = disguised(AUTONOMOUS, unit=unit)
    assert_is_the_spiral(solve_polar_form(step, AUTONOMOUS, unit, 0.3), reveal)


@pytest.mark.parametrize("angle", [0.02, np.pi / 2, 2 * np.pi / 3, 3.0])
def test_slow_resonant_and_fast_rotations(angle):
    linear = complex(-0.01, angle)
    step, reveal = disguised(AUTONOMOUS, linear)
    form = solve_polar_form(step, AUTONOMOUS, 0.5, angle)
    assert form.stopped is None
    assert_is_the_spiral(form, reveal, linear)


@pytest.mark.parametrize("copy", [0, 1])
def test_the_hint_picks_the_copy(copy):
    step, _ = disguised(ONE_PHASE, winding=1)
    angle = LINEAR.imag + copy * ONE_PHASE.rotation[0]
    form = solve_polar_form(step, ONE_PHASE, 0.3, angle - 0.02)
    assert form.rotation[0] == pytest.approx(angle, abs=1e-9)


@pytest.mark.parametrize(
    ("linear", "cubic", "end", "reason"),
    [
        (LINEAR, 0.04 + 0.02j, 0.5, "no longer decays"),
        (LINEAR, -0.8 + 0j, 1.6**-0.5, "no longer invertible"),
    ],
)
def test_stops_where_the_map_goes_wrong(linear, cubic, end, reason):
    step = with_jacobian(lambda z: spiral(z, linear, cubic))
    form = solve_polar_form(step, AUTONOMOUS, 1.0, 0.3)
    assert reason in form.stopped
    assert 0.9 * end < form.radius[-1] <= end


def test_stops_short_of_an_overflow():
    def image(z):
        return np.where((z.real**2).sum(axis=-1, keepdims=True) < 0.36, spiral(z), np.inf)

    form = solve_polar_form(with_jacobian(image), AUTONOMOUS, 1.0, 0.3)
    assert "Newton" in form.stopped
    assert 0.55 < form.radius[-1] <= 0.6
    np.testing.assert_allclose(form.rotation, (LINEAR + CUBIC * form.radius**2).imag, rtol=1e-6)


def test_a_node_has_no_polar_form():
    form = solve_polar_form(with_jacobian(lambda z: z * [0.9, 0.8]), AUTONOMOUS, 1.0, 0.3)
    curve = backbone_from_polar(form, form.surface, 1.0, "data")
    assert "does not oscillate" in curve.stopped
    assert curve.amplitude.size == 0
