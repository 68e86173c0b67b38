"""Penalties against their definitions, and their derivatives against finite differences."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops.losses import Huber, Lorentzian, Marginal, implied_loss
from graphops.priors import NormPenalty, PairPenalty
from tests import definitions

LOSS = Lorentzian(1.5)


def assert_derivatives(penalty, x):
    v, h = np.random.default_rng(1).standard_normal(x.shape), 1e-5
    slope = (penalty.value(x + h * v) - penalty.value(x - h * v)) / (2 * h)
    assert np.vdot(penalty.gradient(x), v) == pytest.approx(slope, rel=1e-6, abs=1e-8)
    hessian = pickle.loads(pickle.dumps(penalty.hessian(x)))
    assert_allclose(hessian @ v, (penalty.gradient(x + h * v) - penalty.gradient(x - h * v)) / (2 * h), atol=1e-6)
    assert_allclose(penalty.laplacian(x) @ x, penalty.gradient(x), atol=1e-12)
    assert_allclose(penalty.laplacian(x, order=2) @ x, hessian @ x, atol=1e-10)
    assert hessian.symmetric
    assert penalty.laplacian(x).symmetric


@pytest.mark.parametrize(
    ("shape", "channel_axis", "patch_radius"),
    [
        ((11,), None, 2),
        ((5, 6), None, 0),
        ((5, 6), None, 1),
        ((1, 2), None, 1),
        ((5, 6, 2), -1, 0),
        ((3, 4, 2, 2), -1, 1),
    ],
)
def test_the_sum_over_pairs(shape, channel_axis, patch_radius):
    x = np.random.default_rng(0).uniform(0, 5, shape)
    penalty = PairPenalty(LOSS, 2, sigma_spatial=2, patch_radius=patch_radius, weight=0.7, channel_axis=channel_axis)
    image = x if channel_axis else x[..., None]
    rows = definitions.patches(image, patch_radius)
    terms = definitions.spatial(image.shape[:-1], penalty) * LOSS(np.sqrt(((rows - rows[:, None]) ** 2).mean(-1)))
    assert penalty.value(x) == pytest.approx(0.7 * image.shape[-1] * terms.sum() / 2, rel=1e-12)
    assert_derivatives(penalty, x)


@pytest.mark.parametrize(
    "loss", [Huber(1), implied_loss("gaussian", 2, 2), implied_loss(np.cos, 2), Marginal(Huber(1), 2)], ids=repr
)
def test_pairs_with_any_loss(loss):
    assert_derivatives(PairPenalty(loss, 2), np.random.default_rng(0).uniform(0, 5, (5, 6)))


def test_the_hessian_where_all_differences_vanish():
    assert_derivatives(PairPenalty(LOSS, 2, channel_axis=-1), np.ones((5, 6, 2)))
    assert_derivatives(NormPenalty(LOSS, np.eye(3)), np.zeros(3))


def test_grey_stored_as_colour_has_the_same_gradient():
    x = np.random.default_rng(0).uniform(0, 5, (5, 6))
    assert_allclose(PairPenalty(LOSS, channel_axis=0).gradient([x, x]), [PairPenalty(LOSS).gradient(x)] * 2)


@pytest.mark.parametrize("axis", [None, 0, (), (-1, 1)])
@pytest.mark.parametrize("shape", [(4, 5), (4, 5, 2)])
def test_the_loss_of_norms(axis, shape):
    x = np.random.default_rng(0).uniform(0, 2, shape)
    G = gop.graph(np.zeros((4, 5)), gop.Gaussian(1, 1)).gradient()
    penalty = NormPenalty(LOSS, G, axis=axis, weight=0.7)
    squares = ((G @ x) ** 2).reshape(*G.dimsd, -1).sum(-1)
    assert penalty.value(x) == pytest.approx(0.7 * LOSS(np.sqrt(squares.sum(axis))).sum())
    assert_derivatives(penalty, x)


def test_a_plain_matrix_takes_an_image():
    rng = np.random.default_rng(0)
    assert_derivatives(NormPenalty(LOSS, rng.standard_normal((7, 20))), rng.random((4, 5)))


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: PairPenalty(abs), TypeError, "loss"),
        (lambda: PairPenalty(LOSS, -1), ValueError, "radius"),
        (lambda: PairPenalty(LOSS, weight=-1), ValueError, "weight"),
        (lambda: PairPenalty(LOSS).laplacian([1, 2], 3), ValueError, "order"),
        (lambda: NormPenalty(LOSS, np.eye(2), axis=1), ValueError, "axis"),
    ],
)
def test_a_bad_argument_is_named(make, error, words):
    with pytest.raises(error, match=words):
        make()
