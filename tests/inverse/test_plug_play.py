import numpy as np
import pytest
import skimage.data

import graphops as gop

X = skimage.data.camera()[120:136, 200:215].astype(float)
H = gop.Blur(np.full((3, 3), 1 / 9), X.shape)
Y = H @ X + np.random.default_rng(0).normal(0, 2, X.shape)
METHODS = ["admm", "half_quadratic"]


def shrink(x, sigma):
    """The proximal map of sigma² ‖x‖² / 2000."""
    return x / (1 + sigma**2 / 1000)


@pytest.mark.parametrize(("method", "growth"), [("admm", 1.0), ("admm", 1.01), ("half_quadratic", 1.01)])
def test_a_proximal_map_gives_the_minimum_of_its_energy(method, growth):
    matrix = H.toarray()
    expected = np.linalg.solve(matrix.T @ matrix / 4 + 30 / 1000 * np.eye(X.size), matrix.T @ Y.ravel() / 4)
    x = gop.plug_and_play(Y, H, shrink, 2, method=method, weight=30, penalty=0.05, growth=growth, maxiter=700).x
    np.testing.assert_allclose(x.ravel(), expected, rtol=1e-6 if method == "admm" else 1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_the_denoiser_is_told_the_papers_levels(method):
    levels = []

    def record(x, sigma):
        levels.append(sigma)
        return shrink(x, sigma)

    solution = gop.plug_and_play(Y, H, record, 2, method=method, weight=0.36, penalty=0.001, growth=1.02, maxiter=5)
    assert solution.status == "completed"
    np.testing.assert_allclose(levels, np.sqrt(0.36 / (0.001 * 1.02 ** np.arange(5))))


@pytest.mark.parametrize("method", METHODS)
def test_the_defaults_follow_the_scale_of_the_data_and_of_the_operator(method):
    def run(data, gain):
        return gop.plug_and_play(data * Y, gain * H, gop.denoisers.NLM(), data * 2, method=method).x * gain / data

    np.testing.assert_allclose(run(1e-6, 1e3), run(1, 1), atol=1e-2)


@pytest.mark.parametrize("method", METHODS)
def test_bounds_hold(method):
    low, high = np.percentile(X, [30, 70])
    x = gop.plug_and_play(Y, H, gop.denoisers.NLM(), 2, method=method, bounds=(low, high)).x
    assert low <= x.min() < x.max() <= high


def test_a_growth_that_would_overflow_is_refused():
    with pytest.raises(ValueError, match="growth=10 "):
        gop.plug_and_play(Y, H, shrink, 2, growth=10, maxiter=400)
