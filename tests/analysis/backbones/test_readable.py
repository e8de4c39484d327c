import re

import closed_form as exact
import numpy as np
import pytest

from foliations.analysis.backbones.backbone import Backbone
from foliations.analysis.backbones.mode_backbone import ModeCurves
from foliations.analysis.backbones.readable import amplitude_equations

AMPLITUDE = 1.25 * np.linspace(0, 1, 400) ** 2


def lines_for(decay, omega, unit=1.0):
    ratio = decay / omega
    curve = Backbone("data", unit * AMPLITUDE, omega, ratio, ratio, AMPLITUDE)
    return amplitude_equations(ModeCurves(0, curve, unit))


def polynomial(text, name):
    """Coefficients by power."""
    terms = re.findall(
        r"(-?[\d.]+(?:e[-+]\d+)?)( A\^?(\d*))?",
        text.split(f"{name}(A) = ")[1].split("\n")[0].replace("- ", "-"),
    )
    return {int(power or bool(factor)): float(value) for value, factor, power in terms}


@pytest.mark.parametrize("unit", [1.0, 1e-6])
def test_smooth_forces_give_their_polynomials(unit):
    text = "\n".join(lines_for(0.5 + 0.2 * AMPLITUDE, 30 - 2 * AMPLITUDE**2, unit))
    assert polynomial(text, "decay") == pytest.approx({0: 0.5, 1: 0.2 / unit}, rel=1e-4)
    assert polynomial(text, "omega") == pytest.approx({0: 30, 2: -2 / unit**2}, rel=1e-4)


def test_friction_gives_a_short_table_that_is_as_close_as_it_says():
    decay, omega = 0.5 + 0.02 / (AMPLITUDE + 0.02), 30 + np.exp(-30 * AMPLITUDE)
    text = "\n".join(lines_for(decay, omega))
    table = np.array(re.findall(r"^ +([\d.e-]+) +([\d.]+) +([\d.]+)$", text, re.M), dtype=float)
    assert 4 < len(table) <= 14
    assert table[[0, -1], 0].tolist() == [0, 1]
    stated = re.findall(r"([\d.]+)\s+%", text)
    for column, values, percent in zip(table.T[1:], (decay, omega), stated, strict=True):
        inside = AMPLITUDE <= 1
        error = np.abs(np.interp(AMPLITUDE, table[:, 0], column) - values)[inside].max()
        assert 100 * error / values[inside].mean() == pytest.approx(float(percent), rel=0.06)
        assert float(percent) < 2


def test_a_fitted_mode_reads_as_the_equations_that_made_it():
    text = exact.forced_model().equations(1)
    bend = exact.BEND[0] / (exact.SHAPES[0] ** 2).sum()
    omega = polynomial(text, "omega")
    assert (omega[0], omega[2]) == pytest.approx((exact.OMEGA[0], bend), rel=0.02)
    assert polynomial(text, "decay")[0] == pytest.approx(exact.DECAY[0], rel=0.02)


def test_the_printed_map_advances_the_latent_state():
    model, (record, phase) = exact.forced_model(), exact.forced((0.7, 0), seed=9)
    text = model.equations(1)
    stride = round(float(re.search(r"one step of ([\d.]+) s", text)[1]) / model.dt)
    without_noise = model.predict(record, len(record), phase=phase)
    z = model.encode(without_noise, phase=phase)[50:200:stride]
    image = np.zeros_like(z)
    for term, *row in re.findall(r"^  (z[z\d^ ]+?)  +(\S+) +(\S+)$", text, re.M):
        factors = re.findall(r"z(\d)\^?(\d*)", term)
        monomial = np.prod([z[:, int(index) - 1] ** int(power or 1) for index, power in factors], 0)
        image += np.outer(monomial, np.array(row, dtype=float))
    assert image[:-1] == pytest.approx(z[1:], abs=1e-3)
