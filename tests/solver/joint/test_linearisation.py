"""The pass over the samples and the normal equations, against a dense Jacobian."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from joint_parts import (
    NONLINEAR,
    START,
    central_differences,
    flow_with,
    plain_channels,
    rich_decoder,
)
from numpy.polynomial.legendre import legvander
from scipy.linalg import block_diag

from foliations.solver.joint.descent import JointSolver
from foliations.solver.joint.estimate import TREND_TERMS, Estimate, Noise, ScaledSignal, evaluate
from foliations.solver.joint.linearisation import Linearisation

LENGTHS, PARAMETERS = (900, 701, 800), (-1.0, 0.2, 1.0)


def true_estimate():
    flow, random, records = flow_with(*NONLINEAR), np.random.default_rng(0), len(LENGTHS)
    roots = tuple(np.array([[0.0, length], [0.8, 1.2]]) for length in LENGTHS)
    return Estimate(
        flow=flow,
        decoder=rich_decoder(),
        initial=START + random.uniform([-0.5, 0, -0.5, 0], [0, 6, 0, 6], (records, 4)),
        shifts=1e-5 * random.normal(size=(records, 4)),
        trends=1e-3 * random.normal(size=(records, 2, TREND_TERMS)),
        variances=np.ones(len(flow.values)),
        determined=np.ones(len(flow.values)),
        shift_variances=np.full(4, 1e-10),
        trend_variances=np.full((2, 2), 1e-6),
        trend_degrees=np.full(records, TREND_TERMS),
        noise=Noise(np.array([1e6, 4e6]), roots, np.ones(2)),
        degree=2,
    )


def modelled(estimate, record):
    """The channels (channel, sample)."""
    length, parameter = LENGTHS[record], PARAMETERS[record]
    path = estimate.flow.run(estimate.initial[record], length, parameter, estimate.shifts[record])
    times = np.arange(length)
    trend = estimate.trends[record] @ legvander(2 * times / length - 1, TREND_TERMS - 1).T
    return plain_channels(estimate.decoder, path.at(times), parameter).T + trend


@cache
def problem():
    """Noisy records of the true model, in which the samples without weight are spoilt."""
    estimate, random, signals = true_estimate(), np.random.default_rng(1), []
    for record, (length, parameter) in enumerate(zip(LENGTHS, PARAMETERS, strict=True)):
        noise = random.normal(size=(2, length)) / np.sqrt(estimate.noise.precision)[:, None]
        usable = random.random(length) > 0.05
        values = np.where(usable, modelled(estimate, record) + noise, 0.5)
        signals.append(ScaledSignal(np.ascontiguousarray(values), usable, parameter))
    return estimate, signals


def weighted(values, record):
    estimate, signals = problem()
    roots = np.linspace(0.8, 1.2, LENGTHS[record] + 1)[:-1] * signals[record].usable
    return (np.sqrt(estimate.noise.precision)[:, None] * roots * values).ravel()


def dense_jacobian(record):
    """By the shared unknowns, and by the record's own."""
    estimate, shared = problem()[0], len(problem()[0].shared)

    def channels(change):
        local = np.tile(change[shared:], (len(LENGTHS), 1))
        return weighted(modelled(estimate.moved(np.append(change[:shared], local)), record), record)

    slopes = central_differences(channels, np.zeros(shared + estimate.local.shape[1]), 1e-7)
    return slopes[:, :shared], slopes[:, shared:]


def test_the_sweep_gives_the_residual_and_the_loss():
    estimate, signals = problem()
    for record, (signal, run) in enumerate(zip(signals, evaluate(estimate, signals), strict=True)):
        expected = signal.values - modelled(estimate, record)
        assert run.residual == pytest.approx(expected, abs=2e-6)
        assert run.loss == pytest.approx(np.sum(weighted(expected, record) ** 2), rel=1e-4)


def dense_matrix(arrow):
    matrix, own = np.zeros((len(arrow.owners),) * 2), arrow.in_blocks
    owners, places = arrow.owners[own, None], arrow.places[own, None]
    matrix[np.ix_(own, arrow.in_core)] = arrow.cross[owners[:, 0], places[:, 0]]
    matrix += matrix.T
    matrix[np.ix_(arrow.in_core, arrow.in_core)] = arrow.core
    matrix[np.ix_(own, own)] = arrow.blocks[owners, places, places.T] * (owners == owners.T)
    return matrix


@pytest.mark.parametrize(
    ("records", "blocks"), [([0, 1, 2, 1], 4), ([0, 1, 2], 2)], ids=["by record", "by channel"]
)
def test_the_normal_equations_are_those_of_the_dense_jacobian(records, blocks):
    estimate, signals = problem()[0].of_records(records), [problem()[1][n] for n in records]
    runs = evaluate(estimate, signals)
    shared, local = zip(*map(dense_jacobian, records), strict=True)
    jacobian = np.hstack([np.vstack(shared), block_diag(*local)])
    residual = np.concatenate([weighted(run.residual, records[n]) for n, run in enumerate(runs)])
    sizes = np.linalg.norm(jacobian, axis=0)

    linear = Linearisation(estimate, signals, runs)
    matrix, pull = dense_matrix(linear.arrow), linear.pull
    assert len(linear.arrow.blocks) == blocks
    # Slow functions are taken as constant within a step, which may be 1/32 of a record.
    assert np.abs((matrix - jacobian.T @ jacobian) / np.outer(sizes, sizes)).max() < 0.04
    assert np.abs((pull - jacobian.T @ residual) / sizes).max() < 0.5  # standard errors


def test_a_step_of_the_flow_pulls_as_the_curvature_says():
    estimate, signals = problem()
    linear, terms = (
        Linearisation(estimate, signals, evaluate(estimate, signals)),
        len(estimate.variances),
    )
    step = np.zeros(len(estimate.unknowns))
    shared, local = estimate.parted(step)
    random = np.random.default_rng(2)
    shared[:terms], local[:, :8] = random.normal(size=terms), random.normal(size=(3, 8))
    sizes = np.sqrt(linear.arrow.diagonal())
    step /= sizes
    changes = [
        sums.sensitivities.times(np.append(shared[:terms], own[:8]))
        for sums, own in zip(linear.sums, local, strict=True)
    ]
    pull = linear.gathered((n, linear.pull_of(n, change)) for n, change in enumerate(changes))
    assert pull / sizes == pytest.approx(dense_matrix(linear.arrow) @ step / sizes, abs=1e-9)


def test_the_solver_descends_to_the_noise():
    truth, signals = problem()
    flow = replace(truth.flow, values=truth.flow.values * np.where(truth.flow.kind, 0.9, 1.0))
    decoder = truth.decoder.moved(0.2 * truth.decoder.values)
    solver = JointSolver(signals, replace(truth, flow=flow, decoder=decoder))
    least = sum(run.loss for run in evaluate(truth, signals))
    assert solver.loss > 1000 * least
    for _ in range(12):
        solver.step()
    assert 0.95 * least < solver.loss < least
    for record in range(len(signals)):
        assert modelled(solver.estimate, record) == pytest.approx(modelled(truth, record), abs=2e-3)
