"""The linear answer, against damped sines whose exponents are known."""

import numpy as np
import pytest
from damped import TIME, decay, recorded
from scipy.optimize import least_squares
from scipy.signal import lfilter

from foliations.modal.dmd.criterion import Criterion
from foliations.modal.dmd.damped_sines import fitted, inner_products, refined, synthesised
from foliations.modal.dmd.poles import find_poles, is_oscillation
from foliations.modal.dmd.stability import stability


def exponents_of(*records):
    found = find_poles([1e3 * values.T for values in records]).exponents
    return found[np.argsort(found.imag)]


def assert_poles(found, frequencies, rates, share=0.05):
    true = 1j * np.array(frequencies) - rates
    assert len(found) == len(true)
    assert (np.abs(found - true) < share * np.array(rates)).all()


@pytest.mark.parametrize("exponent", [-0.01 + 0.4j, 1e-9j, 2e-3 - 1e-6j, -1e-6 + 3.14159j])
def test_geometric_sums_match_the_sums_themselves(exponent):
    left, time = np.array([exponent, -0.002 - 0.3j]), np.arange(700.0)
    for power, found in enumerate(inner_products(left, left, 700, 2)):
        direct = np.exp((left[:, None] + left)[..., None] * time) @ time**power
        assert found == pytest.approx(direct, rel=1e-9 if power == 0 else 1e-3)


def test_refinement_reaches_the_least_squares_optimum():
    values = recorded(decay(0.5, 0.004), decay(0.51, 0.002, 0.5j), noise=0.02)[:, 0] + 3
    start = np.array([-0.003 + 0.499j, -0.003 + 0.511j])

    def residual(parts):
        decays = np.exp(np.outer(TIME, parts.view(complex)))
        columns = np.column_stack([decays.real, decays.imag, np.ones(len(TIME))])
        return values - columns @ np.linalg.lstsq(columns, values)[0]

    best = least_squares(residual, start.view(float), x_scale=1e-3)
    fit = refined([values[None]], fitted([values[None]], start), 20)
    assert fit.loss == pytest.approx(2 * best.cost, rel=1e-3)
    assert fit.exponents == pytest.approx(best.x.view(complex), abs=2e-5)
    rebuilt = synthesised(fit.exponents, fit.residues[:, 0], len(TIME)) + fit.residuals[0]
    assert np.ptp(values - rebuilt) < 1e-9


@pytest.mark.parametrize(
    ("frequencies", "rates", "samples"),
    [
        ([0.3, 0.6, 0.9], [3e-3, 1e-3, 2e-3], 2000),
        ([0.8, 0.805, 0.81], [2e-3, 2e-3, 2e-3], 500),
        ([0.05, 1.0, 2.5], [2e-5, 0.08, 1e-3], 30000),
        ([0.033], [6e-3], 290),
        (np.linspace(0.1, 3, 100), np.full(100, 1e-3), 8000),
    ],
    ids=["multiples", "within one bin", "lasting and brief", "a cycle and a half", "a hundred"],
)
def test_every_pole_is_found_and_no_other(frequencies, rates, samples):
    time = np.arange(samples)
    motions = [decay(*pole, time=time) for pole in zip(frequencies, rates, strict=True)]
    assert_poles(exponents_of(recorded(*motions, noise=1e-4) + 5), frequencies, rates)


def test_records_of_different_lengths_share_their_poles():
    first = recorded(decay(0.4, 2e-3), decay(1.1, 3e-3, 0.01))
    second = recorded(decay(0.4, 2e-3, 0.01), decay(1.1, 3e-3), seed=1)[:700]
    assert_poles(exponents_of(first, second), [0.4, 1.1], [2e-3, 3e-3])


@pytest.mark.parametrize("pole", [0, 0.9], ids=["white", "red"])
@pytest.mark.parametrize(("size", "count"), [(0.0, 0), (2e-4, 0), (4e-3, 1)])
def test_a_line_must_stand_above_the_noise_near_it(pole, size, count):
    noise = lfilter([1], [1, -pole], 1e-3 * np.random.default_rng(3).normal(size=len(TIME)))
    found = exponents_of(recorded(decay(1.5, 2e-3, size), noise, noise=0))
    assert is_oscillation(found, len(TIME)).sum() == count


def test_the_criterion_asks_a_factor_of_each_mode_however_quiet_the_noise():
    criterion = Criterion(records=1, channels=1, samples=10_000)
    assert not criterion.is_mode(40, 1.0) and criterion.is_mode(70, 1.0)
    gain = 1000 * criterion.values  # a thousandth is left, and each mode must cut it to 37 %
    assert criterion.price(6) < criterion.support(gain, 1.0) < criterion.price(8)


def test_a_real_pole_holds_across_ranks_and_records():
    records = [1e3 * recorded(decay(0.7, 2e-3, size), seed=size).T for size in (1, 2)]
    tables = stability(records, [3, 5], np.array([-2e-3 + 0.7j]), 0.01)
    for table, labels in (tables.by_rank, [0, 2, 4, 6, 8]), (tables.by_record, [3, 5]):
        is_true = np.hypot(table[:, 0] + 0.2, table[:, 1] - 70) < 0.005
        assert table[is_true, 2].tolist() == labels
    assert len(tables.by_rank) > 5  # the spurious ones of the higher ranks


@pytest.mark.parametrize("seed", range(3))
def test_a_lasting_mode_under_the_skirts_of_a_loud_brief_crowd_is_found(seed):
    rng, time = np.random.default_rng(seed), np.arange(8192)
    turns = np.linspace(0.45, 2.7, 16) * rng.uniform(0.98, 1.02, 16)
    crowd = (decay(turn, 0.02 * turn, rng.uniform(0.5, 1), time=time) for turn in turns)
    record = recorded(decay(0.024, 3.5e-4, 4e-3, time=time), *crowd, noise=1e-4, seed=seed)
    assert np.abs(find_poles([record.T]).exponents - (0.024j - 3.5e-4)).min() < 3e-5
