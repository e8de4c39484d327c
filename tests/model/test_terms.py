"""The contract of `Terms`, over every form."""

from itertools import product

import numpy as np
import pytest

from foliations.model.encoder import Encoder
from foliations.model.low_rank import LowRankTerms
from foliations.model.terms import DenseTerms

DIMENSION, COLUMNS, OTHERS, ORDER = 5, (1, 2), (0, 3, 4), 4
KINDS = "generic", "local", "reducible"


def make(form, kind, columns=COLUMNS, rank=3):
    if form == "dense":
        return DenseTerms(kind, ORDER, DIMENSION, columns)
    terms = LowRankTerms.at_random(kind, ORDER, DIMENSION, columns, rank, seed=0)
    return terms.with_parameters(1.7 * terms.parameters)


@pytest.fixture(params=product(["dense", "low rank"], KINDS), ids=" ".join)
def terms(request):
    return make(*request.param)


@pytest.fixture
def x():
    return np.random.default_rng(1).uniform(-1, 1, (7, DIMENSION))


def encoder_of(terms, nodes):
    rng = np.random.default_rng(2)
    alpha = rng.dirichlet(np.ones(nodes), 7)
    return Encoder(terms, rng.standard_normal((DIMENSION + 1 + terms.size, nodes, 2))), alpha


def differences(function, point):
    steps = 1e-6 * np.eye(point.shape[-1])
    return np.stack([function(point + s) - function(point - s) for s in steps], axis=-1) / 2e-6


def test_terms_have_degrees_from_two_to_the_order(terms, x):
    values = terms.values(x)
    assert values.shape == (len(x), terms.size)
    degrees = np.log2(terms.values(2 * x) / values)
    assert set(degrees.round(9).ravel()) == set(range(2, ORDER + 1))


def test_each_kind_leaves_out_what_it_should(terms, x):
    own, others = x.copy(), x.copy()
    own[:, OTHERS], others[:, COLUMNS] = 0, 0
    assert terms.values(own).any() == (terms.kind == "reducible")
    assert np.array_equal(terms.values(others), terms.values(x)) == (terms.kind == "local")


@pytest.mark.parametrize("nodes", [1, 3])
def test_an_encoder_sums_its_features_over_the_nodes(terms, x, nodes):
    encoder, alpha = encoder_of(terms, nodes)
    features = np.hstack([x, np.ones((len(x), 1)), terms.values(x)])
    expected = np.einsum("sf,sn,fnl->sl", features, alpha, encoder.coefficients)
    np.testing.assert_allclose(encoder(x, alpha), expected, atol=1e-12)


@pytest.mark.parametrize("nodes", [1, 3])
def test_the_jacobian_matches_finite_differences(terms, x, nodes):
    encoder, alpha = encoder_of(terms, nodes)
    expected = differences(lambda moved: encoder(moved, alpha), x)
    np.testing.assert_allclose(encoder.jacobian(x, alpha), expected, atol=1e-7)


@pytest.mark.parametrize("nodes", [1, 3])
def test_the_sensitivity_matches_finite_differences(terms, x, nodes):
    encoder, alpha = encoder_of(terms, nodes)
    found = terms.sensitivity(x, alpha, encoder.nonlinear)
    assert found.shape == (len(x), 2, terms.parameters.size)

    def encode(parameters):
        return Encoder(terms.with_parameters(parameters), encoder.coefficients)(x, alpha)

    if terms.parameters.size:
        np.testing.assert_allclose(found, differences(encode, terms.parameters), atol=1e-7)


@pytest.mark.parametrize("kind", KINDS)
def test_a_sufficient_rank_spans_the_dense_terms(kind):
    x = np.random.default_rng(3).uniform(-1, 1, (400, DIMENSION))
    dense, low = make("dense", kind).values(x), make("low rank", kind, rank=15).values(x)
    ranks = [np.linalg.matrix_rank(each) for each in (dense, low, np.hstack([dense, low]))]
    assert ranks == [dense.shape[1]] * 3


@pytest.mark.parametrize("kind", KINDS)
def test_a_foliation_of_every_coordinate_needs_no_directions(kind, x):
    everything = tuple(range(DIMENSION))
    dense, low = make("dense", kind, everything), make("low rank", kind, everything)
    assert low.size == dense.size
    np.testing.assert_allclose(low.values(x), dense.values(x))


def test_a_huge_dense_form_is_counted_without_being_built():
    assert DenseTerms("reducible", 9, 60, (0, 1)).size == 56_672_074_888 - 61
