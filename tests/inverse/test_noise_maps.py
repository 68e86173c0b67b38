"""Maps of sigma whose values lie orders of magnitude apart."""

import numpy as np
import pytest
import skimage.data

import graphops as gop
from graphops import priors

X = skimage.data.camera()[80:176:4, 180:276:4].astype(float)
H = gop.Blur(np.ones((3, 3)) / 9, X.shape)
RNG = np.random.default_rng(0)
NORMAL, FEW, ROWS = RNG.normal(size=X.shape), RNG.random(X.shape) < 0.05, np.indices(X.shape)[0] < 4
PLUGGED = priors.PlugIn(gop.denoisers.NLM())
RESTORATIONS = {
    "problem": lambda noise, sigma: gop.Problem(H @ X + noise, H, sigma).solve(PLUGGED).x,
    "deblur": lambda noise, sigma: gop.deblur(H @ X + noise, H.psf, noise=sigma),
    "inpaint": lambda noise, sigma: gop.inpaint(X + noise, FEW.T, noise=sigma),
    "upscale": lambda noise, sigma: gop.upscale(X + noise, 2, noise=sigma).reshape(24, 2, 24, 2).mean(axis=(1, 3)),
}


def error(name, sigma):
    return np.sqrt(np.mean((RESTORATIONS[name](NORMAL * np.minimum(sigma, 100), sigma) - X) ** 2))


@pytest.mark.parametrize("name", RESTORATIONS)
def test_a_huge_sigma_does_as_an_infinite_one(name):
    assert error(name, np.where(FEW, 1e4, 2)) < 1.2 * error(name, np.where(FEW, np.inf, 2))


@pytest.mark.parametrize("least", [0, 0.02])
def test_better_measurements_do_not_spoil_a_plug_in(least):
    assert error("problem", np.where(ROWS, least, 2)) < 1.05 * error("problem", np.full(X.shape, 2.0))


def test_single_precision_keeps_the_prior_beside_a_few_precise_measurements():
    sigma, L = np.where(ROWS, 0.002, 2), 0.002 * gop.graph(X, gop.Gaussian(1.0)).laplacian().toarray()
    y, A = (H @ X + NORMAL * sigma).astype(np.float32), H.toarray() / sigma.reshape(-1, 1)
    expected = np.linalg.solve(A.T @ A + L, A.T @ (y / sigma).ravel())
    solution = gop.Problem(y, H, sigma).solve(priors.Quadratic(L), maxiter=20000)
    assert solution.converged
    assert solution.x.dtype == np.float32
    assert np.std(solution.x.ravel() - expected) < 0.1
