"""The one-shot filters, their error bounds, and the graph of a Hessian."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import graphops as gop
from graphops.inverse.one_shot import hessian_graph, one_shot_error, one_shot_filter
from graphops.losses import TV, Huber, Marginal, Quadratic, Welsch
from graphops.priors import NormPenalty, PairPenalty
from tests import definitions

Y = np.random.default_rng(0).integers(0, 20, (6, 7)).astype(float)
T, H = Y.reshape(-1, 1) - Y.ravel(), definitions.spatial(Y.shape, gop.Gaussian(np.inf, 2))


@pytest.mark.parametrize(("order", "terms"), [(1, T.clip(-5, 5)), (2, T * (abs(T) <= 5))])
def test_hubers_filters_are_equations_98_and_100(order, terms):
    W = one_shot_filter(Y, PairPenalty(Huber(5), 2), 0.1, order)
    assert_allclose(W @ Y.ravel(), Y.ravel() - 0.01 * (H * terms).sum(1), atol=1e-12)


def test_it_warns_once_it_amplifies():
    penalty = PairPenalty(Quadratic(), 2)
    limit = np.sqrt(2 / np.linalg.eigvalsh(np.diag(H.sum(1)) - H)[-1])
    one_shot_filter(Y, penalty, 0.98 * limit)
    with pytest.warns(RuntimeWarning, match="unstable"):
        one_shot_filter(Y, penalty, 1.05 * limit)


@pytest.mark.parametrize("loss", [Huber(2), Welsch(4), TV(2)], ids=repr)
def test_the_bounds_hold_and_the_error_is_of_fourth_order(loss):
    found = []
    for sigma in (0.02, 0.04):
        x = gop.map_denoise(Y, loss, sigma, radius=2, rtol=1e-10).x
        found.append(bounds := one_shot_error(Y, PairPenalty(loss, 2), sigma, x))
        assert bounds.error == pytest.approx(np.linalg.norm(one_shot_filter(Y, PairPenalty(loss, 2), sigma) @ Y - x))
        assert bounds.error < bounds.local < bounds.lipschitz
    assert found[1].error / found[0].error == pytest.approx(16, rel=0.15)


def test_the_bounds_are_met_by_the_roughest_mode():
    values, vectors = np.linalg.eigh(np.diag(H.sum(1)) - H)
    y = vectors[:, -1].reshape(Y.shape)
    bounds = one_shot_error(y, PairPenalty(Quadratic(), 2), 0.1, y / (1 + 0.01 * values[-1]))
    assert_allclose(bounds[1:], bounds.error, rtol=1e-4)


def test_on_the_marginal_it_beats_the_map_estimate_at_squared_error():
    rng = np.random.default_rng(0)
    clean = rng.laplace(size=20000)
    y = clean + 2 * rng.standard_normal(clean.shape)
    mmse = one_shot_filter(y, NormPenalty(Marginal(TV(1e-3), 2), gop.Identity(y.shape), axis=()), 2) @ y
    soft_threshold, wiener = y - y.clip(-4, 4), y / 3
    assert (mmse - clean).var() < (wiener - clean).var() < (soft_threshold - clean).var()


def test_the_graph_of_a_hessian_is_the_second_order_kernel():
    g = hessian_graph(PairPenalty(Welsch(4), 2).hessian(Y))
    assert g.dims == Y.shape
    assert_allclose(g.K.toarray(), H * Welsch(4).second_derivative(T), atol=1e-12)


def test_the_graph_of_any_hessian_gives_it_back():
    hessian = NormPenalty(Welsch(90), gop.graph(Y, gop.Gaussian(1, 1)).gradient()).hessian(Y)
    assert_allclose(
        0.1 * hessian_graph(hessian, sigma=2, alpha=0.1).laplacian().toarray(), 4 * hessian.toarray(), atol=1e-12
    )
    with pytest.raises(ValueError, match="symmetric"):
        hessian_graph(np.tri(3))
