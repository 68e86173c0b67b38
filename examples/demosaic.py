"""
Demosaicing
===========

How does a Bayer sensor's picture get its colours? Each pixel records one of the three. Interpolating each colour alone
leaves fringes and noise. ``restore`` fills in the colours and removes the noise in one call.
"""

import matplotlib.pyplot as plt
import numpy as np
import skimage.data
from skimage.metrics import peak_signal_noise_ratio

import graphops as gop

scene = skimage.data.astronaut()[300:428, 120:248].astype(np.float32)
H = gop.Mosaic(scene.shape[:2], "RGGB")
raw = np.random.default_rng(0).normal(H @ scene, 4)

tent = gop.Blur(np.outer([1, 2, 1], [1, 2, 1]), raw.shape)
pictures = {
    "bilinear": (tent @ (H.T @ raw)) / (tent @ H.observed.astype(float)),
    "restore": gop.restore(raw, H, 4, channel_axis=-1),
    "scene": scene,
}

figure, axes = plt.subplots(1, 4, figsize=(12, 3.3), layout="constrained")
axes[0].imshow(raw, cmap="gray", vmin=0, vmax=255)
axes[0].set(title="raw", xticks=[], yticks=[])
for ax, (title, image) in zip(axes[1:], pictures.items(), strict=True):
    score = "" if image is scene else f", {peak_signal_noise_ratio(scene, image, data_range=255):.1f} dB"
    ax.imshow(image.clip(0, 255) / 255)
    ax.set(title=title + score, xticks=[], yticks=[])
figure.savefig("demosaic.png", dpi=100)
