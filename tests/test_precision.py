"""Given the same values, float32 and uint8 restore as well as float64 does, with any noise from 0 up."""

import numpy as np
import pytest
import skimage.data

import graphops as gop
from graphops import inverse, losses, priors

X = skimage.data.camera()[100:132, 200:232].astype(float)
LINE = np.exp(-0.5 * (np.arange(-5, 6) / 1.6) ** 2)
PSF = np.outer(LINE, LINE) / LINE.sum() ** 2
BLUR = gop.Blur(PSF, X.shape, boundary="periodic")
COARSE = gop.Decimate(2, X.shape) @ gop.Blur(np.full((4, 4), 1 / 16), X.shape, boundary="periodic")
SAME, MISSING = gop.Identity(X.shape), np.random.default_rng(0).random(X.shape) < 0.5
NLM, HUBER = gop.denoisers.NLM(1, 3), priors.PairPenalty(losses.Huber(5), 1, weight=0.01)
LAPLACIAN = gop.graph(X, gop.Gaussian(1, 1)).laplacian()


def positive(sigma):
    """The papers' methods divide by sigma."""
    return sigma or 0.01


def red(method):
    options = {"weight": 0.02, "denoiser_sigma": 5, "method": method, "maxiter": 10}
    return lambda y, H, s: gop.red(y, H, NLM, positive(s), **options).x


def plugged(method):
    return lambda y, H, s: gop.plug_and_play(y, H, NLM, positive(s), method=method, maxiter=12).x


def solved(prior, **options):
    return lambda y, H, s: gop.Problem(y, H, positive(s), **options).solve(prior, rtol=0, maxiter=30).x


def tasks(quality):
    return {
        "denoise": (SAME, lambda y, H, s: gop.denoise(y, s, quality=quality)),
        "deblur": (BLUR, lambda y, H, s: gop.deblur(y, PSF, s, quality=quality)),
        "deblur, periodic": (BLUR, lambda y, H, s: gop.deblur(y, PSF, s, boundary="periodic", quality=quality)),
        "upscale": (gop.BlockMean(2, X.shape), lambda y, H, s: gop.upscale(y, 2, s, quality=quality)),
        "inpaint": (SAME, lambda y, H, s: gop.inpaint(y, MISSING, s, quality=quality)),
        "restore": (COARSE, lambda y, H, s: gop.restore(y, H, s, quality=quality)),
    }


CALLS = {
    **{f"{name}, {quality}": call for quality in ("fast", "best") for name, call in tasks(quality).items()},
    **{f"red, {method}": (BLUR, red(method)) for method in ("fixed_point", "admm", "descent")},
    **{f"plug_and_play, {method}": (BLUR, plugged(method)) for method in ("admm", "half_quadratic")},
    "plug_and_play, decimated": (COARSE, plugged("admm")),
    "map_estimate": (SAME, lambda y, H, s: inverse.map_estimate(y, H, HUBER, s).x),
    "quadratic": (COARSE, lambda y, H, s: gop.Problem(y, H, positive(s)).solve(0.01 * priors.Quadratic(LAPLACIAN)).x),
    "total variation": (COARSE, solved(0.05 * priors.TV(), bounds=(0, None))),
    "l1": (BLUR, solved(0.001 * priors.L1())),
}


def error(x):
    return 10 * np.log10(np.mean((x - X) ** 2) + 1e-4)


@pytest.mark.parametrize("sigma", [0, 0.01, 1, 15])
@pytest.mark.parametrize("name", CALLS)
def test_single_precision_loses_under_a_tenth_of_a_decibel(name, sigma):
    H, call = CALLS[name]
    y = np.random.default_rng(1).normal(H @ X, sigma)
    y = y.round().clip(0, 255).astype(np.uint8) if sigma >= 1 else y.astype(np.float32)
    single = call(y, H, sigma)
    assert single.dtype == np.float32
    assert error(single) < error(call(y.astype(float), H, sigma)) + 0.1


@pytest.mark.parametrize("method", ["fixed_point", "admm", "descent"])
def test_an_offset_does_not_move_what_red_calls_converged(method):
    W = gop.Blur(np.outer([1, 2, 1], [1, 2, 1]) / 16, X.shape, boundary="periodic")
    y = np.random.default_rng(1).normal(BLUR @ X, 2).round()
    expected = inverse.invert(BLUR.T @ BLUR / 4 + 0.05 * (SAME - W)) @ (BLUR.T @ y / 4)
    solution = gop.red(
        (y + 30000).astype(np.uint16), BLUR, lambda x, _: W @ x, 2, weight=0.05, denoiser_sigma=1, method=method
    )
    assert solution.converged
    assert np.std(solution.x - 30000 - expected) < 0.02
