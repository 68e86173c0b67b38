import numpy as np
import pytest
import scipy.ndimage
import scipy.optimize

import graphops as gop
from graphops.inverse import Energy, RedPrior, ResidualPrior

RNG = np.random.default_rng(0)
X, DIRECTION = RNG.normal(size=(2, 6, 5))


def smooth(x, sigma):
    return scipy.ndimage.gaussian_filter(x, sigma)


class Lopsided:
    W = gop.Blur(np.tri(3) / 6, X.shape)

    def __call__(self, x, sigma):
        return self.W @ x

    def filter(self, x, sigma):
        return self.W


@pytest.mark.parametrize(
    "prior",
    [
        RedPrior(smooth, 1),
        ResidualPrior(smooth, 1),
        ResidualPrior(lambda x, sigma: np.tanh(x), 1),
        ResidualPrior(Lopsided(), 1),
    ],
)
def test_the_gradient_is_that_of_the_value(prior):
    slope = (prior.value(X + 1e-5 * DIRECTION) - prior.value(X - 1e-5 * DIRECTION)) / 2e-5
    assert np.sum(prior.gradient(X) * DIRECTION) == pytest.approx(slope, rel=1e-6)


def test_equation_41_holds_with_twice_the_red_prior():
    f = smooth(X, 1)
    assert ResidualPrior(smooth, 1).value(X) == pytest.approx(2 * RedPrior(smooth, 1).value(X) + np.sum(f * (f - X)))


@pytest.mark.parametrize("prior", [RedPrior, ResidualPrior])
def test_scipy_minimises_the_energy_to_the_closed_form(prior):
    H = gop.Blur(np.tri(2) / 3, X.shape)
    energy = Energy(X, H, prior(smooth, 1), 0.5, weight=3)
    L = np.eye(30) - np.stack([smooth(impulse.reshape(X.shape), 1).ravel() for impulse in np.eye(30)])
    A = (H.T @ H).toarray() / 0.25 + 3 * (L if prior is RedPrior else 2 * L @ L)
    found = scipy.optimize.minimize(energy.value, np.zeros(30), jac=energy.gradient, method="L-BFGS-B", tol=1e-14)
    np.testing.assert_allclose(found.x, np.linalg.solve(A, H.T @ X.ravel() / 0.25), atol=1e-5)


def test_a_value_and_a_gradient_share_one_call_of_the_denoiser():
    calls = []
    energy = Energy(X, np.eye(30), RedPrior(lambda x, sigma: calls.append(x.shape) or x / 2, 1), 1, weight=1)
    x = X.flatten()
    energy.value(x), energy.gradient(x)
    x[0] += 1
    energy.value(x)
    assert calls == [X.shape] * 2
