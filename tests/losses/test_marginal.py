"""Tweedie's step on the blurred prior is the mean of the posterior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from graphops.losses import TV, Huber, Marginal, Quadratic, Welsch


@pytest.mark.parametrize("sigma", [0.01, 2, 300])
def test_a_gaussian_prior_gains_the_variance_of_the_noise(sigma):
    t, loss = sigma * np.array([0, 0.3, -4, 200, 1e9]), Marginal(Quadratic(), sigma, weight=0.25)
    assert_allclose(loss(t), t**2 / (2 * (4 + sigma**2)), rtol=1e-4)


@pytest.mark.parametrize("loss", [TV(0.01), Huber(1), Welsch(2)], ids=repr)
def test_the_step_is_the_posterior_mean(loss):
    t, u = np.linspace(-20, 20, 31), np.linspace(-60, 60, 60001)
    posterior = np.exp(-loss(u) - (t[:, None] - u) ** 2 / 18)
    assert_allclose(t - 9 * Marginal(loss, 3).derivative(t), posterior @ u / posterior.sum(1), atol=1e-4)
