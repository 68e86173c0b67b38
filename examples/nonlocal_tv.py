"""
Non-local total variation
=========================

Does total variation (TV) keep lines cleaner on a non-local graph than on the pixel grid? The same prior runs on both
graphs.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio

import graphops as gop

SIGMA = 20
clean = skimage.data.brick()[:128, :128].astype(np.float32)
y = clean + SIGMA * np.random.default_rng(0).standard_normal(clean.shape, np.float32)
problem = gop.Problem(y, noise=SIGMA)

local = problem.solve(0.85 / SIGMA * gop.priors.TV(), rtol=1e-2).x
patches = gop.graph(local, gop.NLM(0.45 * SIGMA, patch_radius=2, radius=4))  # weights from the first result
non_local = problem.solve(0.4 / SIGMA * gop.priors.TV(patches), rtol=1e-2).x
results = {"noisy": y, "TV on the grid": local, "non-local TV": non_local}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.4), layout="constrained")
for ax, (name, x) in zip(axes, ({"original": clean} | results).items(), strict=True):
    ax.imshow(x, cmap="gray", vmin=60, vmax=210)
    ax.set_title(name if x is clean else f"{name}, {peak_signal_noise_ratio(clean, x, data_range=255):.1f} dB")
    ax.axis("off")
figure.savefig("nonlocal_tv.png", dpi=100)
