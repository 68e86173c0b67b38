"""
A forward model of your own
===========================

How do I invert a forward model of my own? This picture is blurred and has lost half of its pixels. It is restored in
three ways.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio
from skimage.restoration import denoise_tv_chambolle

import graphops as gop
from graphops.solvers import cg

x = skimage.data.camera()[60:220, 160:320].astype(np.float32)
rng, sigma = np.random.default_rng(0), 3.0
observed = gop.Mask(rng.random(x.shape) < 0.5)
H = observed @ gop.Blur(np.full((5, 5), 1 / 25), x.shape)
y = H @ x + observed @ rng.normal(0, sigma, x.shape).astype(np.float32)

# From the parts: a smooth fit, and then a fit that is smooth only where the first one was.
L = gop.graph(y, gop.Gaussian(1.0)).laplacian()
smooth = cg(H.T @ H + 0.002 * L, H.T @ y).x
L = gop.graph(smooth, gop.Bilateral(1.0, 15.0)).laplacian()
by_graph = cg(H.T @ H + 0.005 * L, H.T @ y, x0=smooth).x


def total_variation(image, sigma):
    return denoise_tv_chambolle(image, weight=sigma)


pictures = {
    "measured": y,
    "graph Laplacian": by_graph,
    "RED with TV": gop.red(y, H, total_variation, sigma, weight=0.005, denoiser_sigma=8, x0=smooth, maxiter=20).x,
    "restore": gop.restore(y, H, sigma),
}

figure, axes = plt.subplots(1, 4, figsize=(13, 3.6), layout="constrained")
for ax, (title, picture) in zip(axes, pictures.items(), strict=True):
    ax.imshow(picture, cmap="gray", vmin=0, vmax=255)
    ax.set_title(f"{title}, {peak_signal_noise_ratio(x, picture, data_range=255):.1f} dB")
    ax.axis("off")
figure.savefig("own_inverse_problem.png", dpi=110)
