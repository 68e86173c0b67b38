"""MAP estimates against a direct solve, and against SciPy's minimiser on the energy's definition."""

import numpy as np
import pytest
import scipy.optimize
import skimage.data
from numpy.testing import assert_allclose, assert_array_equal

import graphops as gop
from graphops.inverse.map import map_estimate
from graphops.losses import TV, Barron, Huber, Quadratic, Welsch
from graphops.priors import NormPenalty, PairPenalty
from tests import definitions

METHODS = ["reweighted", "descent", "heavy_ball"]
Y = np.random.default_rng(0).uniform(0, 20, (6, 7))


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("loss", [Huber(2), TV(0.5), Barron(2, 4), Welsch(15)], ids=repr)
def test_every_method_finds_the_minimum(loss, method):
    h, y = definitions.spatial(Y.shape, gop.Gaussian(np.inf, 2)), Y.ravel()

    def energy(u):
        t = u[:, None] - u
        return ((u - y) ** 2).sum() / 0.32 + (h * loss(t)).sum() / 2, (u - y) / 0.16 + (h * loss.derivative(t)).sum(1)

    solution = gop.map_denoise(Y, loss, 0.4, radius=2, method=method, rtol=1e-9, maxiter=3000)
    assert solution.converged
    assert_allclose(solution.x.ravel(), scipy.optimize.minimize(energy, y, jac=True, tol=1e-9).x, atol=1e-4)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("channels", [(), (2,)])
def test_a_quadratic_prior_under_a_forward_operator(method, channels):
    H = gop.Decimate(2, Y.shape) @ gop.Blur(np.ones((2, 3)) / 6, Y.shape)
    y, g = np.random.default_rng(0).random(H.dimsd + channels), gop.graph(Y, gop.Gaussian(np.inf, 1))
    A = H.toarray()
    expected = np.linalg.solve(A.T @ A + 0.04 * g.laplacian().toarray(), A.T @ y.reshape(len(A), -1))
    for penalty in (PairPenalty(Quadratic(), 1), NormPenalty(Quadratic(), g.gradient())):
        solution = map_estimate(y, H, penalty, 0.2, method=method, rtol=1e-9)
        assert_allclose(solution.x, expected.reshape(Y.shape + channels), atol=1e-6)


def test_the_suggested_weight_removes_noise_in_float32_under_a_large_offset():
    clean = skimage.data.camera()[100:164, 180:244].astype(np.float32) + 30000
    y = clean + 20 * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
    solution = gop.map_denoise(y, Huber(3), 20, radius=1, weight=0.25 / (20 * 3))
    assert solution.converged
    assert solution.x.dtype == np.float32
    blurred = (gop.graph(y, gop.Gaussian(width)).W @ y for width in (0.6, 0.8, 1, 1.3))
    assert (solution.x - clean).std() < min((z - clean).std() for z in blurred)


def test_the_heavy_ball_converges_where_the_minimum_is_stiffer_than_the_start():
    y = skimage.data.camera()[100:132, 180:212] + np.random.default_rng(0).normal(0, 25, (32, 32))
    ours, reweighted = (gop.map_denoise(y, Huber(5), 3, method=m, rtol=1e-7) for m in ("heavy_ball", "reweighted"))
    assert ours.converged
    assert_allclose(ours.x, reweighted.x, atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_a_constant_and_no_noise_come_back(method):
    assert_array_equal(gop.map_denoise(np.full((4, 5), 0.1), Huber(1), 2, method=method).x, 0.1)
    assert_allclose(gop.map_denoise(Y, Huber(1), 0, method=method).x, Y, atol=1e-14)


def test_the_answer_and_the_callback_are_in_the_layout_given():
    seen = []
    solution = gop.map_denoise([Y, Y], Huber(2), 0.2, channel_axis=0, callback=seen.append)
    assert_allclose(solution.x, [gop.map_denoise(Y, Huber(2), 0.2).x] * 2, atol=1e-3)
    assert_array_equal(seen[-1], solution.x)


@pytest.mark.parametrize(
    ("options", "words"), [({"method": "newton"}, "method"), ({"x0": Y.T}, "x0"), ({"sigma": -1}, "sigma")]
)
def test_a_bad_argument_is_named(options, words):
    with pytest.raises(ValueError, match=words):
        gop.map_denoise(Y, Huber(1), **{"sigma": 1} | options)
