import itertools

import numpy as np
import pyproximal
import pytest
from numpy.testing import assert_allclose
from skimage.restoration import denoise_tv_chambolle

import graphops as gop
from graphops import priors

X = np.random.default_rng(0).normal(np.kron(np.eye(2), np.full((4, 5), 10.0)), 1)


def test_tv_denoising_agrees_with_chambolles():
    expected = denoise_tv_chambolle(X, weight=0.8, eps=1e-14, max_num_iter=5000)
    assert_allclose(gop.Problem(X, noise=1).solve(0.8 * priors.TV(), rtol=1e-7).x, expected, atol=5e-3)


def test_tv_joins_channels_and_the_parts_of_complex_values():
    expected = 5 * priors.TV().value(X)
    assert priors.TV(channel_axis=0).value([3 * X, 4 * X]) == pytest.approx(expected)
    assert priors.TV().value((3 + 4j) * X) == pytest.approx(expected)


@pytest.mark.parametrize("is_grid", [True, False])
def test_tv_on_a_graph_follows_its_definition_and_is_minimised(is_grid):
    g = gop.graph(X, gop.Bilateral(2, 5, radius=2))
    g = g if is_grid else gop.Graph.from_affinity(g.K.tocsr(), X.shape)
    upper = np.triu(g.K.toarray(), 1)

    def tv(x):
        return np.sqrt((upper * np.subtract.outer(x.ravel(), x.ravel()) ** 2).sum(axis=1)).sum()

    assert priors.TV(g).value(X) == pytest.approx(tv(X))
    x = gop.Problem(X, noise=1).solve(0.2 * priors.TV(g), rtol=1e-8).x
    nearby = x + 1e-3 * np.random.default_rng(1).normal(size=(30, *X.shape))
    energies = [np.sum((u - X) ** 2) / 2 + 0.2 * tv(u) for u in (x, *nearby)]
    assert np.argmin(energies) == 0


def test_priors_add_and_scale():
    prior = sum([np.float64(2) * priors.L1(), priors.TV() / 4]) * 3 + pyproximal.L2()
    assert prior.value(X) == pytest.approx(6 * np.abs(X).sum() + 0.75 * priors.TV().value(X) + np.sum(X**2) / 2)
    assert repr(2 * priors.L1()) == "2 * L1(A=None)"


def test_an_indicator_of_pyproximal_is_a_constraint():
    box = priors.Proximal(pyproximal.Box(0, 5))
    assert (box.value(X), box.value(X.clip(0, 5))) == (np.inf, 0)
    assert_allclose(gop.Problem(X, noise=1).solve(box).x, X.clip(0, 5), atol=1e-6)


def test_a_smooth_prior_of_the_users_own_needs_one_method():
    class Ridge:
        def value_and_gradient(self, x):
            return 1.5 * np.sum(x**2), 3 * x

    for prior, method in [(Ridge(), "auto"), (Ridge() + 0 * priors.L1(), "admm")]:
        assert_allclose(gop.Problem(X, noise=1).solve(prior, method=method, rtol=1e-8).x, X / 4, atol=1e-6)


def test_any_table_of_pair_weights_follows_equation_53():
    table, loss = np.random.default_rng(2).random((3, 5)), gop.losses.Huber(2)
    penalty, expected = priors.PairPenalty(loss, pair_weights=table), 0.0
    for (i, j), (k, m) in itertools.product(np.ndindex(X.shape), np.ndindex(table.shape)):
        if 0 <= i + k - 1 < X.shape[0] and 0 <= j + m - 2 < X.shape[1]:
            expected += table[k, m] * loss(X[i, j] - X[i + k - 1, j + m - 2]) / 2
    assert penalty.value(X) == pytest.approx(expected)
    step = 1e-6 * np.random.default_rng(3).normal(size=X.shape)
    assert np.sum(penalty.gradient(X) * step) == pytest.approx((penalty.value(X + step) - penalty.value(X - step)) / 2)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: -1 * priors.L1(), "factor of a prior must be at least 0"),
        (lambda: priors.L1() + 3, "prior must be a prior"),
        (lambda: priors.TV(0.1), r"0.1 \* TV"),
        (lambda: priors.TV().gradient(X), "not smooth"),
        (lambda: priors.Quadratic(np.tri(3)), "L must be symmetric"),
        (lambda: priors.PlugIn(np.sin, levels=3), "levels must be a sequence"),
        (lambda: priors.PlugIn(np.sin).value(X), "no value"),
        (lambda: priors.PairPenalty(gop.losses.Huber(1), pair_weights=np.ones((2, 3))), "odd lengths"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((TypeError, ValueError), match=message):
        call()


def test_a_laplacian_of_the_wrong_sign_is_refused():
    L = gop.graph(X, gop.Gaussian(1.0)).laplacian()
    for negative in (-L, -L.toarray()):
        with pytest.raises(ValueError, match="L must be semidefinite"):
            priors.Quadratic(negative)


def test_a_matrix_takes_channels_last_only():
    prior = priors.L1(np.tri(X.size))
    assert prior.value(np.dstack([X, 2 * X])) == pytest.approx(3 * prior.value(X))
    with pytest.raises(ValueError, match="last axis of channels"):
        prior.value(np.stack([X, 2 * X]))
