import numpy as np
import pytest

import graphops as gop
from graphops.analysis import implied_prior


@pytest.mark.parametrize(("method", "apply"), [("diffusion", gop.diffuse), ("twicing", gop.twice)])
def test_descent_on_the_prior_is_the_iteration(photograph, method, apply):
    y, step, weight = photograph[:10, :12], 0.7, 3.0
    W = gop.graph(y, gop.NLM(30, 1, 2, window="triangle")).filter("sinkhorn")
    prior, z = implied_prior(W, y, method=method, step=step, weight=weight), apply(W, y, 2)
    np.testing.assert_allclose(z - step * (z - y + weight * prior.gradient(z)), apply(W, y, 3))
    h = np.random.default_rng(0).standard_normal(y.shape)
    assert (prior(z + h) - prior(z - h)) / 2 == pytest.approx(np.vdot(prior.gradient(z), h))


def test_a_filter_that_implies_no_prior_is_refused(photograph):
    g = gop.graph(photograph, gop.NLM(50, 1, 2))
    with pytest.raises(ValueError, match="symmetric W"):
        implied_prior(g.W, photograph)
    with pytest.raises(ValueError, match="negative eigenvalue"):
        implied_prior(g.filter("sinkhorn"), photograph, method="twicing")
