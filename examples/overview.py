"""
Overview
========

What does graphops do? Here it restores a shaken photograph, builds the graph of the result, and finds an eigenvector of
that graph's filter.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data

import graphops as gop

psf = gop.io.read_psf("motion:13:30")
scene = skimage.data.astronaut()[16:230, 120:334].astype(np.float32)
blurred = gop.Blur(psf, scene.shape[:2], boundary="valid") @ scene
blurred += np.random.default_rng(0).normal(0, 2, blurred.shape)
restored = gop.deblur(blurred, psf, channel_axis=-1)

g = gop.graph(restored, gop.NLM(sigma_range=25, patch_radius=1, radius=4), channel_axis=-1)
modes = gop.spectrum(g.filter("sinkhorn"), k=12)

figure, axes = plt.subplots(1, 4, figsize=(10, 3), layout="constrained")
axes[0].imshow(blurred.clip(0, 255).astype(np.uint8))
axes[1].imshow(restored.clip(0, 255).astype(np.uint8))
axes[2].imshow(g.degree, cmap="magma")
limit = np.quantile(abs(modes.vectors[-1]), 0.99)
axes[3].imshow(modes.vectors[-1], cmap="RdBu_r", vmin=-limit, vmax=limit)
for ax, title in zip(axes, ["shaken", "deblurred", "its graph's degrees", "a mode of its filter"], strict=True):
    ax.set(title=title, xticks=[], yticks=[])
figure.savefig("overview.png", dpi=100)
