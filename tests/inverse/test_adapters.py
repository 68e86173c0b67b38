import numpy as np
import pytest

from graphops.inverse import PriorDenoiser, RedPrior, Rescaled

X = np.random.default_rng(0).normal(size=8)
D = np.diff(np.eye(8), axis=0)


def prior(x):
    """A squared norm of the differences: homogeneous of degree 2, and not quadratic."""
    return np.linalg.norm(D @ x, 4) ** 2


def gradient(x):
    return 2 * D.T @ (D @ x) ** 3 / prior(x)


def test_the_red_prior_of_a_priors_denoiser_is_that_prior():
    assert RedPrior(PriorDenoiser(gradient), 0.5).value(X) == pytest.approx(0.25 * prior(X))


def test_the_implied_filter_gives_the_denoiser_is_doubly_stochastic_and_ignores_scale():
    f = PriorDenoiser(gradient)
    W = f.filter(X, 0.5).toarray()
    np.testing.assert_allclose(W @ X, f(X, 0.5), atol=1e-7)
    np.testing.assert_allclose([W.sum(0), W.sum(1)], 1, atol=1e-7)
    np.testing.assert_allclose(f.filter(1e6 * X, 0.5).toarray(), W, atol=1e-7)


def test_a_quadratic_prior_implies_the_identity_minus_its_hessian():
    W = PriorDenoiser(lambda x: D.T @ D @ x).filter(X, 1)
    np.testing.assert_allclose(W.toarray(), np.eye(8) - D.T @ D, atol=1e-8)


@pytest.mark.parametrize("sigma", [0, 0.1, 0.7])
def test_a_rescaled_threshold_is_the_threshold_at_the_new_level(sigma):
    f = Rescaled(lambda x: x - x.clip(-5, 5), sigma=5)
    np.testing.assert_allclose(f(X, sigma), X - X.clip(-sigma, sigma), atol=1e-12)
