"""Small calls of every task and method, whose outputs at commit 4600075 are in outputs.npz.

To record them again, run this file with that commit's graphops on the path.
"""

from pathlib import Path

import numpy as np
import skimage.data

import graphops as gop
from graphops import inverse, losses

RECORD = Path(__file__).with_name("outputs.npz")
GREY = skimage.data.camera()[100:140, 200:236].astype(float)
COLOUR = skimage.data.astronaut()[100:124, 180:206].astype(float)
PSF = np.outer([1, 4, 6, 4, 1], [1, 3, 2]) / 96
NLM = gop.denoisers.NLM(1, 3)


def noisy(x, sigma=3):
    return np.random.default_rng(0).normal(x, sigma)


def methods():
    """By name, calls that must give the recorded output."""
    x = GREY[:20, :18]
    H = gop.Blur(PSF, x.shape, boundary="periodic")
    y, pairs = noisy(H @ x), inverse.PairPenalty(losses.Huber(5), 1, weight=0.01)
    g = gop.graph(y, gop.Bilateral(1, 30, radius=1, window="triangle"))
    calls = {
        "laplacian_least_squares": lambda: inverse.laplacian_least_squares(y, H, g.laplacian(), weight=0.1, rtol=1e-9),
        "residual_iteration": lambda: inverse.residual_iteration(y, H, g.W, 4),
    }
    for m in ("fixed_point", "admm", "descent"):
        calls[f"red, {m}"] = lambda m=m: gop.red(y, H, NLM, 3, weight=0.02, denoiser_sigma=9, method=m, maxiter=6)
    for m in ("admm", "half_quadratic"):
        calls[f"plug_and_play, {m}"] = lambda m=m: gop.plug_and_play(y, H, NLM, 3, method=m, maxiter=6)
        calls[f"plug_and_play, {m}, bounded"] = lambda m=m: gop.plug_and_play(
            y, H, NLM, 3, method=m, maxiter=6, bounds=(30, 60), x0=y.clip(30, 60)
        )
    for m in ("reweighted", "descent", "heavy_ball"):
        calls[f"map_estimate, {m}"] = lambda m=m: inverse.map_estimate(y, H, pairs, 3, method=m, rtol=1e-8)
        calls[f"map_denoise, {m}"] = lambda m=m: gop.map_denoise(y, losses.Huber(5), 0.3, radius=1, method=m, rtol=1e-8)
    return {name: lambda call=call: call().x for name, call in calls.items()}


def tasks():
    """By name, the truth and a call that must come at least as near to it as the recorded output."""
    calls = {}
    for kind, x, axis in (("grey", GREY, None), ("colour", COLOUR, -1)):
        dims = x.shape[:2]
        B, S = gop.Blur(PSF, dims, boundary="periodic"), gop.Decimate(2, dims)
        means = x.reshape(dims[0] // 2, 2, dims[1] // 2, 2, *x.shape[2:]).mean(axis=(1, 3))
        counts = np.random.default_rng(0).poisson(B @ x).astype(float)
        jobs = {
            "denoise": (gop.denoise, (noisy(x, 15), 15), {}),
            "deblur": (gop.deblur, (noisy(B @ x), PSF, 3), {}),
            "deblur, periodic": (gop.deblur, (noisy(B @ x), PSF, 3), {"boundary": "periodic"}),
            "upscale": (gop.upscale, (noisy(means), 2, 3), {}),
            "upscale, psf": (gop.upscale, (noisy(S @ B @ x), 2, 3), {"psf": PSF}),
            "inpaint": (gop.inpaint, (x, np.random.default_rng(0).random(dims) < 0.5), {}),
            "restore": (gop.restore, (noisy(5 * (S @ B @ x), 15), 5 * S @ B, 15), {}),
            "restore, counts": (gop.restore, (counts, B), {"noise": "poisson"}),
        }
        for name, (task, arguments, options) in jobs.items():
            for quality in ("fast", "best"):
                keywords = {**options, "channel_axis": axis, "quality": quality}
                calls[f"{name}, {kind}, {quality}"] = x, lambda task=task, a=arguments, k=keywords: task(*a, **k)
    return calls


if __name__ == "__main__":
    every = methods() | {name: call for name, (_, call) in tasks().items()}
    np.savez_compressed(RECORD, **{name: call().astype(np.float32) for name, call in every.items()})
