"""The joint model's encoder, fitted to motion whose states are known."""

from dataclasses import replace

import numpy as np
import pytest
from joint_parts import decoder_of, flow_of, flow_with, plain_channels, plain_states

from foliations.bases.forcing.factory import make_basis
from foliations.bases.monomials import monomials
from foliations.model.joint import flow_kernels as kinds
from foliations.model.joint.encoding import encode, fit_state
from foliations.model.joint.flow import Term
from foliations.model.joint.joint_model import JointModel, to_latent
from foliations.records.recordings import Record
from foliations.settings import Settings, from_keywords
from foliations.solver.embedded import TrainingWindows
from foliations.solver.encoder_fit import EncoderFit
from foliations.support.notes import FoliationsError, Notes

NOISE, SAMPLES = 1e-4, 1200
PLAIN = {
    ((0, 0), (0, 0), 0): [0.3, -0.2],
    ((1, 0), (0, 0), 0): [1, 0.6],
    ((0, 1), (0, 0), 0): [-0.5, 1],
}
# The second mode changes the first one's size in every channel, which no filter can undo.
BENT = PLAIN | {((1, 0), (0, 2), 0): [0.2, 0.12]}


def model_of(flow, decoder, noise=NOISE):
    basis, channels = make_basis(Settings().forcing, (), [], 1, Notes()), decoder.coefficients[0]
    misfit, peaks = np.full(len(channels), noise), np.ones(2 * flow.modes)
    return JointModel(1.0, 1, basis, np.zeros(1), flow, decoder, peaks, misfit, misfit / noise)


def decay(model, seed):
    """A start, its states by an independent integration, and their noisy record."""
    random, modes = np.random.default_rng(seed), model.flow.modes
    start = np.column_stack([np.log(random.uniform(0.3, 1, modes)), random.uniform(0, 6, modes)])
    times = np.arange(SAMPLES * 1.0)
    if len(model.nonlinear):
        states = plain_states(model.flow, start.ravel(), times)
    else:
        states = start.ravel() + times[:, None] * model.flow.values
    values = plain_channels(model.decoder, states)
    values += model.misfit * random.standard_normal(values.shape)
    return start.ravel(), to_latent(states), Record(seed, "", values, np.zeros((SAMPLES, 0)))


def with_encoder(model, records=6, spoil=lambda record: record, **keywords):
    starts, _, records = zip(*(decay(model, seed) for seed in range(records)), strict=True)
    paths = [model.path(start, SAMPLES, 0.0) for start in starts]
    embedding = TrainingWindows(model, list(map(spoil, records)), [0] * len(paths), paths)
    return replace(
        model, encoder=EncoderFit(embedding, from_keywords(**keywords)).run(Notes()).encoder
    )


def error_of(model):
    """On a record that no fit has seen."""
    _, z, record = decay(model, 99)
    return np.linalg.norm(encode(model, record.values, 0.0) - z) / np.linalg.norm(z)


def linear_modes(modes, channels):
    random = np.random.default_rng(1)
    rates = np.column_stack([-random.uniform(1e-3, 3e-3, modes), np.linspace(0.1, 2.8, modes)])
    flow = flow_of({Term(i, kinds.CONSTANT): v for i, v in enumerate(rates.ravel())}, modes)
    orders, none = np.eye(modes + 1, modes, -1, dtype=int).tolist(), (0,) * modes
    shapes = random.normal(size=(modes + 1, channels))
    return model_of(
        flow, decoder_of({(tuple(k), none, 0): s for k, s in zip(orders, shapes, strict=True)})
    )


@pytest.fixture(scope="module")
def swept():
    return with_encoder(model_of(flow_with("powers", "cross"), decoder_of(PLAIN)))


def test_it_gives_the_true_states_through_orthonormal_rows(swept):
    rows = swept.encoder.orthogonal.reshape(-1, 4)
    np.testing.assert_allclose(rows.T @ rows, np.eye(4), atol=1e-12)
    assert error_of(swept) < 1e-3


def test_a_row_depends_on_its_own_window_alone(swept):
    (_, first, one), (_, second, other) = decay(swept, 20), decay(swept, 21)
    z = encode(swept, np.vstack([one.values, other.values + 5]), 0.0)
    away = np.abs(np.arange(2 * SAMPLES) - SAMPLES) > swept.encoder.window
    np.testing.assert_allclose(z[away][:-50], np.vstack([first, second])[away][:-50], atol=3e-3)


@pytest.mark.parametrize(("modes", "channels"), [(30, 1), (12, 200)])
def test_many_linear_modes_get_a_linear_encoder(modes, channels):
    model = with_encoder(linear_modes(modes, channels), records=2)
    assert model.encoder.order == 1 and error_of(model) < 2e-3


def test_it_is_nonlinear_where_held_out_records_ask_for_it():
    model = model_of(flow_with("powers"), decoder_of(BENT), noise=1e-2)
    chosen, linear = with_encoder(model, 12), with_encoder(model, 12, orders={"encoder": 1})
    assert chosen.encoder.order > 1 and error_of(chosen) < 0.7 * error_of(linear)
    assert with_encoder(model, records=2).encoder.order == 1


@pytest.mark.parametrize(
    ("kind", "own", "mixed"),
    [("local", False, False), ("generic", False, True), ("reducible", True, True)],
)
def test_each_kind_has_its_own_terms(kind, own, mixed):
    model = model_of(flow_with("powers"), decoder_of(BENT))
    encoder = with_encoder(model, 2, encoder=kind, orders={"encoder": 3}, delay=40).encoder
    first, second = monomials(4, 3).exponents.reshape(-1, 2, 2).sum(axis=2).T
    used = encoder.correction.coefficients[:, 0] != 0
    assert encoder.window == 40 and used[(first == 0) & (second > 1)].all()
    assert used[(first > 1) & (second == 0)].any() == own
    assert used[(first > 0) & (second > 0)].any() == mixed


def test_clipped_training_samples_do_not_reach_it():
    def clipped(record):
        held = record.values.clip(-0.6, 0.8)
        return replace(record, values=held, usable=(held == record.values).all(axis=1))

    assert error_of(with_encoder(model_of(flow_with(), decoder_of(PLAIN)), 2, clipped)) < 1e-3


def test_a_single_sample_serves_if_the_channels_hold_the_state_and_is_refused_if_not():
    model = linear_modes(3, 8)
    turned = model.decoder.coefficients * np.exp(1j * np.arange(8) * np.arange(4)[:, None])
    whole = replace(model, decoder=replace(model.decoder, coefficients=turned))
    assert error_of(with_encoder(whole, 2, delay=1)) < 1e-3
    with pytest.raises(FoliationsError, match=r"Raise data\.delay to 2"):
        with_encoder(model, 2, delay=1)


@pytest.mark.parametrize("terms", [(), ("powers", "cross"), ("resonance",)])
def test_a_fitted_state_ignores_unusable_samples(terms):
    model = model_of(flow_with(*terms), decoder_of(PLAIN))
    _, z, record = decay(model, 0)
    usable = np.abs(record.values).max(axis=1) < 0.6
    found = fit_state(model, np.where(usable[:, None], record.values, 7.0), 0.0, usable)
    assert not usable.all() and found == pytest.approx(z[0], abs=1e-4)
